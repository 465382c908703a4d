"""Chooses the repair of three or more classes, and puts it in words."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from gofkit._numerics.arrays import EPSILON, Array
from gofkit._repair.class_map import ClassMap
from gofkit._rows.classes import Classes
from gofkit._types.result import Fault


class ClassRepair(NamedTuple):
    map: ClassMap
    kind: Fault
    change: str
    gain: float
    df: int
    coefficients: dict[str, float]


def repair_classes(
    classes: Classes, weights: Array, ranks: Array | None, penalty: float
) -> ClassRepair | None:
    """A temperature: alone, with a shift along the `ranks`, or with a bias for each class.

    The best net gain wins, at this `penalty` for each coefficient. None if no gain is left. A
    probability of 0 counts as half of the least other one. The commonest class has no bias.
    """
    p, count = classes.p, len(classes.p)
    floor = float(np.min(p, where=p > 0, initial=1)) / 2 if p.min() <= 0 else 0.0
    of_truth = p[classes.truth, np.arange(len(weights))]

    def gain(fitted: ClassMap, zero: float = EPSILON) -> float:
        given = float(weights @ np.log(np.where(of_truth > 0, of_truth, zero)))
        return 2 * (fitted.likelihood_and_sums(classes, weights)[0] - given)

    alone = ClassMap(1.0, floor, np.zeros(count)).fitted(classes, weights, np.empty((count, 0)))
    fault = f"The predictions are {'too confident' if alone.power < 1 else 'not confident enough'}"
    fault = fault if gain(alone, floor) > penalty else "Classes of p = 0 occurred"
    found = [_described(alone, fault, "", gain(alone), 1)]
    commonest = np.bincount(classes.truth, weights, count).argmax()
    each = scipy.sparse.eye_array(count, format="csc")[:, np.delete(np.arange(count), commonest)]
    fault = "Some classes are predicted too often, and others too seldom"
    options = [(each, fault, "a bias for each class")]
    if ranks is not None:
        line, fault = ranks - ranks[commonest], "The predictions are shifted along the classes"
        options.insert(0, (line[:, None], fault, "biases in equal steps"))
    for directions, fault, biases in options:
        fitted = replace(alone, labels=classes.labels).fitted(classes, weights, directions)
        found.append(_described(fitted, fault, biases, gain(fitted), 1 + directions.shape[1]))
    best = max(found, key=lambda repair: repair.gain - penalty * repair.df)
    return best if best.gain > penalty * best.df else None


def _described(fitted: ClassMap, fault: str, biases: str, gain: float, df: int) -> ClassRepair:
    first = f"Raise each 0 to {fitted.floor:.2g}, then divide" if fitted.floor else "Divide"
    change = f"{fault}. {first} the logits by a temperature of {1 / fitted.power:.3g}"
    coefficients = {"temperature": 1 / fitted.power}
    if not (labels := fitted.labels):
        return ClassRepair(fitted, "slope", change, gain, df, coefficients)
    change += (
        f", and add {biases}, which raise the logit of {labels[fitted.biases.argmax()]} by "
        f"{np.ptp(fitted.biases):.2g} against that of {labels[fitted.biases.argmin()]}"
    )
    coefficients |= {f"bias[{k}]": b for k, b in zip(labels, fitted.biases.tolist(), strict=True)}
    return ClassRepair(fitted, "level", change, gain, df, coefficients)
