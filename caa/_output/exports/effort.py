"""How many units and fish were sampled behind a part of the landings."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from caa._input.data import Samples
from caa._input.tables.cells import column_key
from caa._model.columns import columns_of


@dataclass(frozen=True)
class Effort:
    """The sampled fish that belong to some landings: `unit`, `count`, `sex` and the measures."""

    fish: pd.DataFrame

    @classmethod
    def behind(cls, catch: Any, landings: pd.DataFrame) -> "Effort":
        """The fish whose unit agrees with some row of `landings` in every label that both have.

        A unit knows only the columns that the model names. So with no term for area, it counts
        for each area, as it informs each. A key's fish with an empty label count likewise.
        """
        layout, frames = catch._layout, []
        dataset = layout.dataset
        # A number such as depth defines no stratum.
        numeric = columns_of(layout.specification.plans.values())["numeric"]
        landings = landings.drop(columns=list(numeric), errors="ignore")
        for role, table in ("samples", dataset.samples), ("key", dataset.key):
            if table is not None:
                fish = _matching(table, landings)
                # The lengths of a key say nothing of the lengths in the catch.
                frames.append(fish.assign(measured=(role == "samples") & fish["length"].notna()))
        fish = pd.concat(frames, ignore_index=True)
        fish["aged"], fish["weighed"] = fish["age"].notna(), fish["weight"].notna()
        if dataset.weights is not None:
            weighed = _matching(dataset.weights, landings)
            weighed = weighed.assign(measured=False, aged=False, weighed=True)
            fish = pd.concat([fish.assign(weighed=False), weighed], ignore_index=True)
        return cls(fish)

    def of_sex(self, sex: str) -> "Effort":
        return Effort(self.fish[self.fish["sex"] == sex]) if sex else self

    def units(self, how: str) -> int:
        """The units with a fish that was "measured", "aged" or "weighed"."""
        return len(set(self.fish["unit"][self.fish[how]]) - {""})

    def count(self, how: str) -> int:
        return int(self.fish["count"][self.fish[how]].sum())

    def at_age(self, how: str, ages: np.ndarray) -> np.ndarray:
        """The fish of each age group that were aged, or also had a "length" or were "weighed"."""
        fish = self.fish.dropna(subset=["age", "length"] if how == "length" else ["age"])
        fish = fish[fish["weighed" if how == "weighed" else "aged"]]
        group = fish["age"].clip(ages[0], ages[-1]).to_numpy(int) - ages[0]
        return np.bincount(group, fish["count"].to_numpy(float), len(ages)).astype(int)


def _matching(table: Samples, landings: pd.DataFrame) -> pd.DataFrame:
    theirs = {column_key(str(c)): c for c, x in landings.items() if x.dtype != float}
    shared = [c for c in table.units if c != "unit" and column_key(str(c)) in theirs]
    match = np.ones(len(table.units), bool)
    if shared:
        landed = landings[[theirs[column_key(str(c))] for c in shared]].to_numpy(str)
        labels, code = np.unique(table.units[shared].to_numpy(str), axis=0, return_inverse=True)
        found = [((landed == row) | (row == "")).all(axis=1).any() for row in labels]
        match = np.array(found)[code.ravel()]
    fish = table.fish[match[table.fish["unit"].to_numpy()]]
    return fish.assign(unit=table.units["unit"].to_numpy(str)[fish["unit"].to_numpy()])
