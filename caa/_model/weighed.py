"""The fish that were weighed, wherever they were sampled."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from caa._input.data import Samples
from caa._input.data.units import WHOLE
from caa._model.plan import Plan, TermPlan
from caa._util.arrays import Array
from caa._util.messages import note

# A term stays in the weight formula if its columns are known for this share of the weighed fish.
_MOSTLY_KNOWN = 0.5
# The powers of length that the weight of fish is known to follow.
_POWERS = (2.5, 3.5)


def lacking(units: pd.DataFrame, term: TermPlan) -> NDArray[np.bool_]:
    """Which units have no value in one of a term's columns."""
    values = units.reindex(columns=list(dict.fromkeys(term.term.columns)))
    return (values.isna() | (values == "")).any(axis=1).to_numpy()


def with_key_fish(
    plan: Plan, weights: Samples | None, samples: Samples, key: Samples
) -> Samples | None:
    """The table of weights, or else the samples' weighed fish, joined by those of the key."""
    # Fish that were picked by length say nothing reliable of weight given age.
    if not (plan.growth and plan.growth.regressor == "length" and key.fish["weight"].notna().any()):
        return weights
    weighed = _joined([_weighed(table) for table in (weights or samples, key)])
    fish = np.bincount(weighed.fish["unit"], weighed.fish["count"])
    left = np.zeros(len(fish), bool)
    for term in plan.terms:
        unknown = lacking(weighed.units, term)
        spared = term.is_haul_size or {"unit", WHOLE} & set(term.term.columns)
        if not spared and 0 < fish @ unknown <= (1 - _MOSTLY_KNOWN) * fish.sum():
            left |= unknown
            note(
                f"{key.name}: {fish @ unknown:,.0f} weighed fish have no "
                f"{' or '.join(term.term.columns)}, and stay out of the weight relation.",
                kind="left out",
                place=key.name,
            )
    return _chosen(weighed, ~left[weighed.fish["unit"].to_numpy()]) if not left.all() else weighed


def _weighed(table: Samples) -> Samples:
    return _chosen(table, table.fish[["length", "weight"]].notna().all(axis=1).to_numpy())


def _chosen(table: Samples, rows: NDArray[np.bool_]) -> Samples:
    units, unit = np.unique(table.fish["unit"].to_numpy()[rows], return_inverse=True)
    return replace(
        table,
        units=table.units.iloc[units].reset_index(drop=True),
        fish=table.fish[rows].assign(unit=unit).reset_index(drop=True),
    )


def _joined(tables: list[Samples]) -> Samples:
    units: list[pd.DataFrame] = []
    fish = []
    tables = [table for table in tables if len(table.fish)]
    for table in tables:
        fish.append(table.fish.assign(unit=table.fish["unit"] + sum(map(len, units))))
        own = table.units.copy()
        for column in own.filter(["unit", WHOLE]):
            # Each table names its units apart, and a fish without one is alone.
            names = [f"{table.name} {x or f'fish {i + 1}'}" for i, x in enumerate(own[column])]
            own[column] = pd.Series(names, dtype=object)
        units.append(own)
    frame = pd.concat(units, ignore_index=True)
    labels = frame.columns.drop("year_fraction")
    frame[labels] = frame[labels].astype(object).where(frame[labels].notna(), "")
    return Samples(
        frame,
        pd.concat(fish, ignore_index=True),
        " and ".join(table.name for table in tables),
        unused=frozenset.intersection(*(table.unused for table in tables)),
    )


def rough_weights(fish: pd.DataFrame, weighed: pd.DataFrame) -> Array:
    """Each fish's weight in kg by a plain length-weight line, or else as weighed, or by its age."""
    known, length = weighed["weight"].notna().to_numpy(), fish["length"].to_numpy()
    if not known.any():
        return np.ones(len(fish))
    weight = np.full(len(fish), np.nan)
    if (both := known & weighed["length"].notna().to_numpy()).any():
        x, y, count = (weighed[name].to_numpy()[both] for name in ("length", "weight", "count"))
        x, y = np.log(x), np.log(y)
        covariance = np.cov(x, y, aweights=count, ddof=0)
        power = np.clip(covariance[0, 1] / covariance[0, 0], *_POWERS) if np.ptp(x) else 3.0
        weight = np.exp(np.median(y - power * x)) * length**power
    if (left := np.isnan(weight)).any():
        own = fish["weight"].fillna(fish["age"].map(weighed.groupby("age")["weight"].mean()))
        weight[left] = own.fillna(weighed["weight"].mean()).to_numpy()[left]
    return weight


def unit_weights(table: Samples, weighed: Samples) -> Array:
    """The rough mean weight of a fish in each unit, in kg."""
    fish = table.fish
    raised = (fish["count"] * fish["raising_factor"]).to_numpy()
    total = np.bincount(fish["unit"], raised * rough_weights(fish, weighed.fish))
    return total / np.bincount(fish["unit"], raised)


def mean_weight(samples: Samples, weights: Samples | None) -> float:
    """The rough mean weight of a sampled fish, in kg."""
    return float(unit_weights(samples, weights or samples).mean())
