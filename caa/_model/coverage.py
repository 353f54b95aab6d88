"""How far the samples cover the landings, and what each term does where they do not."""

import numpy as np
import pandas as pd
from scipy import sparse

from caa._input.data import Landings
from caa._input.tables.cells import column_key
from caa._input.tables.faults import Faults
from caa._model.averaging import Spread
from caa._model.block import Block
from caa._model.layout import Layout
from caa._model.observations import distinct
from caa._model.submodel import Submodel
from caa._terms.smooth import Smooth
from caa._terms.term import Term, numeric_columns
from caa._util.messages import listing, note, warn

# Beyond the samples by this share of their range is far, and this share of the weight is much.
_FAR, _MUCH = 0.1, 0.05


class Placed:
    """A term at the cells of the landings.

    If the term is averaged over, it has a `spread` and no `design`. Otherwise the design's columns
    are the term's levels, then those of `wider` at `new`, which the fit has not seen; `old` are the
    others' places in `wider`.
    """

    def __init__(self, block: Block, submodel: Submodel, cells: pd.DataFrame, name: str) -> None:
        self.block, term = block, block.term
        self.design: sparse.csr_array | None = None
        self.spread: Spread | None = None
        self.wider: Term = term
        self.new = self.old = np.zeros(0, np.intp)
        absent = [column for column in term.columns if column not in cells]
        if absent and not (term.exchangeable and term.random):
            other = "remove the term" if term.numeric else f"write iid({':'.join(term.columns)})"
            raise block.call.error(
                f"{name} has no column {absent[0]!r}, and this term cannot be averaged over. Add "
                f"the column, or {other}."
            )
        if absent:
            self.spread = Spread(block, submodel.units, cells, name)
            # A column under another name would otherwise be lost without a word.
            if not {"unit", "whole_unit"} & set(absent):
                problem = f"{name} has no column {absent[0]!r}, so its effects are averaged over."
                note(problem, kind="averaging", place=absent[0])
            return
        if term.columns:
            columns = list(dict.fromkeys(term.columns))
            wider = block.set_up_on(pd.concat([submodel.units[columns], cells[columns]]))
            if not set(wider.levels) <= set(term.levels):
                self.wider = wider
        self.design = block.design_for(cells, self.wider)
        if self.wider is not term:
            position = {level: i for i, level in enumerate(self.wider.levels)}
            if not set(term.levels) <= set(position):
                raise block.call.error("With more rows this term loses levels. It must keep them.")
            self.old = np.array([position[level] for level in term.levels])
            self.new = np.setdiff1d(np.arange(len(position)), self.old)
            self.design = self.design[:, np.r_[self.old, self.new]]
        self._report_unsampled(self.design, submodel, cells, name)
        if self.wider is term and submodel.sampled.any():
            self._report_extrapolation(submodel, cells, name)

    def _report_extrapolation(self, submodel: Submodel, cells: pd.DataFrame, name: str) -> None:
        """A curve goes on beyond the sampled range by its form alone."""
        term, weight = self.block.term, cells["weight"].to_numpy()
        for column in numeric_columns(term) if isinstance(term, Smooth) and not term.period else ():
            low, high = submodel.units[column][submodel.sampled].astype(float).agg(["min", "max"])
            x = cells[column].to_numpy(float)
            far = np.maximum(low - x, x - high) > _FAR * (high - low)
            if weight[far].any():
                share = weight[far].sum() / weight.sum()
                (warn if share > _MUCH else note)(
                    f"{_percent(share)} of the weight in {name} has {column} well outside the "
                    f"sampled {low:g} to {high:g}, where {self.block.call.text} goes straight on.",
                    "Check that this is plausible, or add samples there.",
                    kind="coverage",
                    place=column,
                )

    def _report_unsampled(
        self, design: sparse.csr_array, submodel: Submodel, cells: pd.DataFrame, name: str
    ) -> None:
        block, repeats = self.block, design.shape[0] // len(cells)
        weight = cells["weight"].to_numpy().repeat(repeats)
        seen = abs(block.design).T @ submodel.sampled.repeat(repeats) > 0
        unsampled = np.r_[~seen, np.ones(len(self.new), bool)]
        rows = (abs(design) @ unsampled > 0) & (weight > 0)
        if not rows.any():
            return
        labels = block.level_labels() + block.level_labels(
            [self.wider.levels[i] for i in self.new.tolist()]
        )
        levels = np.array(labels)[unsampled & (abs(design).T @ rows > 0)]
        if block.term.numeric and repeats == 1 and design.nnz > len(cells):
            # The levels of a smooth or a field mean nothing to the reader.
            places = cells.loc[rows, list(block.term.columns)].astype(float, errors="ignore")
            places = places.round(3).drop_duplicates().to_numpy().tolist()
            levels = np.array(block.level_labels([tuple(place) for place in places]))
        fish = "weighed" if submodel.plan.response == "weight" else "aged"
        columns, share = ":".join(block.term.columns), weight[rows].sum() / weight.sum()
        columns = columns if repeats == 1 else f"{block.call.text} at"
        fact = f"No {fish} fish have {columns} {listing(levels)}: {_percent(share)} of the weight"
        if block.term.unseen == "error":
            numbers = pd.to_numeric(pd.Series(labels), errors="coerce").notna().all()
            slope = f" For a number, write linear({columns}) or s({columns})." * bool(numbers)
            raise block.call.error(
                f"{fact} in {name}. A fixed effect cannot be predicted there. Write "
                f"iid({columns}), or merge the level with a sampled one.{slope}"
            )
        problem = f"{fact} in {name}. They are predicted, with the added uncertainty."
        note(problem, kind="coverage", place=columns)


