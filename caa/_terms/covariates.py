"""A table's columns as a term sees them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from caa._terms.call import TRANSFORMS, Call
from caa._terms.term import Term, numeric_columns
from caa._util.messages import InputError

if TYPE_CHECKING:
    import pandas as pd


def covariates_of(term: Term, call: Call, table: pd.DataFrame) -> pd.DataFrame:
    """The term's own columns, as numbers or labels, with the formula's transforms applied."""
    numeric = numeric_columns(term)
    kinds = {column: float if column in numeric else object for column in term.columns}
    columns = {column: table[column].astype(kind) for column, kind in kinds.items()}
    return transformed(type(table)(columns, table.index), call.transforms)


def transformed(table: pd.DataFrame, transforms: Mapping[str, str]) -> pd.DataFrame:
    for column, function in transforms.items():
        if function in TRANSFORMS:
            with np.errstate(all="ignore"):
                values = getattr(np, function)(table[column])
            if not np.isfinite(values).all():
                raise InputError(
                    f"{column!r} is {table[column].min():g} in some rows, which has no "
                    f"{function}(). Correct them, or write linear({column}) or s({column})."
                )
            table = table.assign(**{column: values})
    return table


def standard(table: pd.DataFrame, column: str) -> tuple[float, float]:
    """The mean and the standard deviation of a column, which must vary."""
    x = table[column].to_numpy()
    if np.ptp(x) == 0:
        raise InputError(f"{column!r} is {x[0]:g} in every unit. Remove the term.")
    return x.mean(), x.std()
