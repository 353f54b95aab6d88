"""Every check of a catch, and what they come to."""

from __future__ import annotations

import textwrap
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from caa._output.checks import convergence, support
from caa._output.checks.agreement import FLEXIBLE, Agreement
from caa._output.checks.grades import TITLES, Check, Status, grade
from caa._predict.summaries import check_plus_group
from caa._util.messages import warn

if TYPE_CHECKING:
    from caa._predict.summaries import Summaries

KIND = "check"
_MISFIT = ("design_based", "fit_ages", "fit_lengths", "fit_weights")


class Verdict:
    def __init__(self, catch: Summaries, plus_group: int | None) -> None:
        self._specification = catch._layout.specification
        # An age that a resample misses has no mean size, and a catch of nothing has no shares.
        with np.errstate(invalid="ignore", divide="ignore"):
            self.agreement = agreement = Agreement(catch, plus_group)
            self.checks = [convergence.check(catch, plus_group)]
            if not agreement.design[0, 0].any():
                self.checks += [grade(x, 0.0, "Nothing was landed.", "") for x in [*TITLES][1:]]
                return
            numbers, shares, lengths = agreement.numbers(), agreement.shares(), agreement.lengths()
            weights = agreement.weights(lengths)
            if shares.status == "pass" and weights.status != "pass":
                # Wrong weights put the wrong number of fish in a tonne.
                numbers = replace(numbers, remedy=weights.remedy)
            self.checks += [
                *(numbers, shares, lengths, weights),
                support.unsampled(agreement),
                support.outside_key(agreement),
                support.influence(agreement),
            ]

    def having(self, status: Status) -> list[Check]:
        return [check for check in self.checks if check.status == status]

    @property
    def status(self) -> Status:
        return "fail" if self.having("fail") else "warn" if self.having("warn") else "pass"

    @property
    def headline(self) -> str:
        fails, warns, count = len(self.having("fail")), len(self.having("warn")), len(self.checks)
        if fails:
            also = f", and {warns} {'warns' if warns == 1 else 'warn'}" if warns else ""
            return (
                f"{fails} of {count} checks {'fails' if fails == 1 else 'fail'}{also}. Do not use "
                "these numbers yet."
            )
        if warns:
            return f"No check fails, but {warns} of {count} {'warns' if warns == 1 else 'warn'}."
        return f"All {count} checks pass."

    def table(self) -> pd.DataFrame:
        rows = [(check.name, check.status, check.value, check.advice) for check in self.checks]
        return pd.DataFrame(rows, columns=["check", "status", "value", "advice"])

    def text(self) -> str:
        """The headline, and each check that does not pass."""
        lines = [f"Verdict: {self.headline}"]
        for check in (*self.having("fail"), *self.having("warn")):
            # A setting that is broken over two lines cannot be searched for or copied.
            advice = check.advice.replace(" = ", "\0=\0")
            body = textwrap.indent(textwrap.fill(advice, 92, break_on_hyphens=False), " " * 8)
            lines += [f"  {check.status.upper()}  {check.title}", body.replace("\0", " ")]
        return "\n".join(lines)

    def warn(self) -> None:
        """Warn of the failures, once for each remedy. Convergence has its own warning.

        A lesser misfit is warned of too, if the report's model was used without being asked for.
        """
        specification = self._specification
        implied = specification.defaults == "report" and not specification.defaults_given
        found: dict[str, list[Check]] = {}
        for check in self.checks[1:]:
            mendable = implied and check.name in _MISFIT and FLEXIBLE in check.remedy
            if check.status == "fail" or (check.status == "warn" and mendable):
                found.setdefault(check.remedy, []).append(check)
        for remedy, checks in found.items():
            names = ", ".join(check.name for check in checks)
            verb = "fails" if any(check.status == "fail" for check in checks) else "shows misfit in"
            worst = max(checks, key=lambda check: check.value)
            problem = (
                f"The catch {verb} the check{'s' * (len(checks) > 1)} {names}. {worst.finding}"
            )
            warn(problem, remedy, kind=KIND, place=names)


def verdict(catch: Summaries, plus_group: int | None) -> Verdict:
    """Worked out once for each plus group."""
    last = check_plus_group(plus_group, catch._layout.ages)
    if last not in catch._verdicts:
        catch._verdicts[last] = Verdict(catch, plus_group)
    return catch._verdicts[last]
