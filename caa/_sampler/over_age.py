"""What the moves of the age submodel need of effects that are correlated over ages."""

import numpy as np

from caa._kernels.metropolis import Derived
from caa._kernels.spectrum import Structure
from caa._model.age import AgeSubmodel
from caa._model.over_age import OverAge
from caa._sampler.metropolis import Walker
from caa._util.arrays import Array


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
        bands = inside[..., None] * cosines * cosines[np.maximum(column - offsets, 0)]
        self._bands = np.ascontiguousarray(bands)

    def matrix(self) -> Array:
        cosines = self.submodel.cosines
        return (cosines.T * self().spectrum) @ cosines

    def _compute(self, *own: float) -> Structure:
        if self.over_age:
            values = dict(zip(self.over_age.names, own, strict=True), sd=1.0)
            spectrum = self.over_age.precisions(self.submodel.frequency, values)
        else:
            spectrum = np.ones(self.submodel.classes)
        return Structure(spectrum, self._bands, self._order, self._ages)
