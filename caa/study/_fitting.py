"""Short fits, as studies make them."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from caa._api.catch import Catch
from caa._api.model import Model
from caa._model.dataset import read_landed
from caa._model.layout import Layout
from caa._model.posterior import Posterior
from caa._model.specification import Specification
from caa._model.stocks import without_totals
from caa._predict.totals import Prediction
from caa._util.arguments import whole_number
from caa._util.messages import InputError, suggest
from caa.study._checkpoints import Record

SAMPLER = {"draws": 400, "warmup": 100, "chains": 1, "thin": 1}
# A chain worth 25 draws costs an 80% interval about 2 points of coverage, and by chance alone the
# R-hat of its halves passes 1.2 about once in fifty.
LEAST_ESS, MOST_RHAT, LEAST_SHARE = 25, 1.2, 0.01


def check_sampler(given: Mapping[str, int] | None) -> dict[str, int]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"sampler is {given!r}. Give settings by name, such as {{'draws': 800}}.")
    settings = SAMPLER | dict(given or {})
    for key in settings.keys() - SAMPLER.keys():
        raise InputError(f"sampler has no key {key!r}. {suggest(str(key), SAMPLER)}")
    least = {"warmup": 0, "draws": 20}
    return {key: whole_number(key, x, least.get(key, 1)) for key, x in settings.items()}


def self_contained(specification: Specification, layout: Layout) -> Model:
    """The model with the layout's ages and tables in it, so that it needs no file on a worker."""
    own, ages, errors = copy(specification), layout.ages, layout.dataset.age_error
    own.ages, own.neighbours = (int(ages[0]), int(ages[-1])), layout.dataset.neighbours
    if layout.haul:
        own.plans = {**own.plans, "haulsize": layout.haul.plan}
    frames = [
        tuple(None if (x == np.eye(len(x))).all() else pd.DataFrame(x, ages, ages) for x in stock)
        for stock in errors
    ]
    own.age_error = None if layout.typed else frames[0][0]
    if own.stocks:
        # Each sex has the same errors.
        pairs = zip(own.stocks.members, frames, strict=False)
        own.stocks = replace(own.stocks, members=tuple(replace(s, age_error=x) for s, x in pairs))
    model = Model.__new__(Model)
    model._specification = own
    return model


def model_settings(model: Model, layout: Layout) -> dict[str, Any]:
    """What tells one model from another in a checkpoint's name."""
    own = model._specification
    stocks = own.stocks and own.stocks.settings()
    later = {"defaults": own.defaults, "sex": own.sex, "parts": own.parts}
    return {
        # Only if set, so that the checkpoints of format 1 keep their names.
        **{name: x for name, x in later.items() if x not in (None, "report")},
        "formulas": own.formulas,
        "ages": own.ages,
        "priors": own.priors,
        "length_only": own.length_only,
        "delta_age": own.delta_age,
        # As pairs, since their order is that of the estimates.
        "stocks": list(stocks.items()) if stocks else None,
        "columns": own.reading.columns,
        "units of measure": own.reading.units,
        "neighbours": layout.dataset.neighbours,
        "age_error": layout.dataset.age_error,
    }


def fit_and_predict(
    model: Model,
    samples: pd.DataFrame,
    landings: pd.DataFrame,
    sampler: Mapping[str, Any],
    seed: int,
    key: pd.DataFrame | None = None,
) -> tuple[Posterior, Catch]:
    """`Model.fit` and `Fit.predict`, less their advice, which takes a tenth of a short run."""
    posterior = model.fit(
        samples, key=key, **sampler, seed=seed, cores=1, progress=False
    )._posterior
    landed = read_landed(posterior.layout.specification, posterior.layout.dataset, landings)
    return posterior, Catch(Prediction(posterior, landed, 1), [])


def estimate(
    model: Model,
    samples: pd.DataFrame,
    landings: pd.DataFrame,
    sampler: Mapping[str, Any],
    seed: int,
    plus_group: int | None,
    interval: float,
    key: pd.DataFrame | None = None,
) -> Record:
    catch = fit_and_predict(model, samples, landings, sampler, seed, key)[1]
    return as_record(catch.at_age(plus_group=plus_group, interval=interval))


def as_record(table: pd.DataFrame) -> Record:
    """The estimates in a table of catch at age, by stock and age."""
    table = without_totals(table)
    if not np.isfinite(table[["number", "lower", "upper"]]).all(axis=None):
        raise FloatingPointError("the estimate is not finite")
    names = ("number", "sd", "lower", "upper", "ess", "rhat")
    return {name: table[name].tolist() for name in names if name in table}


def converged(record: Record) -> bool:
    """Whether the chains suffice for an 80% interval at every age with 1% of the catch."""
    if "ess" not in record:
        return True
    number, ess, rhat = (np.array(record[name]) for name in ("number", "ess", "rhat"))
    return bool(
        ((ess >= LEAST_ESS) & (rhat <= MOST_RHAT))[number >= LEAST_SHARE * number.sum()].all()
    )


def true_numbers(catch: pd.DataFrame, plus_group: int | None) -> pd.Series:
    """The true catch by stock and age, with the older fish summed."""
    keys = [name for name in ("sex", "stock", "age") if name in catch]
    folded = catch.assign(age=catch["age"].clip(upper=plus_group))
    return folded.groupby(keys, sort=False)["number"].sum()
