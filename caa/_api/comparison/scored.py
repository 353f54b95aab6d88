"""The fish that a comparison predicts, and how their units are dealt into folds."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from caa._model.layout import Layout
from caa._model.observations import Groups, classify, fish_weights, possible_stocks
from caa._model.submodel import Submodel
from caa._sampler.imputation.key import Key
from caa._util.arrays import Index
from caa._util.messages import InputError
from caa._util.seeds import stream

FOLD_STREAM = 7
# The folds are part of the question, so they do not follow the user's seed.
_SEED = 0
_LEAST_GROUPS = 3


def submodels_of(layout: Layout, response: str) -> Sequence[Submodel]:
    return [submodel for submodel in layout.submodels if submodel.plan.response == response]


def is_size(layout: Layout, response: str) -> bool:
    """Whether this response is fitted together with the true ages."""
    return bool(layout.size) and layout.size[0].plan.response == response


def needs_ages(layout: Layout, response: str) -> bool:
    """Whether the unread fish are given ages before the folds are made."""
    groups = layout.groups
    unread = bool(layout.length) and (~groups.aged[groups.reading] & np.isfinite(groups.size)).any()
    return bool(unread and (response == "age" or (response == "length" and layout.imputed)))


def with_ages(layout: Layout) -> Groups:
    """The groups, with the unread fish's ages drawn from the key's mean, which has the seed 0."""
    return Key(layout).impute(0)


class Scored:
    """The fish whose ages, lengths or weights are predicted.

    `fish` has a row for each group of identical ones: `unit`, `count`, `weight` in the likelihood,
    `size` on the log scale, `reading`, `stock` as read or -1, and `x`, the regressor or age as
    read. `units` are the rows of `table` that have such fish. `groups` are the samples as the folds
    see them, with any imputed ages.
    """

    def __init__(self, layout: Layout, response: str, completed: Groups | None = None) -> None:
        self.response, self.ages, self.stocks = response, layout.ages, layout.stocks
        self.groups, dataset = completed or layout.groups, layout.dataset
        self.table = (response == "weight" and dataset.weights) or dataset.samples
        growth = layout.specification.plans[response].growth
        self.regressor = growth.regressor if growth else "age"
        if response == "age" or is_size(layout, response):
            self.fish = self._sampled(layout)
        else:
            self.fish = self._weighed(layout)
        self.units = np.unique(self.fish["unit"])

    def places_of(self, other: "Scored") -> Index:
        """The rows in this table of another's units.

        Fish without a unit are each their own, in an order that depends on the columns read.
        """
        places = np.empty(len(self.table.units), np.intp)
        places[other._order()] = self._order()
        return places

    def _order(self) -> Index:
        fish, labels = self.fish, self.table.units["unit"].to_numpy()
        keys = [
            fish[x].fillna(0) * (labels == "")[fish["unit"]]
            for x in ("size", "x", "count", "stock")
        ]
        sums = [np.bincount(fish["unit"], key, len(labels)) for key in keys]
        return np.lexsort([*sums, pd.factorize(labels, sort=True)[0]])

    def _sampled(self, layout: Layout) -> pd.DataFrame:
        read = layout.groups
        groups = self.groups if self.response == "age" or layout.dataset.key else read
        chosen = groups.aged[groups.reading]
        if self.response != "age":
            chosen &= np.isfinite(groups.size)
        elif not layout.dataset.key:
            # Otoliths are often chosen by length, so a unit's read ages alone may not be typical.
            chosen &= np.isin(groups.unit, read.unit[read.aged[read.reading]])
        reading = groups.reading[chosen]
        fish = {name: getattr(groups, name)[chosen] for name in ("unit", "count", "weight", "size")}
        labels = {"stock": groups.stock[reading], "x": self.ages[groups.age[reading]]}
        return pd.DataFrame({**fish, "reading": reading, **labels})

    def _weighed(self, layout: Layout) -> pd.DataFrame:
        fish = self.table.fish
        stock = classify(fish, layout.specification.stocks)[0]
        if layout.dataset.sexes and (stock < 0).all():
            stock = possible_stocks(fish, layout.specification.stocks).argmax(axis=1)
        found = fish[["unit", "count"]].assign(
            weight=fish_weights(fish),
            size=np.log(fish["weight"]),
            stock=stock,
            x=fish[self.regressor],
        )
        return found[(stock >= 0) & np.isfinite(found["size"] + found["x"])].reset_index(drop=True)


class Folds:
    """Groups of units, dealt in the order of their covariates so a fold takes few from any level.

    `group` and `fold` have a number for each row of the table of units.
    """

    def __init__(
        self, scored: Scored, labels: pd.Series, covariates: pd.DataFrame, count: int
    ) -> None:
        # The fish of a key may have no unit.
        self.labels = labels.where(labels != "", [f"row {i + 1}" for i in range(len(labels))])
        self.group, self.column = pd.factorize(self.labels, sort=True)[0], str(labels.name)
        self.count = len(np.unique(self.group[scored.units]))
        self.things = what = "units" if self.column == "unit" else f"values of {self.column}"
        if self.count < _LEAST_GROUPS:
            known = " and ".join(dict.fromkeys([scored.regressor, scored.response]))
            raise InputError(
                f"{scored.table.name} has fish with {known} in only "
                f"{self.count} of its {what}. A comparison holds out whole {what}, and needs at "
                f"least {_LEAST_GROUPS}. Add samples."
            )
        table = covariates.iloc[stream(_SEED, FOLD_STREAM).permutation(scored.units)]
        table = table.sort_values(
            list(table.nunique().sort_values(kind="stable").index), kind="stable"
        )
        order = pd.unique(self.group[table.index])
        fold = np.full(self.group.max() + 1, -1)
        fold[order] = np.arange(len(order)) % count
        self.fold = fold[self.group]
        self.units: list[Index] = [np.flatnonzero(self.fold == i) for i in range(fold.max() + 1)]
