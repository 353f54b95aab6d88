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
    counts = Counts(np.searchsorted(unit, np.arange(units + 1)), x, numbers.astype(float))
    designs = (sparse.eye_array(2 * CLASSES, CLASSES, k=-f * CLASSES) for f in (0, 1))
    effects = [
        Effect(sparse.csr_array(sparse.kron(np.ones((units, 1)), design)), np.eye(1), spread(2.0))
        for design in designs
    ]
    return counts, unit, effects


def spread(sd):
    return Spread(np.eye(CLASSES)[None], np.array([sd**2]))


def test_draws_are_those_of_a_dense_laplace_approximation(monkeypatch):
    monkeypatch.setattr(Spread, "update", lambda *args: None)
    monkeypatch.setattr(multinomial, "_CONVERGED", 1e-12)
    rng, units = np.random.default_rng(1), 4
    counts, unit, effects = problem(rng, units, rows=5, fish=4, own_sd=0.5)
    model = Multinomial(counts, effects, spread(0.5))

    own = np.kron(np.eye(units), np.eye(2 * CLASSES, CLASSES))
    design = np.hstack([model.design.toarray(), own])
    prior = linalg.block_diag(np.eye(2 * CLASSES) / 4, np.eye(units * CLASSES) * 4)

    def gradient(b):
        coefficients = (design @ b).reshape(model.shape)
        chances = softmax(np.einsum("rf,rfk->rk", counts.features, coefficients[unit]))
        slope = np.zeros(model.shape)
        np.add.at(slope, unit, counts.features[..., None] * (counts.numbers - 4 * chances)[:, None])
        return prior @ b - design.T @ slope.ravel()

    mode = optimize.root(gradient, np.zeros(len(prior)), tol=1e-12).x
    covariance = design @ np.linalg.inv(optimize.approx_fprime(mode, gradient)) @ design.T
    np.testing.assert_allclose(model.coefficients(None).ravel(), design @ mode, atol=1e-6)

    n = 4000
    draws = np.array([model.coefficients(rng).ravel() for _ in range(n)])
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


def test_few_units_do_not_seem_more_alike_than_they_are():
    """With many fish the units' effects are as good as seen, so their sample variance is right."""
    units, own = 4, spread(1.0)
    counts, unit, effects = problem(np.random.default_rng(3), units, rows=20, fish=5000, own_sd=1)
    model = Multinomial(counts, effects, own)
    seen = model.coefficients(None)[: unit.max() + 1, 0]
    squares = np.square(seen - seen.mean(axis=0) - seen.mean(axis=1)[:, None] + seen.mean()).sum()
    # The guess is one degree of freedom more. The mean, which has a prior, costs nearly one unit.
    freedom = (len(seen) - 1) * (CLASSES - 1) + 1
    assert freedom <= own.freedom < freedom + 1
    assert own.variances[0] == pytest.approx((squares + 1) / freedom, rel=1 / freedom)


def test_an_unseen_units_effect_carries_the_doubt_about_the_spread():
    rng, own = np.random.default_rng(4), spread(1.0)
    counts, _, effects = problem(rng, 4, rows=20, fish=50, own_sd=1)
    model = Multinomial(counts, effects, own)
    model.design = 0 * model.design
    draws = [model.coefficients(rng)[-1, 0, 0] for _ in range(20000)] / own.variances[0] ** 0.5
    assert stats.kstest(draws, stats.t(own.freedom).cdf).pvalue > 0.001
    assert stats.kstest(draws, "norm").pvalue < 0.001
