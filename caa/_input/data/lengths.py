"""The length classes in which fish were recorded."""

import numpy as np
from numpy.typing import ArrayLike

# In cm, coarsest first; inches and their parts are among them.
_STEPS = (10, 5, 4, 3, 2.54, 2.5, 2, 1.5, 1.27, 1, 0.635, 0.5, 0.3, 0.254, 0.25, 0.2, 0.1)
_FINE_STEPS = (0.05, 0.02, 0.01)
_ROUND_STEPS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10)
_SHARE = 0.95
_CLASSES = 200
_TICKS_PER_CM = 10_000


def length_classes(lengths: ArrayLike, counts: ArrayLike) -> tuple[float, float]:
    """The step and offset, in cm, of classes centred at `offset + k * step`.

    The step is the coarsest on which 95% of the fish were recorded. Lengths that were not rounded
    get a round step that gives at most about 200 classes. NaN lengths are passed over.
    """
    length, count = np.broadcast_arrays(np.asarray(lengths, float), np.asarray(counts, float))
    measured = np.isfinite(length) & (count > 0)
    ticks, rows = np.unique(np.rint(length[measured] * _TICKS_PER_CM), return_inverse=True)
    if len(ticks) < 2:
        return 1.0, float(ticks.sum() % _TICKS_PER_CM / _TICKS_PER_CM)
    fish = np.bincount(rows, count[measured])
    span = (ticks[-1] - ticks[0]) / _TICKS_PER_CM
    for step in (*_STEPS, *(step for step in _FINE_STEPS if span / step <= _CLASSES)):
        offsets, classes = np.unique(ticks % round(step * _TICKS_PER_CM), return_inverse=True)
        fitting = np.bincount(classes, fish)
        if fitting.max() >= _SHARE * fish.sum():
            return float(step), float(offsets[fitting.argmax()] / _TICKS_PER_CM)
    return float(next((step for step in _ROUND_STEPS if span / step <= _CLASSES), 10)), 0.0
