"""The effects of a run of surveys, integrated out for given hyperparameters."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from caa._input.data.rectangles import HEIGHT, WIDTH
from caa._util.arrays import Array, Index
from caa.survey._model import likelihood
from caa.survey._model.blocks import BlockCholesky
from caa.survey._model.counts import Counts
from caa.survey._model.fields import Field, Values
from caa.survey._model.likelihood import Likelihood
from caa.survey._rectangles import centres

Derivatives = Callable[[Array], Array]
Shifts = list[tuple[Values, Values]]
_STEPS, _SOLVED = 100, 1e-3
_MOST_CONVEX = 0.2
_BLOCK_EFFECTS = 48
"""The size of a block at which the matrix products outweigh the cost of calling them."""


@dataclass(frozen=True)
class Gaussian:
    """The mean of the effects, and the variance of each count's log mean."""

    mean: Array
    variance: Array
    converged: bool = True


class Laplace:
    """Effects x ~ N(0, Q⁻¹), and counts whose log means are ``A x + log(hours)``.

    With W the negative curvature of the likelihood, the posterior precision is H = Q + AᵀWA.
    Symmetric matrices are held as their lower triangles, at `rows` and `columns`.
    """

    def __init__(
        self, counts: Counts, cells: pd.DataFrame, fields: list[Field], length: Array
    ) -> None:
        self.fields = fields
        self.count, self.offset = counts.measured.ravel(), np.log(counts.hours).ravel()
        self.length = np.tile(length, len(counts.hauls))
        self.starts = np.cumsum([0, *(field.size for field in fields)])
        size = self.size = int(self.starts[-1])
        effects = self.effects = self.effects_of(cells, fields)
        self.design = _incidence(effects, size)

        prior = [
            (field.rows + start) * size + field.columns + start
            for field, start in zip(fields, self.starts, strict=False)
        ]
        pairs = [b * size + a for a, b in combinations_with_replacement(effects, 2)]
        keys = np.unique(np.concatenate(prior + pairs))
        self.rows, self.columns = np.divmod(keys, size)
        self._row_starts = np.searchsorted(self.rows, np.arange(size + 1))
        self._copies = np.where(self.rows == self.columns, 1.0, 2.0)
        self._prior_entries = [np.searchsorted(keys, own) for own in prior]
        self._pairs = _incidence([np.searchsorted(keys, own) for own in pairs], len(keys))
        block_of = _blocks(cells, fields)
        blocks = np.concatenate([field.places(block_of) for field in fields])
        self.cholesky = BlockCholesky(self.rows, self.columns, blocks)

        self.mode = np.zeros(size)
        self.mode[: self.starts[1]] = math.log((self.count.sum() + 1) / counts.hours.sum())
        self._factored = False

    def effects_of(self, table: pd.DataFrame, fields: list[Field]) -> list[Index]:
        """For each of the first fields, the position in x of each row's effect."""
        return [field.effect_of(table) + self.starts[i] for i, field in enumerate(fields)]

    def likelihood(self, values: Values) -> Likelihood:
        return Likelihood(self.count, self.length, values)

    def log_mean(self, x: Array) -> Array:
        return self.design @ x + self.offset

    def _prior(self, values: Values) -> tuple[Array, float]:
        entries, total = np.zeros(len(self.rows)), 0.0
        for field, where in zip(self.fields, self._prior_entries, strict=True):
            entries[where], log_determinant = field.precision(values)
            total += log_determinant
        return entries, total

    def _factor(self, prior: Array, weights: Array) -> float:
        """Factor H and return log |H|. If H is not definite, factor a stand-in and return NaN."""
        log_determinant = self.cholesky.factor(prior + self._pairs.T @ weights)
        self._factored = not math.isnan(log_determinant)
        if not self._factored:
            # The likelihood of a zero is not concave, since it may be an extra zero.
            stand_in = prior + self._pairs.T @ np.maximum(weights, 0)
            self._factored = not math.isnan(self.cholesky.factor(stand_in))
        return log_determinant

    def _variances(self) -> tuple[Array, Array]:
        """H⁻¹ on the pattern, each entry times its copies, and the variance of each log mean."""
        covariance = self.cholesky.inverse() * self._copies
        return covariance, np.maximum(self._pairs @ covariance, 0)

    def _half(self, entries: Array) -> sparse.csr_array:
        """The triangle that gives the symmetric matrix when its transpose is added."""
        return sparse.csr_array((entries * self._copies / 2, self.columns, self._row_starts))

    def _solve(self, prior: Array, weights: Array, b: Array) -> Array:
        """H⁻¹b by conjugate gradients, preconditioned by the factor at hand."""
        half = self._half(prior + self._pairs.T @ weights)
        matrix = LinearOperator(half.shape, lambda x: half @ x + half.T @ x, dtype=float)
        near = LinearOperator(half.shape, self.cholesky.solve, dtype=float)
        return cg(matrix, b, rtol=_SOLVED, maxiter=_STEPS, M=near)[0]

    def _climb(
        self, prior: Array, derivatives: Derivatives, x: Array, tolerance: float, *, newton: bool
    ) -> tuple[Array, float, Array]:
        """Maximise the log likelihood less xᵀQx / 2; return x, the maximum and the derivatives.

        Conjugate gradients, preconditioned by the factor at hand. With `newton`, that factor is
        renewed whenever progress is slow. The maximum is NaN if it is not found.
        """
        half = self._half(prior)

        def evaluate(x: Array) -> tuple[float, Array, Array]:
            found, pull = derivatives(self.log_mean(x)), np.asarray(half @ x + half.T @ x)
            return found[0].sum() - x @ pull / 2, self.design.T @ found[1] - pull, found

        height, slope, found = evaluate(x)
        direction, last_slope, last = np.zeros_like(x), slope, math.inf
        for _ in range(_STEPS):
            step = self.cholesky.solve(slope) if self._factored else np.full_like(x, math.nan)
            if slope @ step < tolerance:
                return x, height, found
            if newton and not slope @ step < last / 4:
                self._factor(prior, -found[2])
                step, last = self.cholesky.solve(slope), math.inf
            if not self._factored:
                break
            direction = step + max(float(step @ (slope - last_slope)) / last, 0) * direction
            if slope @ direction <= 0:
                direction = step
            last, last_slope = float(slope @ step), slope
            change = self.design @ direction
            curvature = 2 * direction @ (half @ direction) - found[2] @ change**2
            length = slope @ direction / curvature if curvature > 0 else 1.0
            length = min(length, 5 / max(abs(change).max(), 1e-300))
            while not (trial := evaluate(x + length * direction))[0] >= height - 1e-12 * abs(
                height
            ):
                length /= 2
                if not length > 1e-10:
                    return x, math.nan, found
            x = x + length * direction
            height, slope, found = trial
        return x, math.nan, found

    def marginal(self, values: Values, shifts: Shifts) -> tuple[float, Array]:
        """The log marginal likelihood, and its change between each pair of nearby values.

        The changes need no further factor: to first order the function moves as
        ``E[log p(y, x)]`` does, over the present Gaussian with its mean moved by the skewness.
        """
        prior, log_prior = self._prior(values)
        derivatives = self.likelihood(values).derivatives
        x, height, found = self._climb(prior, derivatives, self.mode, 1e-10, newton=True)
        # A zero that may be an extra one can curve upwards and cancel its effects' precision. That
        # would put false peaks of any height in the approximation, so |H| softly caps that curve.
        damping = 1 / (1 + found[2].clip(0) / _MOST_CONVEX)
        total = height + (log_prior - self._factor(prior, -found[2] * damping)) / 2
        if not math.isfinite(total):
            return -math.inf, np.zeros(len(shifts))
        self.mode = x
        covariance, variance = self._variances()
        variance *= damping**2
        skew = self._solve(prior, -found[2], self.design.T @ (variance * found[3] / 2))
        moments = x[self.rows] * (x + skew)[self.columns] + skew[self.rows] * x[self.columns]
        moments = covariance + moments * self._copies
        log_mean, moved = self.log_mean(x), self.design @ skew

        def counts(at: Values) -> float:
            value, first, second, _ = self.likelihood(at).derivatives(log_mean)
            return (value + moved * first + variance * second / 2).sum()

        return total, self._changes(values, shifts, moments, counts)

    def bound_changes(self, values: Values, shifts: Shifts, gaussian: Gaussian) -> Array:
        """As `marginal`'s changes, but of the variational bound, just after `refine`."""
        x, log_mean = gaussian.mean, self.log_mean(gaussian.mean)
        moments = (self.cholesky.inverse() + x[self.rows] * x[self.columns]) * self._copies

        def counts(at: Values) -> float:
            return self.likelihood(at).expected(log_mean, gaussian.variance)[0].sum()

        return self._changes(values, shifts, moments, counts)

    def _changes(
        self, values: Values, shifts: Shifts, moments: Array, counts: Callable[[Values], float]
    ) -> Array:
        """The changes in ``E[log p(y, x)]``, given E[xxᵀ] and the counts' part of it."""
        moments_of = [moments[where] for where in self._prior_entries]

        def expectation(at: Values) -> float:
            changed = {name for name in at if at[name] != values[name]}
            result = counts(at) if changed.intersection(likelihood.PARAMETERS) else 0.0
            for field, own in zip(self.fields, moments_of, strict=True):
                if changed.intersection(field.priors):
                    entries, log_determinant = field.precision(at)
                    result += (log_determinant - entries @ own) / 2
            return result

        return np.array([expectation(up) - expectation(down) for down, up in shifts])

    def refine(self, values: Values, start: Gaussian | None = None, steps: int = 1) -> Gaussian:
        """Steps towards the closest Gaussian to the posterior; `cholesky` gets its precision.

        The mode lies above the mean where counts are small, which would inflate the index. So the
        curvature and the score are averaged over the Gaussian instead of being taken at the mode
        (Opper and Archambeau 2009).
        """
        prior, _ = self._prior(values)
        counts = self.likelihood(values)
        found = start or Gaussian(self.mode, np.zeros(len(self.count)))
        for _ in range(steps):
            self._factor(prior, -counts.expected(self.log_mean(found.mean), found.variance)[2])
            _, variance = self._variances()
            expected = partial(counts.expected, variance=variance)
            mean, height, _ = self._climb(prior, expected, found.mean, 1e-3, newton=False)
            found = Gaussian(mean, variance, math.isfinite(height))
        return found


