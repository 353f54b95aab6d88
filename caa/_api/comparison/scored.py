"""The fish that a comparison predicts, and how their units are dealt into folds."""

from dataclasses import replace

import numpy as np

from caa._input.data import Samples
from caa._model.layout import Layout
from caa._model.observations import Groups, group_fish
from caa._model.specification import Specification
from caa._util.arrays import Index
from caa._util.messages import InputError


def grown(specification: Specification) -> str:
    """The response whose growth function is compared: weight, if the model has no length."""
    return "length" if "length" in specification.plans else "weight"


def _as_read(layout: Layout, weights: Samples) -> Groups:
    """The model takes the ages and types in a table of weights to be true."""
    stocks = layout.specification.stocks
    if stocks:
        members = tuple(replace(stock, correct=(1.0, 1.0)) for stock in stocks.members)
        stocks = replace(stocks, members=members)
    exact = np.broadcast_to(np.eye(len(layout.ages)), layout.dataset.age_error.shape)
    size = np.log(weights.fish["weight"].to_numpy())
    return group_fish(weights.fish, size, layout.ages, stocks, exact)


class Scored:
    """The groups of identical fish that have both an age and a size.

    `age` and `stock` are positions as read; a stock of -1 is a fish without a type. `units` are the
    rows of the submodels' table that have such fish.
    """

    def __init__(self, layout: Layout) -> None:
        self.response, dataset = grown(layout.specification), layout.dataset
        self.submodels = layout.length or layout.weight
        table = dataset.samples if layout.size else dataset.weights
        assert table
        groups = layout.groups if layout.size else _as_read(layout, table)
        usable = groups.aged & ((groups.stock >= 0) | bool(layout.size))
        chosen = usable[groups.reading] & np.isfinite(groups.size)
        self.unit, self.reading = groups.unit[chosen], groups.reading[chosen]
        self.size = groups.size[chosen]
        self.count, self.weight = groups.count[chosen], groups.weight[chosen]
        self.likelihood, self.certainty = groups.likelihood, groups.certainty
        self.age, self.stock = groups.age[self.reading], groups.stock[self.reading]
        self.units = np.unique(self.unit)
        self.table, self.ages, self.stocks = table, layout.ages, layout.stocks

    def folds(self, count: int, rng: np.random.Generator) -> list[Index]:
        """Units are dealt in the order of their covariates, so a fold takes few from any level."""
        if len(self.units) < 3:
            raise InputError(
                f"{self.table.name} has fish with both age and {self.response} in only "
                f"{len(self.units)} of its units. A comparison holds out whole units, and needs "
                "at least 3. Add samples."
            )
        submodel = self.submodels[0]
        columns = dict.fromkeys(c for block in submodel.terms for c in block.term.columns)
        table = submodel.units.reset_index(drop=True).iloc[rng.permutation(self.units)]
        order = table.sort_values([c for c in columns if c in table], kind="stable").index
        return [np.sort(order[i::count]) for i in range(min(count, len(order)))]
