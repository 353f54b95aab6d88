"""Texts from XML as numbers and dates, with the place of any fault."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from caa._input.tables.cells import from_series
from caa._input.tables.table import Table


def parsed(rows: pd.DataFrame, numbers: Sequence[str], dates: Sequence[str] = ()) -> pd.DataFrame:
    """The rows, which have a `file` and a `line`, with these columns converted."""
    values = {name: np.full(len(rows), np.nan) for name in numbers}
    values |= {name: np.full(len(rows), "NaT", "datetime64[s]") for name in dates}
    for file, positions in rows.groupby("file").indices.items():
        own = rows.iloc[positions]
        # XML writes a date's time zone straight after it.
        own = own.assign(
            **{d: own[d].str.replace(r"(Z|[+-]\d\d:\d\d)$", "", regex=True) for d in dates}
        )
        columns = [from_series(name, own[name]) for name in values]
        table = Table(str(file), columns, own["line"].to_numpy(), separator=",")
        for name in values:
            values[name][positions] = table.dates(name) if name in dates else table.numbers(name)
    return rows.assign(**values)
