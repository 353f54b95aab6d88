"""The age submodel, given each unit's numbers at age."""

import math
from functools import partial
from typing import Any

import numpy as np

from caa._kernels.correlated import update_classes, update_windows
from caa._kernels.design import centre
from caa._kernels.logits import absorb_gamma, update_scalars
from caa._kernels.scale import follow
from caa._model.age import AgeSubmodel
from caa._sampler.block_draw import BlockDraw, CosineBlockDraw
from caa._sampler.by_age import ByAge
from caa._sampler.chain import Chain
from caa._sampler.low_rank import LowRank
from caa._sampler.metropolis import Walker
from caa._sampler.over_age import AgePrior
from caa._sampler.scale import CorrelatedScale, Follow, Scale, UnitScale
from caa._sampler.shift import Shift
from caa._sampler.system import Effects, Part, System
from caa._util.arrays import Array

# The scale move does most for the standard deviations, so the block draw moves them less often.
_PERIOD = 3
# Sweeps between two tunings of the scale move, at first and later.
_FIRST_TUNING, _TUNING = 5, 25
_START = {"sd": 0.5, "unit.sd": 0.7}
_SMOOTH_START = {"sd": 0.2, "unit.sd": 0.3, "age_rho": 0.7, "unit.age_rho": 0.7}


