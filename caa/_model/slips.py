"""Samples that the model would take for something other than they are."""

import re

import numpy as np
import pandas as pd

from caa._input.data import Samples, length_classes
from caa._input.data.haul_sizes import names_a_weight
from caa._input.data.samples import is_raised, raised_counts
from caa._input.data.units import WHOLE
from caa._model.columns import columns_of
from caa._model.dataset import Dataset
from caa._model.specification import Specification
from caa._model.weighed import unit_weights
from caa._terms.effects import Fixed
from caa._util.arrays import Array
from caa._util.messages import warn

# A change in the catch is worth a warning if it is this large, and `_SURE` standard errors above
# `_SURELY`.
MATTERS, _SURE, _SURELY = 0.03, 2.0, 0.02
_FEWEST_UNITS = 8
# A factor with more levels than this, all numbers, may be a measurement.
_MANY_LEVELS, _VERY_MANY_LEVELS = 12, 60
_MEASUREMENT = re.compile(r"depth|dyp|^lat|^lon|temp|salin|^day|duration|distance|power|speed")
# Fish of two tables whose median lengths differ by this factor are not in one unit of measure.
_OTHER_UNIT = 4.0
# Aged fish are stratified if they are this much less crowded than the measured ones, in about
# `_CLASSES` length classes, or if half of at least `_FEWEST_CLASSES` classes hold just one quota.
_FLATTER, _CLASSES, _FEWEST_CLASSES, _LEAST_QUOTA = 0.85, 15, 8, 4


def report_slips(specification: Specification, dataset: Dataset) -> None:
    _report_measurements(specification, dataset.samples.units)
    _report_tables(dataset)
    _report_haul_size(specification, dataset)
    if not dataset.key and _look_stratified(dataset.samples.fish):
        warn(
            f"{dataset.samples.name}: the units in which every fish is aged look stratified by "
            "length, with too many of the rare lengths. They are taken for random samples of the "
            "catch, which then gets too many young and old fish.",
            "If they were collected for an age-length key, move them to a table of their own, and "
            "give it as `key`, under [data] or to Model.fit.",
            kind="design",
            place=dataset.samples.name,
        )


def factors_of(specification: Specification, table: pd.DataFrame) -> list[str]:
    """The columns of a table that the age formula takes as labels."""
    named = columns_of([specification.plans["age"]])
    others = {*named["numeric"], "unit", WHOLE, "year_fraction"}
    return [column for column in named["covariates"] if column in table and column not in others]


def _report_measurements(specification: Specification, units: pd.DataFrame) -> None:
    terms = [term.term for plan in specification.plans.values() for term in plan.terms]
    for column in dict.fromkeys(c for t in terms if isinstance(t, Fixed) for c in t.columns):
        labels = set(map(str, units.get(column, ())))
        # A leading zero marks a code.
        if not all(re.fullmatch(r"-?(0|[1-9]\d{0,4})([.,]\d+)?", label) for label in labels):
            continue
        named = _MEASUREMENT.search(column.lower()) and len(labels) > _MANY_LEVELS / 2
        sparse = len(labels) > max(_MANY_LEVELS, min(len(units) / 3, _VERY_MANY_LEVELS))
        if (named or sparse) and column.lower() != "year":
            warn(
                f"{column} holds {len(labels)} different numbers, and the formula gives each an "
                "effect of its own, as a level of a factor.",
                f"For a slope on the number write linear({column}). If they are codes, write "
                f"iid({column}).",
                kind="formula",
                place=column,
            )


def _report_tables(dataset: Dataset) -> None:
    samples = dataset.samples
    for table in dataset.tables[1:]:
        lengths = [x.fish["length"].dropna() for x in (table, samples)]
        if min(map(len, lengths)) and not table.name.endswith(f"and {samples.name}"):
            own, usual = (x.median() for x in lengths)
            if not 1 / _OTHER_UNIT < own / usual < _OTHER_UNIT:
                warn(
                    f"The typical fish is {own:g} cm long in {table.name}, but {usual:g} cm in "
                    f"{samples.name}.",
                    "If one table is in mm, convert it: [units] applies to all tables alike.",
                    kind="units",
                    place=table.name,
                )


def haul_numbers(dataset: Dataset) -> dict[str, Array]:
    """The fish in each sampled haul, by the arguments of each haulsize(...) that would give it."""
    samples, found = dataset.samples, {}
    for column, size in samples.sizes.items():
        name = column if column.isidentifier() else f"`{column}`"
        if names_a_weight(column):
            size = size / unit_weights(samples, dataset.weights or samples)
            name += ', measure="weight"'
        found[name] = size
    if is_raised(samples.fish):
        found["raising_factor"] = raised_counts(samples.fish)
    return found


