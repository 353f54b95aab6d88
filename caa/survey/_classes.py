"""The classes of length and of age in which a species was recorded."""

import numpy as np
import pandas as pd

from caa._util.messages import listing, note, warn
from caa.survey import _codes
from caa.survey._hauls import PERIOD

_FINEST_KEY = 5
"""mm."""
_RARE = 0.05
"""The share of records below which a way of measuring does not set a class's width."""
_TELLING = 10
"""Distinct lengths that show whole centimetres, though LngtCode says half centimetres."""
_OUTLYING = 3
"""How many times longer, or shorter, than the other hauls' fish a doubtful length is."""
_FEWEST_MARKED = 3
_AGE_GAP = 15


def settle_lengths(records: pd.DataFrame) -> pd.DataFrame:
    """One species' records, with the unit of a plus group and the true width of each class."""
    length, plus = records["length"], records["plus_length"]
    if plus.any():
        # A plus group lies near or above the longest other fish, which tells mm from cm.
        longest = length[~plus].max()
        length = length.mask(plus & ~(length > longest / 2), 10 * length)
        note(
            f"{plus.sum():,} records have LngtCode 9, a plus group of lengths. They count at its "
            f"lower end, read as {listing(f'{x:g} mm' for x in length[plus].unique())}.",
            kind="lengths",
            place="LngtCode",
        )
    # Many nations measure to the centimetre and report in mm.
    width, alike = records["class_width"], [records[c] for c in (*PERIOD, "ship", "class_width")]
    told = (width == 1) | (length.groupby(alike).transform("nunique") >= _TELLING)
    for step in (5, 10):
        fits = (length % step == 0).groupby(alike).transform("mean") >= 1 - _RARE
        width = width.mask(told & fits & (width < step), step)
    return records.assign(length=length, class_width=width)


def usual_width(records: pd.DataFrame) -> int:
    """The widest class, in mm, that more than a few records have."""
    widths = records["class_width"]
    return int(widths.quantile(1 - _RARE, interpolation="higher")) if len(widths) else 1


def key_step(catches: pd.DataFrame, readings: pd.DataFrame, wanted: int | None) -> int:
    """The width of one survey's key classes, which is never less than that of the records."""
    widest = max(usual_width(catches), usual_width(readings))
    if wanted is not None and wanted < widest:
        warn(
            f"key_step is {wanted} mm, but fish were measured in classes of {widest} mm, so the "
            "keys use those. A finer key would make the fish too young.",
            kind="key",
            place="key_step",
        )
    return max(wanted or _FINEST_KEY, widest)


def spread(catches: pd.DataFrame, step: int) -> pd.DataFrame:
    """Catches with each class that is wider than `step` divided evenly among those it covers."""
    parts = np.maximum(catches["class_width"].to_numpy() // step, 1).astype(int)
    rows = np.repeat(np.arange(len(catches)), parts)
    within = np.arange(len(rows)) - (parts.cumsum() - parts)[rows]
    found = catches[["haul", "length", "cpue"]].iloc[rows]
    return found.assign(length=found["length"] + step * within, cpue=found["cpue"] / parts[rows])


def check_step(catches: pd.DataFrame, step: int) -> None:
    if step < (width := usual_width(catches)):
        warn(
            f"length_step is {step} mm, but fish were measured in classes of {width} mm, so some "
            "classes are empty and others too full.",
            f"Use a multiple of {width}.",
            kind="lengths",
            place="length_step",
        )


def check_lengths(species: str, catches: pd.DataFrame, readings: pd.DataFrame) -> None:
    """Name the hauls whose fish look to be in another unit than the rest."""
    both = pd.concat([r[["haul", "length"]] for r in (catches, readings)], keys=["HL", "CA"])
    if both.empty:
        return
    ends = both.groupby([both.index.get_level_values(0), "haul"])["length"].agg(["min", "max"])
    longest = _OUTLYING * ends["max"].quantile(0.9, interpolation="lower")
    shortest = ends["min"].quantile(0.1, interpolation="higher") / _OUTLYING
    if species in _codes.STANDARD_SPECIES:
        longest = min(longest, _codes.STANDARD_SPECIES[species].longest)
    # Where hauls are few, either end could be the wrong one; the long end is named first.
    for odd, word in ((ends["max"] > longest, "long"), (ends["max"] < shortest, "short")):
        if odd.any():
            found = ends["max"][odd].groupby("haul").max()
            names = [f"{haul} (up to {mm / 10:g} cm)" for haul, mm in found.items()]
            warn(
                f"{len(names):,} hauls have fish that are implausibly {word} for the species: "
                f"{listing(names)}. They count as they are.",
                "Check LngtClass and LngtCode: . and 0 mean mm, and 1, 2 and 5 mean cm.",
                kind="units",
                place="LngtClass",
            )
            return


def check_ages(readings: pd.DataFrame) -> None:
    """Name the hauls with an age so far above the rest that it may be a code, such as 99."""
    ages = np.unique(readings["age"])
    beyond = ages[1:][np.diff(ages) > np.maximum(ages[:-1], _AGE_GAP)]
    if len(beyond):
        hauls = readings["haul"][readings["age"] >= beyond[0]].unique()
        warn(
            f"Fish aged {beyond[0]} or more are far older than the rest, in the hauls "
            f"{listing(hauls)}. They count as they are.",
            "Enter -9 for an age that was not read.",
            kind="ages",
            place="AgeRings",
        )


def plus_group(readings: pd.DataFrame, wanted: int | None, most: float) -> int:
    """The oldest age: the one wanted, or else the youngest that is credibly marked as a plus."""
    age, plus = readings["age"], readings["plus"]
    if wanted is not None:
        if (age[plus] < wanted).any():
            warn(
                f"Some fish are marked as {age[plus].min()} or older, and count as exactly that "
                "age.",
                f"A plus group of {age[plus].min()} avoids this.",
                kind="ages",
                place="PlusGr",
            )
        return wanted
    oldest = int(min(age.max(), most))
    # A ship that uses a plus group puts all its older fish there.
    ship = [readings[column] for column in (*PERIOD, "ship")]
    contradicted = age < age.mask(plus).groupby(ship).transform("max")
    few = (readings["count"] * plus).groupby(age).transform("sum") < _FEWEST_MARKED
    marked = plus & (age < oldest)
    if (stray := marked & (contradicted | few)).any():
        warn(
            f"{readings['count'][stray].sum():,} fish of age {listing(sorted(set(age[stray])))} "
            "are marked as a plus group, but they are very few or their ship aged older fish: "
            f"{listing(readings['haul'][stray].unique(), 3)}. They count as exactly that age.",
            "Correct PlusGr, or give plus_group (--plus-group).",
            kind="ages",
            place="PlusGr",
        )
    if (marked & ~stray).any():
        oldest = int(age[marked & ~stray].min())
        note(
            f"The plus group is age {oldest}, because some fish are marked as that or older.",
            kind="ages",
            place="PlusGr",
        )
    return oldest
