"""The age submodel, given each unit's numbers at age."""

import math
from functools import partial
from typing import Any

import numpy as np

from caa._kernels.design import centre
from caa._kernels.logits import absorb_gamma, update_scalars
from caa._kernels.scale import follow
from caa._model.age import AgeSubmodel
from caa._sampler.chain import Chain
from caa._sampler.low_rank import LowRank
from caa._sampler.metropolis import Walker
from caa._sampler.scale import Follow, Scale
from caa._sampler.shift import Shift
from caa._sampler.system import Effects, Part, System
from caa._util.arrays import Array

# The scale move does most for the standard deviations, so the block draw moves them less often.
_PERIOD = 3


class Proportions:
    """The block draw, the unit step, and the shift and scale moves.

    The likelihood cannot see a change of all classes alike. The block draw works without that
    direction; the other moves draw it from its prior first, which makes the classes independent.
    """

    def __init__(self, chain: Chain, submodel: AgeSubmodel, counts: Array) -> None:
        self.chain, self.submodel, self.counts = chain, submodel, counts
        self.classes = submodel.classes
        self.blocks = [
            Effects(chain, b, _PERIOD) for b in submodel.blocks if b not in submodel.directed
        ]
        self.system = system = System([Part(effects) for effects in self.blocks])
        self.directed = [
            LowRank(chain, Effects(chain, block), directions, self.blocks)
            for block, directions in submodel.directions.items()
        ]
        self.noise = Walker(chain, "age", submodel.plan.noise, _PERIOD)
        self._collapsed = [self.noise, *(e for e in self.blocks if len(e.point))]
        self.walkers = [*self._collapsed, *(term.walker for term in self.directed)]
        self.effects = chain.array("age.effects", np.zeros((system.size, self.classes)))
        self.logits = chain.array("age.logits", np.zeros(counts.shape))
        self.rate, self.residual, self._work = np.zeros((3, *counts.shape))
        self._scalars = self.logits.ravel(), self.rate.ravel(), counts.ravel()
        self._gram = system.design.gram(np.ones((system.units, 1, 1)))
        slots = system.prior_slots
        self._shift = Shift(
            self.blocks, system.rows[slots], system.columns[slots], slots, self.classes, fold=True
        )
        self.mean_rate = chain.array("age.mean_rate", np.zeros(counts.shape))
        self._share = chain.array("age.share", np.ones(counts.shape))
        self.scales = self._scale_moves()

    def _scale_moves(self) -> list[tuple[Scale, Follow]]:
        moves: list[tuple[Walker, str, Array, Follow]] = [
            (self.noise, "unit.sd", self.residual, partial(self._follow, None))
        ]
        for effects, span in zip(self.blocks, self.system.spans, strict=True):
            moves.append((effects, "sd", self.effects[span], partial(self._follow_term, span)))
        for term in self.directed:
            moves.append((term.walker, "sd", term.effects, partial(self._follow_directed, term)))
        return [
            (Scale(self.chain, walker, key, effects), move)
            for walker, key, effects, move in moves
            if key in walker.parameters.free and effects.size
        ]

    def start(self, totals: Array) -> None:
        """Start anew, far from the `totals` by class and from any other chain."""
        rng = self.chain.rng
        for walker in self.walkers:
            walker.start({"sd": 0.5, "unit.sd": 0.7})
        self.logits[:] = np.log(totals + 1) + rng.standard_normal(self.classes)
        self.logits += self.noise.values["unit.sd"] * rng.standard_normal(self.logits.shape)

    def refresh(self) -> None:
        for walker in self.walkers:
            walker.refresh()

    def set_haul_size(self, residuals: Array) -> None:
        self.system.set_haul_size(residuals)
        self._shift.set_haul_size(residuals)
        for term in self.directed:
            term.set_haul_size(residuals)
        self._gram = self.system.design.gram(np.ones((self.system.units, 1, 1)))

    def step(self) -> None:
        self.draw_block()
        self.draw_units()
        self.shift()
        for scale, move in self.scales:
            scale.step(move)
        if self.chain.adapting:
            self._tune()

    def catch_up(self) -> None:
        """An extra round of the moves that see the counts, after these have changed."""
        self.draw_units()
        self.shift()

    def mean(self) -> Array:
        """The units' logits without their own effects."""
        mean = self.system.design.times(self.effects)
        for term in self.directed:
            mean += term.logits()
        return mean

    def draw_block(self) -> None:
        """Move the parameters with the effects integrated out, then draw the effects."""
        system, copies = self.system, self.classes - 1
        response = self.logits.copy()
        for term in self.directed:
            response -= term.logits()
        squares = centre(response)
        products = system.design.project(response)
        noise = self.chain.rng.standard_normal(self.effects.shape)
        centre(noise)

        def log_marginal() -> float:
            variance = self.noise.values["unit.sd"] ** 2
            return system.condition(self._gram, products, variance, copies) - 0.5 * (
                squares / variance + copies * system.units * math.log(variance)
            )

        def draw() -> None:
            self.effects[:] = system.draw(noise)

        current = log_marginal()
        draw()
        for walker in self._collapsed:
            current = walker.walk(log_marginal, current, draw)
        for term in self.directed:
            response += term.logits()
            term.draw(response, self.effects, self.noise.values["unit.sd"] ** 2)
            response -= term.logits()

    def draw_units(self) -> None:
        """Restore the unseen direction, draw G, and update every logit and its `rate`."""
        rng, sd, system = self.chain.rng, self.noise.values["unit.sd"], self.system
        centre(self.effects)
        self.effects += system.draw_prior(rng.normal(0, self.classes**-0.5, (system.size, 1)))
        mean = self.mean()
        absorb_gamma(self.logits, mean, self.rate, self.counts, sd, rng)
        update_scalars(*self._scalars, mean.ravel(), sd**-2, rng)
        np.subtract(self.logits, mean, out=self.residual)

    def shift(self) -> None:
        state = self.logits, self.rate, self.counts
        self._shift.move(self.effects, self.system.prior, *state, None, self.chain.rng)
        for term in self.directed:
            term.shift(*state)

    def _follow(self, share: Array | None, change: Array, threshold: float) -> bool:
        precision = self.noise.values["unit.sd"] ** -2
        state = self.logits, self.rate, self.residual, self.counts
        return follow(change, share, precision, threshold, *state, self._work)

    def _follow_term(self, span: slice, change: Array, threshold: float) -> bool:
        return self._follow(self._share, self.system.design.times(change, span.start), threshold)

    def _follow_directed(self, term: LowRank, change: Array, threshold: float) -> bool:
        return self._follow(self._share, term.logits(change), threshold)

    def _tune(self) -> None:
        """Learn how firmly the data hold each effect, forgetting the start."""
        sweep = self.chain.sweep
        share = 1 / (1 + 0.4 * sweep)
        self.mean_rate += share * (self.rate - self.mean_rate)
        for scale, _ in self.scales:
            scale.observe(share)
        if sweep % 25 != 24 and sweep != self.chain.warmup - 1:
            return
        self._share[:] = 1 / (1 + self.noise.values["unit.sd"] ** 2 * self.mean_rate)
        passed = self._share * self.mean_rate
        directions = {term.walker.name: term.directions for term in self.directed}
        for scale, _ in self.scales:
            information = self.mean_rate
            if isinstance(scale.walker, Effects):
                information = scale.walker.design.power(2).T @ passed
            if scale.walker.name in directions:
                information = information @ directions[scale.walker.name].T ** 2
            scale.tune(information)

    def haul_size_evidence(self, residuals: Array) -> tuple[Array, Array]:
        """What the units' logits say of their haul-size residuals: precision, and its pull."""
        spans = zip(self.blocks, self.system.spans, strict=True)
        slope = next(self.effects[s][0] for e, s in spans if e.block.is_haul_size)
        slope = slope - slope.mean()
        variance = self.noise.values["unit.sd"] ** 2
        precision = np.full(len(residuals), slope @ slope / variance)
        return precision, (self.logits - self.mean()) @ slope / variance + precision * residuals

    def record(self) -> dict[str, Any]:
        found: dict[str, Any] = {"age": self.effects}
        for term in self.directed:
            found[term.walker.name] = term.effects
        for walker in self.walkers:
            found |= walker.record()
        return found

    def expand(self, draws: dict[str, Array]) -> None:
        """Replace the recorded coefficients by each term's effects, centred over classes."""
        recorded = draws.pop("age")
        recorded -= recorded.mean(axis=-1, keepdims=True)
        spans = zip(self.blocks, self.system.spans, strict=True)
        found = {effects.block: recorded[:, span] for effects, span in spans}
        found |= {term.walker.block: draws[term.walker.name] for term in self.directed}
        for block, effects in found.items():
            if len(block.precision.constraints):
                effects = block.precision.basis.toarray() @ effects
            # Single precision halves the largest arrays, and is far finer than Monte Carlo error.
            draws[block.name] = effects.astype(np.float32)
