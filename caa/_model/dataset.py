"""Everything that a model reads from a user's tables."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from caa._input.data import (
    Landings,
    Samples,
    read_age_error,
    read_landings,
    read_neighbours,
    read_samples,
)
from caa._input.data.rectangles import neighbours_around
from caa._input.data.units import WHOLE
from caa._input.tables.faults import Faults
from caa._input.tables.order import natural_key
from caa._input.tables.reader import RENAME
from caa._model.columns import columns_of
from caa._model.plan import Plan
from caa._model.specification import Specification, check_ages
from caa._model.stocks import TOTAL
from caa._model.weighed import mean_weight, with_key_fish
from caa._util.arrays import Array
from caa._util.messages import InputError, listing


@dataclass(frozen=True, eq=False)
class Dataset:
    """`age_error[stock, certainty, read, true]` is the chance of a reading, for each sex in turn.

    The fish of a separate `key` that were weighed are among the `weights` too.
    """

    samples: Samples
    weights: Samples | None
    ages: NDArray[np.int64]
    neighbours: dict[str, list[str]] | None
    age_error: Array
    key: Samples | None = None
    sexes: tuple[str, ...] = ()

    @property
    def tables(self) -> list[Samples]:
        return [table for table in (self.samples, self.key, self.weights) if table]

    @cached_property
    def aged(self) -> pd.DataFrame:
        """The aged fish of the samples and the key, whose units are numbered on after theirs."""
        return _aged([table for table in (self.samples, self.key) if table])

    def labels(self, specification: Specification) -> dict[str, list[str]]:
        """The labels of each covariate so far, to which another table's are matched."""
        return _labels(specification, self.tables, self.neighbours)


def _aged(tables: list[Samples]) -> pd.DataFrame:
    frames, first = [], 0
    for table in tables:
        fish = table.fish.dropna(subset="age")
        time = table.units["year_fraction"].to_numpy()[fish["unit"].to_numpy()]
        frames.append(fish.assign(unit=fish["unit"] + first, year_fraction=time))
        first += len(table.units)
    return pd.concat(frames, ignore_index=True)


def _labels(
    specification: Specification, tables: list[Samples], neighbours: Any = None
) -> dict[str, list[str]]:
    columns = columns_of(specification.plans.values())
    named = {*columns["covariates"], *filter(None, [specification.parts])}
    known = {}
    for column in named - {*columns["numeric"], "unit", WHOLE, "year_fraction"}:
        seen = [x for t in tables if column in t.units for x in t.units[column].unique() if x]
        if neighbours and set(seen) <= set(neighbours):
            seen += neighbours
        known[column] = list(dict.fromkeys(seen))
    if specification.stocks and specification.stocks.column:
        known[specification.stocks.column] = list(specification.stocks.types)
    if specification.sex:
        known[specification.sex] = [x for t in tables for x in t.fish["sex"].unique() if x]
    return known


def read_dataset(
    specification: Specification, samples: Any, weights: Any = None, key: Any = None
) -> Dataset:
    """Read and check the tables. One error holds the faults of all."""
    plans, stocks, parts = specification.plans, specification.stocks, specification.parts
    weight, type_column = plans["weight"], stocks.column if stocks else None
    if key is not None:
        _check_key(specification)
    tables: list[Samples] = []
    ages = specification.ages

    def read(source: Any, name: str, used: Iterable[Plan], **options: Any) -> Samples:
        tables.append(
            read_samples(
                source,
                specification.reading,
                **columns_of(used),
                known=_labels(specification, tables),
                type_column=type_column,
                sex_column=specification.sex,
                ages=ages,
                name=name,
                **options,
            )
        )
        return tables[-1]

    keyed = weighed = neighbours = None
    with Faults() as faults:
        with faults.catching():
            fish = read(
                samples,
                "samples",
                [plan for plan in plans.values() if plan is not weight or weights is None],
                needs=("age", "length") if "length" in plans else ("age",),
                parts=parts,
                dispensable=[] if key is None else ["age", type_column],
            )
        if key is not None:
            with faults.catching():
                unknown = ["unit", *columns_of(plans.values())["covariates"], parts]
                keyed = read(key, "key", plans.values(), parts=parts, dispensable=unknown)
        if not faults:
            with faults.catching():
                ages = _age_range(tables, ages)
        if weights is not None and weight.growth:
            with faults.catching():
                # The residual of a weighed unit's haul size needs that submodel's covariates.
                haul = plans.get("haulsize", plans["age"])
                used = [weight, haul] if weight.haul_size else [weight]
                named = columns_of(used)
                weighed = read(
                    weights,
                    "weights",
                    used,
                    needs=(weight.growth.regressor, "weight"),
                    parts=parts if parts in named["covariates"] else None,
                    dispensable=named["optional"],
                )
        if specification.neighbours is not None:
            with faults.catching():
                known = _areas(specification, tables)
                neighbours = read_neighbours(specification.neighbours, known=known)
        else:
            neighbours = neighbours_around(_areas(specification, tables))
        if ages:
            with faults.catching():
                age_error = age_errors(specification, ages)
    assert ages
    sexes = _sexes(specification.sex, [table for table in (fish, keyed) if table])
    return Dataset(
        fish,
        with_key_fish(weight, weighed, fish, keyed) if keyed else weighed,
        np.arange(ages[0], ages[1] + 1),
        neighbours,
        np.tile(age_error, (len(sexes) or 1, 1, 1, 1)),
        keyed,
        sexes,
    )


