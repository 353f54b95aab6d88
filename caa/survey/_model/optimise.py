"""The mode and curvature of the hyperparameters' posterior, and points that span it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.linalg import cholesky, hadamard

from caa._util.arrays import Array

Objective = Callable[[Array], tuple[float, Array]]
_ITERATIONS = 60
_DIFFERENCE = 0.01
# The search ends when no slope, per standard deviation, is steeper than this.
_FLAT = 0.1
# The priors alone give about this much, so less is noise or a mode that was not reached.
_LEAST_CURVATURE = 0.1


@dataclass(frozen=True)
class Peak:
    mode: Array
    covariance: Array
    height: float
    converged: bool

    def points(self) -> Array:
        """Equally likely points with this mean and covariance, none far out along any axis."""
        sd = np.sqrt(self.covariance.diagonal())
        values, vectors = np.linalg.eigh(self.covariance / np.outer(sd, sd))
        signs = hadamard(2 ** len(sd).bit_length())[:, 1 : len(sd) + 1]
        return self.mode + signs @ (vectors * np.sqrt(values)) @ vectors.T * sd


def find_peak(objective: Objective, start: Array, sd: Array) -> Peak:
    """Maximise by L-BFGS, from a guess of the mode and of the standard deviations about it."""
    peak = _search(objective, start, np.diag(sd))
    if peak.converged or not np.isfinite(peak.height):
        return peak
    # A poor guess of the scales ends the search early, on a ridge.
    return _search(objective, peak.mode, cholesky(peak.covariance, lower=True))


def _search(objective: Objective, start: Array, scale: Array) -> Peak:
    def loss(z: Array) -> tuple[float, Array]:
        height, slope = objective(start + scale @ z)
        # The line search backs away from a high value, but not from an infinite one.
        return min(-height, 1e12), -slope @ scale

    options = {"gtol": _FLAT, "maxiter": _ITERATIONS, "maxcor": _ITERATIONS}
    found = optimize.minimize(loss, 0 * start, jac=True, method="L-BFGS-B", options=options)
    point = start + scale @ found.x
    height, slope = objective(point)
    curvature = -optimize.approx_fprime(point, lambda x: objective(x)[1], _DIFFERENCE)
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    covariance = (vectors / np.maximum(abs(values), _LEAST_CURVATURE)) @ vectors.T
    # The square of the distance to the mode, in standard deviations.
    distance = slope @ covariance @ slope
    converged = bool(np.isfinite(height) and distance < 0.5 and values[0] > 0)
    return Peak(point + converged * covariance @ slope, covariance, height, converged)
