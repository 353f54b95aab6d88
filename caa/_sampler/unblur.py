"""A Hamiltonian move of the age effects, with the true ages summed out.

Reading errors blur neighbouring ages, so the readings say little about a zigzag over ages, while
drawn true ages pin it down. Alternating between ages and effects then crawls.
"""

import math

import numpy as np
from scipy import sparse

from caa._model.layout import Layout
from caa._sampler.chain import Array, Chain
from caa._sampler.proportions import Proportions
from caa._sampler.true_ages import TrueAges

_ACCEPTANCE = 0.75


def is_blurred(layout: Layout) -> bool:
    """Whether the reading of most aged fish leaves their class open."""
    groups = layout.groups
    aged = groups.count * groups.aged[groups.reading]
    is_open = np.count_nonzero(groups.likelihood, axis=(1, 2))[groups.reading] > 1
    # delta_age pads the drawn counts, which have no such sum.
    return bool(aged @ is_open > aged.sum() / 2) and not layout.specification.delta_age


class Unblur:
    """Moves the undirected effects and the units' own. True ages must be drawn anew after it."""

    def __init__(self, chain: Chain, proportions: Proportions, errors: Array) -> None:
        self.chain, self.proportions = chain, proportions
        # The slowest pattern over ages is the one that the errors flatten most.
        self.leaps = int(10 / max(np.linalg.svd(errors, compute_uv=False).min(), 0.1))
        self.size = chain.array("age.unblur.size", [0.1])
        designs = [effects.design for effects in proportions.blocks]
        self._squares = sparse.csr_array(sparse.hstack(designs).power(2).T)

    def step(self, ages: TrueAges, sds: Array) -> None:
        """To follow `Proportions.step`, which leaves the unseen direction drawn from its prior."""
        age, rng = self.proportions, self.chain.rng
        design, prior, count = age.system.design, age.system.prior_matrix(), age.system.size
        precision = age.noise.values["unit.sd"] ** -2
        likelihood, fish = ages.likelihood(sds)
        transposed = likelihood.T
        totals = np.bincount(ages.groups.unit, fish, len(age.logits))[:, None]
        rest = age.mean() - design.times(age.effects)
        rest -= (age.mean() + age.residual).max(axis=1, keepdims=True)

        def evaluate(x: Array, height: bool) -> tuple[Array, float]:
            """The gradient of the log density at effects and residuals stacked, and its value."""
            odds = np.exp(design.times(x[:count]) + x[count:] + rest)
            chances, sums = likelihood @ odds.ravel(), odds.sum(axis=1, keepdims=True)
            slope = odds * ((transposed @ (fish / chances)).reshape(odds.shape) - totals / sums)
            pull = np.vstack([prior @ x[:count], precision * x[count:]])
            gradient = np.vstack([design.project(slope), slope]) - pull
            if not height:
                return gradient, math.nan
            value = fish @ np.log(chances) - np.vdot(totals, np.log(sums)) - np.vdot(x, pull) / 2
            return gradient, float(value)

        held = age.mean_rate
        mass = np.vstack([prior.diagonal()[:, None] + self._squares @ held, precision + held])
        size = self.size.item() * rng.uniform(0.6, 1.2)
        x, speed = np.vstack([age.effects, age.residual]), size / mass
        momentum = np.sqrt(mass) * rng.standard_normal(x.shape)
        # A path that diverges ends in NaN, and is rejected.
        with np.errstate(all="ignore"):
            gradient, before = evaluate(x, height=True)
            before -= np.vdot(momentum, momentum / mass) / 2
            for leap in range(self.leaps):
                momentum += (size if leap else size / 2) * gradient
                x += speed * momentum
                gradient, after = evaluate(x, height=leap == self.leaps - 1)
            momentum += size / 2 * gradient
            gain = after - np.vdot(momentum, momentum / mass) / 2 - before
        chance = math.exp(min(gain, 0.0)) if math.isfinite(gain) else 0.0
        if rng.random() < chance:
            age.effects[:] = x[:count]
            age.logits[:] = age.mean() + x[count:]
        if self.chain.adapting:
            self.size *= math.exp((chance - _ACCEPTANCE) * 4 / (self.chain.sweep + 10) ** 0.65)
