"""From each sample up to its haul, trip or landing, by the keys, whatever the hierarchy."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from caa._input.importers.rdbes.records import Records
from caa._util.messages import InputError, listing, note, warn

_UPPER = ("SS", "FO", "LE", "FT", "VS", "TE", "OS", "LO", "SD", "DE")
# Tables that describe the catch from beside the chain of selection: (table, what it points to).
_BESIDE = (("LE", "SA"), ("LE", "SS"), ("FT", "FO"), ("LE", "FT"))
_STAGES = {
    "LO": "locations",
    "OS": "onshore events",
    "TE": "periods",
    "VS": "vessels",
    "FT": "trips",
    "LE": "landings",
    "FO": "hauls",
}
_DATES = (
    *(("FO", "endDate"), ("FO", "startDate")),
    *(("LE", "date"), ("FT", "arrivalDate"), ("OS", "samplingDate")),
)


class Hierarchy:
    """The records above some samples. Every result has a row for each sample."""

    def __init__(self, records: Mapping[str, Records], samples: pd.DataFrame) -> None:
        self.records, self.samples = records, samples
        # The label of each sample's row in each table, -1 if it has none.
        self._rows = {kind: np.full(len(samples), -1) for kind in _UPPER}
        self._rows["SA"] = samples.index.to_numpy()
        self._climb("SA")
        for kind, target in _BESIDE:
            rows = records[kind].rows
            rows = rows[rows[f"{target}id"] != ""].drop_duplicates(f"{target}id")
            found = _find(self.texts(target, f"{target}id"), rows[f"{target}id"])
            # A landing that only points to the trip is one of its sales, not what was sampled.
            wanted = (self._rows[kind] < 0) & ((self._rows["FO"] < 0) | (target != "FT"))
            self._rows[kind] = np.where(wanted, found, self._rows[kind])
            self._climb(kind)
        self._check_links()

    def _climb(self, kind: str) -> None:
        for upper in _UPPER:
            found = _find(self.texts(kind, f"{upper}id"), self.records[upper].rows[f"{upper}id"])
            if (new := (self._rows[upper] < 0) & (found >= 0)).any():
                self._rows[upper] = np.where(new, found, self._rows[upper])
                self._climb(upper)

    def _check_links(self) -> None:
        links = [("SA", "SS"), *(("SS", upper) for upper in ("FO", "LE", "FT"))]
        for kind, upper in links:
            key = self.texts(kind, f"{upper}id")
            # A trip is optional above a haul or a landing.
            needed = upper != "FT" or not (self.has("FO") | self.has("LE")).any()
            if needed and (broken := (key != "") & ~self.has(upper)).any():
                row = int(np.argmax(broken))
                raise InputError(
                    f"{self.records[kind].place(self._rows[kind][row])}: no {upper} record has the "
                    f"{upper}id {key.iloc[row]}.\nGive all the tables of one download."
                )

    def has(self, kind: str) -> np.ndarray:
        return self._rows[kind] >= 0

    def texts(self, kind: str, field: str) -> pd.Series:
        values = self.records[kind].rows[field].reindex(self._rows[kind], fill_value="")
        return values.set_axis(self.samples.index)

    def numbers(self, kind: str, field: str) -> pd.Series:
        values = self.records[kind].numbers(field, self._used(kind))
        return values.reindex(self._rows[kind]).set_axis(self.samples.index)

    def _used(self, kind: str) -> pd.Index:
        return pd.Index(np.unique(self._rows[kind][self.has(kind)]))

    def nearest(self, field: str, *kinds: str) -> pd.Series:
        """A field from the first of the tables in which it is filled in."""
        values = self.texts(kinds[0], field)
        for kind in kinds[1:]:
            values = values.where(values != "", self.texts(kind, field))
        return values

    def label(self, *kinds: str) -> pd.Series:
        """A name, such as FO12, for the first of these records that a sample has."""
        names = pd.Series("", self.samples.index, object)
        for kind in reversed(kinds):
            key = self.texts(kind, f"{kind}id").str.replace(":", "_")
            names = names.where(~self.has(kind), kind + key)
        return names

    def covariates(self) -> pd.DataFrame:
        """What is known of where, when and how each sample was caught, and its unit."""
        date = pd.Series(pd.NaT, self.samples.index, "datetime64[s]")
        for kind, field in _DATES:
            dates = self.records[kind].dates(field, self._used(kind)).reindex(self._rows[kind])
            date = date.fillna(dates.set_axis(date.index))
        fishing = ("SA", "FO", "LE")
        metier, gear = self.nearest("metier6", *fishing), self.nearest("gear", *fishing)
        table = pd.DataFrame(
            {
                "date": date,
                "area": self.nearest("area", *fishing),
                "gear": gear_of(metier).where(metier != "", gear),
                "metier": metier,
            }
        )
        unit = self.label("FO", "LE", "FT", "SS", "SA")
        # A landing may hold fish of several areas or gears, which are then units of their own.
        cell = table.astype(str).assign(unit=unit).groupby([*table, "unit"], dropna=False).ngroup()
        number = cell.groupby(unit).rank(method="dense").astype(int).astype(str)
        table.insert(
            0, "unit", unit.where(cell.groupby(unit).transform("nunique") == 1, unit + "-" + number)
        )
        return table.assign(
            year=self.texts("DE", "year"),
            country=self.texts("SD", "country"),
            boat=self.nearest("encryptedVesselCode", "LE", "FT", "VS"),
            trip=self.label("FT", "LE"),
            visit=self.label("OS"),
        )

    def proportional(self, size: pd.Series) -> pd.Series:
        """Whether each sample's unit was drawn with a chance in proportion to its `size`."""
        unequal = pd.Series(False, self.samples.index)
        chance = pd.Series(0.0, self.samples.index)
        for kind in _STAGES:
            stage = self.texts(kind, "selectionMethod").str.upper().str.startswith("UPS")
            given = self.numbers(kind, "selectionProb").fillna(self.numbers(kind, "inclusionProb"))
            chance += np.log(given.where(given > 0)).where(stage, 0.0)
            unequal |= stage
        known = unequal & chance.notna() & size.notna()
        # Unequal chances may follow something else, and then they do not even out the sizes.
        if known.sum() > 2 and (np.log(size) - chance)[known].std() >= np.log(size)[known].std():
            warn(
                "Units were drawn with unequal chances that do not follow their size.",
                "Those chances are not used. Name what they depend on in the age formula.",
                kind="design",
            )
            return unequal & False
        return unequal

    def report_design(self) -> None:
        """Say what the model does not use of the way in which the units were drawn."""
        stages = []
        for kind, name in _STAGES.items():
            if self.has(kind).any():
                facts = sorted(set(self.texts(kind, "selectionMethod")) - {""})
                for field, fact in (("stratification", "stratified"), ("clustering", "clustered")):
                    if not set(self.texts(kind, field).str[:1].str.upper()) <= {"", "N"}:
                        facts.append(fact)
                refused = self.records[kind].rows["sampled"].str.upper().str.startswith("N").sum()
                facts += [f"{refused:,} not sampled"] * bool(refused)
                stages.append(f"{name} ({', '.join(facts)})" if facts else name)
        hierarchies = listing(sorted(set(self.texts("DE", "hierarchy")) - {""}), 13) or "unknown"
        note(
            f"Not used of the design (hierarchy {hierarchies}): the strata, clusters, totals, "
            f"inclusion probabilities and non-response of the {', '.join(stages) or 'units'}.",
            "The model weights its cells by their landings instead.",
            kind="design",
        )
        if len(schemes := sorted(set(self.texts("DE", "samplingScheme")) - {""})) > 1:
            note(f"The sampling schemes {listing(schemes)} are taken together.", kind="design")
        if invalid := self.label("FO")[self.texts("FO", "validity").str.upper() == "I"].nunique():
            warn(
                f"Hauls marked as invalid: {invalid:,}. They are kept, as part of the catch.",
                "Remove them if their fish are not typical.",
                kind="design",
            )


def gear_of(metier: pd.Series) -> pd.Series:
    """The gear that a métier such as OTB_DEF_>=120_0_0 begins with."""
    return metier.str.replace(r"_.*", "", regex=True)


def _find(wanted: pd.Series, keys: pd.Series) -> np.ndarray:
    """The label of the row that has each wanted key, or -1."""
    keys = keys[keys != ""]
    return np.append(keys.index.to_numpy(int), -1)[pd.Index(keys).get_indexer(pd.Index(wanted))]
