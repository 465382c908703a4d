"""The adapter for statsmodels results.

It reads Logit, Probit, binomial GLM, GAM and GEE fits, penalised ones included. Multinomial,
ordered and mixed models are read on new rows only.
"""

from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import scipy

from gofkit import InputError, Sample, hookimpl
from gofkit.toolkit import LINKS, Array, Data, Link, take_rows
from gofkit_builtin.adapters import statsmodels_design as designs
from gofkit_builtin.adapters import statsmodels_formula as formula
from gofkit_builtin.adapters import statsmodels_rows as rows
from gofkit_builtin.adapters.classifiers import with_event_last
from gofkit_builtin.adapters.own_rows import is_at_maximum

_BESIDE_THE_FIT = ("by", "cluster", "sampling_weights", "strata")
_MIXED = {"MixedLM", "_BayesMixedGLM", "_ConditionalModel"}
_NO_RANDOM_EFFECTS = "The mixed model predicts with its random effects at 0, as its predict() does."


@cache
def _ancestry(kind: type) -> frozenset[str]:
    # By name, as importing these classes would take longer than most tests do.
    return frozenset(c.__name__ for c in kind.__mro__ if c.__module__.startswith("statsmodels."))


@hookimpl
def gofkit_adapt(model: Any, data: Data) -> Sample | None:
    if not _ancestry(model.__class__):
        return None
    # The wrapper only adds pandas labels, slowly.
    fit = getattr(model, "_results", model)
    if not hasattr(fit, "model") or not hasattr(fit, "params"):
        raise InputError("model is not a fitted statsmodels result. Pass what .fit() returns.")
    own_rows, ancestry = data.X is None and data.y is None, _ancestry(fit.model.__class__)
    if not own_rows and (data.X is None or data.y is None):
        raise InputError("Pass both X and y to test other rows, or neither for the fit's own rows.")
    if ancestry & _MIXED:
        return _new_clusters(fit, data)
    if ancestry & {"MNLogit", "OrderedModel"} and not own_rows:
        return _many_classes(fit, data)
    link = _link(fit.model)
    if own_rows:
        return _own_rows(fit, link, data)
    return _given_rows(fit, link, rows.with_known_dependence(fit, data))


def _new_clusters(fit: Any, data: Data) -> Sample:
    model, name = fit.model, type(fit.model).__name__
    if name == "BinomialBayesMixedGLM" and data.cluster is not None and data.X is not None:
        _refuse_offset(model, data)
        _refuse_zero_as_event(data)
        data, design = _new_design(model, data, len(fit.fe_mean))
        if data.sample != "training" and not _are_own_rows(model, design, np.ravel(data.y)):
            p = LINKS["logit"].inverse(design @ fit.fe_mean)
            return replace(data, p=p, notes=(*data.notes, _NO_RANDOM_EFFECTS)).build()
    raise InputError(
        f"model is a {name}, whose rows are dependent and whose random effects were fitted to "
        "them. Test its predictions for new clusters: run(y=y, p=p, cluster=labels)."
    )


def _refuse_offset(model: Any, data: Data) -> None:
    if data.offset is not None or _offsets(model):
        raise InputError("An offset is not read here. Pass y=, and the fit's predictions as p=.")


def _refuse_zero_as_event(data: Data) -> None:
    if data.pos_label in (0, -1):
        raise InputError(f"pos_label={data.pos_label!r}, but the fit predicts y = 1. Omit it.")


def _many_classes(fit: Any, data: Data) -> Sample:
    """The new rows of a multinomial or an ordered model."""
    import pandas as pd

    model, params = fit.model, np.asarray(fit.params)
    _refuse_offset(model, data)
    is_ordered = "OrderedModel" in _ancestry(model.__class__)
    data, design = _new_design(model, data, model.k_vars if is_ordered else len(params))
    if is_ordered:
        p, classes = model.predict(params, exog=design), np.asarray(model.labels).tolist()
    else:
        p = scipy.special.softmax(np.column_stack([np.zeros(len(design)), design @ params]), axis=1)
        classes = rows.classes_in(rows.multinomial_levels(model), data.y)
    codes = pd.Index(classes).get_indexer(pd.Index(np.ravel(data.y)))
    seen = _are_own_rows(model, design, codes)
    if len(classes) > 2:
        return replace(data, p=p).build(classes=classes, looks_fitted=seen)
    event_last, column = with_event_last(classes, p, data.pos_label)
    data = replace(data, p=p[:, column])
    return data.build(classes=event_last, looks_fitted=seen, event_column=column)


