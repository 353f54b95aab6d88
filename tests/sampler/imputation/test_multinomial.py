from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, optimize, sparse, stats

from caa._sampler.imputation import multinomial
from caa._sampler.imputation.multinomial import Counts, Effect, Multinomial, Spread, softmax

CLASSES = 3


def problem(rng, units, rows, fish, own_sd):
    """The last unit has no fish."""
    x = np.column_stack([np.ones(rows * (units - 1)), rng.normal(size=rows * (units - 1))])
    truth = np.array([[0.5, 0, -0.5], [-1, 0, 1]]) + np.zeros((units, 1, 1))
    truth[:, 0] += own_sd * rng.normal(size=(units, CLASSES))
    unit = np.repeat(np.arange(units - 1), rows)
    numbers = rng.multinomial(fish, softmax(np.einsum("rf,rfk->rk", x, truth[unit])))
    time, offset = np.zeros(units, np.intp), np.zeros((1, 2, CLASSES))
    counts = Counts(unit, x, numbers.astype(float), time, offset, np.ones(units, bool))
    ones, bases = sparse.csr_array(np.ones((units, 1))), np.split(np.eye(2 * CLASSES), 2, axis=1)
    effects = [Effect(ones, basis[None], spread(2.0)) for basis in bases]
    return counts, unit, effects


def spread(sd):
    return Spread(np.eye(CLASSES)[None], np.array([sd**2]))


def test_draws_are_those_of_a_dense_laplace_approximation(monkeypatch):
    monkeypatch.setattr(Spread, "settle", lambda *args: None)
    monkeypatch.setattr(multinomial, "_CONVERGED", 1e-12)
    monkeypatch.setattr(multinomial, "_DOUBT", 0.0)
    rng, units = np.random.default_rng(1), 4
    counts, unit, effects = problem(rng, units, rows=5, fish=4, own_sd=0.5)
    # A term with two correlated levels, and two directions whose basis changes with time.
    counts = replace(counts, time=np.array([0, 1, 1, 0]), offset=np.zeros((2, 2, CLASSES)))
    levels, structure = rng.normal(size=(units, 2)), np.array([[2.0, -1], [-1, 2]])
    fixed, timed = rng.normal(size=(1, 2 * CLASSES, 2)), rng.normal(size=(2, 2 * CLASSES, 2))
    unit_spread = Spread(np.eye(2)[None], np.ones(1))
    effects.append(Effect(sparse.csr_array(levels), fixed, unit_spread, structure))
    effects.append(Effect(effects[0].design, timed, unit_spread))
    model = Multinomial(counts, effects, spread(0.5))

    shared = np.tile(np.eye(2 * CLASSES), (units, 1))
    own = np.kron(np.eye(units), np.eye(2 * CLASSES, CLASSES))
    design = np.hstack([shared, np.kron(levels, fixed[0]), np.vstack(timed[counts.time]), own])
    prior = linalg.block_diag(
        np.eye(2 * CLASSES) / 4,
        np.kron(structure, np.eye(2)),
        np.eye(2),
        np.eye(units * CLASSES) * 4,
    )

    def gradient(b):
        coefficients = (design @ b).reshape(model.shape)
        chances = softmax(np.einsum("rf,rfk->rk", counts.features, coefficients[unit]))
        slope = np.zeros(model.shape)
        np.add.at(slope, unit, counts.features[..., None] * (counts.numbers - 4 * chances)[:, None])
        return prior @ b - design.T @ slope.ravel()

    mode = optimize.root(gradient, np.zeros(len(prior)), tol=1e-12).x
    covariance = design @ np.linalg.inv(optimize.approx_fprime(mode, gradient)) @ design.T
    np.testing.assert_allclose(model.centre.ravel(), design @ mode, atol=1e-6)

    n = 4000
    draws = np.array([model.deviation(rng).ravel() for _ in range(n)])
    # Contrasts between classes are all that the chances depend on, and far better determined.
    contrast = np.kron(np.eye(2 * units), np.diff(np.eye(CLASSES), axis=0))
    wanted = contrast @ covariance @ contrast.T
    error = np.sqrt((wanted**2 + np.outer(np.diag(wanted), np.diag(wanted))) / n)
    assert (np.abs(np.cov(contrast @ draws.T) - wanted) < 4.5 * error).all()


