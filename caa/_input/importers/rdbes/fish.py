"""Fish from the lower hierarchies: frequencies (B), single fish (C), or both (A)."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from caa._input.importers.rdbes.records import Records
from caa._util import limits
from caa._util.messages import listing, note, warn

_CLASS_MM = {"smm": 0.5, "mm": 1, "scm": 5, "cm": 10, "25mm": 25, "5cm": 50}
_TO_MM = {"": 1, "lengthmm": 1, "mm": 1, "lengthcm": 10, "cm": 10}
_TO_GRAMS = {"": 1, "weightg": 1, "g": 1, "weightkg": 1000, "kg": 1000}
_WHOLE = ("", "WHL", "WHOLE")
_FISH = ["sample", "FMid", "nationalUniqueFishId"]
COLUMNS = ["sample", "sex", "count", "share", "age", "length", "weight"]


def read_fish(
    records: Mapping[str, Records], samples: pd.DataFrame, ancestors: list[pd.Series]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The fish that show the lengths in their samples, and those that do not, which are a key.

    `sample` is a row of `samples`, and `share` is how many of its fish each stands for. Lengths
    are in cm and weights in kg.
    """
    fm, bv = records["FM"], records["BV"]
    fm.require("SAid", "classMeasured", "numberAtUnit")
    bv.require("nationalUniqueFishId", "typeMeasured", "valueMeasured")
    row_of = pd.Series(samples.index, samples["SAid"])
    classes = fm.rows.assign(sample=fm.rows["SAid"].map(row_of))
    linked = classes[classes["FMid"] != ""].set_index("FMid")["sample"]
    sample = bv.rows["FMid"].map(linked).fillna(bv.rows["SAid"].map(row_of))
    _check_links(records)
    classes, values = (
        table.dropna(subset="sample").astype({"sample": int})
        for table in (classes, bv.rows.assign(sample=sample))
    )
    measure = _usual_length(classes, values)
    classes = _classes(fm, classes, measure)
    fish = _individuals(bv, values, measure)
    fish["class"] = _class_of(fish, classes, ancestors)
    # An aged fish is one of those that were counted, and must not be counted again.
    room = fish["class"].map(classes["count"])
    counted = fish.groupby("class").cumcount() < room
    classes["count"] -= fish["class"][counted].value_counts().reindex(classes.index, fill_value=0)
    if len(classes):
        fish["length"] = _in_classes(fish, classes)
    fish.loc[counted, "sample"] = fish["class"][counted].map(classes["sample"]).astype(int)
    measured = sum(fish["sample"].map(step).isin(classes["sample"]) for step in ancestors) > 0
    if (extra := measured & ~counted).any():
        note(
            f"Single fish beyond the length frequencies of their samples: {extra.sum():,}.",
            "They go to key.csv.",
            kind="design",
        )
    if (chosen := ~measured & fish["share"].isna()).any():
        note(
            f"Fish chosen by stratum, with no frequencies or totals: {chosen.sum():,}.",
            "They go to key.csv, and do not count as lengths in the catch.",
            kind="design",
        )
    fish.loc[counted, "share"] = 1.0
    rest = classes[classes["count"] > 0].assign(sex="", share=1.0, age=np.nan, weight=np.nan)
    caught = pd.concat([t[COLUMNS] for t in (fish[~extra & ~chosen], rest)], ignore_index=True)
    return tuple(  # type: ignore[return-value]
        table.assign(length=table["length"] / 10, weight=table["weight"] / 1000)
        for table in (caught, fish.loc[extra | chosen, COLUMNS])
    )


def _check_links(records: Mapping[str, Records]) -> None:
    samples, classes, values = (records[kind].rows for kind in ("SA", "FM", "BV"))
    lost = {"FM": ~classes["SAid"].isin(samples["SAid"])}
    lost["BV"] = ~values["SAid"].isin(samples["SAid"]) & ~values["FMid"].isin(classes["FMid"])
    for kind, rows in lost.items():
        if rows.any():
            warn(
                f"Not carried over: {rows.sum():,} {kind} records whose sample is not given "
                f"({records[kind].place(int(rows.idxmax()))} is the first).",
                "Give all the tables of one download, unless other species were taken out.",
                kind="import",
            )


