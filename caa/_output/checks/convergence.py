"""What poor convergence means for a catch, and what to do about it."""

import math
from itertools import groupby

import pandas as pd

from caa._model.stocks import without_totals
from caa._numerics.diagnostics import ESS_WANTED, RHAT_LIMIT
from caa._util.messages import note, warn

MAIN_SHARE = 0.01
# Past this R-hat the chains are not sampling the same distribution.
RHAT_BROKEN = 1.1
_KIND = "convergence"


def is_main(table: pd.DataFrame) -> pd.Series:
    """Which rows of a table of catch at age hold enough of the catch to matter."""
    return table["number"] >= MAIN_SHARE * without_totals(table)["number"].sum()


def _runs(ages: list[int]) -> str:
    """Such as "2, 3, 5 to 38"."""
    runs = [[age for _, age in run] for _, run in groupby(enumerate(ages), lambda x: x[1] - x[0])]
    return ", ".join(f"{x[0]} to {x[-1]}" if len(x) > 2 else ", ".join(map(str, x)) for x in runs)


def advise(table: pd.DataFrame, draws: int) -> None:
    """Warn of poor mixing at the ages that matter, and note it at the others."""
    if table["ess"].isna().all():
        warn("The chains are too short to judge convergence.", "Raise `draws`.", kind=_KIND)
        return
    poor = table[(table["rhat"] > RHAT_LIMIT) | (table["ess"] < ESS_WANTED)]
    main = is_main(table)[poor.index]
    # An age that is rare in one stock only is not named twice.
    rare = ~poor["age"].isin(poor["age"][main])
    for rows, matters in (poor[main], True), (poor[rare], False):
        if rows.empty:
            continue
        ess, rhat = rows["ess"].min(), rows["rhat"].max()
        factor = max(2, math.ceil(1.5 * ESS_WANTED / ess))
        place = f"age {_runs(sorted(set(rows['age'])))}"
        problem = (
            f"Catch at {place}: effective sample size down to {ess:.0f} and R-hat up to "
            f"{rhat:.3f}, where {ESS_WANTED} and {RHAT_LIMIT} are wanted."
        )
        if not matters:
            old = rows["age"].max() > table["age"].to_numpy()[table["number"].argmax()]
            why = f"if these rare ages matter{', or use a plus group' if old else ''}"
        elif rhat > RHAT_BROKEN:
            why = "and a longer warmup: the chains disagree, so do not use this result"
        else:
            why = "before relying on the intervals"
        remedy = f"Run longer chains (draws = {factor * draws}) {why}."
        (warn if matters else note)(problem, remedy, kind=_KIND, place=place)