class Proportions:
    """The block draw, the unit step, and the shift and scale moves.

    The likelihood cannot see a change of all classes alike. The block draw works without that
    direction; the other moves draw it from its prior first. The classes are then independent, or
    linked only as the `priors` over ages say.
    """

    def __init__(self, chain: Chain, submodel: AgeSubmodel, counts: Array) -> None:
        self.chain, self.submodel, self.counts = chain, submodel, counts
        self.classes = submodel.classes
        self.blocks = [
            Effects(chain, b, _PERIOD)
            for b in submodel.blocks
            if not (b in submodel.low_rank or b.by_age)
        ]
        self.system = system = System([Part(effects) for effects in self.blocks])
        self.low_rank = [
            LowRank(chain, Effects(chain, block), directions, self.blocks)
            for block, directions in submodel.directions.items()
        ]
        self.noise = Walker(chain, "age", submodel.plan.noise, _PERIOD)
        self.unit = AgePrior(submodel, submodel.plan.over_age, self.noise, "unit.")
        self.priors = [AgePrior(submodel, e.block.over_age, e) for e in self.blocks]
        for prior in self.unit, *self.priors:
            # A correlation over ages mixes two or three times as well as its sd.
            free = enumerate(prior.walker.parameters.free)
            prior.walker.seldom = {index for index, key in free if key in prior.keys}
        self.correlated = any(prior.over_age for prior in (self.unit, *self.priors))
        self._block = BlockDraw(system, self.unit)
        by_age = [Effects(chain, block) for block in submodel.blocks if block.by_age]
        self.by_age: list[ByAge] = []
        if by_age or (self.correlated and self.classes > 1):
            self._block = block = CosineBlockDraw(system, self.unit, self.priors)
            self.by_age = [ByAge(chain, walker, block) for walker in by_age]
        # The terms that give their effects a shape over ages, and have steps of their own.
        self.shaped: list[LowRank | ByAge] = [*self.low_rank, *self.by_age]
        self._collapsed = [self.noise, *(e for e in self.blocks if len(e.point))]
        self.walkers = [*self._collapsed, *(term.walker for term in self.shaped)]
        self.effects = chain.array("age.effects", np.zeros((system.size, self.classes)))
        self.logits = chain.array("age.logits", np.zeros(counts.shape))
        self.rate, self.residual, self._work = np.zeros((3, *counts.shape))
        self._scalars = self.logits.ravel(), self.rate.ravel(), counts.ravel()
        slots = system.prior_slots
        self._shift = Shift(
            self.blocks, system.rows[slots], system.columns[slots], slots, self.classes, fold=True
        )
        self.mean_rate = chain.array("age.mean_rate", np.zeros(counts.shape))
        self._share = chain.array("age.share", np.ones(counts.shape))
        if self.correlated:
            self._slope = chain.array("age.mean_slope", np.zeros(counts.shape))
        self._through = 0
        self.scales = self._scale_moves()

    def _scale_moves(self) -> list[tuple[Scale, Follow]]:
        chain, moves = self.chain, list[tuple[Scale, Follow]]()
        if self.unit.over_age:
            unit = UnitScale(chain, self.unit, self.residual, self.logits, self.counts)
            moves.append((unit, self._follow_unit))
        elif "unit.sd" in self.noise.parameters.free:
            moves.append((Scale(chain, self.noise, "unit.sd", self.residual), self._follow_unit))
        for prior, span in zip(self.priors, self.system.spans, strict=True):
            move = partial(self._follow_term, span)
            if prior.over_age:
                moves.append((CorrelatedScale(chain, prior, self.effects[span]), move))
            elif "sd" in prior.walker.parameters.free:
                moves.append((Scale(chain, prior.walker, "sd", self.effects[span]), move))
        for term in self.shaped:
            if "sd" in term.walker.parameters.free:
                move = partial(self._follow_shaped, term)
                moves.append((Scale(chain, term.walker, "sd", term.effects), move))
        return [(scale, move) for scale, move in moves if scale.moves and scale.effects.size]

    def start(self, totals: Array) -> None:
        """Start anew, far from the `totals` by class and from any other chain."""
        rng = self.chain.rng
        for walker in self.walkers:
            smooth = any(p.over_age and p.walker is walker for p in (self.unit, *self.priors))
            walker.start(_SMOOTH_START if smooth else _START)
        self.logits[:] = np.log(totals + 1) + rng.standard_normal(self.classes)
        values = {f"age.{key}": x for key, x in self.noise.values.items()}
        self.logits += self.submodel.unit_noise(values, len(self.logits), rng)

    def refresh(self) -> None:
        for walker in self.walkers:
            walker.refresh()

    def set_haul_size(self, residuals: Array) -> None:
        self.system.set_haul_size(residuals)
        self._shift.set_haul_size(residuals)
        for term in self.shaped:
            term.set_haul_size(residuals)
        self._block.refresh()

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
        self.draw_units(after_change=True)
        self.shift()

    def mean(self) -> Array:
        """The units' logits without their own effects."""
        mean = self.system.design.times(self.effects)
        for term in self.shaped:
            mean += term.logits()
        return mean

    def draw_block(self) -> None:
        """Move the parameters with the effects integrated out, then draw the effects."""
        block, response = self._block, self.logits.copy()
        for term in self.shaped:
            response -= term.logits()
        for cohorts in self.by_age:
            response += cohorts.logits()
            cohorts.draw(response)
            response -= cohorts.logits()
        block.observe(response, self.chain.rng)

        def draw() -> None:
            self.effects[:] = block.draw()

        current = block.log_marginal()
        draw()
        for walker in self._collapsed:
            current = walker.walk(block.log_marginal, current, draw)
        if self.low_rank:
            residual, priors = self.logits - self.mean(), [p().matrix for p in self.priors]
            for low_rank in self.low_rank:
                low_rank.draw(residual, self.effects, self.unit_precision(), priors)

    def unit_precision(self) -> Array:
        """The precision over classes of a unit's own effects."""
        return self.unit().matrix * self.noise.values["unit.sd"] ** -2

    def draw_units(self, after_change: bool = False) -> None:
        """Restore the unseen direction, draw G, and update every logit and its `rate`."""
        rng, sd, system = self.chain.rng, self.noise.values["unit.sd"], self.system
        centre(self.effects)
        unseen = system.draw_prior(rng.normal(0, self.classes**-0.5, (system.size, 1)))
        for prior, span in zip(self.priors, system.spans, strict=True):
            if prior.over_age:
                unseen[span] /= math.sqrt(prior().spectrum[0])
        self.effects += unseen
        mean, structure = self.mean(), self.unit()
        unseen_sd = sd / math.sqrt(structure.spectrum[0])
        absorb_gamma(self.logits, mean, self.rate, self.counts, unseen_sd, rng)
        if self.correlated:
            # Windows that meet where the fish are let the young and the old tail move apart.
            totals = np.cumsum(self.counts.sum(axis=0))
            self._through = int(np.searchsorted(totals, rng.random() * totals[-1]))
        if not self.unit.over_age:
            update_scalars(*self._scalars, mean.ravel(), sd**-2, rng)
        np.subtract(self.logits, mean, out=self.residual)
        if self.unit.over_age:
            state = self.logits, self.rate, self.counts, self.residual, structure.band / sd**2
            if after_change or self.chain.is_turn(_PERIOD):
                update_classes(*state, rng)
            update_windows(*state, structure.cuts(self._through), rng)

    def shift(self) -> None:
        state, rng = (self.logits, self.rate, self.counts), self.chain.rng
        effects, shifts = (self.effects, self.system.prior), self._shift
        if not self.correlated:
            shifts.move(*effects, *state, None, rng)
        for i, prior in enumerate(self.priors if self.correlated else ()):
            if not prior.over_age:
                shifts.move(*effects, *state, None, rng, *shifts.spans[i])
                continue
            band, cuts = prior().band, prior().cuts(self._through)
            if shifts.separate[i]:
                own, band = (
                    self.effects[self.system.spans[i]],
                    band / prior.walker.values["sd"] ** 2,
                )
                shifts.move_separate(shifts.spans[i][0], own, state, band, cuts, rng)
            else:
                bands = band, self.priors[0]().band
                shifts.move_correlated(*effects, *state, *bands, cuts, rng, *shifts.spans[i])
        for term in self.shaped:
            term.shift(*state)

    def _follow_unit(self, change: Array, threshold: float) -> bool:
        state = self.logits, self.rate, self.residual, self.counts
        return follow(change, None, 0.0, threshold, *state, self._work)

    def _follow(self, change: Array, threshold: float) -> bool:
        precision = self.noise.values["unit.sd"] ** -2
        if self.unit.over_age:
            rest = change * self._share - change
            pushed = rest @ self.unit().matrix
            threshold += precision * (np.vdot(pushed, self.residual) + np.vdot(pushed, rest) / 2)
            precision = 0.0
        state = self.logits, self.rate, self.residual, self.counts
        return follow(change, self._share, precision, threshold, *state, self._work)

    def _follow_term(self, span: slice, change: Array, threshold: float) -> bool:
        return self._follow(self.system.design.times(change, span.start), threshold)

    def _follow_shaped(self, term: LowRank | ByAge, change: Array, threshold: float) -> bool:
        return self._follow(term.logits(change), threshold)

    def _tune(self) -> None:
        """Learn how firmly the data hold each effect, forgetting the start."""
        sweep = self.chain.sweep
        share = 1 / (1 + 0.4 * sweep)
        self.mean_rate += share * (self.rate - self.mean_rate)
        if self.correlated:
            self._slope += share * (self.counts - self.rate - self._slope)
        for scale, _ in self.scales:
            scale.observe(share)
        period = _TUNING if sweep > _TUNING else _FIRST_TUNING
        if (sweep + 1) % period and sweep != self.chain.warmup - 1:
            return
        self._share[:] = 1 / (1 + self.mean_rate / self.unit_precision().diagonal())
        passed = self._share * self.mean_rate
        shaped = {term.walker.name: term for term in self.shaped}
        for scale, _ in self.scales:
            if scale.walker.name in shaped:
                scale.tune(shaped[scale.walker.name].information(passed))
            elif isinstance(scale.walker, Effects):
                design = scale.walker.design
                if isinstance(scale, CorrelatedScale):
                    scale.tune(design.power(2).T @ passed, design.T @ self._slope)
                else:
                    scale.tune(design.power(2).T @ passed)
            else:
                scale.tune(self.mean_rate)

    def haul_size_evidence(self, residuals: Array) -> tuple[Array, Array]:
        """What the units' logits say of their haul-size residuals: precision, and its pull."""
        spans = zip(self.blocks, self.system.spans, strict=True)
        slope = next(self.effects[s][0] for e, s in spans if e.block.is_haul_size)
        slope = slope - slope.mean()
        pushed = self.unit_precision() @ slope
        precision = np.full(len(residuals), slope @ pushed)
        return precision, (self.logits - self.mean()) @ pushed + precision * residuals

    def record(self) -> dict[str, Any]:
        found: dict[str, Any] = {"age": self.effects}
        for term in self.shaped:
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
        found |= {term.walker.block: draws[term.walker.name] for term in self.shaped}
        for block, effects in found.items():
            if len(block.precision.constraints):
                effects = block.precision.basis.toarray() @ effects
            # Single precision halves the largest arrays, and is far finer than Monte Carlo error.
            draws[block.name] = (effects[..., 0] if block.by_age else effects).astype(np.float32)
