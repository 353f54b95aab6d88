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
# A longer step, on the log or logit scale, counts as a fall of `_CLIFF` in the log density.
_LONGEST_STEP, _CLIFF = 5.0, 100.0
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
    again = _search(objective, peak.mode, cholesky(peak.covariance, lower=True))
    return again if again.converged else peak


def _search(objective: Objective, start: Array, scale: Array) -> Peak:
    point, height, slope = start, -np.inf, np.zeros(len(start))

    def loss(z: Array) -> tuple[float, Array]:
        nonlocal point, height, slope
        trial = start + scale @ z
        near = abs(trial - point).max() < _LONGEST_STEP
        value, gradient = objective(trial) if near else (-np.inf, 0 * slope)
        # The effects can have several modes, so a second visit may not find the same height.
        if value > height:
            point, height, slope = trial, value, gradient
        # The line search backs away from a low value, but not from an infinite one.
        return -(value if np.isfinite(value) else height - _CLIFF), -gradient @ scale

    options = {"gtol": _FLAT, "maxiter": _ITERATIONS, "maxcor": _ITERATIONS}
    optimize.minimize(loss, 0 * start, jac=True, method="L-BFGS-B", options=options)
    curvature = -optimize.approx_fprime(point, lambda x: objective(x)[1], _DIFFERENCE)
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    covariance = (vectors / np.maximum(abs(values), _LEAST_CURVATURE)) @ vectors.T
    # The square of the distance to the mode, in standard deviations.
    distance = slope @ covariance @ slope
    converged = bool(np.isfinite(height) and distance < 0.5 and values[0] > 0)
    return Peak(point + converged * covariance @ slope, covariance, height, converged)
