"""Columns that look like the size of a whole haul, whether or not the model uses them."""

import re

import numpy as np
import pandas as pd

from caa._input.tables.cells import column_key
from caa._input.tables.table import Table
from caa._util.messages import InputError

_WHOLE = re.compile(r"catch|haul|trip|land|tot|fangst|fang|capture|tow")
_WEIGHT = re.compile(r"weight|vekt|poids|mass|kg|kilo|tonn|tons?$|wt|wgt|wght|lbs?$|_t$")
_NUMBER = re.compile(r"count|size|antall|num|(^|_)n(_|$)|^(total_?)?catch$")
# A haul's number is its name, and a sample's weight is not the haul's.
_OTHER = re.compile(r"(haul|trip|tow|landing)_?(num|n$)|sampl|mesh|countr|county|mean|av[eg]")


def names_a_weight(column: str) -> bool:
    return bool(_WEIGHT.search(column_key(column)))


def find_haul_sizes(table: Table, unit: np.ndarray) -> dict[str, np.ndarray]:
    """By column, each unit's value: a positive number that all its rows share, or NaN."""
    found = {}
    for column in table.columns:
        key = column_key(column)
        amount = _WEIGHT.search(key) or _NUMBER.search(key)
        if not (_WHOLE.search(key) and amount) or _OTHER.search(key):
            continue
        try:
            with table.checking():
                values = pd.Series(table.numbers(column)).groupby(unit)
        except InputError:
            continue
        size = values.max().to_numpy()
        if (values.nunique() <= 1).all() and (size > 0).any():
            found[column] = np.where(size > 0, size, np.nan)
    return found
