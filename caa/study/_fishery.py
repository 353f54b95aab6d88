"""A fit taken as the truth, and sampled anew."""

from collections.abc import Mapping
from copy import copy

import numpy as np
import pandas as pd

from caa._api.simulation.hauls import Hauls, Protocol
from caa._api.simulation.parameters import draw_effects, scalars
from caa._api.simulation.simulate import as_samples, one_draw, true_catch
from caa._input.data import Landings, Reading, length_classes
from caa._input.data.units import WHOLE
from caa._model.block import Block
from caa._model.coverage import Placed
from caa._model.posterior import Posterior
from caa._model.precision import Precision
from caa._predict.effects import Draws, LandedEffects
from caa._predict.totals import Prediction
from caa._util.arrays import Array, Index
from caa._util.messages import InputError, suggest
from caa._util.seeds import stream
from caa.study._fitting import self_contained

SPREADS = ("landings", "even")


class _DrawnOnce(LandedEffects):
    """Keeps its draw of the unsampled levels, so that the samples share it with the true catch."""

    drawn: Array | None = None

    def at_cells(self, draws: Draws, rng: np.random.Generator) -> Array:
        if self.drawn is None:
            self.drawn = super().at_cells(draws, rng)
        return self.drawn


class Fishery:
    """The fitted model at its landings. Its tables are in our own names and units."""

    def __init__(self, posterior: Posterior, landings: Landings) -> None:
        self.layout, self.landings = copy(posterior.layout), landings
        specification = copy(self.layout.specification)
        specification.reading = Reading()
        self.model = self_contained(specification, self.layout)
        self.layout.specification = copy(specification)
        self.layout.specification.delta_age = 0.0
        fish = self.layout.dataset.samples.fish
        self.length_step = None
        if self.layout.length:
            self.length_step = length_classes(fish["length"], fish["count"])[0]

    def shares(self, spread: str, index: Index) -> Array:
        """Each cell's share of the units. `index` gives the cell of each landing."""
        table = self.landings.table
        share: Array = np.bincount(index, table["weight"]).astype(float)
        if spread == "even":
            share = (share > 0).astype(float)
        elif spread != "landings":
            if spread not in table:
                raise InputError(f"spread is {spread!r}. {suggest(spread, [*SPREADS, *table])}")
            share = np.bincount(index, pd.to_numeric(table[spread], errors="coerce")).astype(float)
        if not ((share >= 0).all() and 0 < share.sum() < np.inf):
            raise InputError(f"spread {spread!r} needs numbers, 0 or more, in every landing.")
        return share / share.sum()


class Year:
    """One draw of a fishery: its true `catch`, and samples of any design."""

    def __init__(self, fishery: Fishery, values: Mapping[str, Array], seed: int) -> None:
        self.fishery, self.values, self.seed, layout = fishery, values, seed, fishery.layout
        truth = one_draw(layout, values, seed)
        prediction = Prediction(truth, fishery.landings, 1)
        self.cells, placed = prediction.cells, dict(prediction.cells.placed)
        if layout.haul:
            where = layout.haul, self.cells.table, fishery.landings.name
            placed |= {block: Placed(block, *where) for block in layout.haul.blocks}
        effects = {block: _DrawnOnce(x) for block, x in placed.items()}
        rng = stream(seed, 2)
        self._at_cells = {
            b: x.at_cells(truth.flat, rng)[0] for b, x in effects.items() if not x.averaged
        }
        self._averaged = [block for block, x in effects.items() if x.averaged]
        prediction.model.effects.update({b: effects[b] for b in prediction.model.effects})
        self.catch = true_catch(prediction)

    def samples(
        self, count: int, measured: int, aged: int, spread: str, stratum_width: float | None
    ) -> pd.DataFrame:
        fishery, rng = self.fishery, stream(self.seed, 3)
        # Systematic sampling gives each cell its share of the units, to within one.
        steps = fishery.shares(spread, self.cells.index).cumsum()
        cell = np.searchsorted(
            steps / steps[-1], (rng.random() + np.arange(count)) / count, "right"
        )
        units = self.cells.table.drop(columns="weight").iloc[cell].reset_index(drop=True)
        units["unit"] = np.arange(1, count + 1).astype(str)
        if parts := fishery.layout.specification.parts:
            units[WHOLE], units[parts] = units["unit"], units.get(parts, "all")
        self._add_unlanded(units, rng)
        effects = {
            b: (x.reshape(-1, len(b.ages)) if b.by_age else x)[cell]
            for b, x in self._at_cells.items()
        }
        effects |= {block: self._new_effects(block, units, rng) for block in self._averaged}
        time = units["year_fraction"].to_numpy(float)
        hauls = Hauls(fishery.layout, self.values, effects, time, rng, units)
        protocol = Protocol(fishery.length_step, stratum_width)
        fish = hauls.sample(np.full(count, measured), np.full(count, aged), protocol)
        sizes = hauls.sizes()
        return as_samples(fishery.layout.specification, units, fish, sizes)

    def _add_unlanded(self, units: pd.DataFrame, rng: np.random.Generator) -> None:
        """Columns that landings lack, such as the boat, are dealt out from the fit's own units."""
        for submodel in self.fishery.layout.submodels:
            named = (c for b in submodel.terms if b in self._averaged for c in b.term.columns)
            rows = np.resize(rng.permutation(len(submodel.units)), len(units))
            for column in [column for column in named if column not in units]:
                units[column] = submodel.units[column].to_numpy()[rows]

    def _new_effects(self, block: Block, units: pd.DataFrame, rng: np.random.Generator) -> Array:
        term = block.set_up_on(units)
        own = scalars(self.values, block.name, block.parameters)
        shape = (len(term.levels), *self.values[block.name].shape[1:])
        effects = draw_effects(Precision(term, block.parameters), own, shape, rng, block)
        return block.design_for(units, term) @ effects
