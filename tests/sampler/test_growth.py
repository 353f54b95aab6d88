"""The joint move for growth parameters, alone, on a curved ridge that quadrature can integrate."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from caa._numerics.diagnostics import convergence
from caa._sampler import growth
from caa._sampler.chain import Chain
from caa._terms.parameters import Parameters
from caa.priors import Exponential, Uniform

pytestmark = [pytest.mark.slow, pytest.mark.statistical]


def log_likelihood(k, share):
    return -0.5 * ((k * share - 0.4) / 0.15) ** 2


def worst_score(steps=4000):
    # The warm-up is too short for a ridge, so the ellipse makes every step.
    chain, parameters = Chain(90), Parameters({"k": Exponential(1.0), "share": Uniform(0, 1)})
    walker, draws = growth.GrowthWalker(chain, "growth", parameters), []

    def target():
        return log_likelihood(**walker.values)

    walker.disperse(target)
    for chain.sweep in range(chain.warmup + steps):  # noqa: B020
        assert math.isclose(walker.walk(target, target(), lambda: None), target(), abs_tol=1e-9)
        draws.append([walker.values["k"], walker.values["share"]])

    def functions(k, share):
        return np.stack(
            [np.log(k), np.log(k) ** 2, share, (share - 0.5) ** 2, (k * share) ** 2], -1
        )

    k, share = np.meshgrid(np.geomspace(1e-4, 20, 400), (np.arange(400) + 0.5) / 400)
    density = k * np.exp(log_likelihood(k, share) - k)
    expected = np.tensordot(density / density.sum(), functions(k, share))
    found = functions(*np.transpose(draws[chain.warmup :]))
    error = found.std(axis=0) / np.sqrt(convergence(found[None])[0])
    return np.abs((found.mean(axis=0) - expected) / error).max()


def test_walk_reaches_its_target():
    assert worst_score() < 4


def test_the_proposal_density_matters(monkeypatch):
    monkeypatch.setattr(growth, "math", SimpleNamespace(**vars(math) | {"log1p": lambda x: 0.0}))
    assert worst_score() > 4
