"""Sampled units, and the fish in them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from caa._api.simulation.parameters import scalars
from caa._model.block import Block
from caa._model.gaussian import GaussianSubmodel
from caa._model.layout import Layout
from caa._model.precision import runs
from caa._model.submodel import Submodel, exact_age
from caa._util.arrays import Array, Index
from caa._util.messages import InputError


@dataclass(frozen=True)
class Protocol:
    """How fish are taken and recorded: the keywords of `caa.simulate`."""

    length_step: float | None = None
    stratum_width: float | None = None
    parts: Mapping[float, float] | None = None


def choose(chances: Array, rows: Index, rng: np.random.Generator) -> Index:
    """For each of `rows`, a column drawn with that row's chances."""
    cumulative = chances.cumsum(axis=1)
    cumulative /= cumulative[:, -1:]
    # Shifting each row by its number lets one search serve them all.
    steps = (cumulative + np.arange(len(chances))[:, None]).ravel()
    found = np.searchsorted(steps, rows + rng.random(len(rows)), side="right")
    return np.minimum(found - rows * chances.shape[1], chances.shape[1] - 1).astype(np.intp)


def _ranks(*keys: NDArray[np.generic]) -> Index:
    """Each item's place among those with the same keys, in the order given."""
    return pd.Series(keys[0]).groupby(list(keys)).cumcount().to_numpy(np.intp)