@pytest.mark.parametrize("sd", [0.3, 0.9])
def test_the_units_spread_is_estimated(sd):
    units, own = 200, spread(0.5)
    counts, _, effects = problem(np.random.default_rng(2), units, rows=10, fish=40, own_sd=sd)
    Multinomial(counts, effects, own)
    # Four standard errors of a log sd with two contrasts a unit, a fifth more for the noise.
    assert np.log(own.variances[0] ** 0.5 / sd) == pytest.approx(0, abs=4.8 / np.sqrt(4 * units))


def test_units_with_few_fish_do_not_flatten_the_slope(monkeypatch):
    """The modes of the units' effects alone make it too small."""

    def slope():
        counts, _, effects = problem(np.random.default_rng(5), 1500, rows=3, fish=1, own_sd=1.2)
        centre = Multinomial(counts, effects, spread(1.2)).centre
        return centre[0, 1, 2] - centre[0, 1, 0]

    monkeypatch.setattr(Spread, "settle", lambda *args: None)
    monkeypatch.setattr(multinomial, "_CONVERGED", 1e-6)
    # Three standard errors, with 4,500 fish worth about 0.04 each.
    tolerance = 3 / np.sqrt(4500 * 0.04)
    averaged = slope()
    assert averaged == pytest.approx(2, abs=tolerance)
    monkeypatch.setattr(multinomial, "_DOUBT", 0.0)
    assert slope() < averaged - tolerance / 2


def test_few_units_do_not_seem_more_alike_than_they_are():
    """With many fish the units' effects are as good as seen, so their sample variance is right."""
    units, own = 4, spread(1.0)
    counts, unit, effects = problem(np.random.default_rng(3), units, rows=20, fish=5000, own_sd=1)
    model = Multinomial(counts, effects, own)
    seen = model.centre[: unit.max() + 1, 0]
    squares = np.square(seen - seen.mean(axis=0) - seen.mean(axis=1)[:, None] + seen.mean()).sum()
    # The guess is one degree of freedom more. The mean, which has a prior, costs nearly one unit.
    freedom = (len(seen) - 1) * (CLASSES - 1) + 1
    assert freedom <= own.freedom < freedom + 1
    assert own.variances[0] == pytest.approx((squares + 1) / freedom, rel=1 / freedom)


def test_an_unseen_units_effect_carries_the_doubt_about_the_spread():
    rng, own = np.random.default_rng(4), spread(1.0)
    counts, _, effects = problem(rng, 4, rows=20, fish=50, own_sd=1)
    model = Multinomial(counts, effects, own)
    model.root = 1e9 * model.root
    draws = [model.deviation(rng)[-1, 0, 0] for _ in range(20000)] / own.variances[0] ** 0.5
    assert stats.kstest(draws, stats.t(own.freedom).cdf).pvalue > 0.001
    assert stats.kstest(draws, "norm").pvalue < 0.001


@pytest.mark.parametrize("sd", [0.15, 1.5])
def test_a_relative_guess_follows_the_spread_between_units(sd):
    units, own = 200, spread(0.5)
    counts, _, effects = problem(np.random.default_rng(4), units, rows=10, fish=40, own_sd=sd)
    # No fish informs these two effects, so each is left with its guess.
    fixed, relative = spread(0.5), replace(spread(0.5), relative=True)
    unseen, basis = sparse.csr_array((units, 1)), np.eye(2 * CLASSES, CLASSES)[None]
    Multinomial(counts, effects + [Effect(unseen, basis, x) for x in (fixed, relative)], own)
    assert fixed.variances == pytest.approx(0.25)
    # The units have one observation's worth of say in it, beside the guess's half.
    assert relative.variances == pytest.approx((own.variances + 0.125) / 1.5, rel=0.02)
