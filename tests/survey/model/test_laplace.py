import numpy as np
import pytest
from scipy import linalg, optimize

from caa.survey._model import posterior
from caa.survey._model.laplace import _MOST_CONVEX
from caa.survey._model.optimise import find_peak


def test_the_marginal_likelihood_against_dense_algebra(simulation):
    sim = simulation(1, side=3)
    values = sim.truth | {"level_sd": 10, "intercept_sd": 1.5, "intercept_length_correlation": 0.7}
    values["intercept_time_correlation"] = 0.4
    (run,) = sim.model().runs
    places, times, classes = sim.shape
    hauls = sim.counts.hauls
    place = np.repeat([sim.rectangles.index(name) for name in hauls["rectangle"]], classes)
    time, length = np.repeat(hauls["quarter"] - 1, classes), np.tile(range(classes), len(hauls))
    intercepts = np.kron(np.eye(times), np.full((classes, classes), 100.0))
    intercepts += 1.5**2 * np.kron(sim.decay(1, 0.4), sim.decay(2, 0.7))
    covariance = np.kron(np.ones((places, places)), intercepts) + sim.covariance("delta", values)
    covariance += np.kron(sim.covariance("gamma", values), np.ones((classes, classes)))
    design = linalg.cholesky(covariance, lower=True)[(place * times + time) * classes + length]
    root = values["haul_sd"] * np.linalg.cholesky(sim.decay(2, values["haul_length_correlation"]))
    design = np.c_[design, np.kron(np.eye(len(hauls)), root)]

    def at(z):
        return run.likelihood(values).derivatives(design @ z + np.log(sim.counts.hours).ravel())

    def curvature(z, cap=np.inf):
        second = at(z)[2]
        return np.eye(len(z)) - design.T * (second / (1 + second.clip(0) / cap)) @ design

    mode = optimize.minimize(
        lambda z: z @ z / 2 - at(z)[0].sum(),
        np.zeros(design.shape[1]),
        jac=lambda z: z - at(z)[1] @ design,
        hess=curvature,
        method="trust-exact",
        tol=1e-8,
    )
    expected = -mode.fun - np.linalg.slogdet(curvature(mode.x, _MOST_CONVEX))[1] / 2
    assert run.marginal(values, [])[0] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("length_field", "block"), [(True, 100), (False, 100), (True, 10)])
def test_gradients_match_finite_differences(simulation, monkeypatch, length_field, block):
    monkeypatch.setattr(posterior, "_BLOCK", block)
    model = simulation(2, side=3, quarters=3).model(length_field=length_field)
    assert len(model.runs) == (2 if block == 10 else 1)
    point = model.start() + np.random.default_rng(0).normal(0, 0.5, len(model.parameters))
    steps = 0.01 * np.eye(len(point))
    changes = [model.objective(point + h)[0] - model.objective(point - h)[0] for h in steps]
    np.testing.assert_allclose(model.objective(point)[1], np.array(changes) / 0.02, 1e-3, 1e-3)


def test_the_peak_of_a_normal_and_the_points_that_span_it():
    root = np.random.default_rng(3).normal(size=(5, 5))
    precision, mode = root @ root.T + np.eye(5), np.arange(5.0)

    def objective(x):
        return -(x - mode) @ precision @ (x - mode) / 2, precision @ (mode - x)

    peak = find_peak(objective, np.zeros(5), np.ones(5))
    assert peak.converged
    np.testing.assert_allclose(peak.points().mean(axis=0), mode, atol=1e-8)
    np.testing.assert_allclose(np.cov(peak.points().T, ddof=0), np.linalg.inv(precision), atol=1e-8)


def test_a_slope_without_a_peak_is_not_converged():
    assert not find_peak(lambda x: (x.sum(), np.ones(2)), np.zeros(2), np.ones(2)).converged
