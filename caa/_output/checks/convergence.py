"""What poor convergence means for a catch, and what to do about it."""

from __future__ import annotations

import math
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from caa._model.stocks import without_totals
from caa._numerics.diagnostics import ESS_WANTED, RHAT_LIMIT
from caa._output.checks.grades import WARN, Check, Status
from caa._util.messages import note, recording, warn

if TYPE_CHECKING:
    from caa._predict.summaries import Summaries

MAIN_SHARE = 0.01
# Past this R-hat the chains are not sampling the same distribution.
_RHAT_BROKEN = 1.1
_KIND = "convergence"


def is_main(table: pd.DataFrame) -> pd.Series:
    """Which rows of a table of catch at age hold enough of the catch to matter."""
    return table["number"] >= MAIN_SHARE * without_totals(table)["number"].sum()


def _runs(ages: list[int]) -> str:
    """Such as "2, 3, 5 to 38"."""
    runs = [[age for _, age in run] for _, run in groupby(enumerate(ages), lambda x: x[1] - x[0])]
    return ", ".join(f"{x[0]} to {x[-1]}" if len(x) > 2 else ", ".join(map(str, x)) for x in runs)


def _at_stake(catch: Summaries, plus_group: int | None) -> float:
    """The share of the catch by which one half of a chain lies from all of them, at most."""
    number = catch._at_age(None, plus_group, total=False)["number"].sum(axis=(2, 3))
    mean = number.mean(axis=(0, 1))
    halves = [x.mean(axis=1) for x in np.array_split(number, min(number.shape[1], 2), axis=1)]
    return float(abs(np.concatenate(halves) - mean).sum(axis=1).max() / (mean.sum() or 1))


def _is_broken(rhat: float, at_stake: float) -> bool:
    """The one rule behind both a failed check and the advice not to use a result."""
    return bool(np.isnan(rhat) or (rhat > _RHAT_BROKEN and at_stake >= WARN))


def check(catch: Summaries, plus_group: int | None) -> Check:
    with recording(mute=True) as advice:
        advise(catch, plus_group)
    table, value = catch.at_age(plus_group=plus_group), _at_stake(catch, plus_group)
    main = table[is_main(table)]
    ess, rhat = main["ess"].min(), main["rhat"].max()
    for said in advice:
        if said.level == "warning":
            status: Status = "fail" if _is_broken(rhat, value) else "warn"
            return Check(_KIND, status, value, said.problem, said.remedy)
    finding = (
        f"At the main ages the effective sample size is {ess:,.0f} or more, and R-hat is at most "
        f"{rhat:.3f}."
    )
    return Check(_KIND, "pass", value, finding, "")


def advise(catch: Summaries, plus_group: int | None) -> None:
    """Warn of poor mixing at the ages that matter, and note it at the others."""
    table, (chains, draws) = catch.at_age(plus_group=plus_group), catch._prediction.posterior.shape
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
        elif _is_broken(rhat, _at_stake(catch, plus_group)):
            who = "the chains" if chains > 1 else "the two halves of the chain"
            why = f"and a longer warmup: {who} disagree, so do not use this result"
        else:
            why = "before relying on the intervals"
        remedy = f"Run longer chains (draws = {factor * draws}) {why}."
        (warn if matters else note)(problem, remedy, kind=_KIND, place=place)