def _percent(share: float) -> str:
    return f"{share:.1%}" if share >= 0.001 else f"{100 * share:.1g}%"


class Cells:
    """The landings that the model can tell apart. `index` gives each landing's cell.

    Amounts that are numbers of fish have cells of their own, which are `counted`.
    """

    def __init__(self, layout: Layout, landings: Landings) -> None:
        table = landings.table
        submodels = [layout.age, *layout.length, *layout.weight]
        blocks = [(s, b) for s in submodels for b in s.blocks if not b.is_haul_size]
        named = {column for _, block in blocks for column in block.term.columns}
        columns = sorted((named & set(table) | {"year_fraction"}) - {"unit"})
        counted = np.isfinite(landings.number)
        codes = (pd.factorize(table[c], sort=True)[0] for c in columns)
        first, self.index = distinct(*codes, counted.astype(np.intp))
        self.counted = counted[first]
        self.table = table[columns].iloc[first].reset_index(drop=True)
        self.table["weight"] = np.bincount(self.index, table["weight"].to_numpy())
        self.placed: dict[Block, Placed] = {}
        with Faults() as faults:
            faulty = set()
            for submodel, block in blocks:
                # A term that several formulas share is faulted once.
                if block.call.text not in faulty:
                    with faults.catching():
                        self.placed[block] = Placed(block, submodel, self.table, landings.name)
                    if block not in self.placed:
                        faulty.add(block.call.text)


def report_mismatches(layout: Layout, landings: Landings) -> None:
    """Warn of slips that show only when the samples and the landings are seen together."""
    samples, weights = layout.dataset.samples, layout.dataset.weights
    names = layout.specification.reading.columns
    for ours in sorted(landings.unused & samples.unused & (weights or samples).unused):
        warn(
            f'[columns] {ours} = "{names[ours]}" has no effect: no table has a column '
            f"{names[ours]!r} that would be used as {ours!r}.",
            "Write our name on the left and the file's on the right, or remove the entry.",
            kind="columns",
            place=ours,
        )
    modelled = any(column_key(c) == "year" for b in layout.age.blocks for c in b.term.columns)
    if samples.years and not modelled and (unsampled := landings.years - samples.years):
        warn(
            f"{landings.name} has landings in {listing(sorted(unsampled))}, but {samples.name} is "
            f"from {listing(sorted(samples.years))}, and its ages are taken to hold for them all.",
            "Remove those landings, or add their samples and put year in the age formula.",
            kind="coverage",
            place=landings.name,
        )
