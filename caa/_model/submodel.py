"""A formula, set up on a table of units."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from caa._model.block import Block, Neighbours
from caa._model.plan import Plan
from caa._terms.effects import Constant
from caa._terms.formula import Call
from caa._terms.parameters import Parameters
from caa._util.arrays import Array
from caa.priors import Prior

if TYPE_CHECKING:
    import pandas as pd


def exact_age(age: Array | NDArray[np.int64], time: Array) -> Array:
    """Age with the time of year. Nothing is caught in its first days, where curves are infinite."""
    return np.maximum(age + time, 0.01)


class Submodel:
    """What all submodels share. `sampled` marks the units that inform it."""

    def __init__(
        self,
        name: str,
        plan: Plan,
        units: pd.DataFrame,
        sampled: NDArray[np.bool_],
        neighbours: Neighbours,
        ages: NDArray[np.int64],
    ) -> None:
        self.name, self.plan, self.units, self.sampled = name, plan, units, sampled
        self.ages = ages
        self.constant = self._shared("constant", plan.constant)
        self.terms = [
            Block(
                self._key(t.label),
                t.call,
                t.term,
                t.parameters,
                units,
                neighbours,
                ages,
                t.over_age,
            )
            for t in plan.terms
        ]
        self.blocks = [self.constant, *self.terms]
        # The terms that act on chosen directions, and how many each has.
        self.low_rank: dict[Block, int] = {}

    def _key(self, label: str) -> str:
        # NetCDF names cannot hold a slash.
        return f"{self.name}.{label}".replace("/", "∕")

    def _shared(self, label: str, sd: Prior | float) -> Block:
        call = Call(label, (), {}, self.plan.text, (0, len(self.plan.text)))
        return Block(
            self._key(label), call, Constant(), Parameters({"sd": sd}), self.units, None, self.ages
        )

    def check_aliasing(self) -> None:
        """Refuse fixed terms whose effects the sampled units cannot tell apart."""
        fixed = [
            b
            for b in self.terms
            if not (b.term.random or b.is_haul_size or b.by_age or b in self.low_rank)
        ]

        def rank(*blocks: Block) -> int:
            designs = [b.design @ b.precision.basis for b in (self.constant, *blocks)]
            design = sparse.hstack(designs, format="csr")
            design = design[np.flatnonzero(self.sampled)]
            return int(np.linalg.matrix_rank((design.T @ design).toarray(), hermitian=True)) - 1

        for i, block in enumerate(fixed[1:], start=1):
            for others in [*([other] for other in fixed[:i]), fixed[:i]]:
                if rank(*others, block) < rank(*others) + rank(block):
                    names = " + ".join(other.call.text for other in others)
                    raise block.call.error(
                        f"{block.call.text} is aliased with {names}: the samples cannot tell their "
                        "effects apart. Remove one, or make one random with iid(...)."
                    )
