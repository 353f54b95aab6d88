"""Sums over the landings, streamed over batches of draws."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from threadpoolctl import threadpool_limits

from caa._input.data import Landings, length_classes
from caa._kernels.lengths import add_at_length
from caa._model.coverage import Cells
from caa._model.posterior import Posterior
from caa._predict.cell import CellModel, Fish
from caa._predict.effects import times
from caa._util import limits
from caa._util.arrays import Array
from caa._util.seeds import stream

# Numbers in one batch's array of (draw, cell, class).
_BATCH = 400_000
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


class Prediction:
    """Raises the posterior to the landings. Every call sees the same draws of unsampled levels."""

    def __init__(self, posterior: Posterior, landings: Landings, cores: int) -> None:
        self.posterior, self.landings, self.cores = posterior, landings, cores
        self.layout = posterior.layout
        self.cells = Cells(self.layout, landings)
        self.model = CellModel(self.layout, self.cells)
        self.count = posterior.shape[0] * posterior.shape[1]

    def _each_batch(self, *works: Work) -> None:
        """Call `works` with each batch's fish, and their number in a kilogram from each cell."""
        size = int(np.clip(_BATCH // (self.model.size * self.layout.age.classes), 1, 250))
        flat = self.posterior.flat

        def run(first: int) -> None:
            batch = slice(first, first + size)
            draws = {name: x[batch] for name, x in flat.items()}
            hauls = list(self.model.fish(draws, stream(self.posterior.seed, 1, first)))
            mean_weight = np.sum([np.einsum("dckq,dckq->dc", f.share, f.weight) for f in hauls], 0)
            for work in works:
                work(batch, hauls, 1 / mean_weight)

        pool = ThreadPoolExecutor(self.cores)
        try:
            with threadpool_limits(1):
                list((map if self.cores == 1 else pool.map)(run, range(0, self.count, size)))
        finally:
            pool.shutdown(cancel_futures=True)

    def _landed(self, group: NDArray[np.intp], weight: Array) -> sparse.csr_array:
        shape = (group.max() + 1, self.model.size)
        return sparse.csr_array((weight, (group, self.cells.index)), shape)

    def at_age(self, group: NDArray[np.intp]) -> Totals:
        """Totals for the groups to which the rows of the landings belong."""
        totals, work = self._at_age(group)
        self._each_batch(work)
        return totals

    def at_length(self, group: NDArray[np.intp]) -> NDArray[np.float32]:
        """Numbers by (draw, group, class, length)."""
        out, work = self._at_length(group)
        self._each_batch(work)
        return out

    def at_both(self, group: NDArray[np.intp]) -> tuple[Totals, NDArray[np.float32]]:
        """`at_age` and `at_length` in one pass, which costs little more than either."""
        (totals, first), (out, second) = self._at_age(group), self._at_length(group)
        self._each_batch(first, second)
        return totals, out

    def _at_age(self, group: NDArray[np.intp]) -> tuple[Totals, Work]:
        weight = self.landings.table["weight"].to_numpy()
        scale = np.bincount(group, weight) > 0
        landed = self._landed(group, np.where(scale[group], weight, 1.0))
        shape = (self.count, len(scale), self.layout.age.classes)
        limits.require(
            24 * np.prod(shape, dtype=float), limits.DRAW_BYTES, "Bytes of draws", _REMEDY
        )
        totals = Totals(np.zeros(shape), np.zeros(shape), np.zeros(shape), scale.astype(float))

        def work(batch: slice, hauls: list[Fish], per_kg: Array) -> None:
            for fish in hauls:
                number = fish.share * per_kg[..., None, None]
                length = np.exp(fish.mean + 0.5 * fish.variance)
                parts = number, number * length, number * fish.weight
                for out, x in zip(
                    (totals.number, totals.length, totals.weight), parts, strict=True
                ):
                    sums = times(landed, x.reshape(*x.shape[:2], -1))
                    out[batch] += sums.reshape(*sums.shape[:2], *x.shape[2:]).sum(axis=-1)

        return totals, work

    def length_classes(self) -> tuple[Array, float]:
        """The centres of the classes, somewhat beyond the measured range, and their width."""
        fish = self.layout.dataset.samples.fish
        step, offset = length_classes(fish["length"], fish["count"])
        first = np.floor((0.7 * fish["length"].min() - offset) / step)
        last = np.ceil((1.25 * fish["length"].max() - offset) / step)
        centres = np.round(offset + step * np.arange(first, last + 1), 6)
        return centres[centres > 0], step

    def _at_length(self, group: NDArray[np.intp]) -> tuple[NDArray[np.float32], Work]:
        centres, step = self.length_classes()
        edges = np.log(centres[:-1] + step / 2)
        landed = self._landed(group, self.landings.table["weight"].to_numpy())
        classes = self.layout.age.classes
        shape = (self.count, landed.shape[0], classes, len(centres))
        limits.require(
            4 * np.prod(shape, dtype=float), limits.DRAW_BYTES, "Bytes of draws", _REMEDY
        )
        out = np.empty(shape, np.float32)

        def work(batch: slice, hauls: list[Fish], per_kg: Array) -> None:
            for g in range(landed.shape[0]):
                span = slice(*landed.indptr[g : g + 2])
                cells = landed.indices[span]
                number = (per_kg[:, cells] * landed.data[span])[..., None]
                sums = np.zeros((len(per_kg), classes, len(centres)))
                for fish in hauls:
                    full = np.broadcast_arrays(fish.share, fish.mean, fish.variance)
                    for node in range(full[0].shape[-1]):
                        share, mean, variance = (x[..., node].take(cells, axis=1) for x in full)
                        for part in _of_one_variance(share * number, mean, variance):
                            add_at_length(*part, edges, sums)
                out[batch, g] = sums

        return out, work


def _of_one_variance(
    number: Array, mean: Array, variance: Array
) -> Iterator[tuple[Array, Array, Array]]:
    """Split the cells, whose variances the kernel pools. An averaged trend makes them differ."""
    key = variance[0].sum(axis=1)
    if (key == key[:1]).all():
        yield number, mean, variance
        return
    for value in np.unique(key):
        cells = np.flatnonzero(key == value)
        yield number.take(cells, axis=1), mean.take(cells, axis=1), variance.take(cells, axis=1)
