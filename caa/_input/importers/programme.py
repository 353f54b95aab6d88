"""A model for the samples and landings of a national programme, whose files hold none."""

import numpy as np
import pandas as pd

from caa._input.importers.analysis import Analysis, Effect, fill_gaps, keep_rows
from caa._input.importers.columns import labels
from caa._input.tables.order import natural_key
from caa._util.messages import InputError, listing, note, warn

MATTERS = 0.02
"""The share of the landed weight above which a note becomes a warning."""
COVERED = 0.9
"""The share of the landed weight that samples must cover for a finer covariate to be used."""
_UNITS_FOR_FIXED = 3
_UNITS_FOR_SIZE = 8
_BY_FACTORS = Effect("haulsize", ("raising_factor",))
_CELLS = ("year", "quarter", "country", "area", "gear", "metier", "category")
_FIXED = ("year", "quarter", "category")
_CLUSTERS = ("trip", "boat", "visit")
_FISH = ("sex", "otolith_type", "count", "age", "length", "weight")


def propose(
    fish: pd.DataFrame,
    landings: pd.DataFrame,
    *,
    key: pd.DataFrame | None = None,
    weights: pd.DataFrame | None = None,
    by_sex: bool = False,
) -> Analysis:
    """Tables with matching labels, and terms for what they share.

    Fish have `unit`, `date`, `year`, their measurements, any of the cells' and clusters' labels,
    and `raising_factor`, `catch_kg` and `proportional`. Landings have the cells' labels, `month`,
    `weight` and `sd`. What is unknown is "" or NaN.
    """
    given = {"samples": fish, "key": key, "weights": weights}
    tables = {name: _timed(t) for name, t in given.items() if t is not None and len(t)}
    landings = _landed_times(landings)
    if landings.empty:
        landings = _blank_landings(tables["samples"])
    tables, landings = _common_years(tables, landings)
    _match_areas(list(tables.values()), landings)
    samples = tables["samples"]
    cells = [c for c in _CELLS if c in samples and c in landings]
    cells = [c for c in cells if (samples[c] != "").any() and (landings[c] != "").any()]
    years = sorted(set(landings["year"]) - {""})
    cells = [c for c in cells if c in ("quarter", "area", "gear") or _varies(c, samples, landings)]
    for name, table in {**tables, "landings": landings}.items():
        if name == "key":  # its covariates are optional
            tables[name] = table.drop(columns=[c for c in cells if (table[c] == "").all()])
        else:
            fill_gaps(table, cells, name)
    effects = _cell_effects(cells, tables, landings)
    clusters = _clusters(samples)
    for table in tables.values():
        for column in clusters:
            table[column] = table[column].mask(table[column] == "", table["unit"])
    effects += [Effect("iid", (column,)) for column in clusters]
    parts = "category" if "category" in cells else None
    effects += _haul_size(samples, parts)

    known = [c for c in _CLUSTERS if c in samples and _groups_units(samples, c)]
    order = ["unit", "date", *cells, *known, "year_fraction", "catch_kg", "raising_factor", *_FISH]
    for name, table in tables.items():
        skipped = ("catch_kg", "raising_factor") * (name != "samples")
        blank = [c for c in ("sex", "otolith_type") if c in table and (table[c] == "").all()]
        blank += ["count"] * bool((table["count"] == 1).all())
        tables[name] = table[[c for c in order if c in table and c not in (*skipped, *blank)]]
    year = int(years[0]) if len(years) == 1 and years[0].isdigit() else None
    analysis = Analysis(
        **tables, landings=_summed(landings, cells), age_effects=effects, parts=parts, year=year
    )
    analysis.weight_effects = [effect for effect in effects if not effect.is_haul_size]
    sexes = {sex for t in tables.values() if "sex" in t for sex in t["sex"][t["age"].notna()]}
    if {"F", "M"} <= sexes and "sex" in analysis.samples:
        analysis.sex, analysis.use_sex = "sex", by_sex
    return analysis


def _timed(fish: pd.DataFrame) -> pd.DataFrame:
    date = fish["date"].dt
    year = labels(date.year)
    return fish.assign(
        date=date.strftime("%Y-%m-%d"),
        year=np.where(fish["year"] == "", year, fish["year"]),
        quarter=labels(date.quarter),
        year_fraction=((date.day_of_year - 0.5) / (365 + date.is_leap_year)).round(6),
    )


