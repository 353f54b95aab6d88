"""Landings that do not go with the samples."""

import numpy as np
import pandas as pd

from caa._input.data import Landings
from caa._input.tables.faults import Faults
from caa._model.layout import Layout
from caa._model.slips import MATTERS, factors_of, haul_numbers
from caa._model.weighed import rough_weights, unit_weights
from caa._util.messages import listing, warn

# A small catch may be measured whole, and our weight of it is rough. No large one is a seventh.
_MOST_SAMPLED, _MOST_SAMPLED_IF_LARGE, _LARGE_KG = 1.25, 0.15, 20_000
# Recorded haul sizes are rough, so the sampled hauls may seem to outweigh the landings somewhat.
_MOST_HAULED = 3.0
# The largest catch of one species in a year was 13 million tonnes.
_MOST_KG = 5e10


def check_landings(layout: Layout, landings: Landings, *, whole: bool) -> None:
    """Compare the landings with the samples. Unless `whole`, they may be a chosen few rows."""
    _check_levels(layout, landings, whole)
    _report_amount(layout, landings)
    _report_times(layout, landings)
    specification, table = layout.specification, landings.table
    parts = specification.parts
    if parts and not specification.haul_column and parts not in factors_of(specification, table):
        warn(
            f"The parts of a unit count alike, however many fish each {parts} held.",
            f"Name {parts} in the age formula and give the landings by it, or add "
            "haulsize(raising_factor).",
            kind="design",
            place=parts,
        )


def _check_levels(layout: Layout, landings: Landings, whole: bool) -> None:
    landed, units = landings.table[landings.table["weight"] > 0], layout.age.units
    # A fixed factor refuses any unsampled level by itself, and a map links areas to sampled ones.
    blocks = [b for b in layout.age.terms if b.term.random and b.term.exchangeable]
    columns = {c for block in blocks if (block.design.data == 1).all() for c in block.term.columns}
    with Faults() as faults:
        for column in factors_of(layout.specification, landed):
            ours, theirs = (list(table[column].unique()) for table in (units, landed))
            if column not in columns or not theirs or set(ours) & set(theirs):
                continue
            problem = (
                f"No {column} in {landings.name} was sampled: it has {listing(theirs)}, and "
                f"{layout.dataset.samples.name} has {listing(ours)}."
            )
            remedy = (
                "Write the labels in the same way in both tables, or take the column out of the "
                "landings to average over its effects."
            )
            if whole or len(theirs) > 1:
                faults.add(f"{problem}\n{remedy}")
            else:
                warn(problem, remedy, kind="unsampled", place=column)


def _report_amount(layout: Layout, landings: Landings) -> None:
    dataset, table = layout.dataset, landings.table
    samples, weighed = dataset.samples, dataset.weights or dataset.samples
    landed = table["weight"].sum()
    if landed > _MOST_KG:
        warn(
            f"{landings.name} holds {landings.describe()}, more than any fishery has landed.",
            "Check its unit, and `landings` under [units].",
            kind="units",
            place=landings.name,
        )
    if not landed or "landings" in layout.specification.reading.units:
        return
    inside = np.ones(len(samples.units), bool)
    for column in factors_of(layout.specification, table):
        inside &= samples.units[column].isin(table[column]).to_numpy()
    fish = samples.fish[inside[samples.fish["unit"]]]
    means = unit_weights(samples, weighed)
    # By the median, so that a few units in the wrong measure are not blamed on the landings.
    sampled = fish["count"].sum() * np.median(means)
    hauled = max((np.nansum(n * means * inside) for n in haul_numbers(dataset).values()), default=0)
    if sampled > landed * (_MOST_SAMPLED_IF_LARGE if sampled > _LARGE_KG else _MOST_SAMPLED):
        found = f"fish alone weigh about {sampled:,.0f} kg"
    elif hauled > _MOST_HAULED * landed:
        found = f"hauls alone held about {hauled:,.0f} kg"
    else:
        return
    counted = not np.isnan(landings.number).all()
    warn(
        f"{landings.name} holds {landings.describe() if counted else f'{landed:,.0f} kg'}, but the "
        f"sampled {found}.",
        "If its numbers are in thousands, multiply them out. " * counted
        + 'Under [units], set landings = "tonnes" if it is in tonnes, or landings = "kg" if not.',
        kind="units",
        place=landings.name,
    )


def _report_times(layout: Layout, landings: Landings) -> None:
    """Samples without a time are put at mid-year, and their fish then grow to be landed."""
    dataset, table = layout.dataset, landings.table
    weight = landings.given()["weight"].fillna(0)
    if (dataset.samples.units["year_fraction"] != 0.5).any() or not weight.sum():
        return
    time = np.average(table["year_fraction"], weights=weight)
    aged: pd.DataFrame = dataset.aged
    age = aged["age"].to_numpy() + 0.5
    kg = rough_weights(aged, (dataset.weights or dataset.samples).fish)
    if not np.ptp(age):
        return
    power = np.polyfit(np.log(age), np.log(kg), 1)[0]
    change = kg.sum() / (kg @ ((age + time - 0.5) / age) ** power) - 1
    if abs(change) > MATTERS:
        warn(
            f"All of {dataset.samples.name} is taken to be from mid-year, but the landings are on "
            f"average from {time:.2f} of the year. Growth between the two changes the total "
            f"number by about {change:+.0%}.",
            "Give the samples a date, month or quarter.",
            kind="time",
            place=dataset.samples.name,
        )
