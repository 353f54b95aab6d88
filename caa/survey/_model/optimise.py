"""The mode and curvature of the hyperparameters' posterior, and points that span it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import hadamard

from caa._util.arrays import Array

Objective = Callable[[Array], tuple[float, Array]]
_STEPS = 150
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
    """Maximise by BFGS with bounded steps, from a guess of the mode and of its precision."""
    point, covariance = start, np.diag(sd**2)
    height, slope = objective(point)
    for _ in range(2):
        point, height, slope = _ascend(objective, point, height, slope, covariance)
        steps = 0.01 * np.eye(len(point))
        curvature = np.array([slope - objective(point + step)[1] for step in steps]) / 0.01
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        covariance = (vectors / np.maximum(abs(values), _LEAST_CURVATURE)) @ vectors.T
        # The square of the distance to the mode, in standard deviations.
        distance = slope @ covariance @ slope
        if converged := bool(np.isfinite(height) and distance < 0.5 and values[0] > 0):
            point = point + covariance @ slope
            break
    return Peak(point, covariance, height, converged)


def _ascend(
    objective: Objective, point: Array, height: float, slope: Array, covariance: Array
) -> tuple[Array, float, Array]:
    for _ in range(_STEPS):
        step = covariance @ slope
        if not slope @ step > 0.02:
            break
        step /= max(abs(step).max(), 1)
        for _ in range(8):
            new_height, new_slope = objective(point + step)
            if new_height > height:
                break
            step /= 3
        else:
            break
        change = slope - new_slope
        if (bend := step @ change) > 0:
            shear = np.eye(len(step)) - np.outer(step, change) / bend
            covariance = shear @ covariance @ shear.T + np.outer(step, step) / bend
        point, height, slope = point + step, new_height, new_slope
    return point, height, slope
