"""Cleveland's (1979) local linear smoother, without robustness steps, on weighted points."""

import numpy as np

from gofkit._numerics.arrays import Array

SPAN, SPACING = 2 / 3, 0.01


def anchors(x: Array) -> Array:
    """The values of the ascending x at which a line is fitted; the rest is interpolated."""
    step, chosen = SPACING * (x[-1] - x[0]), [0]
    while chosen[-1] < len(x) - 1:
        within_step = int(x.searchsorted(x[chosen[-1]] + step, "right")) - 1
        chosen.append(max(within_step, chosen[-1] + 1))
    return x[chosen]


def smoother(x: Array, counts: Array, at: Array) -> Array:
    """The weight of one observation at each x, with a row for each point of `at`."""
    offset = x - at[:, None]
    distance, radius = abs(offset), _radii(x, counts, at)[:, None]
    share = distance / np.maximum(radius, 1e-300)
    share = np.minimum(share, 1, out=share)
    kernel = 1 - share * share * share
    kernel *= kernel * kernel
    kernel[distance > 0.999 * radius] = 0
    kernel[distance <= 0.001 * radius] = 1
    kernel /= (kernel @ counts)[:, None]
    centre = (kernel * offset) @ counts
    offset -= centre[:, None]
    spread = (kernel * offset * offset) @ counts
    # Points that nearly coincide give a level, but no slope.
    tilt = np.where(spread > (0.001 * (x[-1] - x[0])) ** 2, -centre / np.maximum(spread, 1e-300), 0)
    return np.asarray(kernel * (1 + tilt[:, None] * offset))


def _radii(x: Array, counts: Array, at: Array) -> Array:
    """The least distance from each point within which the span's share of the observations lie."""
    through = np.cumsum(counts)
    wanted = min(max(np.floor(SPAN * through[-1] + 1e-7), 2), through[-1])
    # Each window of that many observations starts at some x, and ends at `ends`.
    ends = through.searchsorted(through - counts + wanted - 1e-6)
    low, high = x[ends < len(x)], x[ends[ends < len(x)]]
    near = (low + high).searchsorted(2 * at)
    either = np.clip([near - 1, near], 0, len(low) - 1)
    return np.asarray(np.maximum(at - low[either], high[either] - at).min(axis=0))
