"""An index from a table that already has CPUE at age for each haul."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from caa._input.tables.reader import Source, read_table
from caa._input.tables.table import Table
from caa._util.arguments import whole_number
from caa._util.messages import InputError, listing, warn
from caa._util.seeds import resolve_seed
from caa.survey._bootstrap import DEFAULT_HAULS, bootstrap, check_resampling
from caa.survey._design import designs
from caa.survey._hauls import locate, place
from caa.survey._index import Index
from caa.survey._keys import BORROWING_COLUMNS

_AGE = re.compile(r"age_(\d{1,3})", re.IGNORECASE)


def index_from_hauls(
    table: Source,
    areas: Source | None = None,
    *,
    index_areas: Iterable[object] | None = None,
    weighted: bool = True,
    day_only: bool = False,
    plus_group: int | None = None,
    resample_hauls: str = DEFAULT_HAULS,
    replicates: int = 1000,
    seed: int | None = None,
) -> Index:
    """Indices from DATRAS's product "CPUE per age per haul".

    The keys are already applied in such a table, so the uncertainty is that of the hauls alone.

    Parameters
    ----------
    table : DataFrame or path
        One row per haul, zeros included: `Year`, `Quarter`, the rectangle as `SubArea` or
        `StatRec`, `ShootLat`, `ShootLon`, and numbers per hour in `Age_0`, `Age_1` and so on.
    areas, index_areas, weighted, day_only, plus_group
        As in `Survey`.
    resample_hauls, replicates, seed
        As in `Survey.index`.

    Returns
    -------
    Index

    Examples
    --------
    >>> import pandas as pd
    >>> hauls = pd.DataFrame({"StatRec": ["40F0", "40F0", "41F0"], "Age_1": [2, 4, 9]})
    >>> hauls = hauls.assign(Year=2024, Quarter=1, ShootLat=56, ShootLon=0.5)
    >>> caa.survey.index_from_hauls(hauls, seed=1).at_age()["cpue"].tolist()
    [6.0]
    """
    seed = resolve_seed(seed)
    source = read_table(table, name="hauls", required=["Year", "Quarter"])
    with source.checking():
        hauls, by_age = _hauls(source), _numbers_at_age(source)
    oldest = max(by_age)
    if plus_group is not None:
        oldest = min(whole_number("plus_group", plus_group, 0), oldest)
    ages = np.arange(min(*by_age, oldest), oldest + 1)
    cpue = np.zeros((len(hauls), len(ages)))
    for age, numbers in by_age.items():
        cpue[:, min(age, oldest) - ages[0]] += np.nan_to_num(numbers)
    keep = np.isfinite(list(by_age.values())).sum(axis=0) > 0
    if not keep.all():
        warn(
            f"{source.name}, {source.places(~keep)}: left out, since no age has a number.",
            kind="hauls",
            place=source.name,
        )
    if day_only:
        keep &= np.array([label.upper() == "D" for label in source.labels("DayNight")], bool)
    order = np.lexsort((*cpue.T, hauls["latitude"], hauls["longitude"], hauls["rectangle"]))
    hauls, _ = place(locate(hauls.iloc[order[keep[order]]]), areas, index_areas, weighted)
    replicates = check_resampling(resample_hauls, replicates, hauls, len(ages))
    estimates = [
        bootstrap(design, cpue[design.hauls.index], resample_hauls, replicates, seed)
        for design in designs(hauls)
    ]
    return Index(estimates, ages, pd.DataFrame(columns=BORROWING_COLUMNS), seed)


def _hauls(table: Table) -> pd.DataFrame:
    if table.has("Species") and len(species := table.levels("Species")[1]) > 1:
        raise InputError(f"{table.name} has the species {listing(species)}. Keep the rows of one.")
    year, quarter = table.numbers("Year"), table.numbers("Quarter")
    table.reject(~(year % 1 == 0), "Year", "Enter a year, such as 1991.")
    table.reject(~np.isin(quarter, (1, 2, 3, 4)), "Quarter", "Enter a quarter from 1 to 4.")
    rectangle = table.texts("StatRec" if table.has("StatRec") else "SubArea")
    return pd.DataFrame(
        {
            "haul": [table.place(row) for row in range(len(table))],
            "year": np.nan_to_num(year).astype(int),
            "quarter": np.nan_to_num(quarter).astype(int),
            "rectangle": [text.upper() for text in rectangle],
            "latitude": table.numbers("ShootLat"),
            "longitude": table.numbers("ShootLong" if table.has("ShootLong") else "ShootLon"),
            "year_fraction": np.nan,
        }
    )


def _numbers_at_age(table: Table) -> dict[int, np.ndarray]:
    """The columns of ages that hold any number; NaN where they are empty."""
    found = {}
    for column in table.columns:
        if match := _AGE.fullmatch(column):
            numbers = table.numbers(column)
            table.reject((numbers < 0) & (numbers != -9), column, "Enter 0 or more.")
            if (numbers >= 0).any():
                found[int(match[1])] = np.where(numbers >= 0, numbers, np.nan)
    if not found:
        raise InputError(f"{table.name} has no numbers at age. Name their columns Age_1 and so on.")
    return found
