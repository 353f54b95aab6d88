"""What an average fish from each cell is like, for a batch of draws."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from caa._model.coverage import Cells
from caa._model.gaussian import GaussianSubmodel
from caa._model.layout import Layout
from caa._model.submodel import Submodel, exact_age
from caa._numerics.quadrature import normal_rule
from caa._predict.effects import Draws, LandedEffects
from caa._predict.fish import Fish, combine
from caa._predict.shares import Shares
from caa._util.arrays import Array


@dataclass(frozen=True)
class _Coefficients:
    """A Gaussian submodel at the cells: `values[draw, cell, feature]`, and what is averaged.

    `by_age` is the variance between fish if it changes with age, and is not among the `variances`.
    """

    values: Array
    variances: Array
    by_age: Array
    haul_slope: Array | float


class CellModel:
    """The model at the cells of one table of landings."""

    def __init__(self, layout: Layout, cells: Cells) -> None:
        self.layout, self.size = layout, len(cells.table)
        self.effects = {block: LandedEffects(placed) for block, placed in cells.placed.items()}
        times, self.time = np.unique(cells.table["year_fraction"], return_inverse=True)
        self.exact_ages = exact_age(layout.ages, times[:, None])
        # Each submodel's distinct pairs of a curve and a time of year, and the pair of each cell.
        self._pairs = {
            s: np.unique(s.curves.groups(cells.table) * len(times) + self.time, return_inverse=True)
            for s in (*layout.length, *layout.weight)
        }
        self._sizes_vary = any(s.plan.haul_size for s in (*layout.length, *layout.weight))

    def fish(self, draws: Draws, rng: np.random.Generator) -> Iterator[Fish]:
        layout = self.layout
        hauls = list(self._shares(draws, rng))
        if not self._sizes_vary and len(hauls) > 1:
            hauls = [(hauls[0][0], np.sum([share for _, share in hauls], axis=0))]
        lengths = [self._coefficients(s, draws, rng) for s in layout.length]
        weights = [self._coefficients(s, draws, rng) for s in layout.weight]
        nodes = (layout.length or layout.weight)[0].node_weights
        for residual, share in hauls:
            stocks = []
            for s, (submodel, weight) in enumerate(zip(layout.weight, weights, strict=True)):
                mean = variance = np.full((1, 1, len(layout.ages), 1), np.nan)
                if lengths:
                    mean, variance = self._given_age(layout.length[s], lengths[s], draws, residual)
                if submodel.regressor == "length":
                    grams = _given_length(submodel, weight, residual, mean, variance)
                else:
                    log_mean, log_variance = self._given_age(submodel, weight, draws, residual)
                    grams = combine(1, log_mean, 0.5, log_variance, exponential=True)
                stocks.append((mean, variance, grams))
            share = share[..., None] if len(nodes) == 1 else share[..., None] * nodes
            yield Fish(share, *(self._join(parts) for parts in zip(*stocks, strict=True)))

    def _join(self, stocks: tuple[Array, ...]) -> Array:
        if len(stocks) == 1:
            return stocks[0]
        shape = np.broadcast_shapes((1, 1, len(self.layout.ages), 1), *(x.shape for x in stocks))
        return np.concatenate([np.broadcast_to(x, shape) for x in stocks], axis=2)

    def _haul_slope(self, submodel: Submodel, draws: Draws) -> Array | float:
        return next((draws[b.name][:, :1] for b in submodel.terms if b.is_haul_size), 0.0)

    def _shares(self, draws: Draws, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        """For each node of haul size: its residual, and its part of the proportions at age."""
        age = self.layout.age
        shares = Shares(age, self.effects, self.size, draws, rng)
        haul_sd = draws["haulsize.unit.sd"] if self.layout.haul else np.zeros(len(shares.logits))
        # Only the fully read units were given delta_age.
        delta = self.layout.specification.delta_age * self.layout.read.mean()
        z, haul_weights = normal_rule(int(bool(self.layout.haul)))
        # Weighting hauls by their size moves the mean of the residual to its variance.
        residuals = haul_sd * (haul_sd + z.sum(axis=1, keepdims=True))
        shifts = residuals.T[..., None] * (self._haul_slope(age, draws) + np.zeros(age.classes))
        for residual, haul_weight, share in zip(
            residuals, haul_weights, shares.shifted(shifts), strict=True
        ):
            if delta:
                share = np.maximum(share * (1 + delta * age.classes) - delta, 1e-6 * share)
                share /= share.sum(axis=-1, keepdims=True)
            if haul_weight != 1:
                share *= haul_weight
            # The floor keeps the mean sizes of an absent age finite.
            share += 1e-100
            yield residual, share

    def _coefficients(
        self, submodel: GaussianSubmodel, draws: Draws, rng: np.random.Generator
    ) -> _Coefficients:
        noise = draws[f"{submodel.name}.unit.sd"] ** 2
        fish = submodel.fish_sd(draws)[:, None, :, None] ** 2
        if not submodel.spread_basis:
            noise, fish = noise + fish[:, 0, 0, 0], np.zeros(())
        values = np.zeros((len(noise), self.size, submodel.width))
        variances = np.zeros((len(noise), 1, submodel.width))
        variances[:, 0, 0] = noise
        for block in (block for block in submodel.blocks if not block.is_haul_size):
            effects, features = self.effects[block], submodel.features[block]
            span = slice(features[0], features[-1] + 1)
            if effects.averaged:
                own = np.isin(np.arange(submodel.width), features)
                variances = variances + effects.variance(draws)[..., None] * own
            else:
                values[..., span] += effects.at_cells(draws, rng).reshape(*values.shape[:2], -1)
        return _Coefficients(values, variances, fish, self._haul_slope(submodel, draws))

    def _given_age(
        self, submodel: GaussianSubmodel, coefficients: _Coefficients, draws: Draws, residual: Array
    ) -> tuple[Array, Array]:
        """The mean and variance of the log response, by (draw, cell, age, node)."""
        names, prefix = submodel.growth_parameters.given, f"{submodel.name}.growth"
        indices = range(len(residual) if len(submodel.growth_parameters) else 1)
        each = ({name: float(draws[f"{prefix}.{name}"][i]) for name in names} for i in indices)
        pairs, pair = self._pairs[submodel]
        group, time = np.divmod(pairs, len(self.exact_ages))
        ages = self.exact_ages[time]
        g = np.array([submodel.finite_curve(ages, x, group[:, None]) for x in each])[:, pair]
        values, bends = coefficients.values, np.zeros(())
        intercept = values[..., 0] + coefficients.haul_slope * residual[:, None]
        variance = coefficients.variances[:, :, 0, None, None] + coefficients.by_age
        for block in submodel.low_rank:
            shapes = submodel.shapes(block, np.log(self.exact_ages))[self.time]
            features = submodel.features[block]
            own = _each_cell(shapes, values[..., features])
            bends = own + bends if bends.ndim else own
            if self.effects[block].averaged:
                variance = variance + _each_cell(shapes**2, coefficients.variances[..., features])
        return combine(values[..., 1] if submodel.slope else 1, g, 1, bends, intercept), variance


def _each_cell(shapes: Array, values: Array) -> Array:
    """From (cell, age, direction) and (draw, cell, direction) to (draw, cell, age, 1)."""
    out = np.empty((len(values), *shapes.shape[:2]))
    np.matmul(values.swapaxes(0, 1), shapes.swapaxes(1, 2), out=out.swapaxes(0, 1))
    return out[..., None]


def _given_length(
    submodel: GaussianSubmodel,
    coefficients: _Coefficients,
    residual: Array,
    mean: Array,
    variance: Array,
) -> Array:
    """The mean weight of fish whose log length is normal."""
    values, variances = coefficients.values, coefficients.variances
    intercept = values[..., 0] + coefficients.haul_slope * residual[:, None] + variances[..., 0] / 2
    slope, plain = values[:, :1, 1], not submodel.low_rank
    log_weight = combine(slope, mean, slope**2 / 2, variance, intercept, exponential=plain)
    if plain:
        return log_weight
    values, variances, slope = (x[..., None, None] for x in (values, variances, slope))
    total = np.zeros(log_weight.shape)
    for z, weight in zip(*normal_rule(1), strict=True):
        # The power of length has been taken into the normal, which it shifts.
        log_length, exponent = mean + slope * variance + np.sqrt(variance) * z, log_weight
        for block in submodel.low_rank:
            shapes = np.moveaxis(submodel.shapes(block, log_length), -1, 0)
            for x, j in zip(shapes, submodel.features[block], strict=True):
                exponent = exponent + x * (values[:, :, j] + 0.5 * x * variances[:, :, j])
        total += weight * np.exp(exponent)
    return total
