"""Warnings about lengths and weights that are possible to read but hard to believe."""

import numpy as np
import pandas as pd

from caa._input.data.reading import Reading
from caa._input.tables.table import Table
from caa._util.messages import warn

# Fulton's K is near 0.1 for a garfish and 5 for a lumpfish; a wrong unit moves it 1000-fold.
_CONDITION = (0.02, 30.0)
_LONG_CM = 150.0
_FAR_OFF = 5.0


def warn_of_units(name: str, length: np.ndarray, weight: np.ndarray, reading: Reading) -> None:
    both = ~np.isnan(length + weight)
    with np.errstate(all="ignore"):
        condition = np.median(1e5 * weight[both] / length[both] ** 3) if both.any() else 1.0
    if not _CONDITION[0] < condition < _CONDITION[1]:
        guess = (
            'weights are in grams, set weight = "g"'
            if condition > 1
            else 'lengths are in mm, set length = "mm"'
        )
        warn(
            f"{name}: the condition factor, 100 × grams / cm³, is typically {condition:.3g}, where "
            f"most fish have about 1. Check the units: if {guess} under [units]."
        )
        return
    # Grams together with mm give just the condition factor of kg with cm.
    typical = 0 if np.isnan(length).all() else np.nanmedian(length)
    if typical > _LONG_CM and "length" not in reading.units:
        warn(
            f'{name}: the typical fish is {typical:g} cm long. Under [units], set length = "mm" '
            'if lengths are in mm (and weight = "g" for grams), or length = "cm" if not.'
        )


def warn_of_outliers(table: Table, age: np.ndarray, length: np.ndarray, weight: np.ndarray) -> None:
    """Point at weights far from those of other fish of that length, or failing lengths, age."""
    by_length = not np.isnan(length).all()
    rows = np.flatnonzero(~np.isnan(weight + (length if by_length else age)))
    if len(rows) < 3:
        return
    log_weight = np.log(weight[rows])
    if by_length:
        log_length = np.log(length[rows])
        residual = log_weight - _resistant_slope(log_length, log_weight) * log_length
        residual -= np.median(residual)
    else:
        residual = (
            log_weight - pd.Series(log_weight).groupby(age[rows]).transform("median").to_numpy()
        )
    far = np.abs(residual) > np.log(_FAR_OFF)
    if far.any():
        worst = np.abs(residual).argmax()
        row, side = rows[worst], "heavier" if residual[worst] > 0 else "lighter"
        others = rows[far & (rows != row)]
        warn(
            f"{table.place(row)}: {table.header('weight')} is {table.column('weight')[row]}, "
            f"{np.exp(min(abs(residual[worst]), 700)):.0f} times {side} than other fish of that "
            f"{'length' if by_length else 'age'}. "
            + (f"Also far off: {table.places(others)}. " if len(others) else "")
            + "Such weights are used as they stand; correct them, or leave the cell empty."
        )


def _resistant_slope(x: np.ndarray, y: np.ndarray) -> float:
    """The slope between the medians of the outer thirds, within what fish are known to have."""
    short, long = x <= np.quantile(x, 1 / 3), x >= np.quantile(x, 2 / 3)
    run = np.median(x[long]) - np.median(x[short])
    return float(np.clip((np.median(y[long]) - np.median(y[short])) / run, 2.5, 3.5)) if run else 3
