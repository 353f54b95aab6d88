"""A Hamiltonian move of the age effects and the units' size effects, with true ages summed out.

Lengths and doubtful readings blur neighbouring classes, so they say little about a zigzag over
ages, or about old small fish against young large ones, while drawn true ages pin both down.
Alternating between ages and effects then crawls. The method is Hamiltonian Monte Carlo with a
diagonal mass (Neal 2011). Its arrays keep the name `unblur` in saved fits.
"""

import math

import numpy as np
from scipy import sparse

from caa._kernels.groups import Groups
from caa._model.layout import Layout
from caa._sampler.chain import Chain
from caa._sampler.proportions import Proportions
from caa._sampler.regression import Regression
from caa._util.arrays import Array

_ACCEPTANCE = 0.75
_LEAPFROG_STEPS = 10
# Each path's step size is the tuned one times a number in this range, so that none is periodic.
_JITTER = 0.6, 1.2
# A term adds (levels / mass²) to the error in the energy. Past this many levels its mass grows to
# make up for that, or the units and boats would shorten the steps of the effects that need them.
_LIGHT_LEVELS = 12


class Hamiltonian:
    """Moves the undirected effects and the units' own. True ages must be drawn anew after it."""

    def __init__(
        self, chain: Chain, age: Proportions, sizes: list[Regression], layout: Layout
    ) -> None:
        self.chain, self.age, self.sizes = chain, age, sizes
        # The slowest pattern over ages is the one that the errors flatten most.
        flattest = np.linalg.svd(layout.dataset.age_error, compute_uv=False).min()
        self.steps = int(_LEAPFROG_STEPS / max(flattest, 0.1))
        self.step_size = chain.array("age.unblur.stride", [0.1])
        designs = [effects.design for effects in age.blocks]
        self._squares = sparse.csr_array(sparse.hstack(designs).power(2).T)
        # Age effects, the units' own, and the units' size effects lie end to end in one vector.
        self._shapes = age.effects.shape, age.logits.shape, (len(layout.groups.likelihood[0]), -1)
        self._ends = age.effects.size, age.effects.size + age.logits.size
        size = self._ends[1] + self._shapes[2][0] * len(age.logits)
        self.information = chain.array("age.unblur.information", np.zeros(size))
        levels = np.full(size, float(len(age.logits)))
        for span in age.system.spans:
            self._split(levels)[0][span] = span.stop - span.start
        self._burden = np.sqrt(np.maximum(levels / _LIGHT_LEVELS, 1))

    def _split(self, x: Array) -> list[Array]:
        first, second = self._ends
        parts = x[:first], x[first:second], x[second:]
        return [part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)]

    def step(self, likelihood: Groups) -> None:
        """To follow `Proportions.step`, which leaves the unseen direction drawn from its prior."""
        age, rng, system = self.age, self.chain.rng, self.age.system
        prior = system.prior_matrix()
        x, gradient, pull, diagonal = np.zeros((4, len(self.information)))
        effects, own, size = self._split(x)
        slopes, precisions = self._split(gradient), self._split(diagonal)
        effects[:], own[:] = age.effects, age.residual
        unit_precision = age.unit_precision()
        precisions[1][:], precisions[2][:] = unit_precision.diagonal(), 1.0
        spans = zip(system.spans, age.priors, strict=True)
        correlated = [(span, prior().matrix) for span, prior in spans if prior.over_age]
        for s, regression in enumerate(self.sizes):
            size[s] = regression.unit_effects
            precisions[2][s] = regression.noise.values["unit.sd"] ** -2
        rest, size_origin = age.logits - own - system.design.times(effects), size.copy()
        effects_pull, own_pull, _ = self._split(pull)

        def evaluate(with_value: bool) -> float:
            """Update `gradient`; with `with_value`, return the log density."""
            logits = system.design.times(effects)
            logits += own
            logits += rest
            value = likelihood.evaluate(
                logits, size - size_origin, slopes[1], slopes[2], with_value
            )
            slopes[0][:] = system.design.project(slopes[1])
            np.multiply(diagonal, x, out=pull)
            effects_pull[:] = prior.times(effects)
            for span, matrix in correlated:
                effects_pull[span] = effects_pull[span] @ matrix
            if age.unit.over_age:
                np.matmul(own, unit_precision, out=own_pull)
            np.subtract(gradient, pull, out=gradient)
            return value - float(x @ pull) / 2 if with_value else math.nan

        if self.chain.adapting:
            found = np.empty(len(x))
            parts = self._split(found)
            likelihood.information(age.logits, parts[1], parts[2])
            parts[0][:] = self._squares @ parts[1]
            share = 1 / (1 + 0.2 * self.chain.sweep) if self.information.any() else 1.0
            self.information += share * (found - self.information)
        mass = self.information + diagonal
        firmness = system.prior_diagonal()[:, None] * np.ones(age.classes)
        for span, matrix in correlated:
            firmness[span] *= matrix.diagonal()
        self._split(mass)[0] += firmness
        mass *= self._burden
        step_size = self.step_size.item() * rng.uniform(*_JITTER)
        # The momentum is held as the step in x that it gives.
        kick = step_size**2 / mass
        if any(regression.spread for regression in self.sizes):
            # The kernel can step a unit's sizes only if all its ages have one spread.
            kick[self._ends[1] :] = 0
        velocity = np.sqrt(kick) * rng.standard_normal(len(x))
        inertia = mass / step_size**2
        # A path that diverges ends in NaN, and is rejected.
        with np.errstate(all="ignore"):
            before = evaluate(with_value=True) - velocity @ (velocity * inertia) / 2
            velocity -= kick * gradient / 2
            for step in range(self.steps):
                velocity += kick * gradient
                x += velocity
                after = evaluate(with_value=step == self.steps - 1)
            velocity += kick * gradient / 2
            gain = float(after - velocity @ (velocity * inertia) / 2 - before)
        chance = math.exp(min(gain, 0.0)) if math.isfinite(gain) else 0.0
        if rng.random() < chance:
            age.effects[:] = effects
            age.logits[:] = age.mean() + own
            for s, regression in enumerate(self.sizes):
                regression.unit_effects[:], regression.changed = size[s], True
        if self.chain.adapting:
            self.step_size *= math.exp((chance - _ACCEPTANCE) * 4 / (self.chain.sweep + 10) ** 0.65)