def _landed_times(landings: pd.DataFrame) -> pd.DataFrame:
    quarter = np.ceil(landings["month"] / 3)
    quarter = landings["quarter"].fillna(quarter) if "quarter" in landings else quarter
    middle = ((landings["month"] - 0.5) / 12).fillna((quarter - 0.5) / 4)
    return landings.assign(quarter=labels(quarter), year_fraction=middle.round(6))


def _blank_landings(samples: pd.DataFrame) -> pd.DataFrame:
    warn(
        "No landings were given, so landings.csv has the sampled cells and no weights.",
        "Enter the landed kg there, or import again with the landings.",
        kind="landings",
    )
    cells = samples[[c for c in _CELLS if c in samples]].drop_duplicates()
    middle = (pd.to_numeric(cells["quarter"], errors="coerce") - 0.5) / 4
    return cells.assign(year_fraction=middle, weight=np.nan, sd=0.0)


def _common_years(
    tables: dict[str, pd.DataFrame], landings: pd.DataFrame
) -> tuple[dict[str, pd.DataFrame], pd.DataFrame]:
    sampled, landed = (set(t["year"]) - {""} for t in (tables["samples"], landings))
    if not sampled or not landed:
        return tables, landings
    if not sampled & landed:
        raise InputError(
            f"The samples are from {listing(sorted(sampled))}, and the landings from "
            f"{listing(sorted(landed))}.\nGive samples and landings of the same year."
        )
    both = [*(sampled & landed), ""]
    what = f"landings of {listing(sorted(landed - sampled))}, with no samples"
    landings = keep_rows(landings, landings["year"].isin(both), f"rows of {what}")
    what = "of years with no landings"
    kept = {n: keep_rows(t, t["year"].isin(both), f"rows of {n} {what}") for n, t in tables.items()}
    return {name: table for name, table in kept.items() if len(table)}, landings


def _match_areas(tables: list[pd.DataFrame], landings: pd.DataFrame) -> None:
    """Where one side has 27.3.d.28 and the other its part 27.3.d.28.1, both get the whole."""
    sampled, landed = set(tables[0]["area"]), set(landings["area"])
    wholes = {}
    for own, other in ((sampled, landed), (landed, sampled)):
        for area in own - other:
            if around := [whole for whole in other if area.startswith(f"{whole}.")]:
                wholes[area] = max(around, key=len)
    if wholes:
        for table in (*tables, landings):
            table["area"] = table["area"].map(lambda area: wholes.get(area, area))
        note(
            f"The areas {listing(sorted(wholes))} are given as "
            f"{listing(sorted(set(wholes.values())))}, so that samples and landings agree.",
            kind="import",
        )


def _varies(column: str, samples: pd.DataFrame, landings: pd.DataFrame) -> bool:
    return len({*samples[column], *landings[column]} - {""}) > 1


def _cell_effects(
    cells: list[str], tables: dict[str, pd.DataFrame], landings: pd.DataFrame
) -> list[Effect]:
    """Times and categories are fixed effects where all are well sampled, and the rest random."""
    samples, weight = tables["samples"], landings["weight"].fillna(1)

    def unsampled(column: str) -> float:
        return weight[~landings[column].isin(samples[column])].sum() / max(weight.sum(), 1)

    finer = "metier" in cells and unsampled("metier") < 1 - COVERED
    finer = finer and samples["metier"].nunique() > samples.get("gear", samples["metier"]).nunique()
    effects = []
    for column in [c for c in cells if c != ("gear" if finer else "metier")]:
        units = samples.groupby(column)["unit"].nunique()
        share = unsampled(column)
        used = len(units) > 1 and share < 1
        if used:
            landed = set(landings[column][weight > 0])
            fixed = column in _FIXED and _can_be_fixed(column, landed, tables)
            effects.append(Effect("fixed" if fixed else "iid", (column,)))
        # A model's own check tells of the unsampled levels of its terms, but a stock has borders.
        if share > MATTERS and (column in ("area", "country") or not used):
            levels = sorted(set(landings[column][weight > 0]) - set(units.index), key=natural_key)
            warn(
                f"No sample has the {column} {listing(levels)} ({share:.0%} of the landed weight).",
                "It is raised with the other samples. If it is of another stock, or is not yours "
                "to raise, remove it from landings.csv.",
                kind="landings",
                place=column,
            )
    return effects


