"""Samples against landed weight."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from caa._input.data import Landings
from caa._input.tables.order import natural_key
from caa._model.layout import Layout
from caa._predict.design_based.opinion import cell_columns

__all__ = ["cell_columns", "coverage", "describe", "describe_samples"]

MEASURES = ("tonnes", "share", "units", "aged units", "fish", "aged fish")


def coverage(layout: Layout, landings: Landings, columns: Sequence[str]) -> pd.DataFrame:
    """The `MEASURES` of each cell that was landed or sampled, indexed by its labels.

    A separate key gives ages to every measured unit. If it holds all the aged fish, they are in no
    cell and have no column.
    """
    units, fish = layout.age.units, layout.dataset.samples.fish
    count, aged = (
        np.bincount(fish["unit"], fish["count"] * chosen, len(units))
        for chosen in (1, fish["age"].notna())
    )
    weight = landings.table["weight"].to_numpy()
    values = np.zeros((len(weight) + len(units), len(MEASURES)))
    values[: len(weight), :2] = np.c_[weight / 1000, weight / (weight.sum() or 1)]
    values[len(weight) :, 2:] = np.c_[
        count > 0, (count if layout.dataset.key else aged) > 0, count, aged
    ]
    labels = {c: np.r_[landings.table[c].to_numpy(), units[c].to_numpy()] for c in columns}
    keys = pd.MultiIndex.from_frame(pd.DataFrame(labels or {"cell": ["all"] * len(values)}))
    cell, cells = keys.factorize()
    table = pd.DataFrame(values, columns=list(MEASURES)).groupby(cell).sum()
    table = table.astype(dict.fromkeys(MEASURES[2:], int)).set_index(
        pd.MultiIndex.from_tuples(list(cells), names=keys.names)
    )
    if layout.dataset.key and not aged.any():
        table = table.drop(columns="aged fish")
    return table.iloc[sorted(range(len(cells)), key=lambda i: natural_key(cells[i]))]


def describe(cells: pd.DataFrame) -> str:
    """In a sentence, how much of the landed weight has samples from its own cell."""
    landed = cells[cells["tonnes"] > 0]
    aged, measured = (landed["share"][landed[n] > 0].sum() for n in ("aged units", "units"))
    if landed.empty:
        return "Nothing was landed."
    keyed = ((cells["aged units"] > 0) & (cells.get("aged fish", 0) == 0)).any()
    if (landed["aged units"] > 0).all():
        return f"Every cell with landings has {'measured' if keyed else 'aged'} fish."
    columns = " × ".join(map(str, cells.index.names))
    if keyed:
        return (
            f"Measured fish come from {(landed['units'] > 0).sum():,} of the {len(landed):,} cells "
            f"with landings ({columns}), which hold {measured:.1%} of the weight. The model "
            "predicts the others from the effects of its terms."
        )
    return (
        f"Aged fish come from {(landed['aged units'] > 0).sum():,} of the {len(landed):,} cells "
        f"with landings ({columns}), which hold {aged:.1%} of the weight. "
        f"Cells with lengths only hold {max(measured - aged, 0):.1%}, and cells with no samples "
        f"{max(1 - measured, 0):.1%}. The model predicts those from the effects of its terms."
    )


def describe_samples(layout: Layout) -> list[str]:
    """What the tables of fish hold."""
    dataset = layout.dataset
    fish, weighed = dataset.samples.fish, (dataset.weights or dataset.samples)
    lines = []
    for name, table, column in (
        ("aged", dataset.samples, "age"),
        ("aged for the key", dataset.key, "age"),
        ("measured", dataset.samples, "length"),
        ("weighed", weighed, "weight"),
    ):
        if table and len(rows := table.fish.dropna(subset=column)):
            unit = {"age": "years", "length": "cm", "weight": "kg"}[column]
            low, high = (f"{float(f'{x:.4g}'):g}" for x in rows[column].agg(["min", "max"]))
            units = len(set(table.units["unit"].to_numpy()[rows["unit"].unique()]) - {""})
            where = f" in {units:,} units" if units else ""
            lines.append(f"{rows['count'].sum():,} fish {name}{where}, from {low} to {high} {unit}")
    units = dataset.samples.units["unit"].nunique()
    return [f"{fish['count'].sum():,} fish in {units:,} units", *lines]