def _measure(rows: pd.DataFrame) -> pd.Series:
    """What each record measures, once its conversion factor has been applied."""
    given = rows["typeAssessment"].where(rows["typeAssessment"] != "", rows["typeMeasured"])
    return given.map({text: text.casefold() for text in given.unique()}).astype(object)


def _usual_length(classes: pd.DataFrame, values: pd.DataFrame) -> str:
    """The kind of length, such as total or fork length, that the most samples have."""
    found = pd.concat([t[["sample"]].assign(kind=_measure(t)) for t in (classes, values)])
    found = found.drop_duplicates()
    found = found[found["kind"].str.contains("length|width")]
    counts = found["kind"].value_counts()
    usual = max(counts.index, key=lambda kind: (counts[kind], "total" in kind), default="")
    others = found[~found["sample"].isin(found["sample"][found["kind"] == usual])]
    if len(others):
        warn(
            f"Not carried over: the lengths of {others['sample'].nunique():,} samples, which are "
            f"{listing(others['kind'].unique())} where the rest are {usual!r}.",
            "Give them a conversion factor and the same type for assessment.",
            kind="units",
        )
    return usual


def _factor(records: Records, rows: pd.Index) -> pd.Series:
    factor = records.numbers("conversionFactorAssessment", rows)
    return factor.where(factor > 0, 1.0)


