import numpy as np
import pytest
from scipy import integrate, stats

from caa._terms.spawning import Spawning

COD, HERRING = (0.312, 5.473), (0.858, 0.405)


def expectation(function, mu, concentration, end=1.0):
    def density(s):
        return np.exp(concentration * (np.cos(2 * np.pi * (s - mu)) - 1))

    total = integrate.quad_vec(density, 0, end)[0]
    return integrate.quad_vec(lambda s: function(s) * density(s), 0, end)[0] / total


@pytest.mark.parametrize("season", [COD, HERRING, (0.0, 20), (0.5, 0), (0.4, 300)])
def test_the_rule_is_exact_for_polynomials(season):
    rule, powers = Spawning(season, 4), np.arange(8)
    exact = expectation(lambda s: s**powers, *season)
    assert rule.weights @ rule.nodes[:, None] ** powers == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize(
    ("season", "k", "t0", "sigma", "nodes"),
    [(COD, 0.24, -0.165, 0.139, 6), (HERRING, 0.49, -0.76, 0.057, 12)],
)
def test_the_default_rule_gives_the_lengths_of_the_youngest_fish(season, k, t0, sigma, nodes):
    log_length, step = np.linspace(-4, 0.5, 500, retstep=True)

    def density(s):
        return stats.norm.pdf(log_length, np.log(1 - np.exp(-k * (1.125 - s - t0))), sigma)

    rule = Spawning(season)
    error = rule.weights @ density(rule.nodes[:, None]) - expectation(density, *season)
    assert len(rule.nodes) == nodes
    assert np.abs(error).sum() * step / 2 < 1e-4


@pytest.mark.parametrize("season", [COD, HERRING])
@pytest.mark.parametrize("age", [0.125, 0.4, 0.875])
def test_a_fish_of_age_zero_was_spawned_before_it_was_caught(season, age):
    rule = Spawning(season)
    young, old = rule.times(np.array([age, 1 + age]))
    assert (young <= age).all()
    assert (old == rule.nodes).all()
    day = 1 / 365
    assert rule.weights @ young == pytest.approx(expectation(lambda s: s, *season, age), abs=day)
