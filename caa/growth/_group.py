"""The fit to one group of fish."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from caa._numerics.diagnostics import convergence
from caa._util.arguments import tails
from caa._util.arrays import Array
from caa.growth._posterior import Posterior


@dataclass
class Group:
    """Draws shaped (chain, draw, parameter) and the mode, in the order of `posterior.names`."""

    posterior: Posterior
    draws: Array
    mode: Array
    log_likelihood: float

    @property
    def rows(self) -> Array:
        return self.draws.reshape(-1, self.draws.shape[-1])

    @cached_property
    def convergence(self) -> tuple[Array, Array]:
        return convergence(self.draws)

    def mean_lengths(self, age: Array) -> Array:
        """Expected lengths, shaped (draw, age), for up to 2,000 evenly spaced draws."""
        rows = self.rows[:: -(-len(self.rows) // 2000)]
        return np.array([self.posterior.mean_length(age, row) for row in rows])

    def curve(self, age: Array, interval: float) -> pd.DataFrame:
        lengths = self.mean_lengths(age)
        lower, upper = np.quantile(lengths, tails(interval), axis=0)
        mean = lengths.mean(axis=0)
        return pd.DataFrame({"age": age, "length": mean, "lower": lower, "upper": upper})


def stack(tables: dict[str, pd.DataFrame], by: str | None) -> pd.DataFrame:
    """The groups' tables as one, with a leading column for `by`."""
    table = pd.concat(tables.values(), ignore_index=True)
    if by is not None:
        labels = np.repeat(list(tables), [len(part) for part in tables.values()])
        table.insert(0, f"{by}_group" if by in table else by, labels)
    return table