def _classes(records: Records, rows: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Length classes in mm: the `lower` bound and `width` as measured, and the middle `length`."""
    kinds = _measure(rows)
    if (weighed := kinds.str.startswith("weight")).any():
        warn(f"Not carried over: {weighed.sum():,} FM records of weight classes.", kind="import")
    rows = rows[kinds.isin([measure, ""])]
    lower, count = (
        records.numbers(field, rows.index) for field in ("classMeasured", "numberAtUnit")
    )
    records.reject(~(lower >= 0), "classMeasured", "Enter the lower bound of the class in mm.")
    records.reject(
        ~(count.between(0, limits.COUNT) & (count % 1 == 0)),
        "numberAtUnit",
        f"Enter the number of fish measured, a whole number up to {limits.COUNT:,}.",
    )
    steps = np.diff(np.unique(lower.round()).astype(int))
    width = rows["accuracy"].str.casefold().map(_CLASS_MM).astype(float)
    width = width.fillna(np.gcd.reduce(steps) if len(steps) else 1)
    factor = _factor(records, rows.index)
    return rows[["sample", "FMid"]].assign(
        lower=lower * factor,
        width=width * factor,
        count=count,
        length=_middle(lower, width) * factor,
    )


def _middle(lower: pd.Series, width: pd.Series) -> pd.Series:
    """The middle of a class. A length in mm stands as it is."""
    return lower + width.where(width > 1, 0) / 2


def _individuals(records: Records, rows: pd.DataFrame, measure: str) -> pd.DataFrame:
    """One row for each fish, from one for each of its measurements, in mm and grams."""
    remedy = "Enter the fish's own number, which joins its measurements."
    records.reject(rows["nationalUniqueFishId"] == "", "nationalUniqueFishId", remedy)
    rows = rows.assign(fish=rows.groupby(_FISH, sort=False).ngroup())
    fish = rows.drop_duplicates("fish").set_index("fish")[_FISH[:2]].assign(count=1.0)
    rows, kinds = rows[rows["valueMeasured"] != ""], _measure(rows)[rows["valueMeasured"] != ""]

    def spread(own: pd.DataFrame, values: pd.Series, what: str = "") -> pd.Series:
        groups = values.groupby(own["fish"])
        if what and (twice := (groups.nunique() > 1).sum()):
            note(f"Fish with more than one {what}: {twice:,}. The first is used.", kind="import")
        return groups.first().reindex(fish.index)

    def measured(own: pd.DataFrame, scales: Mapping[str, int]) -> pd.Series:
        scale = own["valueUnitOrScale"].str.casefold().map(scales).astype(float)
        records.reject(scale.isna(), "valueUnitOrScale", f"Enter {list(scales)[1]!r}.")
        return records.numbers("valueMeasured", own.index) * scale * _factor(records, own.index)

    aged, long, sexed = (rows[kinds == kind] for kind in ("age", measure or None, "sex"))
    age = records.numbers("valueMeasured", aged.index)
    age = age.where(~age.isin([-1, -9]))
    faulty = age.notna() & ~(age.between(0, limits.AGES) & (age % 1 == 0))
    records.reject(faulty, "valueMeasured", "Enter an age in whole years, or leave it out.")
    fish["age"] = spread(aged, age, "age")
    fish["length"] = spread(long, measured(long, _TO_MM), "length")
    fish["width"] = spread(long, long["accuracy"].str.casefold().map(_CLASS_MM).astype(float))
    sex = spread(sexed, sexed["valueMeasured"].str.upper())
    fish["sex"] = sex.where(sex.isin(["F", "M"]), "").astype(object)

    weighed = rows[kinds.str.startswith("weight")]
    given, wanted = weighed["typeMeasured"].str.casefold(), kinds[weighed.index]
    whole = weighed["presentation"].str.upper().isin(_WHOLE) & ~given.str.contains("gutted")
    converted = (wanted == "weightlive") & (_factor(records, weighed.index) != 1)
    live = weighed[(given == "weightlive") | converted | (whole & ~wanted.str.contains("gutted"))]
    live = live.sort_values("typeMeasured", kind="stable")  # WeightLive before WeightMeasured
    fish["weight"] = spread(live, measured(live, _TO_GRAMS))
    if gutted := weighed["fish"].nunique() - live["fish"].nunique():
        warn(
            f"Not carried over: the weights of {gutted:,} fish that were not whole.",
            "Give them a conversion factor to WeightLive.",
            kind="units",
        )
    # How a fish came to be measured decides what its length says of the sample's.
    chosen = pd.concat([long, aged[~aged["fish"].isin(long["fish"])]])
    fish["share"] = spread(chosen, _shares(records, chosen)).fillna(1).replace(np.inf, np.nan)
    return fish


def _shares(records: Records, rows: pd.DataFrame) -> pd.Series:
    """How many fish of its sample each stands for; infinite in a stratum of unknown size."""
    total, taken = (
        records.numbers(field, rows.index) for field in ("numberTotal", "numberSampled")
    )
    share = (total / taken.where(taken > 0)).where(lambda ratio: ratio >= 1)
    stratified = rows["stratification"].str.upper().str.startswith("Y")
    stratified &= rows["selectionMethod"].str.upper() != "CENSUS"
    # Where the strata's sizes were not recorded, the number sampled is often entered for them.
    groups = share.groupby(rows["sample"])
    known = (groups.transform("max") > 1) & share.notna().groupby(rows["sample"]).transform("all")
    return share.where(known, 1.0).mask(stratified & ~known, np.inf)


def _class_of(fish: pd.DataFrame, classes: pd.DataFrame, ancestors: list[pd.Series]) -> pd.Series:
    """Each fish's row of `classes`: the one that it names, or else that of its length."""
    named = classes[classes["FMid"] != ""]
    found = fish["FMid"].map(pd.Series(named.index, named["FMid"])).astype(float)
    bounds = classes.reset_index(names="class").sort_values("lower")
    for step in ancestors:
        loose = fish.loc[found.isna() & fish["length"].notna(), ["sample", "length"]]
        loose = loose.assign(sample=loose["sample"].map(step).astype(int)).sort_values("length")
        nearest = pd.merge_asof(
            loose, bounds.drop(columns="length"), left_on="length", right_on="lower", by="sample"
        ).set_axis(loose.index)
        inside = nearest["length"] < nearest["lower"] + nearest["width"]
        found = found.fillna(nearest["class"][inside].astype(float))
    return found


def _in_classes(fish: pd.DataFrame, classes: pd.DataFrame) -> pd.Series:
    """Lengths as the frequencies have them, so that ages are not shifted by part of a class."""
    width = fish["width"].fillna(0).clip(lower=classes["width"].mode()[0])
    own = _middle(np.floor(fish["length"] / width + 1e-9) * width, width)
    return fish["class"].map(classes["length"]).fillna(own.where(fish["length"] > 0))
