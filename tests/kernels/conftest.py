import sys

import numpy as np
import pytest


@pytest.fixture(autouse=True)
def unraisable():
    """With bounds checks on, a fault in a `noexcept` function is only reported. Fail on it."""
    found, usual = [], sys.unraisablehook
    sys.unraisablehook = lambda report: found.append(report.exc_value)
    yield found
    sys.unraisablehook = usual
    assert not found


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def assert_follows():
    """Check independent draws against a log density on a grid, by Kolmogorov and Smirnov's test."""

    def check(draws, grid, log_density):
        density = np.exp(log_density - log_density.max())
        cumulative = np.r_[0, np.cumsum(density[1:] + density[:-1])]
        ranks = np.interp(np.sort(draws), grid, cumulative / cumulative[-1])
        distance = np.abs(ranks - (np.arange(len(draws)) + 0.5) / len(draws)).max()
        # Right draws exceed this once in 20,000 times.
        assert distance < 2.3 / np.sqrt(len(draws))

    return check
