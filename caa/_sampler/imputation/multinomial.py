"""A multinomial logit model with random effects, by a normal approximation to its posterior.

A fish's logits are ``features @ A[unit]``. The coefficients A, by (unit, feature, class), are
linear in global effects, and their first row also has an effect of the unit's own. The mode is
found by Newton's method and the variances by MacKay's (1992) fixed point for the restricted
likelihood. The likelihood is averaged over the doubt in the units' own effects, as in a Gaussian
variational approximation: their modes alone would flatten the key where units have few fish.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement, pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from caa._model.precision import runs
from caa._util.arrays import Array, Index

# The most rounds of Newton's method, and those for a rough fit.
_ROUNDS, _FEWER_ROUNDS = 25, 7
# The gain in log density, for each unit, below which the mode and the variances have settled.
_CONVERGED = 2e-3
# Random directions that stand in for all of the global effects, which would take far longer.
_PROBES = 16
_LEAST_LOGIT = -60
# The share of the doubt in the units' own effects that is averaged over; 0 gives Laplace's method.
_DOUBT = 1.0
# Degrees of freedom for the first guess at how much the key varies in a fishery.
_SCALE_FREEDOM = 0.5


@dataclass
class Spread:
    """A covariance: a sum of `shapes`, each with a variance that is estimated.

    `relative` guesses are scaled by how much the units are found to differ. Keys vary several
    times more in some fisheries than in others, which a term with few levels cannot learn alone.
    """

    shapes: Array
    guesses: Array
    relative: bool = False

    def __post_init__(self) -> None:
        self.variances, self.freedom = self.guesses.copy(), np.inf
        self._sums = self._counts = np.zeros(len(self.guesses))

    def covariance(self) -> Array:
        return np.tensordot(self.variances, self.shapes, 1)

    def precision(self) -> Array:
        return np.linalg.inv(self.covariance()).astype(float)

    def update(self, squares: Array, uncertainty: Array, count: int) -> None:
        """Take the sums over `count` effects of their outer products and covariances."""
        precision = self.precision()
        explained = np.tensordot(self.shapes, precision @ squares @ precision)
        known = np.tensordot(self.shapes, count * precision - precision @ uncertainty @ precision)
        self._sums = self.variances**2 * explained
        self._counts = self.variances * np.maximum(known, 0)

    def excess(self) -> float:
        """The variances that the effects show, over the guesses at them."""
        sums, counts = (x / (self._counts + 1) for x in (self._sums / self.guesses, self._counts))
        return float((sums.sum() + _SCALE_FREEDOM) / (counts.sum() + _SCALE_FREEDOM))

    def settle(self, excess: float) -> None:
        """One step of the fixed point, with the guess as one degree of freedom more."""
        guesses = self.guesses * (excess if self.relative else 1)
        self.variances = (self._sums + guesses) / (self._counts + 1)
        self.freedom = float(np.sum(self._counts + 1))

    def draw_scale(self, rng: np.random.Generator) -> float:
        """The true standard deviations over the estimated ones, given their degrees of freedom."""
        if self.freedom == np.inf:
            return 1.0
        return float(np.sqrt(self.freedom / rng.chisquare(self.freedom)))


@dataclass(frozen=True)
class Effect:
    """Global effects b[level, direction], with prior precision ``structure ⊗ spread.precision()``.

    They add ``basis[time] @ (design[unit] @ b)`` to a unit's flattened coefficients. A basis that
    is the same at all times has one entry, and a structure of None is the identity.
    """

    design: sparse.csr_array
    basis: Array
    spread: Spread
    structure: Array | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.design.shape[1], self.basis.shape[2]

    def at(self, time: Index) -> Array:
        return self.basis[0] if len(self.basis) == 1 else self.basis[time]

    def prior(self) -> Array:
        structure = np.eye(self.shape[0]) if self.structure is None else self.structure
        return np.kron(structure, self.spread.precision()).astype(float, copy=False)


@dataclass(frozen=True)
class Counts:
    """Numbers by class for rows of fish, in order of `unit`.

    `time` is each unit's entry in the bases and in `offset`, the coefficients without any effect.
    A unit that is not `clustered` pools fish of unknown origin, and has no effect of its own.
    """

    unit: Index
    features: Array
    numbers: Array
    time: Index
    offset: Array
    clustered: NDArray[np.bool_]


def softmax(logits: Array) -> Array:
    chances = np.exp(np.maximum(logits - logits.max(axis=-1, keepdims=True), _LEAST_LOGIT))
    return chances / chances.sum(axis=-1, keepdims=True)


class _Design:
    """The linear map from the global effects to the coefficients of some units."""

    def __init__(self, effects: list[Effect], units: Index, time: Index) -> None:
        self.effects, self.time = effects, time[units]
        self.designs = [effect.design[units] for effect in effects]
        ends = np.cumsum([0, *(np.prod(effect.shape) for effect in effects)])
        self.spans, self.size = [slice(*pair) for pair in pairwise(ends)], int(ends[-1])

    def times(self, x: Array) -> Array:
        total = np.zeros((len(self.time), self.effects[0].basis.shape[1]))
        for effect, design, span in zip(self.effects, self.designs, self.spans, strict=True):
            b = x[span].reshape(effect.shape)
            if len(b) == 1:
                total += design @ np.ones((1, 1)) * (effect.basis @ b[0])[self._times(effect)]
            else:
                total += design @ (b @ effect.basis[0].T)
        return total

    def _times(self, effect: Effect) -> Index | slice:
        return slice(None) if len(effect.basis) == 1 else self.time


class _NormalEquations(_Design):
    """The same for the units with fish, and the way back."""

    def __init__(self, effects: list[Effect], units: Index, time: Index) -> None:
        super().__init__(effects, units, time)
        self.bases = [effect.at(self.time) for effect in effects]
        self.pairs = {
            (i, j): _row_products(self.designs[i], self.designs[j])
            for i, j in combinations_with_replacement(range(len(effects)), 2)
        }

    def project(self, slope: Array) -> Array:
        parts = zip(self.designs, self.bases, strict=True)
        return np.concatenate(
            [(x.T @ (slope[:, None] @ basis)[:, 0]).ravel() for x, basis in parts]
        )

    def gram(self, curvature: Array) -> Array:
        """The upper triangle of the negative Hessian."""
        gram, units = np.zeros((self.size, self.size)), len(curvature)
        for j, right in enumerate(self.bases):
            half = curvature @ right
            for i, left in enumerate(self.bases[: j + 1]):
                (a, b), (c, d) = self.effects[i].shape, self.effects[j].shape
                sums = self.pairs[i, j] @ (left.swapaxes(-1, -2) @ half).reshape(units, -1)
                block = sums.reshape(a, c, b, d).swapaxes(1, 2).reshape(a * b, c * d)
                gram[self.spans[i], self.spans[j]] = block
        return gram


def _row_products(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csc_array:
    """Column u is the Kronecker product of the two matrices' rows u."""
    width = np.diff(right.indptr)
    unit, place = runs(np.diff(left.indptr) * width)
    i, j = left.indptr[unit] + place // width[unit], right.indptr[unit] + place % width[unit]
    rows = left.indices[i].astype(np.intp) * right.shape[1] + right.indices[j]
    shape = (left.shape[1] * right.shape[1], left.shape[0])
    return sparse.csc_array((left.data[i] * right.data[j], (rows, unit)), shape)


