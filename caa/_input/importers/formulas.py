"""Formulas for an imported model, with the terms changed that the data cannot support."""

import numpy as np
import pandas as pd

from caa._input.importers.analysis import Analysis, Effect
from caa._input.tables.order import natural_key
from caa._util.messages import InputError, listing, note, warn


def formulas(analysis: Analysis) -> tuple[list[str], list[str]]:
    """The formulas to write, and those for age, length and weight that make the report's model.

    The first have no length formula, so that the defaults choose the growth curve and its spread.
    """
    fish, weighed = analysis.fish, analysis.weighed
    aged = fish[fish["age"].notna() & fish["length"].notna()]
    if analysis.key is not None:
        aged = analysis.samples
    if analysis.use_stocks:
        if "otolith_type" not in weighed:
            raise InputError("Two stocks need an otolithtype for the weighed fish too. Add it.")
        weighed = weighed[weighed["otolith_type"].isin(["1", "2", "4", "5"])]
    age = _supported(analysis.age_effects, aged, analysis, "aged")
    weight = analysis.weight_effects
    if weighed.empty:
        warn(
            "No fish has a weight, which is needed to turn landings into numbers.",
            'Add a table of lengths and weights under [data], as weights = "weights.csv".',
            kind="weights",
        )
    else:
        weight = _supported(weight, weighed, analysis, "weighed")
    # As in Reca, haul size acts on the age composition alone.
    length, weight = ([e for e in effects if not e.is_haul_size] for effects in (age, weight))
    full = [
        "age ~ " + (" + ".join(map(_text, age)) or "1"),
        "length ~ " + " + ".join([analysis.growth, *map(_text, length)]),
        "weight ~ " + " + ".join(["log(length)", *map(_text, weight)]),
    ]
    return [full[0]] if weighed.empty or weight == length else [full[0], full[2]], full


def _text(effect: Effect) -> str:
    columns = ":".join(effect.columns)
    if effect.kind == "catch_weight":
        return f'haulsize({columns}, measure="weight")'
    return columns if effect.kind == "fixed" else f"{effect.kind}({columns})"


def _supported(
    effects: list[Effect], fish: pd.DataFrame, analysis: Analysis, what: str
) -> list[Effect]:
    units = fish.drop_duplicates(["unit", analysis.parts or "unit"])
    design = np.ones((len(units), 1))
    kept = []
    for effect in effects:
        column, obstacle = effect.columns[0], ""
        if effect.kind == "car":
            obstacle = _against_car(column, analysis)
        # The fish of a key may lack the covariate, and then share all its levels.
        elif effect.kind == "fixed" and units[column].notna().any():
            obstacle = _against_fixed(column, units, analysis.landings, what)
            if not obstacle:
                levels = pd.get_dummies(units[column], drop_first=True).to_numpy(float)
                if not levels.size:
                    note(
                        f"{column} has one level, so it is left out of the formulas.",
                        kind="formula",
                        place=column,
                    )
                    continue
                wider = np.hstack([design, levels])
                if np.linalg.matrix_rank(wider) == wider.shape[1]:
                    design = wider
                else:
                    obstacle = "the samples cannot tell it from the other fixed effects"
        if obstacle:
            warn(
                f"{_text(effect)} is written as iid({column}), since {obstacle}.",
                kind="formula",
                place=column,
            )
        kept.append(Effect("iid", effect.columns) if obstacle else effect)
    return kept


def _against_fixed(column: str, units: pd.DataFrame, landings: pd.DataFrame, what: str) -> str:
    if column not in landings:
        return "the landings do not name it"
    landed = landings[column][landings["weight"] != 0]
    unsampled = sorted(set(landed) - set(units[column]), key=natural_key)
    if not unsampled:
        return ""
    share = landings["weight"][landings[column].isin(unsampled)].sum() / landings["weight"].sum()
    return f"no fish was {what} in {listing(unsampled)} ({share:.1%} of the landed weight)"


def _against_car(column: str, analysis: Analysis) -> str:
    if analysis.neighbours is None:
        return "there are no neighbours"
    if column not in analysis.landings:
        return "the landings do not name it"
    tables = (analysis.samples, analysis.weighed, analysis.landings)
    areas = {area for table in tables if column in table for area in table[column]}
    missing = sorted(areas - set(analysis.neighbours.to_numpy().ravel()), key=natural_key)
    return f"the neighbours lack {listing(missing)}" if missing else ""
