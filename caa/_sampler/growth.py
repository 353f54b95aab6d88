"""The joint move for a growth function's parameters, which are strongly correlated."""

import math
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from caa._kernels.metropolis import StepSize
from caa._sampler.chain import Chain
from caa._sampler.metropolis import Target, Walker
from caa._sampler.mixture_proposal import MixtureProposal
from caa._terms.parameters import Parameters
from caa._util.arrays import Array

_FREEDOM = 5
# An ellipse whose independence steps are accepted less often than this is a poor fit.
_POOR = 0.45
_FORGETTING = 0.01
_LEAST_WARMUP = 100
# With more parameters, a simplex is slow to find the mode, and a covariance slow to learn.
_FEW = 4
# The limits of the first ellipse's axes.
_FIRST_WIDTHS = 1e-4, 1.0


class GrowthWalker(Walker):
    """Random-walk and independence steps, shaped by an ellipse that warm-up learns.

    That is adaptive Metropolis (Haario, Saksman and Tamminen 2001), frozen after warm-up.

    If the ellipse fits poorly halfway through warm-up, a `MixtureProposal` takes most steps.
    """

    def __init__(self, chain: Chain, name: str, parameters: Parameters) -> None:
        super().__init__(chain, name, parameters)
        size = len(parameters)
        self.centre = chain.array(f"{name}.centre", np.zeros(size))
        self.covariance = chain.array(f"{name}.covariance", np.eye(size))
        self.step_size = StepSize(chain, f"{name}.stride", 2.3)
        self.acceptance = chain.array(f"{name}.acceptance", [0.5])
        self.mixture = MixtureProposal(chain, f"{name}.ridge", size)

    @property
    def is_easy(self) -> bool:
        """Whether a few independence steps give a nearly independent draw."""
        return not self.mixture.fitted and self.acceptance.item() >= _POOR

    def _at(self, point: Array, target: Target) -> float:
        self.point[:] = point
        self.refresh()
        return target() + self.log_prior if self.log_prior > -math.inf else -math.inf

    def disperse(self, target: Target) -> None:
        """Find the mode and its curvature, and start from a wide draw around it."""
        from scipy.optimize import minimize

        from caa._numerics.importance import climb, curvature, widths

        def cost(point: Array) -> float:
            return min(np.nan_to_num(-self._at(point, target), nan=math.inf), 1e100)

        size = len(self.point)
        simplex = self.point + np.vstack([np.zeros(size), 0.3 * np.eye(size)])
        options: Mapping = {
            "initial_simplex": simplex,
            "xatol": 0.01,
            "fatol": 0.1,
            "maxfev": 200 * _FEW,
        }
        mode = minimize(cost, self.point.copy(), method="Nelder-Mead", options=options).x
        density = partial(self._at, target=target)
        if size > _FEW:
            mode = climb(density, mode, np.diag(widths(density, mode)))[0]
        axes, sizes, _ = np.linalg.svd(curvature(density, mode))
        root = axes * np.clip(sizes, *_FIRST_WIDTHS)
        self.centre[:], self.covariance[:] = mode, root @ root.T
        start = mode + 2 * root @ self.chain.rng.standard_normal(size)
        self._at(start if cost(start) < cost(mode) + 50 * size else mode, target)

    def walk(self, target: Target, current: float, moved: Callable[[], None]) -> float:
        size, rng = len(self.point), self.chain.rng
        if not size:
            return current
        root = np.linalg.cholesky(self.covariance)
        inverse = np.linalg.inv(root)

        def attempt(point: Array, correction: float) -> bool:
            nonlocal current
            old = self.point.copy(), self.values, self.log_prior
            proposed = self._at(point, target)
            if proposed - current - old[2] + correction > -rng.standard_exponential():
                current = proposed - self.log_prior
                moved()
                return True
            self.point[:], self.values, self.log_prior = old
            return False

        def log_proposal(point: Array) -> float:
            z = inverse @ (point - self.centre)
            return -0.5 * (_FREEDOM + size) * math.log1p(z @ z / _FREEDOM)

        easy = self.is_easy
        steps = 1 if self.mixture.fitted else size
        for _ in range(1 if easy else steps):
            z = rng.standard_normal(size)
            step = self.step_size.draw() / math.sqrt(z @ z) * (root @ z)
            self.step_size.learn(attempt(self.point + step, 0.0))
        for _ in range((steps + 1) // 2):
            z = rng.standard_normal(size) / math.sqrt(rng.chisquare(_FREEDOM) / _FREEDOM)
            point = self.centre + root @ z
            accepted = attempt(point, log_proposal(self.point) - log_proposal(point))
            if self.chain.adapting:
                self.acceptance += _FORGETTING * (accepted - self.acceptance)
        if self.mixture.fitted:
            self.mixture.move(self.point, attempt)
        halfway = self.chain.sweep == self.chain.warmup // 2 >= _LEAST_WARMUP // 2
        if halfway and size > 1 and self.acceptance < _POOR:
            old = self.point.copy(), self.values, self.log_prior
            self.mixture.fit(lambda point: self._at(point, target), old[0], root.astype(float))
            self.point[:], self.values, self.log_prior = old
        if self.chain.adapting:
            share, away = 1 / (20 + 0.4 * self.chain.sweep), self.point - self.centre
            share *= min(_FEW / size, 1)
            self.centre += share * away
            self.covariance += share * (np.outer(away, away) - self.covariance)
        return current
