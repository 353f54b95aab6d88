"""Sums over the landings, streamed over batches of draws."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from threadpoolctl import threadpool_limits

from caa._input.data import Landings, length_classes
from caa._kernels.lengths import add_at_length
from caa._model.coverage import Cells
from caa._model.observations import distinct
from caa._model.posterior import SAMPLED_SHARES, Posterior
from caa._predict.calibration import Calibration
from caa._predict.cell import CellModel
from caa._predict.fish import Fish
from caa._util import limits
from caa._util.arrays import Array, Index
from caa._util.seeds import stream

# Numbers in one batch's array of (draw, cell, class).
_BATCH = 400_000
_KEPT_BYTES = 32_000_000
_REMEDY = "Use fewer `by` columns, or a fit with fewer draws."
Work = Callable[[slice, list[Fish], Array], None]


@dataclass(frozen=True)
class Totals:
    """By (draw, group, class): `number`, and the sums of length and weight behind the means.

    A group that landed nothing is given a nominal weight, and a `scale` of 0.
    """

    number: Array
    length: Array
    weight: Array
    scale: Array


class _Amounts:
    """The landings summed to pairs of a `group` and a `cell`, in order of group.

    A group that landed nothing is given a kilogram in each of its rows, and a `scale` of 0.
    """

    def __init__(self, landings: Landings, group: Index, cell: Index, seed: int) -> None:
        self._landings, self._seed = landings, seed
        first, pair = distinct(group, cell)
        self.group, self.cell = group[first], cell[first]
        counted = np.isfinite(landings.number)
        weight, number = landings.table["weight"].to_numpy(), np.nan_to_num(landings.number)
        self.scale = (np.bincount(group, weight) > 0).astype(float)
        weight = np.where(self.scale[group], weight * ~counted, 1.0)
        self._kg, self._fish = (
            sparse.csr_array((x, (np.arange(len(pair)), pair))) for x in (weight, number)
        )
        self._exact = [np.ones((1, len(pair))) @ x for x in (self._kg, self._fish)]

    def fish(self, batch: slice, per_kg: Array) -> Array:
        """The number of fish by (draw, pair)."""
        kg, fish = self._exact
        if self._landings.cv.any():
            errors = self._landings.errors(stream(self._seed, 9, batch.start), len(per_kg))
            kg, fish = errors @ self._kg, errors @ self._fish
        return kg * per_kg[:, self.cell] + fish


class Prediction:
    """Raises the posterior to the landings. Every call sees the same draws of unsampled levels."""

    def __init__(self, posterior: Posterior, landings: Landings, cores: int) -> None:
        self.posterior, self.landings, self.cores = posterior, landings, cores
        self.layout = posterior.layout
        self.cells = Cells(self.layout, landings)
        self.model = CellModel(self.layout, self.cells)

    @property
    def count(self) -> int:
        return self.posterior.shape[0] * self.posterior.shape[1]

    def thinned(self, step: int) -> "Prediction":
        """The prediction from one draw in `step`."""
        few = copy(self)
        few.__dict__.pop("calibration", None)
        draws = {name: x[:, ::step] for name, x in self.posterior.draws.items()}
        few.posterior = replace(self.posterior, draws=draws)
        return few

    @cached_property
    def calibration(self) -> Calibration | None:
        if self.posterior.sampled is None or not self.posterior.draws[SAMPLED_SHARES].size:
            return None
        return Calibration(self.posterior, self.cells)

    def _each_batch(self, *works: Work) -> None:
        """Call `works` with each batch's fish, and their number in a kilogram from each cell."""
        with threadpool_limits(1):
            calibration = self.calibration
        cells = max(self.model.size, calibration.size if calibration else 0)
        size = int(np.clip(_BATCH // (cells * self.layout.age.classes), 1, 250))
        flat, seed = self.posterior.flat, self.posterior.seed

        def run(first: int) -> None:
            batch = slice(first, first + size)
            draws = {name: x[batch] for name, x in flat.items()}
            hauls = list(self.model.fish(draws, stream(seed, 1, first)))
            if calibration:
                hauls = calibration.adjust(hauls, draws, stream(seed, 11, first))
            mean_weight = np.sum([fish.average(fish.weight) for fish in hauls], 0)
            for work in works:
                work(batch, hauls, 1 / mean_weight)

        # Freeing one large block makes glibc keep the batches' memory, and not fault it in anew.
        np.empty(_KEPT_BYTES, np.uint8)
        pool = ThreadPoolExecutor(self.cores)
        try:
            with threadpool_limits(1):
                list((map if self.cores == 1 else pool.map)(run, range(0, self.count, size)))
        finally:
            pool.shutdown(cancel_futures=True)

    def at_age(self, group: Index) -> Totals:
        """Totals for the groups to which the rows of the landings belong."""
        totals, work = self._at_age(group)
        self._each_batch(work)
        return totals

    def at_length(self, group: Index) -> NDArray[np.float32]:
        """Numbers by (draw, group, class, length)."""
        out, work = self._at_length(group)
        self._each_batch(work)
        return out

    def at_both(self, group: Index) -> tuple[Totals, NDArray[np.float32]]:
        """`at_age` and `at_length` in one pass, which costs little more than either."""
        (totals, first), (out, second) = self._at_age(group), self._at_length(group)
        self._each_batch(first, second)
        return totals, out

    def _at_age(self, group: Index) -> tuple[Totals, Work]:
        amounts = _Amounts(self.landings, group, self.cells.index, self.posterior.seed)
        scale = amounts.scale
        shape = (self.count, len(scale), self.layout.age.classes)
        limits.require(
            24 * np.prod(shape, dtype=float), limits.DRAW_BYTES, "Bytes of draws", _REMEDY
        )
        totals = Totals(np.zeros(shape), np.zeros(shape), np.zeros(shape), scale)

        def work(batch: slice, hauls: list[Fish], per_kg: Array) -> None:
            landed = amounts.fish(batch, per_kg), amounts.group, amounts.cell, len(scale)
            for fish in hauls:
                totals.number[batch] += fish.raised(np.ones(1), *landed)
                totals.length[batch] += fish.raised(fish.length_to(1), *landed)
                totals.weight[batch] += fish.raised(fish.weight, *landed)

        return totals, work

    def length_classes(self) -> tuple[Array, float]:
        """The centres of the classes, somewhat beyond the measured range, and their width."""
        fish = self.layout.dataset.samples.fish
        step, offset = length_classes(fish["length"], fish["count"])
        first = np.floor((0.7 * fish["length"].min() - offset) / step)
        last = np.ceil((1.25 * fish["length"].max() - offset) / step)
        centres = np.round(offset + step * np.arange(first, last + 1), 6)
        return centres[centres > 0], step

    def _at_length(self, group: Index) -> tuple[NDArray[np.float32], Work]:
        centres, step = self.length_classes()
        edges = np.log(centres[:-1] + step / 2)
        amounts = _Amounts(self.landings, group, self.cells.index, self.posterior.seed)
        starts = np.searchsorted(amounts.group, np.arange(len(amounts.scale) + 1))
        classes = self.layout.age.classes
        shape = (self.count, len(amounts.scale), classes, len(centres))
        limits.require(
            4 * np.prod(shape, dtype=float), limits.DRAW_BYTES, "Bytes of draws", _REMEDY
        )
        out = np.empty(shape, np.float32)

        def work(batch: slice, hauls: list[Fish], per_kg: Array) -> None:
            landed = amounts.fish(batch, per_kg) * amounts.scale[amounts.group]
            nodes = [node for fish in hauls for node in fish.by_node()]
            for g in range(shape[1]):
                pairs = np.arange(*starts[g : g + 2])
                sums = np.zeros((len(per_kg), classes, len(centres)))
                for share, mean, variance in nodes:
                    # The kernel pools the cells' variances. An averaged trend makes them differ.
                    kind = variance[0, amounts.cell[pairs]].sum(axis=1)
                    for own in (pairs[kind == value] for value in np.unique(kind)):
                        landings = amounts.cell[own], landed[:, own]
                        add_at_length(*landings, share, mean, variance, edges, sums)
                out[batch, g] = sums

        return out, work