def _new_design(model: Any, data: Data, coefficients: int) -> tuple[Data, Array]:
    if hasattr(data.X, "to_pandas"):
        data = replace(data, X=data.X.to_pandas())
        if hasattr(data.y, "iloc"):  # Polars has no row labels to compare with.
            data = replace(data, y=data.y.to_numpy())
    data, design = designs.new_design(model, data)
    if "OrderedModel" in _ancestry(model.__class__) and design.shape[1] > coefficients:
        # Its thresholds take the place of the intercept that a formula adds.
        design = design[:, formula.has_formula(model) :]
    if design.shape[1] != coefficients:
        raise InputError(
            f"X has {design.shape[1]} columns, but the fit has {coefficients} coefficients. "
            + designs.ADD_CONSTANT
        )
    return data, design


def _link(model: Any) -> Link:
    ancestry, name = _ancestry(model.__class__), type(model).__name__
    if ancestry & {"MNLogit", "OrderedModel", "OrdinalGEE", "NominalGEE"}:
        raise InputError(
            f"model is a {name}, and several classes are tested only on holdout rows. Pass other "
            "rows' labels as y, and their predictions as p."
        )
    if "Logit" in ancestry or "Probit" in ancestry:
        return LINKS["logit" if "Logit" in ancestry else "probit"]
    if "GLM" in ancestry and type(model.family).__name__ == "Binomial":
        link = model.family.link
        link_name = type(link).__name__.lower().replace("cauchy", "cauchit")
        return LINKS.get(link_name) or Link(link_name, link.inverse, link.inverse_deriv, link)
    if "GLM" in ancestry:
        name = f"GLM of the {type(model.family).__name__} family"
    raise InputError(
        f"model is a {name}, which is not a model of a binary outcome. Pass a Logit, a Probit, or "
        "a GLM with family=Binomial()."
    )


def _own_rows(fit: Any, link: Link, data: Data) -> Sample:
    model = fit.model
    for name in ("weights", "trials", "offset", "pos_label"):
        if getattr(data, name) is not None:
            raise InputError(f"{name} was given, but the fit's own rows bring theirs. Omit it.")
    if model.exog is None or model.endog is None:
        raise InputError("The fit's data were removed. Pass X and y, with sample='training'.")
    params, has_formula = np.asarray(fit.params), formula.has_formula(model)
    eta = model.exog.dot(params)
    for shift in _offsets(model):
        eta += shift
    y, trials, weights = rows.counts(model)
    design, names = model.exog, model.exog_names
    if hasattr(fit, "constraints") or np.count_nonzero(params) < len(params):
        counts = (1 if trials is None else trials) * (1 if weights is None else weights)
        events = y if weights is None else y * weights
        score = partial(designs.row_scores, link, eta, events, counts)
        design, names = designs.free_columns(fit, design, names, score)
    covariates = None
    if has_formula:
        covariates = partial(formula.training_covariates, model)
    elif design is not model.exog:
        covariates = partial(formula.design_frame, model)
    data = _with_own_rows(model, data)
    sample, classes = data.sample or "training", None
    if has_formula and trials is None and (levels := rows.level_names(model)):
        classes = list(map(rows.label_of, levels))
        y = np.array(classes, dtype=object)[y.astype(np.intp)]
    data = replace(data, y=y, p=link.inverse(eta), sample=sample, weights=weights, trials=trials)
    if weights is not None or rows.has_correlated_rows(fit):
        data = rows.with_own_design(fit, data)
    return data.build(
        design=design,
        link=link,
        linear_predictor=eta,
        names=names,
        covariates=covariates,
        classes=classes,
        looks_fitted=True,
        formula=formula.text_of(model) if design is model.exog else None,
        formula_design=formula.FormulaDesign.of(model),
        row_labels=_row_labels(model),
    )


def _row_labels(model: Any) -> Any:
    """The fit's pandas labels; or, if it dropped rows of an array, the positions of the others."""
    if model.data.row_labels is not None or not len(formula.dropped_positions(model)):
        return model.data.row_labels
    import pandas as pd

    return pd.Index(formula.fitted_positions(model))


def _offsets(model: Any) -> list[Array]:
    found = getattr(model, "offset", None), getattr(model, "exposure", None)
    return [shift for shift in found if shift is not None and np.any(shift)]


def _with_own_rows(model: Any, data: Data) -> Data:
    """With the fit's rows as X, and the subgroups and the sampling design of just those rows."""
    beside = {key: given for key in _BESIDE_THE_FIT if (given := getattr(data, key)) is not None}
    if not beside:
        return replace(data, X=model.exog)
    # These have their pandas labels, and every column that an argument may name.
    frame = formula.fitted_frame(model) if formula.has_formula(model) else None
    own = {key: _for_fitted_rows(model, given) for key, given in beside.items()}
    data = data.leaving_out(**_of_dropped_rows(model, beside))
    return replace(data, X=model.data.orig_exog if frame is None else frame, **own)


