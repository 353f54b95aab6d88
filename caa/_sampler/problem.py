"""What every chain of one model shares, made once."""

from functools import cached_property, lru_cache

import numpy as np

from caa._model.layout import Layout
from caa._model.margins import Margins
from caa._model.thinning import cells_of, kept_units, thinned
from caa._sampler.chain import Snapshot
from caa._sampler.imputation.key import Key
from caa._sampler.sampled import posterior_means
from caa._util.arrays import Array
from caa._util.messages import recording


class Problem:
    """The `layout` that the chains run on, its `key`, and its units' weights in `margins`."""

    def __init__(self, whole: Layout) -> None:
        self._whole, self._kept = whole, kept_units(whole)
        with recording(mute=True):
            self.layout = whole if self._kept is None else thinned(whole, self._kept)
        self.key = Key(self.layout) if whole.imputed else None
        self.margins: Array | None = None
        if whole.specification.defaults == "flexible":
            margins = Margins(whole)
            weight, units = margins.weight, self.layout.age.units
            if self._kept is not None:
                cell = cells_of(whole)
                kept = np.bincount(cell[self._kept], weight[self._kept]) + 1e-300
                weight = (weight * (np.bincount(cell, weight) / kept)[cell])[self._kept].astype(
                    float
                )
            self.margins = margins.design(units).T * weight

    @cached_property
    def _expected(self) -> Array:
        return Key(self._whole).expected()

    def sampled(self, ends: list[Snapshot]) -> Array | None:
        """What `posterior_means` gives, for all the units."""
        means = posterior_means(ends)
        if means is None or self._kept is None:
            return means
        whole = self._expected.astype(means.dtype)
        whole[:, self._kept] = means
        return whole


# A key is slow to fit, and the same whenever the chains go on.
problem_of = lru_cache(1)(Problem)