class Multinomial:
    """The fit: a normal distribution for the global effects, and for each unit's given them."""

    def __init__(
        self, counts: Counts, effects: list[Effect], own: Spread, rough: bool = False
    ) -> None:
        self.shape = (len(counts.time), counts.features.shape[1], counts.numbers.shape[1])
        self.seen, self._unit = np.unique(counts.unit, return_inverse=True)
        self.design = _Design(effects, np.arange(len(counts.time)), counts.time)
        self.own, self._clustered = own, counts.clustered
        self.mode = np.zeros(self.design.size)
        self.own_mode = np.zeros((len(self.seen), self.shape[2]))
        self.own_root = np.zeros((*self.own_mode.shape, self.shape[2]))
        equations = _NormalEquations(effects, self.seen, counts.time)
        self._fit(counts, equations, _FEWER_ROUNDS if rough else _ROUNDS)
        self._own_prior = np.linalg.cholesky(own.covariance())
        self.centre = counts.offset[counts.time] + self.design.times(self.mode).reshape(self.shape)
        self.centre[self.seen, 0] += self.own_mode

    def _fit(self, counts: Counts, design: _NormalEquations, rounds: int) -> None:
        _, features, classes = self.shape
        rng, unit = np.random.default_rng(0), self._unit
        probes = rng.choice([-1, 1], (design.size, _PROBES)) / np.sqrt(_PROBES)
        noise = _DOUBT * rng.standard_normal((2, *counts.numbers.shape))
        offset, clustered = counts.offset[design.time], counts.clustered[self.seen]
        rows = [slice(*pair) for pair in pairwise(np.searchsorted(unit, range(len(offset) + 1)))]
        doubt = np.zeros(noise.shape)

        def evaluate(mode: Array, own_mode: Array) -> tuple[float, Array]:
            """The log density, and the chances at antithetic draws of the units' own effects."""
            coefficients = offset + design.times(mode).reshape(-1, features, classes)
            coefficients[:, 0] += own_mode
            logits = (counts.features[:, None] @ coefficients[unit])[:, 0]
            chances = softmax(np.concatenate([logits + doubt, logits - doubt]))
            penalty = mode @ prior @ mode + np.vdot(own_mode @ own_prior, own_mode)
            fit = counts.numbers[given] @ np.log(chances[:, given]).mean(axis=0)
            return float(fit - penalty / 2), chances

        given = counts.numbers > 0
        for _ in range(rounds):
            prior = linalg.block_diag(*(effect.prior() for effect in design.effects))
            own_prior = self.own.precision()
            before, chances = evaluate(self.mode, self.own_mode)
            slope, curvature = _derivatives(counts, chances, rows)
            # Each unit's own effect is eliminated first.
            own_precision = curvature[:, :classes, :classes] + own_prior
            own_covariance = np.linalg.inv(own_precision).astype(float, copy=False)
            own_root = np.linalg.cholesky(own_covariance)
            own_covariance[~clustered] = own_root[~clustered] = 0
            self.coupling = own_covariance @ curvature[:, :classes]
            own_slope = slope[:, :classes] - self.own_mode @ own_prior
            slope -= (own_slope[:, None] @ self.coupling)[:, 0]
            curvature -= curvature[:, :, :classes] @ self.coupling
            self.root = linalg.cholesky(design.gram(curvature) + prior, check_finite=False)
            step = linalg.cho_solve((self.root, False), design.project(slope) - prior @ self.mode)
            own_step = _each(own_covariance, own_slope) - _each(self.coupling, design.times(step))

            size = 1.0
            while True:
                after, chances = evaluate(self.mode + size * step, self.own_mode + size * own_step)
                if (gain := after - before) > -1e-6:
                    break
                size /= 2
            self.totals = counts.numbers.sum(axis=1) @ chances.mean(axis=0)
            self.mode += size * step
            self.own_mode += size * own_step
            if gain < _CONVERGED * len(self.seen) and self.own_root.any() == own_root.any():
                self.own_root = own_root
                break
            # Far from the mode the effects say nothing of their variances.
            if gain < 0.05 * counts.numbers.sum():
                self._update_spreads(design, own_covariance[clustered], clustered, probes)
            self.own_root = own_root
            for span, root in zip(rows, own_root, strict=True):
                doubt[:, span] = noise[:, span] @ root.T

    def _update_spreads(
        self, design: _Design, own_covariance: Array, clustered: NDArray[np.bool_], probes: Array
    ) -> None:
        inverse = linalg.lapack.dtrtri(self.root)[0]
        for effect, span in zip(design.effects, design.spans, strict=True):
            mode = self.mode[span].reshape(effect.shape)
            rows = mixed = inverse[span, span.start :].reshape(*effect.shape, -1)
            weighted = mode
            if effect.structure is not None:
                weighted, mixed = effect.structure @ mode, np.tensordot(effect.structure, rows, 1)
            uncertainty = (rows @ mixed.swapaxes(1, 2)).sum(axis=0)
            effect.spread.update(mode.T @ weighted, uncertainty, len(mode))
        # A unit's own effect is also uncertain through the global ones. Without that, few units
        # would seem to differ less than they do.
        passed = np.vstack([_each(self.coupling, design.times(x)) for x in (inverse @ probes).T])
        uncertainty = own_covariance.sum(axis=0) + passed.T @ passed
        if clustered.any():
            self.own.update(self.own_mode.T @ self.own_mode, uncertainty, int(clustered.sum()))
            self.own.settle(self.own.excess())
        for effect in design.effects:
            effect.spread.settle(self.own.excess())

    @property
    def dimension(self) -> int:
        """How many standard normal numbers make one draw."""
        return len(self.mode) + self.shape[0] * self.shape[2]

    def deviation(self, rng: np.random.Generator, normals: Array | None = None) -> Array:
        """A draw from the posterior of A, less its `centre`."""
        units, _, classes = self.shape
        if normals is None:
            normals = rng.standard_normal(self.dimension)
        away = linalg.solve_triangular(self.root, normals[: len(self.mode)], check_finite=False)
        # How well the global effects are known depends on the spread between units too.
        scale = self.own.draw_scale(rng)
        change = self.design.times(scale * away)
        z = normals[len(self.mode) :].reshape(units, classes)
        own = z @ (self._own_prior.T * scale) * self._clustered[:, None]
        own[self.seen] = _each(self.own_root, z[self.seen])
        own[self.seen] -= _each(self.coupling, change[self.seen])
        change[:, :classes] += own
        return change.reshape(self.shape)


def _each(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def _derivatives(counts: Counts, chances: Array, rows: list[slice]) -> tuple[Array, Array]:
    """Each unit's gradient and negative Hessian of the log likelihood in its coefficients."""
    fish, mean = counts.numbers.sum(axis=1, keepdims=True), chances.mean(axis=0)
    first, x = [span.start for span in rows], counts.features
    features, classes = x.shape[1], mean.shape[1]
    slope = np.add.reduceat(x[:, :, None] * (counts.numbers - fish * mean)[:, None], first)
    scaled = (np.sqrt(fish / len(chances)) * chances).swapaxes(0, 1)
    curvature = np.empty((len(rows), features * classes, features * classes))
    for out, span in zip(curvature, rows, strict=True):
        own = (x[span, None, :, None] * scaled[span, :, None]).reshape(-1, features * classes)
        np.matmul(-own.T, own, out=out)
    products = (x[:, :, None] * x[:, None])[..., None] * (fish * mean)[:, None, None]
    diagonal = np.einsum("ufkgk->ufgk", curvature.reshape(-1, features, classes, features, classes))
    diagonal += np.add.reduceat(products, first)
    return slope.reshape(len(rows), -1), curvature