def _for_fitted_rows(model: Any, given: Any) -> Any:
    """Without the entries of rows that the fit dropped for their gaps."""
    kept, dropped = formula.fitted_positions(model), len(formula.dropped_positions(model))
    is_column = not isinstance(given, str) and hasattr(given, "__len__")
    has_all = dropped and is_column and len(given) == len(kept) + dropped
    return take_rows(given, kept) if has_all else given


def _of_dropped_rows(model: Any, beside: dict[str, Any]) -> dict[str, Any]:
    """The clusters and strata of the rows that the fit dropped, if the caller gave all those."""
    dropped = formula.dropped_positions(model)
    frame, count = getattr(model.data, "frame", None), len(model.endog) + len(dropped)
    found = {}
    for key in beside.keys() & {"cluster", "strata"}:
        given = beside[key]
        is_name = isinstance(given, str) and given in getattr(frame, "columns", ())
        values = frame[given] if frame is not None and is_name else given
        if isinstance(values, str) or np.shape(values)[:1] != (count,):
            return {}
        found[key] = take_rows(values, dropped)
    return found


def _given_rows(fit: Any, link: Link, data: Data) -> Sample:
    model, params = fit.model, np.asarray(fit.params)
    if data.offset is None and _offsets(model):
        if getattr(model, "exposure", None) is None:
            raise InputError("The fit has an offset, so these rows need theirs. Pass offset=.")
        raise InputError(
            "The fit has an exposure, so these rows need theirs. Pass offset=numpy.log(exposure), "
            "with any offset added to it."
        )
    formula_design = formula.FormulaDesign.of(model, data.X) if data.sample == "training" else None
    data, design = _new_design(model, data, len(params))
    try:
        eta = design @ params
        eta += 0 if data.offset is None else np.asarray(data.offset, np.float64).ravel()
    except (TypeError, ValueError) as error:
        raise InputError("offset is not one number per row. Pass a single column.") from error
    if not np.isfinite(eta).all():
        raise InputError("X or offset gives an infinite linear predictor. Remove those rows.")
    classes, p = rows.classes_in(rows.level_names(model), data.y), link.inverse(eta)
    if classes is not None and data.trials is not None:
        raise InputError(
            f"The fit predicts the level {classes[1]!r}, and trials= leaves open what y counts. "
            "Fit a 0/1 outcome instead."
        )
    if classes is None:
        _refuse_zero_as_event(data)
    if classes is not None and data.pos_label not in (None, classes[1]):
        raise InputError(
            f"pos_label={data.pos_label!r}, but the fit predicts {classes[1]!r}: statsmodels takes "
            "the first level of a categorical outcome as the event. Omit pos_label."
        )
    y, names = np.ravel(data.y), model.exog_names
    score = partial(_scores, link, eta, y == classes[1] if classes else y, data)
    free, free_names = designs.free_columns(fit, design, names, score)
    is_holdout = data.sample != "training"
    seen = is_holdout and (_are_own_rows(model, design, y) or is_at_maximum(free, *score()))
    named = free is design or hasattr(data.X, "columns")
    return replace(data, p=p).build(
        design=free,
        link=link,
        linear_predictor=eta,
        names=free_names if named else None,
        classes=classes,
        looks_fitted=seen,
        formula=formula.text_of(model) if free is design else None,
        formula_design=formula_design,
    )


def _scores(link: Link, eta: Array, y: Array, data: Data) -> tuple[Array, Array]:
    """The rows' scores and variances; NaN for input that validation is about to refuse."""
    try:
        trials = 1 if data.trials is None else np.ravel(data.trials).astype(float)
        weights = 1 if data.weights is None else np.ravel(data.weights).astype(float)
        events = np.maximum(y.astype(float), 0) * weights
        return designs.row_scores(link, eta, events, trials * weights)
    except (TypeError, ValueError):
        return np.full(len(eta), np.nan), np.ones(len(eta))


def _are_own_rows(model: Any, design: Array, y: Array) -> bool:
    """Whether these are the fit's rows, in any order."""
    if model.exog is None or design.shape != model.exog.shape or y.dtype.kind not in "biuf":
        return False
    mix = np.random.default_rng(0).normal(size=design.shape[1])
    given, own = np.sort(design @ mix + y), np.sort(model.exog @ mix + model.endog)
    return bool(np.allclose(given, own, rtol=1e-12, atol=1e-12))
