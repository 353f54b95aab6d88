"""A two-phase growth curve for caa."""

from collections.abc import Mapping

import numpy as np

import caa
from caa.priors import LogNormal, Prior, Uniform

__all__ = ["Biphasic"]


class Biphasic(caa.Growth):
    """Linear growth until the age `maturity`, then von Bertalanffy growth at rate `k`.

    The line starts from length 0 at age `t0`. Length and growth rate are continuous at maturity,
    so with ``j = k (maturity - t0)``::

        length = linf k (age - t0) / (1 + j)                      before
        length = linf (1 - exp(-k (age - maturity)) / (1 + j))    after
    """

    parameters: Mapping[str, Prior | float] = {
        "k": Uniform(0.0, 3.0),
        "t0": Uniform(-20.0, 0.0),
        "maturity": LogNormal(3.0, 0.75),
    }

    def g(self, age: np.ndarray, k: float, t0: float, maturity: float) -> np.ndarray:
        juvenile = k * (np.minimum(age, maturity) - t0)
        adult = -np.expm1(-k * np.maximum(age - maturity, 0.0))
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log((juvenile + adult) / (1 + k * (maturity - t0)))

    def start(self, age: np.ndarray, length: np.ndarray) -> Mapping[str, float]:
        typical = max(float(np.median(age)), 1.0)
        return {"k": 1 / typical, "t0": -0.5, "maturity": typical / 2}
