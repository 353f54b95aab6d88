"""Warnings about lengths and weights that are possible to read but hard to believe."""

import numpy as np
import pandas as pd

from caa._input.data.reading import Reading
from caa._input.tables.table import Table
from caa._util.messages import listing, note, warn

# Fulton's K is near 0.1 for a garfish and 5 for a lumpfish; a wrong unit moves it 1000-fold.
_CONDITION = (0.02, 30.0)
_LONG_CM = 150.0
# The median length in cm at ages 0 to 4 that only tunas, billfishes and sharks pass.
_LONG_AT_AGE = (55.0, 70.0, 90.0, 105.0, 120.0)
_FEWEST_AT_AGE = 5
_FAR_OFF = 5.0
# Real hauls lie within a factor 1.5 of the others in length at age and in weight at length.
# Inches and pounds move them by 2.54 and 2.2.
_ODD_LENGTH, _ODD_WEIGHT = 2.0, 1.75
# By length alone, a haul of young fish may be a fifth as long as the rest, but never an eighth.
_APART, _GAP = 7.0, 3.0
# Standard errors by which a unit's median must differ, so that one odd fish is no odd unit.
_SURE = 5.0
# A share of the weighed fish that is too small to move the catch.
_SLIGHT = 0.002


def warn_of_units(name: str, fish: pd.DataFrame, reading: Reading) -> None:
    """Say so if a whole table seems to be in an undeclared unit."""
    length, weight = fish["length"].to_numpy(), fish["weight"].to_numpy()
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
            "most fish have about 1.",
            f"Check the units: if {guess} under [units].",
            kind="units",
            place=name,
        )
    # Grams together with mm give just the condition factor of kg with cm.
    elif "length" not in reading.units and (found := _too_long(fish.dropna(subset="length"))):
        warn(
            f"{name}: {found} cm long.",
            'Under [units], set length = "mm" if lengths are in mm (and weight = "g" for grams), '
            'or length = "cm" if not.',
            kind="units",
            place=name,
        )


def _too_long(fish: pd.DataFrame) -> str | None:
    if len(fish) and (typical := fish["length"].median()) > _LONG_CM:
        return f"the typical fish is {typical:g}"
    for age, limit in enumerate(_LONG_AT_AGE):
        own = fish[fish["age"] == age]
        if own["count"].sum() >= _FEWEST_AT_AGE and (typical := own["length"].median()) > limit:
            return f"the typical fish of age {age} is {typical:g}"
    return None


