"""The default priors. A number is the fixed standard deviation of a normal prior."""

from dataclasses import dataclass, field

from caa.priors import Exponential, Gamma, GammaPrecision, Prior


@dataclass(frozen=True)
class Defaults:
    """For one submodel: `constant` serves the slope too, and `random` the unit effect."""

    constant: float
    fixed: float
    random: Prior
    fish: Prior
    growth: dict[str, dict[str, Prior]] = field(default_factory=dict)


_SIZE = Defaults(100.0, 1.0, Exponential(0.1), Exponential(1.0))
_WEAK = {
    "age": Defaults(5.0, 2.0, Exponential(1.0), Exponential(1.0)),
    "length": _SIZE,
    "weight": _SIZE,
    "haulsize": Defaults(100.0, 2.0, Exponential(1.0), Exponential(1.0)),
}
_VAGUE = GammaPrecision(0.01, 0.01)
_REPORT = Defaults(
    100.0, 0.001**-0.5, _VAGUE, _VAGUE, {"schnute_richards": {"gamma": Gamma(0.01, 0.01)}}
)
PRIORS = {"weak": _WEAK, "report": dict.fromkeys(_WEAK, _REPORT)}
