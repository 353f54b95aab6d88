"""What the moves of the age submodel need of effects that are correlated over ages."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from caa._model.age import AgeSubmodel
from caa._model.over_age import OverAge
from caa._sampler.metropolis import Walker
from caa._util.arrays import Array, Index

# Classes that are proposed together: a few, and more for each age that the correlation spans.
_LEAST_WINDOW, _WINDOW_PER_SPAN = 4, 3


@dataclass(frozen=True)
class Structure:
    """A precision over classes at sd = 1: its `spectrum` along the cosines, whole, and as a band.

    `visible` is the log determinant without the first cosine.
    """

    spectrum: Array
    matrix: Array
    band: Array
    visible: float
    window: int

    @property
    def log_determinant(self) -> float:
        return self.visible + math.log(self.spectrum[0])

    def cuts(self, through: int) -> Index:
        """The limits of windows that cover the classes. One of them starts at `through`."""
        size = len(self.spectrum)
        inner = range(through % self.window or self.window, size, self.window)
        return np.array([0, *inner, size], np.intp)


class AgePrior:
    """Call it for the structure over ages at a walker's values. Their names start with `prefix`."""

    def __init__(
        self, submodel: AgeSubmodel, over_age: OverAge | None, walker: Walker, prefix: str = ""
    ) -> None:
        self.submodel, self.over_age, self.walker = submodel, over_age, walker
        self.sd = f"{prefix}sd"
        self.keys = [prefix + name for name in over_age.names] if over_age else []
        self._ages = len(submodel.ages)
        reach = over_age.reach if over_age else 0
        self._order = reach or 1
        offsets = np.arange(self._ages if reach is None else reach + 1)[:, None]
        column = np.arange(submodel.classes)
        self._inside = offsets <= column % self._ages
        self._entries = np.where(self._inside, column * submodel.classes + column - offsets, 0)
        # Two entries: the current value, and the one proposed.
        self._structure = lru_cache(2)(self._compute)
        self._values: object = None

    def __call__(self) -> Structure:
        if (values := self.walker.values) is not self._values:
            self._values, self._latest = values, self._structure(*[values[k] for k in self.keys])
        return self._latest

    def _compute(self, *own: float) -> Structure:
        cosines, spectrum = self.submodel.cosines, np.ones(self.submodel.classes)
        if self.over_age:
            values = dict(zip(self.over_age.names, own, strict=True), sd=1.0)
            spectrum = self.over_age.precisions(self.submodel.frequency, values)
        matrix = (cosines.T * spectrum) @ cosines
        steepness = (spectrum[-1] / spectrum[0]) ** (1 / self._order)
        span = math.sqrt(max(steepness - 1, 0)) / 2
        window = int(min(_LEAST_WINDOW + _WINDOW_PER_SPAN * span, self._ages))
        band = matrix.take(self._entries) * self._inside
        return Structure(spectrum, matrix, band, np.log(spectrum[1:]).sum(), window)
