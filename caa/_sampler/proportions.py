"""The age submodel, given each unit's numbers at age."""

from typing import Any

import numpy as np

from caa._kernels.table import Table, Units
from caa._model.age import AgeSubmodel
from caa._sampler.block_draw import BlockDraw, CosineBlockDraw
from caa._sampler.by_age import ByAge
from caa._sampler.chain import Chain
from caa._sampler.low_rank import LowRank
from caa._sampler.metropolis import Walker
from caa._sampler.over_age import AgePrior
from caa._sampler.scale import LARGE, Scale
from caa._sampler.shift import TermMoves
from caa._sampler.system import Effects, Part, System
from caa._util.arrays import Array

# The scale move does most for the parameters, so the block draw moves them once in so many sweeps.
_PERIOD = 5
# Beside a large table of independent ages that costs little, and is done more often.
_SHORT_PERIOD = 3
# The correlation of successive block draws. The logits hold the effects back, and this cancels it.
_MEMORY = -0.8
# Drawn true ages hold the constant back in the same way, and an over-relaxed shift cancels that.
_JITTER = 0.15
_START = {"sd": 0.5, "unit.sd": 0.7}
_SMOOTH_START = {"sd": 0.2, "unit.sd": 0.3, "age_rho": 0.7, "unit.age_rho": 0.7}


def _nothing() -> None:
    pass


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
            Effects(chain, b) for b in submodel.blocks if not (b in submodel.low_rank or b.by_age)
        ]
        self.system = system = System([Part(effects) for effects in self.blocks])
        self.low_rank = [
            LowRank(chain, Effects(chain, block), directions, self.blocks)
            for block, directions in submodel.directions.items()
        ]
        self.noise = Walker(chain, "age", submodel.plan.noise)
        self.unit = AgePrior(submodel, submodel.plan.over_age, self.noise, "unit.")
        self.priors = [AgePrior(submodel, e.block.over_age, e) for e in self.blocks]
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
        # A precision's own parameters have no scale move, and are correlated with the sd.
        self._collapsed += [e for e in self.blocks if {*e.structure.keys} & {*e.parameters.free}]
        self.effects = chain.array("age.effects", np.zeros((system.size, self.classes)))
        self.logits = chain.array("age.logits", np.zeros(counts.shape))
        self.units = Units(chain, self.logits, counts, self.unit, system, self.effects, self.priors)
        self.residual, self.period, self._afresh = self.units.residual, _PERIOD, False
        if counts.size > LARGE and not self.correlated:
            self.period = _SHORT_PERIOD
        self._scale = None
        if Scale.applies(self.unit, self.residual):
            self._scale = Scale(self.unit, self.residual, self.units, counts.size)
        self._terms = self._term_moves()

    def _term_moves(self) -> list[TermMoves]:
        moves = [
            TermMoves(prior, self.units, self.system, span, self.effects, constant=self.priors[0])
            for prior, span in zip(self.priors, self.system.spans, strict=True)
            if span.stop > span.start
        ]
        for term in self.shaped:
            prior = AgePrior(self.submodel, None, term.walker)
            own = term.own, term.own.spans[0], term.effects
            if isinstance(term, ByAge):
                table = Table(self.chain, *(x.reshape(-1, 1) for x in self.units.state))
                moves.append(TermMoves(prior, table, *own, design=term.design))
            elif term.effects.size:
                moves.append(TermMoves(prior, self.units, *own, directions=term.directions))
        return moves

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
        for term in *self.shaped, *self._terms:
            term.set_haul_size(residuals)
        self._block.refresh()

    def step(self) -> None:
        self.draw_block()
        through = self.draw_units(self.chain.is_turn(_PERIOD))
        if self._scale:
            self._scale.step()
            if self.chain.adapting:
                self._scale.tune()
        for term in self._terms:
            term.step(through, True)

    def catch_up(self, imputed: bool) -> None:
        """An extra round of the moves that see the counts, between their change and `step`.

        `imputed` counts change the target, and an over-relaxed draw would overshoot the new one.
        """
        self._afresh = imputed
        through = self.draw_units(True)
        for place, term in enumerate(self._terms):
            term.step(through, False, 1.0 if imputed or place else _JITTER)

    def mean(self) -> Array:
        """The units' logits without their own effects."""
        mean = self.system.design.times(self.effects)
        for term in self.shaped:
            mean += term.logits()
        return mean

    def draw_block(self) -> None:
        """Draw the effects. In some sweeps, first move the parameters with them integrated out."""
        block, rng, response = self._block, self.chain.rng, self.logits
        for term in self.shaped:
            response = response - term.logits()
        for cohorts in self.by_age:
            response += cohorts.logits()
            cohorts.draw(response)
            response -= cohorts.logits()
        block.observe(response)
        afresh, self._afresh = self._afresh, False
        if self.chain.is_turn(self.period):
            current = block.log_marginal()
            for walker in self._collapsed:
                current = walker.walk(block.log_marginal, current, _nothing)
            afresh = True
        block.condition()
        block.draw(self.effects, rng, 0.0 if afresh or self.by_age else _MEMORY)
        if self.low_rank:
            residual, priors = self.logits - self.mean(), [p().matrix for p in self.priors]
            for low_rank in self.low_rank:
                low_rank.draw(residual, self.effects, self.unit_precision(), priors)

    def unit_precision(self) -> Array:
        """The precision over classes of a unit's own effects."""
        return self.unit().matrix * self.noise.values["unit.sd"] ** -2

    def draw_units(self, singly: bool) -> int:
        """Restore the unseen direction, draw G, and update every logit.

        Returns the class at which a window of correlated classes starts in this round.
        """
        shaped = [term.logits() for term in self.shaped]
        self.units.restore(sum(shaped[1:], shaped[0]) if shaped else None)
        # Windows that meet where the fish are let the young and the old tail move apart.
        through = self.units.class_of_a_fish() if self.correlated else 0
        self.units.draw(self.residual, self.unit, through, singly, 1.0)
        return through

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
