"""All the steps together."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from caa._key.key import Key
from caa._model.layout import Layout
from caa._model.submodel import exact_age
from caa._sampler.chain import Array, Chain, Snapshot
from caa._sampler.haul_size import HaulSize
from caa._sampler.proportions import Proportions
from caa._sampler.regression import Regression
from caa._sampler.true_ages import TrueAges
from caa._sampler.unblur import Unblur, is_blurred
from caa._seeds import stream

# Sweeps for which one imputation stands. A chain that met a new one in every sweep would average
# them, and understate their spread.
_HOLD = 5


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

    def __init__(self, layout: Layout, schedule: Schedule, key: Key | None = None) -> None:
        self.layout, self.schedule, self.key = layout, schedule, key
        self.chain = chain = Chain(schedule.warmup)
        self.true_ages = TrueAges(chain, layout)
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
        self.unblur = None
        if is_blurred(layout, imputed=key is not None):
            self.unblur = Unblur(chain, self.proportions, self.sizes, layout)
        if key:
            self._imputation = chain.array("key.seed", [0.0])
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
        dataset, response = self.layout.dataset, regression.submodel.plan.response
        if regression.submodel.regressor != "age":
            return np.zeros(0), np.zeros(0)
        table = (response == "weight" and dataset.weights) or dataset.samples
        fish = table.fish.dropna(subset=["age", response])
        time = table.units["year_fraction"].to_numpy()[fish["unit"].to_numpy()]
        return exact_age(fish["age"].to_numpy(), time), fish[response].to_numpy()

    def restore(self, snapshot: Snapshot) -> None:
        self.chain.restore(snapshot)
        for part in self.parts:
            part.refresh()
        if self.haul_size:
            self.haul_size.refresh()
        if self.chain.sweep % _HOLD:
            self._load_imputation()

    def _load_imputation(self) -> None:
        if self.key:
            self.true_ages.load(self.key.impute(stream(int(self._imputation[0]))))
            for regression in self.sizes:
                regression.forget()

    def _predict_sizes(self) -> Array:
        """Write the mean log sizes for the true ages to see; return each stock's spread."""
        # Until the size submodels have had a step, they say nothing.
        sds = np.full(len(self.true_ages.means), 1e6)
        for s, regression in enumerate(self.sizes):
            regression.write_means(self.true_ages.means[s].reshape(-1))
            if self.chain.sweep:
                sds[s] = regression.noise.values["fish.sd"]
        return sds

    def draw_true_ages(self) -> None:
        ages, sweep = self.true_ages, self.chain.sweep
        if len(ages.latent):
            sds = self._predict_sizes()
            for regression in self.sizes:
                regression.forget()
            ages.draw(self.proportions.logits, sds, aged_only=sweep < self._aged_sweeps)
        ages.draw_certainty()

    def sweep(self) -> None:
        imputing = self.key and self.chain.sweep % _HOLD == 0
        if imputing:
            self._imputation[0] = self.chain.rng.integers(2**53)
            self._load_imputation()
        self.draw_true_ages()
        if imputing and self.chain.sweep:
            self.proportions.catch_up()
        for step in self.steps:
            step.step()
        if self.unblur and self.chain.sweep >= self._aged_sweeps:
            self.unblur.step(self.true_ages, self._predict_sizes())
        self.chain.sweep += 1

    def record(self) -> dict[str, Any]:
        found = self.true_ages.record()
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
