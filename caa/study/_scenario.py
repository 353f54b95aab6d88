"""A population and a way of sampling it; and the five of the ECA validation report."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from caa._api.model import Model
from caa._util import limits

NAMES = ("one-covariate", "all-covariates", "non-linear", "age-error", "two-stocks")


@dataclass(frozen=True, eq=False)
class Scenario:
    """What a study simulates, and how it fits the samples.

    Parameters
    ----------
    model, units, landings, parameters, length_step, stratum_width, parts, key
        As in `caa.simulate`. Effects that `parameters` leaves out are drawn anew in each replicate.
    name : str
        What the results call it.
    sampler : dict, optional
        `draws`, `warmup`, `chains` and `thin`; by default one chain of 400 draws after 100.
    interval : float
        The probability of the intervals that are tested.
    plus_group : int, optional
        The age from which the catch is summed.

    Examples
    --------
    >>> import pandas as pd
    >>> units = pd.DataFrame({"quarter": [1, 2, 3, 4] * 5, "measured": 50, "aged": 10})
    >>> landings = pd.DataFrame({"quarter": [1, 2, 3, 4], "weight": 1e6})
    >>> caa.study.Scenario(caa.Model("age ~ quarter"), units, landings, key=True).interval
    0.8
    """

    model: Model
    units: pd.DataFrame
    landings: pd.DataFrame
    _: KW_ONLY
    parameters: Mapping[str, Any] | None = None
    length_step: float | None = None
    stratum_width: float | None = None
    parts: Mapping[float, float] | None = None
    key: bool = False
    name: str = "study"
    sampler: Mapping[str, int] | None = None
    interval: float = 0.8
    plus_group: int | None = None


def equal_landings(levels: Mapping[str, Sequence[Any]]) -> pd.DataFrame:
    """A thousand tonnes, shared equally by every combination of levels."""
    count = math.prod(map(len, levels.values()))
    limits.require(count, limits.LEVELS, "Cells", "Give fewer levels.")
    cells = pd.DataFrame(itertools.product(*levels.values()), columns=list(levels))
    return cells.assign(weight=1e6 / len(cells))


def even_units(cells: pd.DataFrame, groups: Sequence[Mapping[str, int]]) -> pd.DataFrame:
    """Groups of `count` units, with `measured` and `aged` fish, dealt out to the cells.

    Each unit goes to the least sampled cell, and among those to the least sampled levels.
    """
    columns = [pd.factorize(cells[name], use_na_sentinel=False)[0] for name in cells]
    visits, chosen = np.zeros(len(cells)), []
    for group in groups:
        for _ in range(group["count"]):
            crowding = sum((np.bincount(x, visits)[x] for x in columns), np.zeros(len(cells)))
            chosen.append(np.lexsort((crowding, visits))[0])
            visits[chosen[-1]] += 1
    counts = [group["count"] for group in groups]
    fish = {key: np.repeat([g[key] for g in groups], counts) for key in ("measured", "aged")}
    return cells.iloc[chosen].reset_index(drop=True).assign(**fish)


def built_in(name: str) -> Scenario:
    """A scenario of Rognebakke and Hirst (2011), chapter 4. Growth and spreads are our choice."""
    levels: dict[str, Sequence[Any]] = {"quarter": range(1, 5)}
    terms, age_terms, growth, scale, stocks = "quarter", "", "log(age)", 1, [""]
    options: dict[str, Any] = {}
    shares = np.array([0.31, 0.02] * 3)
    # 21 cm at age 1 and 74 cm at age 6, like young cod.
    curves = {"": {"constant": np.log(15), "slope": 0.85}}
    if name == "all-covariates":
        levels |= {"gear": range(1, 6), "area": range(1, 6)}
        terms, scale = "quarter + gear + car(area) + iid(quarter:gear:area)", 10
        options["neighbours"] = {a: [b for b in (a - 1, a + 1) if 1 <= b <= 5] for a in range(1, 6)}
    elif name == "non-linear":
        growth = "schnute_richards(age)"
        curves = {"": {"constant": np.log(15), "slope": 1.6, "growth.gamma": 0.3}}
    elif name == "age-error":
        chances = 0.9 * np.eye(6) + 0.05 * (np.eye(6, k=1) + np.eye(6, k=-1))
        chances[[0, -1], [0, -1]] = 0.95
        options["age_error"] = pd.DataFrame(chances, range(1, 7), range(1, 7))
        # As docs/model.md advises with age error: a fixed factor makes the rare ages too few.
        age_terms = "iid(quarter)"
    elif name == "two-stocks":
        options["stocks"] = {
            "column": "otolith_type",
            "coastal": {"certain": "1", "uncertain": "2", "correct": [1.0, 0.7]},
            "atlantic": {"certain": "5", "uncertain": "4", "correct": [1.0, 0.7]},
        }
        stocks = ["[coastal]", "[atlantic]"]
        curves = dict(
            zip(stocks, [curves[""] | {"constant": np.log(16.5)}, curves[""]], strict=True)
        )
    parameters: dict[str, Any] = {"age.constant": np.tile(np.log(shares), (len(stocks), 1))}
    parameters |= {f"length{s}.{key}": x for s in stocks for key, x in curves[s].items()}
    sizes = f"length ~ {growth} + {terms}", f"weight ~ log(length) + {terms}"
    model = Model(f"age ~ {age_terms or terms}", *sizes, ages=(1, 6), length_only="cut", **options)
    landings = equal_landings(levels)
    groups = [{"count": n * scale, "measured": 80, "aged": aged} for n, aged in ((10, 80), (40, 0))]
    # As in the report, many cells of all-covariates have no data. With just one aged haul in each
    # cell, the lengths' unit and cell effects could not be told apart.
    cells = landings.drop(columns="weight")
    sampled = even_units(cells, [{"count": min(len(cells), 60), "measured": 0, "aged": 0}])
    units = even_units(sampled[cells.columns], groups)
    # Shares mix slowly between stocks of much the same size, and fast with 100 aged hauls.
    sampler = {"two-stocks": {"draws": 1000}, "all-covariates": {"draws": 250}}.get(name)
    return Scenario(
        model, units, landings, parameters=parameters, length_step=1.0, name=name, sampler=sampler
    )
