"""Commercial landings (CL), and the categories of catch that they share with the samples."""

import numpy as np
import pandas as pd

from caa._input.importers.programme import COVERED, MATTERS
from caa._input.importers.rdbes.hierarchy import gear_of
from caa._input.importers.rdbes.records import Records
from caa._util.messages import InputError, listing, note, warn

_FRACTIONS = {
    "": "Lan",
    "lan": "Lan",
    "bms": "BMS",
    "dis": "Dis",
    "regdis": "Dis",
    "catch": "Catch",
}
_MEANINGS = {"BMS": "fish below the minimum size", "Dis": "discards", "Catch": "unsorted catch"}
UNSORTED = "unsorted"
_ERROR = "scientificWeightErrorMeasureValue"
# The width of a 90% interval, in standard deviations.
_WIDTH_90 = 3.29


def read_landings(records: Records, species: str) -> pd.DataFrame:
    """The species' rows, with weights in kg and the standard error `sd` of each."""
    records.require("speciesCode", "year")
    rows = records.rows[records.rows["speciesCode"] == species]
    if rows.empty and len(records.rows):
        others = listing(records.rows["speciesCode"].value_counts().index)
        raise InputError(
            f"The landings (CL) have no rows of species {species}. They have {others}.\n"
            "Give this species' landings."
        )
    weight = records.numbers("scientificWeight", rows.index)
    weight = weight.fillna(records.numbers("officialWeight", rows.index))
    records.reject(~(weight >= 0), "scientificWeight", "Enter the live weight in kg.")
    times = {}
    for field, parts in {"quarter": 4, "month": 12}.items():
        times[field] = records.numbers(field, rows.index).replace(-9, np.nan)
        faulty = times[field].notna() & ~times[field].isin(range(1, parts + 1))
        records.reject(faulty, field, f"Enter a {field} from 1 to {parts}.")
    first, second = (records.numbers(_ERROR + name, rows.index) for name in ("First", "Second"))
    relative = rows[_ERROR + "Type"].str.upper() == "RSE"
    sd = (weight * first / 100).where(relative, (second - first).abs() / _WIDTH_90)
    _check_overlap(records, rows)
    return pd.DataFrame(
        {
            "year": rows["year"],
            **times,
            "area": rows["area"],
            "gear": gear_of(rows["metier6"]),
            "metier": rows["metier6"],
            "country": rows["vesselFlagCountry"],
            "fraction": _fractions(rows["catchCategory"]),
            "category": rows["commercialSizeCategory"],
            "weight": weight,
            "sd": sd.fillna(0),
        }
    )


def _check_overlap(records: Records, rows: pd.DataFrame) -> None:
    """A country uploads a year as a whole, so two files that hold it probably hold it twice."""
    years = rows.assign(file=records.files(rows.index))
    years = years.groupby(["vesselFlagCountry", "year", "quarter", "area", "metier6"])["file"]
    if (twice := years.nunique() > 1).any():
        warn(
            f"The landings of {' in '.join(twice.idxmax()[:2])} are in more than one file, and "
            "were added up.",
            "If they are the same landings, import one of the files.",
            kind="landings",
        )


def _fractions(codes: pd.Series) -> pd.Series:
    return codes.str.casefold().map(_FRACTIONS).fillna(codes).astype(object)


def match_categories(
    samples: pd.DataFrame, measured: pd.Series, landings: pd.DataFrame
) -> tuple[pd.Series, pd.DataFrame]:
    """Each sample's category, NaN if it is left out, and the landings that samples stand for.

    A fraction of the catch, such as discards, is kept if it is both sampled and weighed in CL.
    Size categories are kept if CL gives them too. With one category, every label is "".
    """
    fraction = _fractions(samples["catchCategory"])
    has_fish = samples.index.isin(measured)
    sampled = set(fraction[has_fish])
    landed = set(landings["fraction"][landings["weight"] > 0]) or {"Lan"}
    if "Catch" in sampled - landed and ("Lan" not in sampled or "Dis" not in sampled):
        warn(
            "Samples of the unsorted catch are taken to be of the landings.",
            "If small fish were discarded afterwards, remove those samples.",
            kind="design",
        )
        fraction = fraction.replace("Catch", "Lan")
        sampled = set(fraction[has_fish])
    if not (kept := sampled & landed):
        raise InputError(
            f"The samples are of the catch categories {listing(sorted(sampled))}, and the landings "
            f"(CL) of {listing(sorted(landed))}.\nGive samples and weights of the same category."
        )
    for code in sorted(sampled - kept):
        warn(
            f"Not carried over: {(has_fish & (fraction == code)).sum():,} samples of "
            f"{_MEANINGS.get(code, code)} ({code}), since CL has no weight to raise them to.",
            "Add that weight to CL to include them.",
            kind="design",
        )
    for code in sorted(landed - kept):
        weight = landings["weight"][landings["fraction"] == code].sum()
        share = weight / landings["weight"].sum()
        (warn if share > MATTERS else note)(
            f"Not carried over: {weight:,.0f} kg of {_MEANINGS.get(code, code)} ({code}, "
            f"{share:.1%} of CL), which no sample is of.",
            kind="landings",
        )
    if "Dis" in kept:
        warn(
            "Samples of discards are raised to the discards that CL registers.",
            "If you have a better estimate, enter it in landings.csv with its cv.",
            kind="landings",
        )
    landings = landings[landings["fraction"].isin(kept)]
    size = samples["commSizeCat"]
    main = landings[landings["fraction"] == "Lan"]
    sizes = set(size[has_fish & (fraction == "Lan")])
    graded = main["weight"][main["category"].isin(sizes - {""})].sum()
    use_sizes = len(sizes - {""}) > 1 and graded > COVERED * main["weight"].sum()
    if len(sizes - {""}) > 1 and not use_sizes:
        note(
            "CL does not give the samples' size categories, so these are weighted within units.",
            kind="design",
        )

    def category(fraction: pd.Series, size: pd.Series) -> pd.Series:
        if use_sizes:
            return fraction.where(fraction != "Lan", size.replace("", UNSORTED))
        return fraction if len(kept) > 1 else fraction.map(dict.fromkeys(kept, ""))

    labels = category(landings["fraction"], landings["category"])
    landings = landings.assign(category=labels).drop(columns="fraction")
    return category(fraction, size).where(fraction.isin(kept)), landings
