"""Metropolis moves for parameters that have no conjugate draw."""

import math
from collections.abc import Callable, Collection, Mapping

import numpy as np

from caa._sampler.chain import SETTLED, Chain
from caa._terms.parameters import Parameters, constrain

Target = Callable[[], float]

# The step size is tuned towards this acceptance rate (Robbins and Monro 1951), with a gain that
# falls as this power of the sweep.
_ACCEPTANCE, _DECAY, _LARGEST_STEP = 0.3, 0.65, 5.0
# Half the gap between the two humps, in units of their width.
_GAP = 0.45
# Independence steps: their share, the scale of their logistic in standard deviations, and the
# largest variance, in squared step sizes, at which they are used.
_INDEPENDENT, _LOGISTIC_SCALE, _WIDEST = 0.75, 0.65, 0.6


class StepSize:
    """Random steps whose size is tuned during warm-up.

    They are Bactrian: they come from two humps (Yang and Rodríguez 2013), so that none is wasted
    near zero.
    """

    def __init__(self, chain: Chain, name: str, size: float = 0.3) -> None:
        self.chain, self.size = chain, chain.array(name, [size])

    def draw(self) -> float:
        u = 2 * self.chain.rng.random() - 1
        return self.size.item() * (u + math.copysign(_GAP, u))

    def learn(self, accepted: bool) -> None:
        if self.chain.adapting:
            gain = 3 / (self.chain.sweep + 3) ** _DECAY
            self.size[0] = min(
                self.size.item() * math.exp(gain * (accepted - _ACCEPTANCE)), _LARGEST_STEP
            )


class Proposal(StepSize):
    """Random-walk steps or, after warm-up, mostly independence steps (Tierney 1994).

    Those come from a logistic distribution where warm-up found the parameter. One is worth two or
    three random-walk steps, but only if the tuned step size shows that a move can cross most of
    that range.
    """

    def __init__(self, chain: Chain, name: str, size: float = 0.3) -> None:
        super().__init__(chain, name, size)
        self.range = chain.array(f"{name}.range", [0.0, 100.0])

    def propose(self, here: float) -> tuple[float, float]:
        """A new place, and the log of the chance of proposing it over that of proposing `here`."""
        chain, (centre, variance) = self.chain, self.range.tolist()
        if chain.adapting:
            share = 2 / (3 + 0.2 * chain.sweep) if chain.sweep < SETTLED else 8 / chain.sweep
            away = here - centre
            self.range[:] = centre + share * away, variance + share * (away**2 - variance)
        elif 0 < variance < _WIDEST * self.size.item() ** 2 and chain.rng.random() < _INDEPENDENT:
            scale, z = _LOGISTIC_SCALE * math.sqrt(variance), chain.rng.logistic()
            return centre + scale * z, _log_logistic(z) - _log_logistic((here - centre) / scale)
        return here + self.draw(), 0.0


def _log_logistic(z: float) -> float:
    return -abs(z) - 2 * math.log1p(math.exp(-abs(z)))


class Walker:
    """A set of parameters and their place in a chain.

    `values` is a new dict after every change, so its identity tells others when to recompute.
    Once the chain has settled, each parameter takes its turn in one sweep out of `period`.
    `walk` leaves those that are `held` to another move, and gives half as many turns to the
    places in `seldom`.
    """

    def __init__(
        self,
        chain: Chain,
        name: str,
        parameters: Parameters,
        period: int = 1,
        held: Collection[str] = (),
    ) -> None:
        self.chain, self.name, self.parameters, self.period = chain, name, parameters, period
        self.point = chain.array(f"{name}.point", np.zeros(len(parameters)))
        self.seldom: set[int] = set()
        self._free = list(parameters.free.items())
        self._proposals = {
            index: Proposal(chain, f"{name}.{key}.stride")
            for index, key in enumerate(parameters.free)
            if key not in held
        }
        self.refresh()

    def refresh(self) -> None:
        self.values, self.log_prior = self.parameters.values(self.point.tolist())

    def start(self, typical: Mapping[str, float], spread: float = 0.7) -> None:
        """Start somewhere around typical values."""
        noise = spread * self.chain.rng.standard_normal(len(self.point))
        self.point[:] = self.parameters.near(typical) + noise
        self.refresh()

    def move(self, index: int, proposal: Proposal, gain: Callable[[float], bool]) -> bool:
        """Propose a step in one parameter.

        `gain(threshold)` sees the new `values`, and says whether the rest of the log density has
        risen by more than the threshold.
        """
        key, prior = self._free[index]
        old, here = self.values, self.point.item(index)
        there, bias = proposal.propose(here)
        value, log_prior = constrain(prior, there)
        threshold = constrain(prior, here)[1] - log_prior + bias
        threshold -= self.chain.rng.standard_exponential()
        self.values = {**old, key: value}
        accepted = threshold < math.inf and gain(threshold)
        if accepted:
            self.point[index] = there
        else:
            self.values = old
        proposal.learn(accepted)
        return accepted

    def walk(self, target: Target, current: float, moved: Callable[[], None]) -> float:
        """Move the parameters whose turn it is. `current` is the target now; return it afterwards.

        `moved` is called on acceptance, while whatever the target computed is still at hand.
        """

        def gain(threshold: float) -> bool:
            nonlocal current
            proposed = target()
            if not proposed - current > threshold:
                return False
            current = proposed
            moved()
            return True

        for index, proposal in self._proposals.items():
            if self.chain.is_turn(self.period * (1 + (index in self.seldom)), index):
                self.move(index, proposal, gain)
        return current

    def record(self) -> dict[str, float]:
        return {f"{self.name}.{key}": self.values[key] for key, _ in self._free}
