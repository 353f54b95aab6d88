"""What share of its haul or landing each sample is, through any chain of subsamples."""

import numpy as np
import pandas as pd

from caa._input.importers.rdbes.hierarchy import Hierarchy
from caa._input.importers.rdbes.records import Records

_DEEPEST = 20
_GRAMS = 1000


def parents(records: Records, samples: pd.DataFrame) -> pd.Series:
    """The row of the sample that each is a subsample of, or its own row if it is of none."""
    first = samples[samples["sequenceNumber"] != ""].drop_duplicates(["SSid", "sequenceNumber"])
    known = pd.MultiIndex.from_frame(first[["SSid", "sequenceNumber"]])
    wanted = pd.MultiIndex.from_frame(samples[["SSid", "parentSequenceNumber"]])
    found = np.append(first.index, -1)[known.get_indexer(wanted)]
    orphans = (samples["parentSequenceNumber"] != "") & (found < 0)
    remedy = "Give the sequence number of another sample of the same species selection."
    records.reject(orphans, "parentSequenceNumber", remedy)
    parent = pd.Series(np.where(found < 0, samples.index, found), samples.index)
    top = parent
    for _ in range(_DEEPEST):
        top = top.map(parent)
    circle = (found >= 0) & (top.map(samples["parentSequenceNumber"]) != "")
    records.reject(circle, "parentSequenceNumber", "A sample cannot be a subsample of itself.")
    return parent


def lineage(parent: pd.Series) -> list[pd.Series]:
    """Each sample's row, its parent's, and so on up; -1 above the top."""
    steps = [pd.Series(parent.index, parent.index)]
    while True:
        upper = steps[-1].map(parent).fillna(-1).astype(int)
        upper = upper.where(upper != steps[-1], -1)
        if (upper < 0).all():
            return steps
        steps.append(upper)


def sample_sizes(hierarchy: Hierarchy, parent: pd.Series) -> pd.DataFrame:
    """For each sample: its `raising_factor`, its own `sample_kg`, and the `catch_kg` it stands for.

    A subsample stands for no catch beyond its parent's. What is not known is NaN.
    """
    samples = hierarchy.samples

    def positive(field: str, kind: str = "SA") -> pd.Series:
        values = hierarchy.numbers(kind, field)
        return values.where(values > 0)

    to_live = positive("conversionFactorMeasLive").fillna(1)
    total, taken = (
        positive(f"{name}WeightLive").fillna(positive(f"{name}WeightMeasured") * to_live) / _GRAMS
        for name in ("total", "sample")
    )
    # Two boxes from one pile are two records, and each gives the weight of the whole pile.
    fields = ["SSid", "parentSequenceNumber", "speciesCode", "stratumName", "catchCategory"]
    pile = [*(samples[field] for field in (*fields, "commSizeCat", "sex")), total.fillna(0)]
    boxes = taken.groupby(pile).transform("size")
    pooled = taken.groupby(pile).transform("mean") * boxes
    census = (samples["selectionMethod"].str.upper() == "CENSUS").map({True: 1.0, False: np.nan})
    own = (
        (total / pooled)
        .mask(total == taken, 1.0)
        .fillna(positive("numberTotal") / positive("numberSampled"))
        .fillna(1 / positive("inclusionProb"))
        .fillna(census)
    )
    selection = (positive("numberTotal", "SS") / positive("numberSampled", "SS")).fillna(1)
    factor = selection.copy()
    for step in lineage(parent):
        factor *= step.map(own).where(step >= 0, 1.0)
    catch = (taken * own).fillna(total / boxes) * selection
    return pd.DataFrame(
        {
            "raising_factor": factor,
            "sample_kg": taken,
            "catch_kg": catch.where(parent == parent.index, 0.0),
        }
    )
