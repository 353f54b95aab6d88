"""A check's result, graded by the share of the catch that is at stake."""

from dataclasses import dataclass
from typing import Literal

WARN, FAIL = 0.05, 0.10
Status = Literal["pass", "warn", "fail"]
TITLES = {
    "convergence": "Convergence",
    "design_based": "Agreement with the design-based estimate",
    "fit_ages": "Fit of ages",
    "fit_lengths": "Fit of lengths",
    "fit_weights": "Fit of weights",
    "unsampled_landings": "Unsampled landings",
    "lengths_outside_key": "Lengths outside the key",
    "influential_unit": "Influence of single units",
}


@dataclass(frozen=True)
class Check:
    """`value` is the share of the catch at stake. `remedy` applies unless the check passes."""

    name: str
    status: Status
    value: float
    finding: str
    remedy: str

    @property
    def title(self) -> str:
        return TITLES[self.name]

    @property
    def advice(self) -> str:
        return "" if self.status == "pass" else f"{self.finding} {self.remedy}"


def grade(name: str, value: float, finding: str, remedy: str, allowed: float = 0.0) -> Check:
    """`allowed` is how much of `value` the intervals already allow for, which cannot fail it."""
    status: Status = "fail" if value - allowed >= FAIL else "warn" if value >= WARN else "pass"
    return Check(name, status, float(value), finding, remedy)