def _blocks(cells: pd.DataFrame, fields: list[Field]) -> dict[str, pd.Series]:
    """A block for each tile of rectangles, and one for every few of its hauls; 0 has the rest."""
    rectangles = fields[2].factors[0].term.levels
    in_tile = max(_BLOCK_EFFECTS * len(rectangles) // sum(field.size for field in fields[2:-1]), 1)
    rows = math.isqrt(in_tile)
    corners = centres(rectangles) // (HEIGHT * rows, WIDTH * (in_tile // rows))
    # A label that is no rectangle has no neighbours, so any others will do.
    corners = np.where(np.isnan(corners), np.arange(len(corners))[:, None] // in_tile, corners)
    tiles = pd.Series(1 + np.unique(corners, axis=0, return_inverse=True)[1].ravel(), rectangles)
    hauls = cells.drop_duplicates("haul").set_index("haul")["rectangle"].map(tiles)
    batch = hauls.groupby(hauls).cumcount() * fields[-1].size // (len(hauls) * _BLOCK_EFFECTS)
    return {"rectangle": tiles, "haul": 1 + tiles.max() + hauls.groupby([hauls, batch]).ngroup()}


def _incidence(columns: list[Index], width: int) -> sparse.csr_array:
    """The matrix whose row i has a 1 in column ``own[i]`` for each of `columns`."""
    where = np.column_stack(columns)
    starts = np.arange(0, where.size + 1, len(columns))
    return sparse.csr_array((np.ones(where.size), where.ravel(), starts), (len(where), width))
