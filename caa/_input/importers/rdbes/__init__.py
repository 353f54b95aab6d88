"""ICES's Regional DataBase and Estimation System: samples (CS) and landings (CL)."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from caa._input.importers.analysis import Analysis, choose_species, keep_rows
from caa._input.importers.programme import propose
from caa._input.importers.rdbes.fish import read_fish
from caa._input.importers.rdbes.hierarchy import Hierarchy
from caa._input.importers.rdbes.landings import UNSORTED, match_categories, read_landings
from caa._input.importers.rdbes.raising import lineage, parents, sample_sizes
from caa._input.importers.rdbes.records import Records
from caa._util.messages import InputError, note, warn

_CARRIED = ("catchCategory", "commSizeCat", "sex", "area", "metier6", "gear")


def from_rdbes(records: Mapping[str, Records], species: str | None) -> Analysis:
    samples, species = _samples_of(records, species)
    parent = parents(records["SA"], samples)
    ancestors = lineage(parent)
    # A subsample is of its parent's category, area and gear unless it says otherwise.
    for field in _CARRIED:
        for step in ancestors[1:]:
            unsaid = samples[field].isin(["", "U"]) & (step >= 0)
            samples[field] = samples[field].mask(unsaid, step.map(samples[field]))
    records["SA"].rows.update(samples[list(_CARRIED)])
    hierarchy = Hierarchy(records, samples)
    table = hierarchy.covariates().join(sample_sizes(hierarchy, parent))
    fish, key = read_fish(records, samples, ancestors)
    if fish.empty:
        raise InputError(
            f"The samples of species {species} have no fish that show the lengths in the catch.\n"
            "Give their FM and BV tables too."
        )
    own = samples["speciesCode"] == species
    table["category"], landings = match_categories(
        samples[own], fish["sample"], read_landings(records["CL"], species)
    )
    if (unsorted := ~own & (parent == parent.index)).any():
        # The top sample weighs several species together, so its subsamples give the weight.
        below = own & parent.isin(samples.index[unsorted])
        table.loc[below, "catch_kg"] = table["sample_kg"] * table["raising_factor"]
    table = table[table["category"].notna()].copy()
    _check_parts(table, pd.concat([fish["sample"], key["sample"]]), ancestors)
    table["proportional"] = hierarchy.proportional(_size(table, ["unit"]).reindex(samples.index))
    table["catch_kg"] = _size(table, ["unit", "category"])
    hierarchy.report_design()

    sorted_sex = samples["sex"].str.upper().where(lambda sex: sex.isin(["F", "M"]), "")
    fish, key = (
        t.join(table, on="sample", how="inner").reset_index(drop=True) for t in (fish, key)
    )
    for part in (fish, key):
        part["sex"] = part["sex"].where(part["sex"] != "", part["sample"].map(sorted_sex))
    key["category"] = key["category"].replace(UNSORTED, "")
    fish["raising_factor"] *= fish.pop("share")
    fish, key = _set_apart(fish, key, records["FM"].rows["SAid"], samples["SAid"])
    weights = None if pd.concat([fish["weight"], key["weight"]]).notna().any() else _weights(fish)
    usable = fish["age"].notna() | fish["length"].notna()
    fish = keep_rows(fish, usable, "fish with neither an age nor a length")
    by_sex = fish["count"][fish["sample"].map(sorted_sex) != ""].sum() > fish["count"].sum() / 2
    return propose(fish, landings, key=key, weights=weights, by_sex=by_sex)


def _samples_of(records: Mapping[str, Records], species: str | None) -> tuple[pd.DataFrame, str]:
    """The species' samples, with any samples of mixed species that they were taken from."""
    records["SA"].require("SAid", "SSid", "speciesCode")
    rows = records["SA"].rows
    if rows.empty:
        raise InputError(
            "The RDBES data have no samples (SA). Give the sample data (CS) and the landings (CL)."
        )
    species = choose_species(rows["speciesCode"], species)
    wanted = rows["speciesCode"] == species
    named = pd.MultiIndex.from_frame(rows[["SSid", "sequenceNumber"]])
    while True:
        children = rows[wanted & (rows["parentSequenceNumber"] != "")]
        above = named.isin(pd.MultiIndex.from_frame(children[["SSid", "parentSequenceNumber"]]))
        if not (above & ~wanted).any():
            return rows[wanted].copy(), species
        wanted |= above


def _size(table: pd.DataFrame, by: list[str]) -> pd.Series:
    """The weight of the catch that each sample is part of, if all of it is known."""
    groups = table.groupby(by)["catch_kg"]
    size = groups.transform("sum")
    return size.where((size > 0) & (groups.transform("count") == groups.transform("size")))


def _set_apart(
    fish: pd.DataFrame, key: pd.DataFrame, counted: pd.Series, keys: pd.Series
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Single fish of no known share, beside a unit's length frequency, are a key."""
    frequency = fish["sample"].map(keys).isin(counted)
    beside = frequency.groupby([fish["unit"], fish["category"]]).transform("any")
    if not (apart := beside & ~frequency & fish["raising_factor"].isna()).any():
        return fish, key
    note(
        f"Single fish sampled beside the length frequency of their unit: {apart.sum():,}.",
        "They go to key.csv, and do not count as lengths in the catch.",
        kind="design",
    )
    return fish[~apart], pd.concat([key, fish[apart]], ignore_index=True)


def _check_parts(table: pd.DataFrame, sampled: pd.Series, ancestors: list[pd.Series]) -> None:
    """Warn of weight in a sampled unit for which no fish stands."""
    measured = {row for step in ancestors for row in step[sampled.unique()]}
    bare = ~table.index.isin(measured)
    partly = table["unit"].isin(table["unit"][~bare])
    if units := table["unit"][bare & ~partly].nunique():
        note(f"Units with the species but no measured fish: {units:,}.", kind="design")
    if (lost := table["catch_kg"][bare & partly].sum()) > 0:
        share = lost / table["catch_kg"][partly].sum()
        (warn if share > 0.02 else note)(
            f"Parts of the sampled units have no measured fish ({share:.0%} of their weight).",
            "If those are certain size categories, give CL its size categories too.",
            kind="design",
        )


def _weights(fish: pd.DataFrame) -> pd.DataFrame | None:
    """For want of weighed fish, each weighed sample as one fish of its mean weight."""
    cubes = (fish["count"] * fish["length"] ** 3).groupby(fish["sample"])
    count = fish["count"].groupby(fish["sample"]).sum()
    means = fish.drop_duplicates("sample").set_index("sample")
    means = means.assign(length=np.cbrt(cubes.sum() / count), weight=means["sample_kg"] / count)
    means = means[means["weight"].notna() & (cubes.count() == cubes.size()).reindex(means.index)]
    if means.empty:
        return None
    warn(
        f"No fish was weighed, so weights.csv has the mean weights of {len(means):,} samples.",
        "They are right only if every fish of a sample was measured. Single weights are better.",
        kind="weights",
    )
    return means.reset_index().assign(count=1.0, age=np.nan, sex="")
