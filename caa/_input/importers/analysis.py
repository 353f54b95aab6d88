"""An imported analysis, before it is written."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from caa._util.messages import InputError, listing, note, warn


class Effect(NamedTuple):
    """A term of a formula: its function, such as "iid", and the columns that it crosses."""

    kind: str
    columns: tuple[str, ...]

    @property
    def is_haul_size(self) -> bool:
        """Whether it is the size of a haul in numbers, or as a weight."""
        return self.kind in ("haulsize", "catch_weight")


@dataclass
class Analysis:
    """Tables in cm and kg, with labels as text, and the model as its source describes it."""

    samples: pd.DataFrame
    landings: pd.DataFrame
    weights: pd.DataFrame | None = None
    key: pd.DataFrame | None = None
    parts: str | None = None
    sex: str | None = None
    use_sex: bool = False
    age_effects: list[Effect] = field(default_factory=list)
    weight_effects: list[Effect] = field(default_factory=list)
    from_reca: bool = False
    growth: str = "log(age)"
    ages: tuple[int, int] | None = None
    neighbours: pd.DataFrame | None = None
    age_error: pd.DataFrame | None = None
    use_age_error: bool = False
    # Each stock's chance that a certain, and an uncertain, otolith is rightly classified.
    stocks: dict[str, tuple[float, float]] = field(
        default_factory=lambda: {"coastal": (1.0, 1.0), "atlantic": (1.0, 1.0)}
    )
    use_stocks: bool = False
    year: int | None = None
    seed: int = 1

    @property
    def fish(self) -> pd.DataFrame:
        """The samples and the key together."""
        return self.samples if self.key is None else pd.concat([self.samples, self.key])

    @property
    def weighed(self) -> pd.DataFrame:
        table = self.fish if self.weights is None else self.weights
        return table[table["weight"].notna() & table["length"].notna()]

    def blank_unmeasured(self) -> None:
        """Databases often hold 0 for a length or weight that was not taken."""
        for table in (table for table in (self.samples, self.key) if table is not None):
            for column in table.columns.intersection(["length", "weight"]):
                if (rows := table[column] <= 0).any():
                    table.loc[rows, column] = np.nan
                    warn(
                        f"Fish with a {column} of 0 or less: {rows.sum():,}. It is left empty.",
                        kind="import",
                    )

    def age_range(self) -> tuple[int, int]:
        read = self.fish["age"].dropna()
        if read.empty:
            raise InputError("No fish has an age. Import samples whose ages have been read.")
        return self.ages or (int(read.min()), int(read.max()))


def choose_species(codes: pd.Series, species: str | None) -> str:
    """The AphiaID that was asked for, or else the only one among the samples' `codes`."""
    present = list(codes[codes != ""].value_counts().index)
    if species in present or (species is None and len(present) == 1):
        return species or present[0]
    problem = f"No sample is of species {species}" if species else "The species must be named"
    raise InputError(
        f"{problem}. The samples have {listing(present, 10) or 'no AphiaID'}, commonest first.\n"
        "Give the AphiaID with --species."
    )


def add_parts(samples: pd.DataFrame, part: np.ndarray, count: np.ndarray) -> None:
    """Add `catch_count`, and `raising_factor` if any haul was sorted into parts.

    `part` names each fish's part of its haul, and `count` is the number of fish in that part.
    """
    fish = pd.DataFrame({"unit": samples["unit"], "part": part})
    fish["count"] = np.where(count > 0, count, np.nan)
    parts = fish.groupby(["unit", "part"])["count"]
    count, share = parts.transform("first").to_numpy(), 1 / parts.transform("size").to_numpy()
    factor = pd.Series(count * share, samples.index)
    known = factor.notna().groupby(samples["unit"]).transform("all")
    split = fish.groupby("unit")["part"].transform("nunique") > 1
    if known.any() and "catch_count" not in samples:
        total = factor.groupby(samples["unit"]).transform("sum")
        samples["catch_count"] = total.round().clip(lower=1).where(known)
    if (split & known).any():
        samples["raising_factor"] = factor.where(split & known, 1)
        hauls = samples["unit"][split & known].nunique()
        note(
            f"Hauls sorted into parts: {hauls}. Their fish are weighted by raising_factor.",
            kind="import",
        )
    if (split & ~known).any():
        hauls = samples["unit"][split & ~known].nunique()
        warn(
            f"Hauls sorted into parts of unknown size: {hauls}. "
            "Their parts are taken to have been sampled at the same rate.",
            "Give the number of fish in each part.",
            kind="design",
        )


def fill_gaps(table: pd.DataFrame, columns: list[str], what: str) -> None:
    """Give a label to the rows that lack one, and a time of year likewise, so none is lost."""
    for column in columns:
        if column in table and (empty := table[column] == "").any():
            table.loc[empty, column] = "unknown"
            note(
                f"Rows of {what} with no {column}: {empty.sum():,}. They have the level unknown.",
                kind="import",
            )
    if "year_fraction" in table and (empty := table["year_fraction"].isna()).any():
        middle = 0.5 if empty.all() else table["year_fraction"].median()
        table["year_fraction"] = table["year_fraction"].fillna(middle)
        warn(
            f"Rows of {what} with no date: {empty.sum():,}. Their year_fraction is {middle:.2f}.",
            kind="import",
        )


def keep_rows(table: pd.DataFrame, keep: pd.Series, what: str) -> pd.DataFrame:
    """The rows to keep. `what` describes the others."""
    if not keep.all():
        warn(f"Not carried over: {what} ({(~keep).sum():,} of {len(keep):,}).", kind="import")
    return table[keep].reset_index(drop=True)