def warn_of_odd_units(name: str, fish: pd.DataFrame, labels: np.ndarray) -> np.ndarray:
    """Name the hauls that seem to be in another unit of measure than the rest, and mark them."""
    unit, age = fish["unit"].to_numpy(), fish["age"].to_numpy()
    length, weight = (np.log(fish[column].to_numpy()) for column in ("length", "weight"))
    by_length = not np.isnan(length).all()
    findings = (
        ("lengths", "of the other units", _apart(unit, length, len(labels))),
        (
            "lengths",
            "of other fish of the same age",
            _odd(unit, _given_age(length, age), _ODD_LENGTH),
        ),
        (
            "weights",
            f"of other fish of the same {'length' if by_length else 'age'}",
            _odd(unit, _given_length(weight, length), _ODD_WEIGHT)
            if by_length
            else _odd(unit, _given_age(weight, age), _FAR_OFF),
        ),
    )
    # A fish without a unit is a single row, which `warn_of_outliers` can point at.
    named = labels == ""
    for what, others, offset in findings:
        odd = (offset != 0) & ~named
        if odd.any():
            named |= odd
            ratio = np.exp(np.sort(offset[odd])[odd.sum() // 2])
            which = list(dict.fromkeys(labels[odd]))
            guess = "mm or inches" if what == "lengths" else "grams or pounds"
            weighed = ~np.isnan(weight)
            slight = what == "weights" and odd[unit[weighed]].mean() < _SLIGHT
            (note if slight else warn)(
                f"{name}: the {what} in unit{'s' * (len(which) > 1)} {listing(which, 20)} are "
                f"about {ratio:.3g} times those {others}.",
                f"If either are in {guess}, convert them: a table has one unit of measure. They "
                "are used as they stand.",
                kind="units",
                place=name,
            )
    return named & (labels != "")


def _medians(unit: np.ndarray, x: np.ndarray, count: int) -> np.ndarray:
    return pd.Series(x).groupby(unit).median().reindex(range(count)).to_numpy()


def _apart(unit: np.ndarray, log_length: np.ndarray, count: int) -> np.ndarray:
    """Each unit's distance from the larger group, if the units fall in two; otherwise 0."""
    median = _medians(unit, log_length, count)
    ranked = np.sort(median[~np.isnan(median)])
    if len(ranked) < 2:
        return np.zeros(count)
    cut = np.diff(ranked).argmax() + 1
    short, long = ranked[:cut], ranked[cut:]
    distance = np.median(long) - np.median(short)
    if len(long) <= len(short):
        # Fish are seldom much longer than the usual catch, but often much shorter.
        clear = distance > np.log(_FAR_OFF) and long[0] - short[-1] > np.log(_ODD_LENGTH)
        return distance * (median >= long[0]) * clear
    clear = distance > np.log(_APART) and long[0] - short[-1] > np.log(_GAP)
    return -distance * (median < long[0]) * clear


def _odd(unit: np.ndarray, residual: np.ndarray, factor: float) -> np.ndarray:
    """Each unit's median residual where it is surely beyond the factor; otherwise 0."""
    count, known = unit.max() + 1, ~np.isnan(residual)
    if not known.any():
        return np.zeros(count)
    median, fish = _medians(unit, residual, count), np.bincount(unit, known, count)
    within = (residual - median[unit])[known & (fish[unit] > 1)]
    spread = 1.48 * np.median(np.abs(within)) if len(within) else 0.0
    # The lower median is that of real units even where they are half and half.
    median = np.nan_to_num(median - np.nanquantile(median, 0.5, method="lower"))
    sure = (np.abs(median) * np.sqrt(fish) > _SURE * spread) & (fish > 2)
    return median * (sure & (np.abs(median) > np.log(factor)))


def _given_age(log_size: np.ndarray, age: np.ndarray) -> np.ndarray:
    """Residuals from the median at each age. Fish of age 0 grow too fast to be judged."""
    median = pd.Series(log_size).groupby(age).transform("median").to_numpy()
    return np.where(age > 0, log_size - median, np.nan)


def _given_length(log_weight: np.ndarray, log_length: np.ndarray) -> np.ndarray:
    both = ~np.isnan(log_weight + log_length)
    if not both.any():
        return log_weight + log_length
    residual = log_weight - _resistant_slope(log_length[both], log_weight[both]) * log_length
    return residual - np.nanmedian(residual)


def warn_of_outliers(table: Table, fish: pd.DataFrame, spared: np.ndarray) -> None:
    """Point at weights far from those of other fish of that length or age, and at giant lengths.

    `fish` has the table's rows, of which the `spared` have been spoken of already.
    """
    age, length, weight = (fish[column].to_numpy() for column in ("age", "length", "weight"))
    by_length = not np.isnan(length).all()
    if by_length:
        residual = _given_length(np.log(weight), np.log(length))
    else:
        residual = _given_age(np.log(weight), age + 1)
    if np.isfinite(residual).sum() >= 3:
        others = f"other fish of that {'length' if by_length else 'age'}"
        far = np.nan_to_num(residual) * ~spared
        spared = spared | _point_at(table, "weight", far, _FAR_OFF, ("heavier", "lighter"), others)
    if by_length and (~np.isnan(length) & ~spared).any():
        longest = np.nanquantile(length[~spared], 0.95, method="lower")
        far = np.fmax(np.log(length / longest), 0) * ~spared
        _point_at(table, "length", far, _GAP + 1, ("longer", ""), "nearly all other fish")


def _point_at(
    table: Table,
    column: str,
    residual: np.ndarray,
    factor: float,
    words: tuple[str, str],
    others: str,
) -> np.ndarray:
    far = np.abs(residual) > np.log(factor)
    if far.any():
        row = int(np.abs(residual).argmax())
        rest = far & (np.arange(len(far)) != row)
        warn(
            f"{table.place(row)}: {table.header(column)} is {table.column(column)[row]}, "
            f"{np.exp(min(abs(residual[row]), 700)):.0f} times {words[int(residual[row] < 0)]} "
            f"than {others}." + (f" Also far off: {table.places(rest)}." if rest.any() else ""),
            f"Such {column}s are used as they stand; correct them, or leave the cell empty.",
            kind="outliers",
            place=table.name,
        )
    return far


def _resistant_slope(x: np.ndarray, y: np.ndarray) -> float:
    """The slope between the medians of the outer thirds, within what fish are known to have."""
    short, long = x <= np.quantile(x, 1 / 3), x >= np.quantile(x, 2 / 3)
    run = np.median(x[long]) - np.median(x[short])
    return float(np.clip((np.median(y[long]) - np.median(y[short])) / run, 2.5, 3.5)) if run else 3