def _can_be_fixed(column: str, landed: set[str], tables: dict[str, pd.DataFrame]) -> bool:
    """Whether each landed level has some units, and aged and weighed fish if any level has."""
    units = tables["samples"].groupby(column)["unit"].nunique()
    fish = pd.concat([table for table in tables.values() if column in table])
    known = [set(fish[column][fish[measure].notna()]) for measure in ("age", "weight")]
    enough = set(units.index[units >= _UNITS_FOR_FIXED])
    return all(landed <= levels for levels in (enough, *known) if levels or levels is enough)


def _groups_units(samples: pd.DataFrame, column: str) -> bool:
    units = samples.drop_duplicates("unit")[column]
    return bool(units[units != ""].duplicated().any())


def _clusters(samples: pd.DataFrame) -> list[str]:
    """The trips, boats or visits to a port that hold several units, whose fish are alike."""
    units = samples.drop_duplicates("unit")
    chosen: list[str] = []
    sizes = [len(units)]
    for column in _CLUSTERS:
        if column in units:
            levels = units[column].mask(units[column] == "", units["unit"]).nunique()
            # An effect with nearly as many levels as another could not be told from it.
            if levels >= _UNITS_FOR_FIXED and all(abs(levels - n) > 0.2 * n for n in sizes):
                chosen.append(column)
                sizes.append(levels)
    return chosen


def _haul_size(samples: pd.DataFrame, parts: str | None) -> list[Effect]:
    """The term that weights units by their size. Only the columns that it needs are left."""
    by = ["unit", parts] if parts else ["unit"]
    units, groups = samples.drop_duplicates(by), samples.groupby(by)
    known = groups["raising_factor"].transform("count") == groups["unit"].transform("size")
    if doubtful := samples["unit"][~known & (groups["sample"].transform("nunique") > 1)].nunique():
        warn(
            f"Units sorted into parts of unknown size: {doubtful:,}. Their parts are taken to have "
            "been sampled at the same rate.",
            "Give the total and sampled weight of each part.",
            kind="design",
        )
    factor, unit = samples["raising_factor"].where(known, 1.0), groups.ngroup()
    totals = (factor * samples["count"]).groupby(unit).transform("sum")
    proportional, weighed = _are_proportional(units), units["catch_kg"].dropna()
    # A missing weight can be estimated, but raising factors serve only if all units have them.
    counted = known.all() and factor.nunique() > 1
    enough = len(weighed) == len(units) if counted else len(weighed) >= len(units) / 2
    effects = []
    if proportional:
        note(
            "Units were drawn in proportion to their size, so they are not weighted by it again.",
            kind="design",
        )
    elif len(units) < _UNITS_FOR_SIZE:
        note(
            "The units are too few to be weighted by their size, so all count alike.", kind="design"
        )
    elif enough and weighed.nunique() > 1:
        effects = [Effect("catch_weight", ("catch_kg",))]
    elif counted:
        effects = [_BY_FACTORS]
    else:
        note("The sizes of the units are not known, so all count alike.", kind="design")
    if proportional or weighed.empty:
        del samples["catch_kg"]
    if _BY_FACTORS not in effects and factor.round(9).groupby(unit).nunique().max() == 1:
        del samples["raising_factor"]
    elif proportional or not known.all():
        # The factors then weight fish within a unit, and must not suggest that one is larger.
        samples["raising_factor"] = factor / totals * totals.median()
    return effects


def _are_proportional(units: pd.DataFrame) -> bool:
    """Whether most units were drawn in proportion to their size."""
    share = units["proportional"].mean()
    if 0 < share < 1:
        warn(
            f"{share:.0%} of the units were drawn in proportion to their size, and the rest were "
            "not. All are taken to have been drawn as most were.",
            "Import the two sampling schemes apart.",
            kind="design",
        )
    return bool(share > 0.5)


def _summed(landings: pd.DataFrame, cells: list[str]) -> pd.DataFrame:
    """One row for each cell and time. The errors of estimated weights are taken as independent."""
    groups = landings.assign(variance=landings["sd"] ** 2).groupby([*cells, "year_fraction"])
    summed = groups[["weight", "variance"]].sum(min_count=1).reset_index()
    cv = (np.sqrt(summed.pop("variance")) / summed["weight"]).fillna(0)
    return summed.assign(cv=cv.round(4)) if cv.any() else summed
