"""The whole model, set up on a data set."""

from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from caa._input.data import Samples
from caa._input.tables.reader import RENAME
from caa._model.age import AgeSubmodel
from caa._model.dataset import Dataset
from caa._model.gaussian import GaussianSubmodel
from caa._model.observations import (
    Groups,
    Rows,
    classify,
    fish_weights,
    group_fish,
    possible_stocks,
    sum_rows,
)
from caa._model.specification import Specification
from caa._model.submodel import Submodel, exact_age
from caa._model.weighed import unit_weights
from caa._util.arrays import Array
from caa._util.messages import InputError, note


class Layout:
    """The submodels and their observations.

    `length` and `weight` have a submodel for each of `stocks`, which are the sexes of the stocks
    if the model has both. `size` is whichever of the two is fitted together with the true ages;
    the other submodels have fixed `rows`. `read` marks the units whose fish were all aged, and
    `imputed` says whether a key gives ages to the others. `key_groups` are the aged fish of a
    separate key, in its own units.
    """

    def __init__(self, specification: Specification, dataset: Dataset) -> None:
        if stocks := specification.stocks:
            specification = copy(specification)
            specification.stocks = replace(stocks, sexes=dataset.sexes)
        self.specification, self.dataset, self.ages = specification, dataset, dataset.ages
        plans, samples, stocks = specification.plans, dataset.samples, specification.stocks
        self.stocks = stocks.names if stocks else []
        self.class_axes = stocks.axes if stocks else {}
        self.typed = "stock" in self.class_axes
        self.rows: dict[GaussianSubmodel, Rows] = {}

        aged = samples.fish["age"].notna().to_numpy()
        keyed = "length" in plans and specification.length_only == "key"
        self._imputable = ~aged & samples.fish["length"].notna().to_numpy() & keyed
        self.imputed = bool(self._imputable.any())
        sampled, count = _having(samples, aged | self._imputable), len(dataset.age_error)
        self.age = AgeSubmodel(
            plans["age"], samples.units, sampled, dataset.neighbours, self.ages, count
        )
        size = "length" if "length" in plans else "weight" if dataset.weights is None else None
        self.length = self._by_stock("length", samples, size) if "length" in plans else []
        self.weight = self._by_stock("weight", dataset.weights or samples, size)
        self.size = {"length": self.length, "weight": self.weight, None: []}[size]
        log_size = np.log(samples.fish[size].to_numpy()) if size else samples.fish["count"] * np.nan
        self.groups = group_fish(
            samples.fish, np.asarray(log_size), self.ages, stocks, dataset.age_error
        )
        self.key_groups: Groups | None = None
        if dataset.key:
            fish = dataset.key.fish.dropna(subset="age")
            log_length = np.log(fish["length"].to_numpy())
            self.key_groups = group_fish(fish, log_length, self.ages, stocks, dataset.age_error)
        self.read = ~_having(samples, samples.fish["age"].isna().to_numpy())
        self.haul = self._haul_size() if specification.haul_column else None
        for submodel in self.submodels:
            submodel.check_aliasing()

    @property
    def gaussian(self) -> list[GaussianSubmodel]:
        return [*self.length, *self.weight, *([self.haul] if self.haul else [])]

    @property
    def submodels(self) -> list[Submodel]:
        return [self.age, *self.gaussian]

    @property
    def haul_measure(self) -> str | None:
        """Whether haul sizes were given as a "number" or a "weight"."""
        terms = (plan.haul_size for plan in self.specification.plans.values() if plan.haul_size)
        return next((getattr(term.term, "measure", None) for term in terms), None)

    def aged_sizes(self, response: str) -> tuple[Array, Array]:
        """The exact ages as read of the aged fish, and their lengths or weights."""
        dataset = self.dataset
        if response == "weight" and dataset.weights:
            fish = dataset.weights.fish
            time = dataset.weights.units["year_fraction"].to_numpy()[fish["unit"].to_numpy()]
            fish = fish.assign(year_fraction=time)
        else:
            fish = dataset.aged
        fish = fish.dropna(subset=["age", response])
        time = fish["year_fraction"].fillna(dataset.samples.units["year_fraction"].mean())
        return exact_age(fish["age"].to_numpy(), time.to_numpy()), fish[response].to_numpy()

    def _by_stock(self, response: str, table: Samples, size: str | None) -> list[GaussianSubmodel]:
        plan, fish = self.specification.plans[response], table.fish
        assert plan.growth
        unit, regressor = fish["unit"].to_numpy(np.intp), plan.growth.regressor
        x, y = fish[regressor].to_numpy(), np.log(fish[response].to_numpy())
        if regressor == "age":
            x = exact_age(x, table.units["year_fraction"].to_numpy()[unit])
        usable = np.isfinite(x + y)
        stock, _ = classify(fish, self.specification.stocks)
        informing = usable | self._imputable if response == "length" else usable
        weight = fish["count"].to_numpy() * fish_weights(fish)
        submodels = []
        for s, name in enumerate(self.stocks or [""]):
            own = usable & (stock == s)
            if not own.any() and response != size and self.dataset.sexes:
                own = self._unsexed(table, usable, s)
            if not (own.any() or (response == "length" and self._in_key(s))):
                which = f" of the {' and '.join(self.class_axes)} {name!r}" if name else ""
                other = ", or give a `weights` table" * (response == "weight")
                raise InputError(
                    f"{table.name} has no fish{which} with both {regressor} and {response}. "
                    f"Add some{other}. {RENAME}"
                )
            if regressor == "age":
                centre = np.log(self.ages + 0.5).mean()
            else:
                centre = np.average(np.log(x[own]), weights=weight[own])
            submodel = GaussianSubmodel(
                f"{response}[{name}]".replace("/", "∕") if name else response,
                *(plan, table.units, _having(table, informing), self.dataset.neighbours, self.ages),
                centre=float(centre),
            )
            submodels.append(submodel)
            if response == size:
                continue
            if len(submodel.node_weights) > 1:
                raise plan.growth.call.error(
                    "A curve with nodes needs its fish among the samples. Use it in the length "
                    "formula, or put the weights in the samples and leave that formula out."
                )
            self.rows[submodel] = sum_rows(unit[own], x[own], y[own], weight[own], len(table.units))
        return submodels

    def _in_key(self, stock: int) -> bool:
        if not self.dataset.key:
            return False
        fish = self.dataset.key.fish.dropna(subset="age")
        return stock in classify(fish, self.specification.stocks)[0]

    def _unsexed(self, table: Samples, usable: NDArray[np.bool_], stock: int) -> NDArray[np.bool_]:
        """The weighed fish that may be of this sex, for want of any that are known to be."""
        own = usable & possible_stocks(table.fish, self.specification.stocks)[:, stock]
        if own.any():
            note(
                f"{table.name} has no weighed fish that is known to be {self.stocks[stock]!r}, so "
                "those of unknown sex stand in for them.",
                kind="sex",
                place=table.name,
            )
        return own

    def _haul_size(self) -> GaussianSubmodel:
        """Its units are the sampled ones, then any weighed ones whose residuals are wanted."""
        column, plans = self.specification.haul_column, self.specification.plans
        tables = [self.dataset.samples]
        if self.dataset.weights and plans["weight"].haul_size:
            tables.append(self.dataset.weights)
        sizes = []
        for table in tables:
            size = table.units.get(column, pd.Series("", table.units.index)).replace("", "nan")
            sizes.append(size.to_numpy(float))
            if (sizes[-1] <= 0).any():
                i = int(np.argmax(sizes[-1] <= 0))
                raise InputError(
                    f"{table.name}: unit {table.units['unit'][i]!r} has {column} {size[i]}. Give a "
                    "positive haul size, or leave the cell empty if it was not recorded."
                )
            if self.haul_measure == "weight":
                sizes[-1] = sizes[-1] / unit_weights(table, self.dataset.weights or tables[0])
        self.log_haul_size = np.log(np.concatenate(sizes))
        # The weighed units are often the sampled ones again, which must not count twice.
        source = 0 if np.isfinite(sizes[0]).any() else len(sizes) - 1
        known = np.concatenate([np.isfinite(x) & (i == source) for i, x in enumerate(sizes)])
        if not known.any():
            raise InputError(f"No unit has a {column}. Fill it in, or remove haulsize({column}).")
        units = pd.concat([table.units for table in tables], ignore_index=True)
        submodel = GaussianSubmodel(
            "haulsize", plans["haulsize"], units, known, self.dataset.neighbours, self.ages, 0.0
        )
        (unit,) = np.nonzero(known)
        ones = np.ones(len(unit))
        self.rows[submodel] = sum_rows(unit, ones, self.log_haul_size[unit], ones, len(units))
        return submodel

    def haul_units(self, submodel: Submodel) -> slice:
        """Where a submodel's units lie among those of the haul-size submodel."""
        sampled = len(self.dataset.samples.units)
        return slice(0, sampled) if submodel.units is self.age.units else slice(sampled, None)


def _having(table: Samples, chosen: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Which units have any of the chosen fish."""
    return np.bincount(table.fish["unit"].to_numpy()[chosen], minlength=len(table.units)) > 0