class Hauls:
    """Units at the times of year `time`, where each term adds `effects[block][unit]`.

    Their unit effects and `log_size` are drawn here. A curve that differs by group needs the
    `units`, with their covariates.
    """

    def __init__(
        self,
        layout: Layout,
        values: Mapping[str, Array],
        effects: Mapping[Block, Array],
        time: Array,
        rng: np.random.Generator,
        units: pd.DataFrame | None = None,
    ) -> None:
        self.layout, self.effects, self.units = layout, effects, units
        self.values: dict[str, Any] = {
            f"{s.name}.{name}": x
            for s in layout.submodels
            for name, x in s.plan.noise.fixed.items()
        } | dict(values)
        self.time, self.rng = time, rng
        self._residual = np.zeros(len(time))
        if layout.haul:
            self._residual = self._unit_effects(layout.haul)
            self.log_size = self._residual + sum(effects[block] for block in layout.haul.blocks)
        age = layout.age
        logits = age.unit_noise(self.values, len(time), rng)
        for block in age.blocks:
            effect = self._effect(block)
            logits += age.logits(block, effect.reshape(-1, 1) if block.by_age else effect)
        self._shares = np.exp(logits - logits.max(axis=1, keepdims=True))
        self._coefficients = {s: self._by_unit(s) for s in (*layout.length, *layout.weight)}

    def _unit_effects(self, submodel: Submodel) -> Array:
        return self.values[f"{submodel.name}.unit.sd"] * self.rng.standard_normal(len(self.time))

    def _effect(self, block: Block) -> Array:
        if block.is_haul_size:
            return np.outer(self._residual, self.values[block.name])
        return self.effects[block].reshape(len(self.time), -1)

    def _by_unit(self, submodel: GaussianSubmodel) -> Array:
        coefficients = np.zeros((len(self.time), submodel.width))
        coefficients[:, 0] = self._unit_effects(submodel)
        for block in submodel.blocks:
            coefficients[:, submodel.features[block]] += self._effect(block)
        return coefficients

    def _sizes(self, submodels: list[GaussianSubmodel], fish: pd.DataFrame) -> Array:
        sizes = np.full(len(fish), np.nan)
        for stock, submodel in enumerate(submodels):
            own = fish["stock"].to_numpy() == stock
            if not own.any():
                continue
            unit, node, x = (fish[c].to_numpy()[own] for c in ("unit", "node", submodel.regressor))
            if submodel.regressor == "age":
                x = exact_age(x, self.time[unit])
            points, point = np.unique(x, return_inverse=True)
            growth = scalars(self.values, f"{submodel.name}.growth", submodel.growth_parameters)
            group: Index | int = 0
            groups = None
            if submodel.curves.levels and self.units is not None:
                groups = np.arange(len(submodel.curves.levels))[:, None]
                group = submodel.curves.groups(self.units)[unit]
            at = np.tile(points, (1, 1) if groups is None else groups.shape)
            g = submodel.finite_curve(at, growth, groups)
            g = g[group, point, node if g.shape[2] > 1 else 0]
            coefficients = self._coefficients[submodel][unit]
            features = submodel.fixed_features(points)[point, 0]
            if submodel.slope:
                features[:, 1] = g
            mean = (coefficients * features).sum(axis=1) + (0 if submodel.slope else g)
            sd = submodel.fish_sd(self.values)[fish["age"].to_numpy()[own] - self.layout.ages[0]]
            log_size = mean + sd * self.rng.standard_normal(len(unit))
            if not np.abs(log_size).max() < 50:
                raise InputError(
                    f"These parameters give a {submodel.plan.response} of "
                    f"exp({log_size[np.abs(log_size).argmax()]:.0f}). Change them or, to draw "
                    "from the priors, narrow those: add constant(sd=1), and sd=0.3 to the slope."
                )
            sizes[own] = np.exp(log_size)
        return sizes

    def _catch(self, counts: Index) -> pd.DataFrame:
        """Fish at random: `unit`, the true `stock`, `age` and `length`, and the growth `node`."""
        layout, unit = self.layout, runs(counts)[0]
        stock, age = np.divmod(choose(self._shares, unit, self.rng), len(layout.ages))
        nodes = (layout.length or layout.weight)[0].node_weights
        node = choose(nodes[None], np.zeros_like(unit), self.rng)
        fish = pd.DataFrame({"unit": unit, "stock": stock, "age": layout.ages[age], "node": node})
        return fish.assign(length=self._sizes(layout.length, fish))

    def _catch_sorted(self, counts: Index, parts: Mapping[float, float]) -> pd.DataFrame:
        """Fish taken from each part of a haul at the inverse of its raising factor."""
        limits, factors = np.array(sorted(parts.items()), dtype=float).T
        taken, wanted = [], counts
        while wanted.any():
            fish = self._catch(4 * np.where(wanted, counts, 0))
            part = np.maximum(np.searchsorted(limits, fish["length"], side="right") - 1, 0)
            fish["raising_factor"] = factors[part]
            fish = fish[self.rng.random(len(fish)) * factors[part] < factors.min()]
            unit = fish["unit"].to_numpy()
            taken.append(fish[_ranks(unit) < wanted[unit]])
            wanted = wanted - np.bincount(taken[-1]["unit"], minlength=len(counts))
        return pd.concat(taken).sort_values("unit", kind="stable", ignore_index=True)

    def sample(
        self, measured: Index, aged: Index, protocol: Protocol, *, recentre: bool = False
    ) -> pd.DataFrame:
        """What samplers write down: `unit` (a position), `length`, `age`, `weight`, `type`, `sex`.

        `recentre` measures the weight submodel's directions from these fish, as a fit will.
        """
        layout, step = self.layout, protocol.length_step
        fish = (
            self._catch_sorted(measured, protocol.parts)
            if protocol.parts
            else self._catch(measured)
        )
        unit, length = fish["unit"].to_numpy(), fish["length"].to_numpy()
        if step:
            length = np.round(np.maximum(np.rint(length / step), 1) * step, 10)
        turn = _ranks(unit)
        if protocol.stratum_width:
            # One fish from each length class in turn, and the classes in random order.
            order = np.lexsort(
                (self.rng.random(len(unit)), _ranks(unit, length // protocol.stratum_width), unit)
            )
            turn = turn[np.argsort(order)]
        read = turn < aged[unit]
        stock, age, labels = self._read(fish)
        for s, submodel in enumerate(layout.weight):
            own = read & (stock == s)
            if recentre and submodel.regressor == "length" and own.any():
                submodel.centre = float(np.log(length[own]).mean())
        weight = self._sizes(layout.weight, fish)
        raising = fish["raising_factor"].to_numpy() if protocol.parts else np.ones(len(fish))
        self._raised = np.bincount(unit, raising)
        self._mean_weight = np.bincount(unit, raising * weight) / self._raised
        found = pd.DataFrame({"unit": unit, "length": length, "age": age, "weight": weight})
        found.loc[~read, ["age", "weight"]] = np.nan
        if layout.typed:
            found["type"] = np.where(read, labels, "")
        if sexes := layout.dataset.sexes:
            found["sex"] = np.array(sexes, object)[stock * len(sexes) // len(layout.stocks)]
        if protocol.parts:
            found["raising_factor"] = raising
        if layout.specification.haul_column == "raising_factor":
            found["raising_factor"] = raising * (np.exp(self.log_size) / self._raised)[unit]
        if layout.length:
            return found
        return found[read].drop(columns="length").reset_index(drop=True)

    def sizes(self) -> Array | None:
        """The hauls' sizes as they are recorded, once they have been sampled."""
        if not self.layout.haul:
            return None
        by_weight = self.layout.haul_measure == "weight"
        return np.exp(self.log_size) * (self._mean_weight if by_weight else 1)

    def _read(self, fish: pd.DataFrame) -> tuple[Index, Array, NDArray[np.object_]]:
        """Each otolith's stock, age and type, as a reader gives them."""
        layout, stocks, rng = self.layout, self.layout.specification.stocks, self.rng
        stock = seen = fish["stock"].to_numpy()
        certainty, labels = np.zeros_like(stock), np.zeros(0, object)
        if stocks and stocks.members:
            certainty += rng.random(len(stock)) >= self.values["stocks.certain"][stock]
            count = len(layout.stocks)
            chances = stocks.classification().swapaxes(1, 2).reshape(-1, count)
            seen = choose(chances, certainty * count + stock, rng)
            types = [[label or "" for label in member.types] for member in stocks.members]
            labels = np.array(types, dtype=object)[seen % len(types), certainty]
        ages = len(layout.ages)
        chances = layout.dataset.age_error.swapaxes(2, 3).reshape(-1, ages)
        rows = (2 * stock + certainty) * ages + fish["age"].to_numpy() - layout.ages[0]
        return seen, layout.ages[choose(chances, rows, rng)].astype(float), labels
