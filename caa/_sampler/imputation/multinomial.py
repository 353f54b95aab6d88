"""A multinomial logit model with random effects, by the Laplace approximation.

A fish's logits are ``features @ A[unit]``. The coefficients A, by (unit, feature, class), are a
sparse linear function of global effects, and their first row also has an effect of the unit's own.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from caa._util.arrays import Array

_ROUNDS = 30
# The gain in log density, for each unit, below which the mode and the variances have settled.
_CONVERGED = 1e-3
# Random directions that stand in for all of the global effects, which would take far longer.
_PROBES = 32


@dataclass
class Spread:
    """A covariance over classes: a sum of `shapes`, each with a variance that is estimated."""

    shapes: Array
    guesses: Array

    def __post_init__(self) -> None:
        self.variances, self.freedom = self.guesses.copy(), np.inf

    def precision(self) -> Array:
        return linalg.inv(np.tensordot(self.variances, self.shapes, 1))

    def update(self, squares: Array, uncertainty: Array, count: int) -> None:
        """One step of MacKay's fixed point, with the guess as one degree of freedom more.

        The arguments are sums over `count` effects of their outer products and covariances.
        """
        precision = self.precision()
        explained = np.tensordot(self.shapes, precision @ squares @ precision)
        known = np.tensordot(self.shapes, count * precision - precision @ uncertainty @ precision)
        v = self.variances
        self.variances = (v * v * explained + self.guesses) / (v * known + 1)
        self.freedom = float(np.sum(v * known + 1))

    def draw_scale(self, rng: np.random.Generator) -> float:
        """The true standard deviations over the estimated ones, given their degrees of freedom."""
        if self.freedom == np.inf:
            return 1.0
        return float(np.sqrt(self.freedom / rng.chisquare(self.freedom)))


@dataclass(frozen=True)
class Effect:
    """Global effects with prior precision ``structure ⊗ spread.precision()``.

    `design` takes them, flattened, to the flattened coefficients A.
    """

    design: sparse.csr_array
    structure: Array
    spread: Spread


@dataclass(frozen=True)
class Counts:
    """Numbers by class for rows of fish; unit u has those from `start[u]` to `start[u + 1]`."""

    start: NDArray[np.intp]
    features: Array
    numbers: Array


def softmax(logits: Array) -> Array:
    chances = np.exp(np.maximum(logits - logits.max(axis=-1, keepdims=True), -60))
    return chances / chances.sum(axis=-1, keepdims=True)


class Multinomial:
    """The fit: a normal distribution for the global effects, and for each unit's given them."""

    def __init__(self, counts: Counts, effects: list[Effect], own: Spread) -> None:
        self.design = sparse.csr_array(sparse.hstack([effect.design for effect in effects]))
        self.shape = (len(counts.start) - 1, counts.features.shape[1], counts.numbers.shape[1])
        self.seen = np.flatnonzero(np.diff(counts.start))
        self.mode = np.zeros(self.design.shape[1])
        self.own_mode = np.zeros((len(self.seen), self.shape[2]))
        self._fit(counts, effects, own)
        self.own, self.own_prior = own, np.linalg.cholesky(np.linalg.inv(own.precision()))

    def _fit(self, counts: Counts, effects: list[Effect], own: Spread) -> None:
        _, features, classes = self.shape
        width = features * classes
        design = self.design[(self.seen[:, None] * width + np.arange(width)).ravel()]
        ends = np.cumsum([0, *(effect.design.shape[1] for effect in effects)])
        unit = np.repeat(np.arange(len(self.seen)), np.diff(counts.start)[self.seen])
        probes = np.random.default_rng(0).choice([-1, 1], (ends[-1], _PROBES)) / np.sqrt(_PROBES)

        def chances(mode: Array, own_mode: Array) -> Array:
            coefficients = (design @ mode).reshape(-1, features, classes)
            coefficients[:, 0] += own_mode
            return softmax(np.einsum("rf,rfk->rk", counts.features, coefficients[unit]))

        def height(mode: Array, own_mode: Array) -> float:
            penalty = mode @ prior @ mode + np.vdot(own_mode @ own_prior, own_mode)
            return float(np.vdot(counts.numbers, np.log(chances(mode, own_mode))) - penalty / 2)

        for _ in range(_ROUNDS):
            prior = linalg.block_diag(
                *(np.kron(e.structure, e.spread.precision()) for e in effects)
            )
            own_prior = own.precision()
            slope, curvature = _derivatives(counts, chances(self.mode, self.own_mode), self.seen)
            # Each unit's own effect is eliminated first.
            own_covariance = np.linalg.inv(curvature[:, :classes, :classes] + own_prior)
            self.coupling = own_covariance @ curvature[:, :classes]
            own_slope = slope[:, :classes] - self.own_mode @ own_prior
            slope -= np.einsum("uk,ukj->uj", own_slope, self.coupling)
            curvature -= curvature[:, :, :classes] @ self.coupling
            blocks = sparse.bsr_array((curvature, np.arange(len(slope)), np.arange(len(slope) + 1)))
            self.root = linalg.cholesky((design.T @ (blocks @ design)).toarray() + prior)
            gradient = design.T @ slope.ravel() - prior @ self.mode
            step = linalg.cho_solve((self.root, False), gradient)
            own_step = np.einsum("ukj,uj->uk", own_covariance, own_slope)
            own_step -= np.einsum("ukj,uj->uk", self.coupling, (design @ step).reshape(slope.shape))

            before, size = height(self.mode, self.own_mode), 1.0
            while (
                gain := height(self.mode + size * step, self.own_mode + size * own_step) - before
            ) < -1e-6:
                size /= 2
            self.mode += size * step
            self.own_mode += size * own_step
            if gain < _CONVERGED * len(self.seen):
                break
            # Far from the mode the effects say nothing of their variances.
            if gain > 0.05 * counts.numbers.sum():
                continue
            inverse = linalg.solve_triangular(self.root, np.eye(len(self.root)))
            for effect, first, last in zip(effects, ends, ends[1:], strict=False):
                levels = len(effect.structure)
                mode = self.mode[first:last].reshape(levels, -1)
                rows = inverse[first:last, first:].reshape(levels, mode.shape[1], -1)
                mixed = np.tensordot(effect.structure, rows, 1)
                uncertainty = np.einsum("lkp,ljp->kj", rows, mixed, optimize=True)
                effect.spread.update(mode.T @ effect.structure @ mode, uncertainty, levels)
            # A unit's own effect is also uncertain through the global ones. Without that, few
            # units would seem to differ less than they do.
            passed = self.coupling @ (design @ (inverse @ probes)).reshape(-1, width, _PROBES)
            uncertainty = (own_covariance + passed @ passed.swapaxes(1, 2)).sum(axis=0)
            own.update(self.own_mode.T @ self.own_mode, uncertainty, len(self.seen))
        self.own_root = np.linalg.cholesky(own_covariance)

    def coefficients(self, rng: np.random.Generator | None) -> Array:
        """A draw of A from the posterior, or its mode if there is no generator."""
        units, _, classes = self.shape
        coefficients = (self.design @ self.mode).reshape(self.shape)
        coefficients[self.seen, 0] += self.own_mode
        if rng is None:
            return coefficients
        away = linalg.solve_triangular(
            self.root, rng.standard_normal(len(self.mode)), check_finite=False
        )
        change = (self.design @ away).reshape(self.shape)
        z = rng.standard_normal((units, classes))
        own = z @ self.own_prior.T * self.own.draw_scale(rng)
        own[self.seen] = np.einsum("ukj,uj->uk", self.own_root, z[self.seen])
        own[self.seen] -= np.einsum(
            "ukj,uj->uk", self.coupling, change[self.seen].reshape(len(self.seen), -1)
        )
        change[:, 0] += own
        return coefficients + change


def _derivatives(counts: Counts, chances: Array, seen: NDArray[np.intp]) -> tuple[Array, Array]:
    """Each seen unit's gradient and negative Hessian of the log likelihood in its coefficients."""
    fish = counts.numbers.sum(axis=1, keepdims=True)
    first, last, x = counts.start[seen], counts.start[seen + 1], counts.features
    features, classes = x.shape[1], chances.shape[1]
    slope = np.add.reduceat(x[:, :, None] * (counts.numbers - fish * chances)[:, None], first)
    rows = (x[:, :, None] * (np.sqrt(fish) * chances)[:, None]).reshape(len(x), -1)
    curvature = -np.array([rows[a:b].T @ rows[a:b] for a, b in zip(first, last, strict=True)])
    products = (x[:, :, None] * x[:, None])[..., None] * (fish * chances)[:, None, None]
    diagonal = np.einsum("ufkgk->ufgk", curvature.reshape(-1, features, classes, features, classes))
    diagonal += np.add.reduceat(products, first)
    return slope.reshape(len(seen), -1), curvature
