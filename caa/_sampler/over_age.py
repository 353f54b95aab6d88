"""What the moves of the age submodel need of effects that are correlated over ages."""

import math
from functools import cached_property, lru_cache

import numpy as np

from caa._kernels.metropolis import Derived
from caa._model.age import AgeSubmodel
from caa._model.over_age import OverAge
from caa._sampler.metropolis import Walker
from caa._util.arrays import Array, Index

# Classes that are proposed together: a few, and more for each age that the correlation spans.
_LEAST_WINDOW, _WINDOW_PER_SPAN = 4, 3


class Structure:
    """A precision over classes at sd = 1: its `spectrum` along the cosines, and as a `band`.

    `visible` is the log determinant without the first cosine, and `level_sd` the sd along that one.
    """

    def __init__(self, spectrum: Array, band: Array, cosines: Array, window: int) -> None:
        self.spectrum, self.band, self._cosines, self._window = spectrum, band, cosines, window
        self.log_determinant = sum(map(math.log, spectrum.tolist()))
        self.visible = self.log_determinant - math.log(spectrum.item(0))
        self.level_sd = spectrum.item(0) ** -0.5

    @cached_property
    def matrix(self) -> Array:
        return (self._cosines.T * self.spectrum) @ self._cosines

    def cuts(self, through: int) -> Index:
        """The limits of windows that cover the classes. One of them starts at `through`."""
        return _cuts(through % self._window or self._window, len(self.spectrum), self._window)


@lru_cache(1024)
def _cuts(first: int, size: int, window: int) -> Index:
    return np.array([0, *range(first, size, window), size], np.intp)


class AgePrior(Derived):
    """Call it for the structure over ages at a walker's values. Their names start with `prefix`."""

    walker: Walker

    def __init__(
        self, submodel: AgeSubmodel, over_age: OverAge | None, walker: Walker, prefix: str = ""
    ) -> None:
        keys = [prefix + name for name in over_age.names] if over_age else []
        super().__init__(walker, keys, self._compute)
        self.submodel, self.over_age, self.sd = submodel, over_age, f"{prefix}sd"
        self._ages = len(submodel.ages)
        reach = over_age.reach if over_age else 0
        self._order = reach or 1
        offsets = np.arange(self._ages if reach is None else reach + 1)[:, None]
        column, cosines = np.arange(submodel.classes), submodel.cosines.T
        inside = offsets <= column % self._ages
        # What each cosine adds to the band.
        self._bands = inside[..., None] * cosines * cosines[np.maximum(column - offsets, 0)]

    def _compute(self, *own: float) -> Structure:
        if self.over_age:
            values = dict(zip(self.over_age.names, own, strict=True), sd=1.0)
            spectrum = self.over_age.precisions(self.submodel.frequency, values)
        else:
            spectrum = np.ones(self.submodel.classes)
        steepness = (spectrum.item(-1) / spectrum.item(0)) ** (1 / self._order)
        span = math.sqrt(max(steepness - 1, 0)) / 2
        window = int(min(_LEAST_WINDOW + _WINDOW_PER_SPAN * span, self._ages))
        return Structure(spectrum, self._bands @ spectrum, self.submodel.cosines, window)
