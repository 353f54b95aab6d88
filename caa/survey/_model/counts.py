"""The fish that were really measured, and the effort that they stand for."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from caa._util import limits
from caa._util.arrays import Array, Index
from caa._util.messages import InputError, note

_USUAL_MINUTES = 30.0
_MOST_CLASSES = 300


@dataclass(frozen=True)
class Counts:
    """For each haul and length class: the fish measured, and the hours of towing measured.

    A haul of 30 minutes of which a fifth was measured has 0.1 hours.
    """

    hauls: pd.DataFrame
    classes: Index
    step: int
    measured: Array
    hours: Array

    def take(self, rows: np.ndarray) -> "Counts":
        hauls = self.hauls[rows].reset_index(drop=True)
        return Counts(hauls, self.classes, self.step, self.measured[rows], self.hours[rows])


def count_fish(hauls: pd.DataFrame, catches: pd.DataFrame, step: int) -> Counts:
    if catches.empty:
        raise InputError("No valid haul caught this species, so there is nothing to model.")
    towed = hauls["minutes"]
    if towed.isna().any():
        usual = towed.median() if towed.notna().any() else _USUAL_MINUTES
        note(
            f"{towed.isna().sum():,} hauls have no HaulDur; the model takes {usual:g} minutes.",
            kind="model",
            place="HaulDur",
        )
        towed = towed.fillna(usual)
    haul = pd.Index(hauls["haul"]).get_indexer(pd.Index(catches["haul"]))
    length = catches["length"].to_numpy() // step
    classes = step * np.arange(length.min(), length.max() + 1)
    limits.require(len(classes), _MOST_CLASSES, "Length classes", "Use a larger length step.")
    measured, cpue = np.zeros((2, len(hauls), len(classes)))
    cell = (haul, length - length.min())
    np.add.at(measured, cell, _measured(catches, towed.to_numpy()[haul] / 60))
    np.add.at(cpue, cell, catches["cpue"].to_numpy())

    # Size categories are subsampled apart, so an empty class takes the nearest class's share.
    hours = np.repeat(towed.to_numpy()[:, None] / 60, len(classes), axis=1)
    for row in np.unique(haul):
        filled = np.flatnonzero(measured[row])
        nearest = filled[abs(classes[:, None] - classes[filled]).argmin(axis=1)]
        hours[row] = measured[row, nearest] / cpue[row, nearest]
    return Counts(hauls, classes, step, measured, hours)


def _measured(catches: pd.DataFrame, hours: Array) -> Array:
    """The fish behind each record. Rounding changes the weight of a record, never its CPUE."""
    number = catches["number"].to_numpy()
    raised = (catches["data_type"] == "C").to_numpy()
    total = catches.groupby(["haul", "sex", "category"])["number"].transform("sum").to_numpy()
    known = (catches["measured"] > 0).to_numpy()
    if (guessed := raised & ~known).any():
        note(
            f"{catches['haul'][guessed].nunique():,} hauls have numbers raised to an hour and no "
            "NoMeas. The model undoes the haul's duration and rounds; it cannot see subsampling.",
            kind="model",
            place="NoMeas",
        )
    # Some nations raise NoMeas too, but no more fish can be measured than were caught.
    share = np.minimum(np.where(known, catches["measured"] / total, np.inf), hours)
    return np.maximum(np.round(np.where(raised, number * share, number)), 1)
