"""StoX's tables of neighbours, age-reading error and stock classification error."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from caa._input.data.age_error import normalised
from caa._input.importers.analysis import Analysis, Effect
from caa._input.importers.columns import labels, numbers, require
from caa._input.tables.labels import match_labels
from caa._util.messages import InputError, note, recording, warn

_ROUNDING = 0.011


def neighbour_pairs(table: pd.DataFrame, place: str) -> pd.DataFrame:
    """A row for each area and neighbour, from lists such as "5,6". An island's is empty."""
    if table.shape[1] < 2 or table.empty:
        raise InputError(f"{place} needs a row for each area, with CarValue and Neighbours.")
    if {"CarValue", "Neighbours"} <= set(table):
        table = table[["CarValue", "Neighbours"]]
    pairs = []
    for area, *cells in zip(*(labels(table[column]) for column in table), strict=True):
        if not area:
            raise InputError(f"{place} has a row with no CarValue. Name the area in every row.")
        others = [other.strip() for cell in cells for other in cell.split(",") if other.strip()]
        pairs += [(area, other) for other in others or [""]]
    return pd.DataFrame(pairs, columns=["area", "neighbour"])


def add_neighbours(analysis: Analysis, table: pd.DataFrame, place: str) -> None:
    """Keep the neighbours, and make the covariate that they describe a spatial effect."""
    pairs = neighbour_pairs(table, place)
    analysis.neighbours = pairs
    effects = [*analysis.age_effects, *analysis.weight_effects]
    spatial = [effect.columns[0] for effect in effects if effect.kind == "car"]
    column = spatial[0] if spatial else "area"
    if not any(effect.columns == (column,) for effect in effects):
        note(
            f"{place} is kept but not used: samples and landings share no area covariate.",
            kind="import",
        )
        return
    # StoX's examples list the area 05 as 5.
    tables = (analysis.samples, analysis.weighed, analysis.landings)
    levels = {level for table in tables if column in table for level in table[column]}
    areas = sorted(set(pairs.to_numpy().ravel()) - {""})
    spelling = dict(zip(areas, match_labels(areas, sorted(levels), place), strict=True))
    analysis.neighbours = pairs.map(lambda area: spelling.get(area, ""))
    analysis.age_effects, analysis.weight_effects = (
        [Effect("car", (column,)) if effect.columns == (column,) else effect for effect in effects]
        for effects in (analysis.age_effects, analysis.weight_effects)
    )


def age_error_matrix(table: pd.DataFrame, place: str) -> pd.DataFrame:
    """Chances of each read age (down) given the true age (across)."""
    read = numbers(table["ReadAge"], f"{place}, read age")
    columns = table.columns.drop("ReadAge")
    true = numbers(columns, f"{place}, true age")
    if not len(true) or not np.array_equal(read, true) or (np.diff(true) != 1).any():
        raise InputError(
            f"{place}: an age-error matrix needs the same consecutive ages across and down."
        )
    ages = true.astype(int)
    values = [numbers(table[column], f"{place}, true age {column}") for column in columns]
    matrix = pd.DataFrame(np.transpose(values), ages, ages)
    if not (matrix >= 0).all(axis=None):
        raise InputError(f"{place} has an empty or negative cell. Give chances from 0 to 1.")
    with recording(mute=True):  # its notes come when the analysis reads the matrix
        normalised(place, matrix.to_numpy(), ages.tolist())
    return matrix


def add_age_error(analysis: Analysis, table: pd.DataFrame, place: str) -> None:
    analysis.age_error, analysis.use_age_error = age_error_matrix(table, place), True


def stock_chances(given: Mapping[str, Any], place: str) -> dict[str, tuple[float, float]]:
    """Each stock's chances that a certain, and an uncertain, otolith is rightly classified."""

    def chance(kind: int) -> float:
        name = f"ProbabilityType{kind}As{kind}"
        values = numbers(given.get(name, [1.0]), f"{place}, {name}")
        if not len(values) or not ((values >= 0) & (values <= 1)).all():
            raise InputError(f"{place}: {name} must be a probability, from 0 to 1.")
        if np.ptp(values):
            warn(f"Not carried over: how {name} varies with age. Its mean is used.", kind="import")
        return round(float(values.mean()), 10)

    def name(key: str, default: str) -> str:
        return next(iter(labels(given.get(key, []))), "") or default

    names = name("StockNameCC", "coastal"), name("StockNameS", "atlantic")
    if names[0] == names[1] or {"column", "total"} & set(names):
        raise InputError(f"{place}: give the stocks two names, other than 'column' and 'total'.")
    return {names[0]: (chance(1), chance(2)), names[1]: (chance(5), chance(4))}


def add_classification(analysis: Analysis, table: pd.DataFrame, place: str) -> None:
    swaps = {1: 5, 2: 4, 4: 2, 5: 1}
    require(table, [f"ProbabilityType{kind}As{kind}" for kind in swaps], place)
    if len(table) != 1:
        raise InputError(f"{place} has {len(table)} rows. Give one row of probabilities.")
    analysis.stocks = stock_chances({str(key): table[key] for key in table}, place)
    for kind, other in swaps.items():
        names = [f"ProbabilityType{kind}As{read}" for read in (kind, other)]
        if names[1] in table:
            total = sum(numbers(table[name], place)[0] for name in names)
            if not abs(total - 1) <= _ROUNDING:
                raise InputError(f"{place}: {' and '.join(names)} sum to {total:g}. Make it 1.")
    analysis.use_stocks = "otolith_type" in analysis.samples
    if not analysis.use_stocks:
        warn(f"Not carried over: {place}, since no fish has an otolithtype.", kind="import")
