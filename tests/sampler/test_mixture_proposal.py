import numpy as np

from caa._numerics.diagnostics import convergence
from caa._sampler.chain import Chain
from caa._sampler.growth import GrowthWalker
from caa._terms.parameters import Parameters
from caa.priors import Normal


def walk(bend, draws):
    """Draws of two independent standard normals, which the walker sees bent into a parabola."""
    chain = Chain(warmup=400)
    walker = GrowthWalker(chain, "growth", Parameters({"x": Normal(0, 1), "y": Normal(0, 1e6)}))

    def straightened():
        x, y = walker.values["x"], walker.values["y"]
        return x, (y - bend * x**2) / 0.1

    def target():
        return -0.5 * straightened()[1] ** 2

    walker.disperse(target)
    found = []
    for _ in range(chain.warmup + draws):
        walker.walk(target, target(), lambda: None)
        chain.sweep += 1
        found.append(straightened())
    return walker, np.array(found[chain.warmup :])


def test_a_curved_ridge_is_sampled_well():
    walker, z = walk(bend=1.0, draws=2000)
    assert walker.mixture.fitted
    moments = np.hstack([z, z**2 - 1])
    ess = convergence(moments[None])[0]
    assert ess.min() > 200
    assert (np.abs(moments.mean(axis=0)) < 4 * moments.std(axis=0) / ess**0.5).all()


def test_a_straight_ridge_needs_only_the_ellipse():
    assert not walk(bend=0.0, draws=1)[0].mixture.fitted
