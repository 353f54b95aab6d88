"""Everything that a model reads from a user's tables."""

from dataclasses import dataclass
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
from caa._input.tables.faults import Faults
from caa._model.columns import columns_of
from caa._model.specification import Specification, check_ages
from caa._util.arrays import Array
from caa._util.messages import InputError


@dataclass(frozen=True, eq=False)
class Dataset:
    """`age_error[stock, certainty, read, true]` is the chance of a reading."""

    samples: Samples
    weights: Samples | None
    ages: NDArray[np.int64]
    neighbours: dict[str, list[str]] | None
    age_error: Array

    def labels(self, specification: Specification) -> dict[str, list[str]]:
        """The labels of each covariate so far, to which another table's are matched."""
        tables = [table.units for table in (self.samples, self.weights) if table]
        return _labels(specification, tables, self.neighbours)


def _labels(
    specification: Specification, tables: list[pd.DataFrame], neighbours: Any = None
) -> dict[str, list[str]]:
    columns = columns_of(specification.plans.values())
    known = {}
    for column in set(columns["covariates"]) - {*columns["numeric"], "unit", "year_fraction"}:
        seen = [label for table in tables if column in table for label in table[column].unique()]
        if neighbours and set(seen) <= set(neighbours):
            seen += neighbours
        known[column] = list(dict.fromkeys(seen))
    if specification.stocks:
        known[specification.stocks.column] = list(specification.stocks.types)
    return known


def read_dataset(specification: Specification, samples: Any, weights: Any = None) -> Dataset:
    """Read and check the tables. One error holds the faults of all."""
    plans, stocks = specification.plans, specification.stocks
    weight = plans["weight"]
    haul = [plans["haulsize"]] if "haulsize" in plans else []
    sampled = [plan for plan in plans.values() if plan is not weight or weights is None]
    shared: dict[str, Any] = {
        "type_column": stocks.column if stocks else None,
        "ages": specification.ages,
    }
    units: list[pd.DataFrame] = []
    with Faults() as faults:
        with faults.catching():
            fish = read_samples(
                samples,
                specification.reading,
                **columns_of(sampled),
                known=_labels(specification, units),
                needs=("age", "length") if "length" in plans else ("age",),
                **shared,
            )
            units.append(fish.units)
            shared["ages"] = ages = _age_range(fish, specification.ages)
        weighed = None
        if weights is not None and weight.growth:
            with faults.catching():
                # The residual of a weighed unit's haul size needs that submodel's covariates.
                needed = [weight, *(haul or [plans["age"]])] if weight.haul_size else [weight]
                weighed = read_samples(
                    weights,
                    specification.reading,
                    **columns_of(needed),
                    known=_labels(specification, units),
                    needs=(weight.growth.regressor, "weight"),
                    name="weights",
                    **shared,
                )
                units.append(weighed.units)
        neighbours = None
        if specification.neighbours is not None:
            with faults.catching():
                neighbours = read_neighbours(
                    specification.neighbours, known=_areas(specification, units)
                )
        if shared["ages"]:
            with faults.catching():
                age_error = age_errors(specification, shared["ages"])
    return Dataset(fish, weighed, np.arange(ages[0], ages[1] + 1), neighbours, age_error)


def _areas(specification: Specification, units: list[pd.DataFrame]) -> list[str]:
    """The labels of the columns whose terms look at neighbours."""
    labels = _labels(specification, units)
    terms = [term.term for plan in specification.plans.values() for term in plan.terms]
    columns = {c for term in terms if term.random and not term.exchangeable for c in term.columns}
    return [label for column in sorted(columns & set(labels)) for label in labels[column]]


def _age_range(samples: Samples, ages: tuple[int, int] | None) -> tuple[int, int]:
    read = samples.fish["age"].dropna()
    if read.empty:
        raise InputError(f"{samples.name} has no fish with an age. Add the aged samples.")
    return ages or check_ages((int(read.min()), int(read.max())))


def age_errors(specification: Specification, ages: tuple[int, int]) -> Array:
    """The chance of each reading, by [stock, certainty, read, true]."""
    source, stocks = specification.age_error, specification.stocks
    common = np.eye(ages[1] - ages[0] + 1) if source is None else read_age_error(source, ages)
    sources = [stock.age_error for stock in stocks.members] if stocks else [(None, None)]
    return np.array(
        [[common if x is None else read_age_error(x, ages) for x in s] for s in sources]
    )


def read_landed(specification: Specification, dataset: Dataset | None, landings: Any) -> Landings:
    """Read landings, with their labels matched to those of the samples."""
    columns = columns_of(specification.plans.values())
    return read_landings(
        landings,
        specification.reading,
        covariates=[c for c in columns["covariates"] if c not in ("unit", *columns["optional"])],
        numeric=columns["numeric"],
        known=dataset.labels(specification) if dataset else None,
    )
