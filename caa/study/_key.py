"""The design-based estimator on its own, without a fit."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from caa._api.model import Model
from caa._input.data import Landings, Samples, read_landings, read_samples
from caa._input.data.units import WHOLE
from caa._input.tables.order import natural_key
from caa._input.tables.reader import Source, read_table
from caa._model.columns import columns_of
from caa._model.specification import Specification
from caa._model.stocks import class_labels, with_totals
from caa._model.weighed import mean_weight, unit_weights, with_key_fish
from caa._predict.design_based import Estimator, Tables, summarise
from caa._predict.summaries import check_plus_group
from caa._util.arguments import check_interval, whole_number
from caa._util.arrays import Array
from caa._util.messages import InputError
from caa._util.seeds import resolve_seed, stream


def age_length_key(
    model: Model,
    samples: Source,
    landings: Source,
    weights: Source | None = None,
    *,
    key: Source | None = None,
    strata: Sequence[str] | None = None,
    aged_only: bool = False,
    length_step: float | None = None,
    plus_group: int | None = None,
    interval: float = 0.9,
    replicates: int = 1000,
    seed: int | None = None,
) -> pd.DataFrame:
    """Catch at age by an age-length key, with bootstrap intervals: a check beside the model.

    Parameters
    ----------
    model : Model
        Gives only the ages, sexes, stocks, parts, haul size, column names and units. Nothing is
        fitted.
    samples, landings, weights, key : table
        As for `Model.fit` and `Fit.predict`.
    strata : list of str, optional
        The columns whose combinations are raised separately. By default the factors of the age
        formula that the landings have.
    aged_only : bool
        Whether to leave out the units that have no read age.
    length_step : float, optional
        The width of the key's length classes in cm; by default as the fish were recorded.
    plus_group, interval
        As in `Catch.at_age`.
    replicates : int
        The size of the bootstrap, which draws whole units within strata.
    seed : int, optional
        By default a new one.

    Returns
    -------
    DataFrame
        `sex` and `stock` as in `Catch.at_age`, then `age, number, sd, cv, lower, upper`, in fish.

    Notes
    -----
    In a stratum with landed weight W, ``N(a) = W Σ f(l) k(a | l) / Σ f(l) w(l)``, where f is the
    length frequency, k the key and w a power law of weight. A length with no aged fish takes the
    key of all strata, or else of the nearest length. Strata without samples are made up by scaling
    to the total weight, where `Catch.design_based` lends them the samples of a wider stratum. Ages
    and stocks are taken as read.

    Examples
    --------
    >>> model = caa.Model("age ~ quarter", ages=(2, 11))
    >>> table = caa.study.age_length_key(model, "samples.csv", "landings.csv", seed=1)
    >>> table.columns.tolist()
    ['age', 'number', 'sd', 'cv', 'lower', 'upper']
    """
    interval = check_interval(interval)
    replicates, rng = whole_number("replicates", replicates, 2), stream(resolve_seed(seed), 5)
    if not (length_step is None or (isinstance(length_step, Real) and length_step >= 0.01)):
        raise InputError(f"length_step is {length_step!r}. Give a width in cm, such as 5.")
    tables, landed, strata = _read(model._specification, samples, weights, key, landings, strata)
    estimator = Estimator(
        tables, landed, strata, borrow=False, aged_only=aged_only, length_step=length_step
    )
    ages, axes = tables.ages, tables.stocks.axes if tables.stocks else {}
    last, whole = check_plus_group(plus_group, ages), np.zeros(len(landed.table), np.intp)
    found = np.concatenate(
        [estimator.estimate(whole)[None, :, :1], estimator.bootstrap(whole, replicates, rng, 1)]
    )
    found = np.add.reduceat(found.reshape(len(found), -1, len(ages)), np.arange(last + 1), axis=2)
    found = with_totals(found, 1, axes)
    labels = class_labels(axes, True).merge(pd.DataFrame({"age": ages[: last + 1]}), how="cross")
    return labels.join(summarise(found[0], found[1:], interval))


def _read(
    specification: Specification,
    samples: Source,
    weights: Source | None,
    key: Source | None,
    landings: Source,
    strata: Sequence[str] | None,
) -> tuple[Tables, Landings, list[str]]:
    """Only the strata are read of the covariates, and they need not be in the formulas."""
    reading, stocks, parts = specification.reading, specification.stocks, specification.parts
    if strata is None:
        table = read_table(landings, name="landings", expected=["weight"], columns=reading.columns)
        named = columns_of([specification.plans["age"]])
        dated = {"year", "quarter", "month"} if table.has("date") else set()
        factors = [*named["covariates"], *filter(None, [parts])]
        factors = [c for c in factors if c not in ("unit", WHOLE, *named["numeric"])]
        strata = [column for column in factors if table.has(column) or column in dated]
    strata = list(dict.fromkeys([strata] if isinstance(strata, str) else strata))
    haul = [specification.haul_column] if specification.haul_column else []
    type_column = stocks.column if stocks else None
    known: dict[str, Any] = {type_column: list(stocks.types)} if stocks and type_column else {}
    shared: dict[str, Any] = {"ages": specification.ages, "type_column": type_column}
    shared |= {"sex_column": specification.sex, "known": known}
    sampled = read_samples(
        *(samples, reading),
        covariates=strata + haul,
        numeric=haul,
        optional=haul,
        parts=parts,
        dispensable=[] if key is None else ["age", type_column or ""],
        **shared,
    )
    known |= {column: sampled.units[column].unique() for column in strata}
    if specification.sex:
        known[specification.sex] = sorted(set(sampled.fish["sex"]) - {""})
    keyed = weighed = None
    if weights is not None:
        needs = ("length", "weight")
        weighed = read_samples(weights, reading, covariates=(), needs=needs, name="weights")
    if key is not None:
        unknown = ["unit", *strata]
        keyed = read_samples(
            key, reading, covariates=strata, dispensable=unknown, name="key", **shared
        )
        weighed = with_key_fish(specification.plans["weight"], weighed, sampled, keyed)

    fish = pd.concat([table.fish for table in (sampled, keyed) if table])
    if fish.dropna(subset=["age", "length"]).empty:
        raise InputError(f"{sampled.name} has no fish with both age and length. Add some.")
    if (weighed or sampled).fish.dropna(subset="weight")["length"].nunique() < 2:
        raise InputError(
            f"{(weighed or sampled).name} has too few weighed fish. Give a `weights` table."
        )
    if stocks and specification.sex:
        stocks = replace(stocks, sexes=tuple(sorted(set(fish["sex"]) - {""}, key=natural_key)))
    first, last = specification.ages or (fish["age"].min(), fish["age"].max())
    landed = read_landings(
        landings, reading, covariates=strata, known=known, fish_weight=mean_weight(sampled, weighed)
    )
    for column in set(strata) - set(landed.table):
        raise InputError(f"{landed.name} has no column {column!r}. Take it out of `strata`.")
    ages, sizes = np.arange(int(first), int(last) + 1), _haul_sizes(specification, sampled, weighed)
    return Tables(sampled, keyed, weighed, ages, stocks, sizes, parts), landed, strata


def _haul_sizes(
    specification: Specification, sampled: Samples, weighed: Samples | None
) -> Array | None:
    if not (column := specification.haul_column):
        return None
    size = sampled.units[column].replace("", "nan").to_numpy(float)
    if (size <= 0).any() or np.isnan(size).all():
        raise InputError(f"{column} needs positive haul sizes.")
    term = next(plan.haul_size for plan in specification.plans.values() if plan.haul_size).term
    in_kg = getattr(term, "measure", None) == "weight"
    return size / unit_weights(sampled, weighed or sampled) if in_kg else size
