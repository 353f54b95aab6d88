"""The design-based estimate of the landings that a model has predicted."""

from functools import cached_property

import numpy as np
import pandas as pd

from caa._input.data import Landings
from caa._input.data.units import WHOLE
from caa._model.columns import columns_of
from caa._model.layout import Layout
from caa._predict.design_based.estimator import Estimator
from caa._predict.design_based.tallies import Tables
from caa._util import limits
from caa._util.arrays import Array, Index
from caa._util.messages import Advice, recording
from caa._util.seeds import stream

RESAMPLES = 400
_STREAM = 22
# Less borrowing than this share of the catch is not worth a sentence.
_NEGLIGIBLE = 0.0005


def factors(layout: Layout) -> list[str]:
    """The model's covariates that label the sampled units."""
    specification = layout.specification
    named = columns_of(specification.plans.values())
    others = {*named["numeric"], "unit", WHOLE, "year_fraction"}
    columns = dict.fromkeys([*named["covariates"], specification.parts])
    return [c for c in columns if c and c in layout.age.units and c not in others]


def cell_columns(layout: Layout, landings: Landings) -> list[str]:
    """The factors that samples and landings share."""
    return [column for column in factors(layout) if column in landings.table]


class SecondOpinion:
    """Of the model it takes the ages, the cells, and which column gives size and haul size."""

    def __init__(self, layout: Layout, landings: Landings, seed: int) -> None:
        dataset, specification, self._seed = layout.dataset, layout.specification, seed
        growth = specification.plans["weight"].growth
        assert growth
        sizes = np.exp(layout.log_haul_size[: len(dataset.samples.units)]) if layout.haul else None
        tables = Tables(
            *(dataset.samples, dataset.key, dataset.weights, layout.ages, specification.stocks),
            haul_size=None if sizes is None or np.isnan(sizes).all() else sizes,
            parts=specification.parts,
            size="length" if layout.length else "age",
            weight_by=growth.regressor,
        )
        with recording(mute=True) as self._notes:
            self.estimator = Estimator(tables, landings, cell_columns(layout, landings))
        self.pools, self.tallies = self.estimator.pools, self.estimator.tallies
        self.weight = np.bincount(self.pools.cell_of, landings.table["weight"])

    def _resampled(self, group: Index, measures: int) -> Array:
        others = self.estimator.bootstrap(group, RESAMPLES, stream(self._seed, _STREAM), measures)
        return np.concatenate([self.estimator.estimate(group)[None, :, :measures], others])

    @cached_property
    def whole(self) -> Array:
        """Sums of 1, length and weight by (resample, measure, class). The estimate comes first."""
        return self._resampled(np.zeros(len(self.pools.cell_of), np.intp), 3)[:, 0]

    def numbers(self, group: Index) -> Array:
        """By (resample, group, class), with the estimate first."""
        size = 8.0 * RESAMPLES * (group.max() + 1) * self.tallies.classes
        limits.require(size, limits.DRAW_BYTES, "Bytes of resamples", "Use fewer `by` columns.")
        return self._resampled(group, 1)[:, :, 0] if group.any() else self.whole[:, :1]

    @cached_property
    def cells(self) -> pd.DataFrame:
        """For each cell: its `share` of the weight, and the `source` and `units` that it uses.

        `source` is empty where they are its own. `own_key` is the share of the fish whose length
        was aged in the cell itself.
        """
        pools, pool = self.pools, self.pools.of_cell
        sources = [
            "" if level == 0 else self.name(cell, pools.levels[level]) or "all samples"
            for cell, level in enumerate(pools.level[pool])
        ]
        return pd.DataFrame(
            {
                "share": self.weight / (self.weight.sum() or 1),
                "source": sources,
                "units": pools.size[pool],
                "own_key": self.estimator.keys.own_share()[pool],
            }
        )

    @cached_property
    def _labels(self) -> list[dict]:
        return self.pools.cells.to_dict("records") or [{}]

    def name(self, cell: int, columns: tuple[str, ...] | None = None) -> str:
        """Such as "quarter 1, gear Trawl"."""
        labels = self._labels[cell].items()
        return ", ".join(f"{c} {x}" for c, x in labels if columns is None or c in columns)

    def borrowed(self) -> list[Advice]:
        """What stood in for the samples that are missing."""
        pools, cells, said = self.pools, self.cells, []
        by_level = np.bincount(pools.level[pools.of_cell], cells["share"], len(pools.levels))
        if by_level[1:].any():
            sources = [
                f"{f'those of the same {_joined(columns)}' if columns else 'all the samples'} "
                f"({percent(share)})"
                for columns, share in zip(pools.levels[1:], by_level[1:], strict=True)
                if share
            ]
            said.append(
                f"Cells with {percent(by_level[1:].sum())} of the weight have no samples. The "
                f"design-based estimate gives them {_joined(sources, 'or')}."
            )
        own = cells["source"] == ""
        if (share := cells["share"][own] @ (1 - cells["own_key"][own])) >= _NEGLIGIBLE:
            said.append(
                f"In the design-based estimate, {percent(share)} of the catch has a length that "
                "was not aged in its own cell. It takes the key of a wider cell, or else that of "
                "the nearest length."
            )
        return [*(Advice("note", text, kind="design-based") for text in said), *self._notes]


def percent(share: float) -> str:
    """With a decimal only where the share is small."""
    if 0 < share < 0.0005:
        return "under 0.1%"
    return f"{share:.0%}" if share >= 0.095 or share == 0 else f"{share:.1%}"


def _joined(words: tuple[str, ...] | list[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
