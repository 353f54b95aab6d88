"""Draws against posteriors that are worked out another way."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import caa
from caa._terms.registry import make_growth
from caa.growth._fish import Fish
from caa.growth._posterior import Posterior

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")


def assert_shares_below(fit, name, cuts, exact):
    ess = fit.diagnostics().set_index("parameter").loc[name, "ess"]
    assert ess > 400
    found = (fit.draws()[name].to_numpy()[:, None] < cuts).mean(axis=0)
    # Tails mix more slowly than the bulk that the ESS measures, hence the half.
    assert (abs(found - exact) < 4 * np.sqrt(exact * (1 - exact) / (ess / 2))).all()


def test_a_power_curve_has_the_posterior_of_linear_regression(fish):
    few = fish.head(12)
    fit = caa.growth.fit(few, "log(age)", seed=1)
    x = np.column_stack([np.ones(12), np.log(few["age"])])
    best, (squares,), *_ = np.linalg.lstsq(x, np.log(few["length"]))
    shape, rate = 0.001 + 10 / 2, 0.001 + squares / 2
    scales = np.sqrt(rate / shape * np.diag(np.linalg.inv(x.T @ x)))
    shares = np.array([0.05, 0.3, 0.7, 0.95])
    for name, centre, scale in zip(["intercept", "slope"], best, scales, strict=True):
        assert_shares_below(fit, name, stats.t.ppf(shares, 2 * shape, centre, scale), shares)
    assert_shares_below(fit, "sigma", stats.invgamma.ppf(shares, shape, 0, rate) ** 0.5, shares)


@pytest.mark.parametrize("error", ["lognormal", pytest.param("normal", marks=pytest.mark.slow)])
def test_a_curved_long_tailed_posterior_matches_a_grid(error):
    rng = np.random.default_rng(2)
    age = np.repeat([1, 2, 3, 4, 5], 6)
    length = 80 * (1 - np.exp(-0.3 * (age + 0.6))) * rng.lognormal(0, 0.1, 30)
    fit = caa.growth.fit(pd.DataFrame({"age": age, "length": length}), error=error, seed=1)

    edges = {
        "linf": np.geomspace(40, 10 * length.max(), 401),
        "k": np.geomspace(0.005, 3, 301),
        "t0": -np.geomspace(20, 1e-3, 101),
    }
    linf, k, t0 = np.ix_(*((x[1:] + x[:-1]) / 2 for x in edges.values()))
    volume = np.einsum("i,j,k", *map(np.diff, edges.values()))
    # With sigma integrated out, the density needs only the sum of squares.
    curve = -np.expm1(-k[..., None] * (age - t0[..., None]))
    if error == "normal":
        squares = length @ length - 2 * linf * (curve @ length) + linf**2 * (curve**2).sum(-1)
        squares /= (length.mean() / 100) ** 2
    else:
        gap = np.log(length / curve)
        squares = 30 * (gap.var(-1) + (gap.mean(-1) - np.log(linf)) ** 2)
    mass = volume * (0.001 + squares / 2) ** -(0.001 + 15)
    for axis, (name, cuts) in enumerate(edges.items()):
        below = np.cumsum(mass.sum(axis=tuple({0, 1, 2} - {axis}))) / mass.sum()
        at = np.searchsorted(below, [0.03, 0.25, 0.5, 0.75, 0.97])
        assert_shares_below(fit, name, cuts[at + 1], below[at])


@pytest.mark.parametrize("error", ["lognormal", "normal"])
def test_the_likelihood_integrates_over_spawning_time(error):
    age, length = np.array([1.1, 1.1, 2.9, 5.0]), np.array([20.0, 26, 55, 70])
    count = np.array([2.0, 1, 3, 1])
    growth, parameters = make_growth("von_bertalanffy(age, spawning=(0.312, 5.473), nodes=30)")
    posterior = Posterior(growth, parameters, Fish(age, length, count), error)
    point = [*parameters.point({"k": 0.3, "t0": -0.2}), 0.02, 2.0 if error == "normal" else -2.0]
    _, found, (linf, k, t0, sigma) = posterior.evaluate(np.array(point))

    s = (np.arange(2000)[:, None] + 0.5) / 2000
    chance = np.exp(5.473 * np.cos(2 * np.pi * (s - 0.312))) / special.i0(5.473)
    curve = linf * (1 - np.exp(-k * (age - s - t0)))
    law = stats.norm(curve, sigma) if error == "normal" else stats.lognorm(sigma, scale=curve)
    assert found == pytest.approx(count @ np.log((chance * law.pdf(length)).mean(0)), abs=1e-5)


def test_a_fish_far_from_every_node_keeps_its_likelihood():
    fish = Fish(np.array([1.5, 3.5, 6.5]), np.array([20.0, 5000, 70]), np.ones(3))
    growth, parameters = make_growth("von_bertalanffy(age, spawning=(0.312, 5.473))")
    point = np.array([*parameters.point({"k": 0.3, "t0": -0.2}), 0.0, -4.0])
    _, found, (linf, k, t0, sigma) = Posterior(growth, parameters, fish, "lognormal").evaluate(
        point
    )
    law = stats.lognorm(sigma, scale=linf * np.exp(growth.g(fish.age, k=k, t0=t0)))
    terms = special.logsumexp(law.logpdf(fish.length[:, None]), b=growth.weights, axis=1)
    assert found == pytest.approx(terms.sum())