def _report_haul_size(specification: Specification, dataset: Dataset) -> None:
    samples = dataset.samples
    if column := specification.haul_column:
        term = next(p.haul_size for p in specification.plans.values() if p.haul_size)
        header = specification.reading.columns.get(column, column)
        if "measure" not in term.call.keywords and any(map(names_a_weight, (column, header))):
            warn(
                f"{term.call.text} takes {column} for a number of fish, though it is named like a "
                "weight. A weight taken so does not correct for the size of hauls.",
                f'Write haulsize({column}, measure="weight"), or measure="number" if it is one.',
                kind="haul size",
                place=term.call.text,
            )
        return
    for argument, number in haul_numbers(dataset).items():
        change = _haul_size_effect(specification, samples, dataset.weights or samples, number)
        if abs(change) > MATTERS:
            warn(
                f"{samples.name}: by {argument.split(',')[0]}, the larger hauls have "
                f"{'smaller' if change > 0 else 'larger'} fish. The model counts all hauls alike, "
                f"which leaves the total number about {abs(1 / (1 + change) - 1):.0%} too "
                f"{'low' if change > 0 else 'high'}.",
                f"Add haulsize({argument}) to the age formula.",
                kind="haul size",
                place=samples.name,
            )
            return


def _haul_size_effect(
    specification: Specification, samples: Samples, weighed: Samples, number: Array
) -> float:
    """The relative change in total number from weighting hauls by size, or 0 if it is unsure.

    Weighting by a lognormal size moves a log mean weight by its covariance with log size.
    """
    known = np.isfinite(number)
    logs = np.log([number, unit_weights(samples, weighed)])[:, known]
    units, freedom = samples.units[known], known.sum() - 2
    # What the formula's factors explain is allowed for already, unless each has few units.
    factors = [c for c in factors_of(specification, units) if units[c].nunique() < len(units) / 3]
    levels = [pd.factorize(units[column], use_na_sentinel=False)[0] for column in factors]
    for level in levels * 5:
        logs -= [(np.bincount(level, x) / np.bincount(level))[level] for x in logs]
    freedom -= sum(units[column].nunique() - 1 for column in factors)
    if freedom < _FEWEST_UNITS:
        return 0.0
    (size, both), (_, weight) = np.cov(logs)
    error = np.sqrt(max(size * weight - both**2, 0) / freedom)
    return float(np.expm1(-both)) * (abs(both) - _SURE * error > _SURELY)


def _look_stratified(fish: pd.DataFrame) -> bool:
    """Whether the fully aged units have a quota in each length class, or too even a spread."""
    fish = fish.dropna(subset="length")
    read = fish["age"].notna().groupby(fish["unit"]).transform("all").to_numpy()
    if not read.any():
        return False
    step, offset = length_classes(fish["length"], fish["count"])
    if _have_quotas(fish[read], step, offset):
        return True
    count, unit = (fish["count"] * fish["raising_factor"]).to_numpy(), fish["unit"].to_numpy()
    if min(len(set(unit[read])), len(set(unit[~read]))) < 2:
        return False
    length = fish["length"].to_numpy()
    low, high = np.quantile(length, [0.01, 0.99], weights=count, method="inverted_cdf")
    width = step * max(round((high - low) / _CLASSES / step), 1)
    size = np.floor((length - length.min() + step / 2) / width).astype(int)
    # How common each fish's length is among the measured fish of the other units.
    pooled = np.bincount(size, count * ~read)
    own = pd.Series(count * ~read).groupby([unit, size]).transform("sum").to_numpy()
    crowding = (pooled[size] - own) / (pooled.sum() - np.bincount(unit, count * ~read)[unit])
    (aged, aged_error), (measured, error) = (
        _mean_and_variance(crowding[rows], count[rows], unit[rows]) for rows in (read, ~read)
    )
    # Units of another gear are far from the measured ones too, but are not spread more widely.
    spreads = [np.cov(np.log(length[rows]), aweights=count[rows], ddof=0) for rows in (read, ~read)]
    sure = (measured - aged) ** 2 > _SURE**2 * (aged_error + error)
    return bool(aged < _FLATTER * measured and sure and spreads[1] < _FLATTER**2 * spreads[0])


def _mean_and_variance(x: Array, count: Array, unit: np.ndarray) -> tuple[float, float]:
    """A mean over fish, and its variance as a ratio estimate over units."""
    mean, units = np.average(x, weights=count), len(set(unit))
    residuals = np.bincount(unit, count * (x - mean)) / count.sum()
    return float(mean), float(residuals @ residuals * units / (units - 1))


def _have_quotas(fish: pd.DataFrame, step: float, offset: float) -> bool:
    """Whether most length classes hold the same, largest number: overall, or within units."""
    length, count, unit = (fish[name].to_numpy() for name in ("length", "count", "unit"))
    for width in {step, *(x for x in (0.5, 1, 2, 5, 10) if x > step)}:
        size = pd.factorize(np.floor((length - offset % step) / width + 1e-6))[0]
        for place in size, pd.factorize(unit * (size.max() + 1) + size)[0]:
            counts = np.bincount(place, count)
            quota = counts.max()
            enough = quota >= _LEAST_QUOTA or (quota > 1 and len(counts) > 10 * _FEWEST_CLASSES)
            if enough and len(counts) >= _FEWEST_CLASSES and (counts == quota).mean() >= 0.5:
                return True
    return False
