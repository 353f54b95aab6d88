"""The move for a spread between fish that changes with age."""

import math

import numpy as np

from caa._model.gaussian import GaussianSubmodel
from caa._sampler.metropolis import Walker
from caa._terms.parameters import unconstrain
from caa._util.arrays import Array

_SCORING_STEPS = 4
_FREEDOM = 8
# The proposal supposes priors about this wide. It is exact under any.
_PRIOR_SD = 0.5


class Spread:
    """Moves log `fish.sd` and its coefficients on age together, given the fish's residuals.

    The proposal is a t distribution around the mode, which Fisher scoring finds from the residuals
    alone. So the move needs no tuning, and follows new imputed ages at once.
    """

    def __init__(self, submodel: GaussianSubmodel, noise: Walker) -> None:
        self.noise, free = noise, list(noise.parameters.free)
        columns = {"fish.sd": np.ones(len(submodel.ages)), **submodel.spread_basis}
        self._keys = [key for key in columns if key in free]
        self._places = [free.index(key) for key in self._keys]
        self._basis = np.array([columns[key] for key in self._keys]).reshape(-1, len(submodel.ages))
        self._logged = np.array([key == "fish.sd" for key in self._keys], bool)
        self._offset = np.zeros(len(submodel.ages))
        for key, value in noise.parameters.fixed.items():
            if key in columns:
                self._offset += columns[key] * (math.log(value) if key == "fish.sd" else value)
        self._ridge = np.diag(np.where(self._logged, 0.1, 1.0)) * _PRIOR_SD**-2

    def step(self, fish: Array, squares: Array) -> None:
        """Each age group has so many `fish`, whose residuals have this sum of `squares`."""
        if not self._keys:
            return
        noise, basis, rng = self.noise, self._basis, self.noise.chain.rng
        priors = [noise.parameters.free[key] for key in self._keys]
        covariance = np.linalg.inv(2 * (basis * fish) @ basis.T + self._ridge)
        # Start from each age's own sd, with one fish of the pooled variance added.
        own = (squares + (squares.sum() + 1e-4) / (fish.sum() + 1)) / (fish + 1)
        mode = covariance @ (basis @ (fish * (np.log(own) - 2 * self._offset)))
        for _ in range(_SCORING_STEPS):
            slope = basis @ (squares * np.exp(-2 * (self._offset + mode @ basis)) - fish)
            mode += np.clip(covariance @ (slope - self._ridge @ mode), -0.5, 0.5)
        root = np.linalg.cholesky(covariance)

        def log_weight(x: Array, z: Array) -> float:
            log_sd = self._offset + x @ basis
            total = -fish @ log_sd - 0.5 * squares @ np.exp(-2 * log_sd) + x @ self._logged
            for prior, value in zip(priors, self._values(x), strict=True):
                total += prior.log_density(value) if prior.lower < value < prior.upper else -np.inf
            return total + 0.5 * (_FREEDOM + len(z)) * math.log1p(z @ z / _FREEDOM)

        here = np.array([noise.values[key] for key in self._keys])
        here[self._logged] = np.log(here[self._logged])
        z = rng.standard_normal(len(here)) / math.sqrt(rng.chisquare(_FREEDOM) / _FREEDOM)
        there = mode + root @ z
        gain = log_weight(there, z) - log_weight(here, np.linalg.solve(root, here - mode))
        if gain > -rng.standard_exponential():
            noise.point[self._places] = list(map(unconstrain, priors, self._values(there)))
            noise.refresh()

    def _values(self, x: Array) -> list[float]:
        return np.where(self._logged, np.exp(x), x).tolist()