def _check_key(specification: Specification) -> None:
    if "length" not in specification.plans:
        raise InputError(
            "A key gives ages to measured fish, but this model has no lengths. Remove the formula "
            "for weight given age, or add one for length."
        )
    if specification.length_only_given and specification.length_only != "key":
        raise InputError(
            f"length_only is {specification.length_only!r}, which gives ages to unread fish "
            'without a key. With a separate key, remove length_only or set it to "key".'
        )


def _sexes(column: str | None, tables: list[Samples]) -> tuple[str, ...]:
    if column is None:
        return ()
    sexes = sorted({x for t in tables for x in t.fish["sex"].unique() if x}, key=natural_key)
    aged, names = set(_aged(tables)["sex"]), " or ".join(table.name for table in tables)
    if len(sexes) < 2:
        found = f"only the sex {sexes[0]!r}" if sexes else "no fish with a sex"
        raise InputError(
            f"{names} has {found} in a column {column!r}. Fill it in, or remove `sex`. {RENAME}"
        )
    if unaged := [sex for sex in sexes if sex not in aged or sex == TOTAL]:
        raise InputError(
            f"{names} has {column} {listing(unaged)}, but no aged fish of that sex. Leave the cell "
            "empty where the sex is unknown, and write each sex in one way."
        )
    return tuple(sexes)


def _areas(specification: Specification, tables: list[Samples]) -> list[str]:
    """The labels of the columns whose terms look at neighbours."""
    labels = _labels(specification, tables)
    terms = [term.term for plan in specification.plans.values() for term in plan.terms]
    columns = {c for term in terms if term.random and not term.exchangeable for c in term.columns}
    return [label for column in sorted(columns & set(labels)) for label in labels[column]]


def _age_range(tables: list[Samples], ages: tuple[int, int] | None) -> tuple[int, int]:
    read = _aged(tables)["age"]
    if read.empty:
        raise InputError(
            f"{tables[0].name} has no fish with an age. Add the aged samples, or give fish that "
            "were aged apart as `key`."
        )
    return ages or check_ages((int(read.min()), int(read.max())))


def age_errors(specification: Specification, ages: tuple[int, int]) -> Array:
    """The chance of each reading, by [stock, certainty, read, true]."""
    source, stocks = specification.age_error, specification.stocks
    common = np.eye(ages[1] - ages[0] + 1) if source is None else read_age_error(source, ages)
    sources = [stock.age_error for stock in (stocks.members if stocks else ())] or [(None, None)]
    return np.array(
        [[common if x is None else read_age_error(x, ages) for x in s] for s in sources]
    )


def read_landed(specification: Specification, dataset: Dataset | None, landings: Any) -> Landings:
    """Read landings, with their labels matched to those of the samples."""
    columns = columns_of(specification.plans.values())
    own = ("unit", WHOLE, *columns["optional"])
    timed = dataset and (dataset.samples.units["year_fraction"] != 0.5).any()
    return read_landings(
        landings,
        specification.reading,
        covariates=[c for c in columns["covariates"] if c not in own],
        numeric=columns["numeric"],
        known=dataset.labels(specification) if dataset else None,
        fish_weight=mean_weight(dataset.samples, dataset.weights) if dataset else 1.0,
        sampled=dataset.samples.units if dataset and timed else None,
    )
