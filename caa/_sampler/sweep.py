"""All the steps together."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from caa._model.layout import Layout
from caa._sampler.chain import Chain, Snapshot
from caa._sampler.hamiltonian import Hamiltonian
from caa._sampler.haul_size import HaulSize
from caa._sampler.imputation.effects import unread_share
from caa._sampler.imputation.key import BALANCED, Key
from caa._sampler.proportions import Proportions
from caa._sampler.regression import Regression
from caa._sampler.sampled import HOLD, Sampled
from caa._sampler.true_ages import VAGUE, TrueAges
from caa._util.arrays import Array
from caa._util.seeds import stream

# Shares of fish with an open class, past which a second round of ages and units pays, and then the
# Hamiltonian move.
_MANY, _MOST = 0.15, 0.5
# The share of unread fish below which an imputation stands longer, up to so many times as long.
_FEW, _LONGEST = 0.02, 6


def open_share(layout: Layout, imputed: bool) -> float:
    """The share of fish whose class is open. `imputed` fish will be like the aged ones."""
    groups = layout.groups
    fish = groups.count * (groups.aged[groups.reading] | (not imputed))
    is_open = np.count_nonzero(groups.likelihood, axis=(1, 2))[groups.reading] > 1
    if imputed and (key := layout.key_groups):
        fish = np.r_[fish, key.count]
        is_open = np.r_[is_open, np.count_nonzero(key.likelihood, axis=(1, 2))[key.reading] > 1]
    return float(fish @ is_open / max(fish.sum(), 1))


def hold(layout: Layout) -> int:
    """The sweeps for which one imputation stands: more where it can hardly move the catch."""
    share = max(unread_share(layout.groups), _FEW / _LONGEST)
    return HOLD * max(round(_FEW / share), 1)


@dataclass(frozen=True)
class Schedule:
    """With `split_start`, the first fifth of the warm-up sees the aged fish only."""

    warmup: int
    thin: int
    split_start: bool

    def kept(self, sweeps: int) -> int:
        """How many draws the first `sweeps` sweeps give."""
        return max(sweeps - self.warmup, 0) // self.thin


class Sampler:
    """Runs any chain of one model for a while, from a snapshot to a snapshot."""

    def __init__(
        self,
        layout: Layout,
        schedule: Schedule,
        key: Key | None = None,
        margins: Array | None = None,
    ) -> None:
        self.layout, self.schedule, self.key = layout, schedule, key
        self.chain = chain = Chain(schedule.warmup)
        share = open_share(layout, imputed=key is not None)
        # delta_age pads the drawn counts, which cannot be summed out.
        blurred = share > _MOST and not layout.specification.delta_age
        self.second_round = share > _MANY and not blurred
        self.true_ages = TrueAges(chain, layout, blurred)
        self.proportions = Proportions(chain, layout.age, self.true_ages.counts)
        cut = layout.specification.length_only != "full" and key is None
        self.sizes = [
            Regression(chain, submodel, rows, submodel.sampled | (not cut))
            for submodel, rows in zip(layout.size, self.true_ages.rows, strict=False)
        ]
        fixed = {
            submodel: Regression(chain, submodel, rows, submodel.sampled)
            for submodel, rows in layout.rows.items()
        }
        self.regressions = [*self.sizes, *fixed.values()]
        self.parts: list[Proportions | Regression] = [self.proportions, *self.regressions]
        self.haul_size = None
        self.steps: list[Proportions | Regression | HaulSize] = [*self.parts]
        if layout.haul:
            self.steps.remove(fixed[layout.haul])
            self.haul_size = HaulSize(chain, layout, fixed[layout.haul], self.parts)
            self.steps.insert(0, self.haul_size)
        self.hamiltonian = (
            Hamiltonian(chain, self.proportions, self.sizes, layout) if blurred else None
        )
        self.hold = hold(layout) if key else HOLD
        if key:
            self._imputation = chain.array("key.draw", [-1.0])
        self.sampled = None if margins is None else Sampled(chain, layout, self.true_ages, margins)
        self._blank = chain.snapshot()
        self._aged_sweeps = 1 + schedule.warmup // 5 * schedule.split_start

    def start(self, seed: int, number: int) -> Snapshot:
        """A dispersed start for the chain of this number."""
        self.chain.restore(self._blank)
        self.chain.rng.bit_generator.state = stream(seed, 0, number).bit_generator.state
        self.proportions.start(self.true_ages.totals())
        for regression in self.regressions:
            regression.refresh()
            regression.start(*self._aged_sizes(regression))
        return self.chain.snapshot()

    def _aged_sizes(self, regression: Regression) -> tuple[Array, Array]:
        """The read ages and the sizes from which a growth function takes its start."""
        if regression.submodel.regressor != "age":
            return np.zeros(0), np.zeros(0)
        return self.layout.aged_sizes(regression.submodel.plan.response)

    def restore(self, snapshot: Snapshot) -> None:
        self.chain.restore(snapshot)
        for part in self.parts:
            part.refresh()
        self.true_ages.stale = True
        if self.haul_size:
            self.haul_size.refresh()
        if self.chain.sweep % self.hold:
            self._load_imputation()

    def _load_imputation(self) -> None:
        if self.key:
            self.true_ages.load(self.key.impute(int(self._imputation[0])))
            for regression in self.sizes:
                regression.forget()

    def _predict_sizes(self) -> None:
        """Show the true ages each stock's mean log sizes, and the spread around them."""
        ages = self.true_ages
        for s, regression in enumerate(self.sizes):
            if regression.changed:
                regression.write_means(ages.means[s].reshape(-1))
                # Until the size submodels have had a step, they say nothing.
                if self.chain.sweep:
                    regression.write_fish_sd(ages.sds[s])
                else:
                    ages.sds[s] = VAGUE
                ages.stale = True

    def draw_true_ages(self, counts_only: bool = False) -> None:
        ages = self.true_ages
        if len(ages.latent):
            self._predict_sizes()
            aged_only = self.chain.sweep < self._aged_sweeps
            ages.draw(self.proportions.logits, aged_only=aged_only, counts_only=counts_only)
            for regression in [] if counts_only else self.sizes:
                regression.forget()
        if not counts_only:
            ages.draw_certainty()

    def sweep(self) -> None:
        chain = self.chain
        imputing = self.key and chain.sweep % self.hold == 0
        if imputing:
            self._imputation += 1
            if self._imputation[0] % BALANCED == 0:
                self._imputation[0] = BALANCED * chain.rng.integers(2**53 // BALANCED)
            self._load_imputation()
        if (imputing and chain.sweep) or (self.second_round and not chain.adapting):
            self.draw_true_ages(counts_only=True)
            self.proportions.catch_up(imputed=bool(imputing))
        read = not self.sizes or any(regression.is_due() for regression in self.sizes)
        read = read or bool(self.sampled and self.sampled.is_due)
        self.draw_true_ages(counts_only=not read)
        for step in self.steps:
            step.step()
        if self.hamiltonian and chain.sweep >= self._aged_sweeps:
            self._predict_sizes()
            self.hamiltonian.step(self.true_ages.likelihood())
        if self.sampled:
            self.sampled.step()
        chain.sweep += 1

    def record(self) -> dict[str, Any]:
        found = self.true_ages.record() | (self.sampled.record() if self.sampled else {})
        for part in self.parts:
            found |= part.record()
        return found

    def advance(self, snapshot: Snapshot, until: int) -> tuple[Snapshot, dict[str, Array]]:
        """Sweep until the chain has made `until` sweeps; return it and the draws that are kept."""
        self.restore(snapshot)
        first = self.schedule.kept(snapshot.sweep)
        count, kept = self.schedule.kept(until) - first, 0
        draws = {name: np.empty((count, *np.shape(x))) for name, x in self.record().items()}
        while self.chain.sweep < until:
            self.sweep()
            if self.schedule.kept(self.chain.sweep) > first + kept:
                for name, value in self.record().items():
                    draws[name][kept] = value
                kept += 1
        for part in self.parts:
            part.expand(draws)
        return self.chain.snapshot(), draws
