"""Setting up and tuning the scale move, which `_kernels.scale` describes."""

import numpy as np
from scipy import sparse

from caa._kernels import scale
from caa._kernels.metropolis import Proposal
from caa._kernels.table import Table
from caa._sampler.over_age import AgePrior
from caa._sampler.system import Effects, product_with
from caa._util.arrays import Array

_QUANTILES = (np.arange(40) + 0.5) / 40
# On a table of at most so many numbers, more turns cost next to nothing: always for independent
# ages, and for correlated ones if the units' table is large. The parameters of a term with few
# levels are the ones that the catch feels, so a large table's costly move skips every other sweep.
_SMALL, LARGE = 1000, 4000
# Sweeps between two tunings, at first and later.
_FIRST_TUNING, _TUNING = 5, 25


class Scale(scale.Scale):
    """Moves the free parameters of a `prior` with its `effects`.

    These add ``design @ effects @ directions`` to the `table`'s logits; None is the identity.
    `whole` is the size of the units' own table, which sets the cost of a sweep.
    """

    def __init__(
        self,
        prior: AgePrior,
        effects: Array,
        table: Table,
        whole: int,
        design: sparse.csr_array | None = None,
        directions: Array | None = None,
    ) -> None:
        self.prior, self._effects, self._table, self._directions = prior, effects, table, directions
        walker, levels = prior.walker, None
        turns = [
            (key, Proposal(walker.chain, f"{walker.name}.{key}.scale.stride", 0.1))
            for key in (prior.sd, *prior.keys)
            if key in walker.parameters.free
        ]
        size = table.state[0].size
        if size <= _SMALL:
            turns *= 2 if not prior.over_age else 3 if whole > LARGE else 1
        if isinstance(walker, Effects) and not walker.is_independent:
            levels = walker.block.precision.rows, walker.block.precision.columns, walker.structure
        self._design = None if design is None else product_with(design)
        self._squares = None if design is None else product_with(design.power(2))
        ages, spread = prior if prior.over_age else None, None if design is None else self._spread
        super().__init__(walker, prior.sd, turns, effects, table, ages, levels, spread)
        self.period = 2 if prior.over_age and size > LARGE else 1

    @staticmethod
    def applies(prior: AgePrior, effects: Array) -> bool:
        return bool(effects.size and {prior.sd, *prior.keys} & set(prior.walker.parameters.free))

    def _spread(self, change: Array) -> Array:
        assert self._design
        found = self._design.times(change)
        return found if self._directions is None else found @ self._directions

    def tune(self) -> None:
        """To be called in each sweep of the warm-up, after `step`."""
        chain, (_, rate, counts) = self.prior.walker.chain, self._table.state
        if self._design and self._squares:
            information, slope = self._squares.project(rate), self._design.project(counts - rate)
            if self._directions is not None:
                information = information @ self._directions.T**2
                slope = slope @ self._directions.T
            share = scale.learning_share(chain.sweep)
            self.information[:] += share * (information - self.information)
            self.slope[:] += share * (slope - self.slope)
            self.centre[:] += share * (self._effects - self.centre)
        period = _TUNING if chain.sweep > _TUNING else _FIRST_TUNING
        if self.prior.over_age and (chain.sweep + 1) % period == 0:
            # Each cosine's share in what the data say of the sd.
            ordered = np.sort(self.information, axis=None)
            typical = ordered[(_QUANTILES * len(ordered)).astype(int), None]
            firmness = self.prior().spectrum[1:] * self.prior.walker.values[self.prior.sd] ** -2
            self.weights[1:] = ((typical / (typical + firmness)) ** 2).sum(axis=0)
            self.weights[:] /= self.weights.sum() or 1.0
