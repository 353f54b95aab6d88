import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import caa
from caa._terms.registry import make_growth

AGES = np.linspace(0.02, 12.99, 400)
CURVES = [
    "log(age)",
    "schnute_richards(age)",
    "schnute_richards(age, theta=(0, 1), c=(0.5, 2))",
    "von_bertalanffy(age)",
    'von_bertalanffy(age, season="none")',
    'von_bertalanffy(age, season="linear")',
    'von_bertalanffy(age, season="somers")',
    "von_bertalanffy(age, spawning=(0.312, 5.473))",
    'von_bertalanffy(age, season="linear", spawning=(0.858, 0.405))',
    'von_bertalanffy(age, season="somers", spawning=(0.858, 0.405))',
    "gompertz(age)",
    "richards(age)",
    "spline(age)",
    "spline(age, knots=2)",
]


def curve(text, youngest=0, oldest=13):
    growth, _ = make_growth(text)
    growth.setup(youngest, oldest)
    return growth


@pytest.mark.parametrize("text", CURVES)
def test_finite_and_rising_under_the_prior(text):
    growth, parameters = pickle.loads(pickle.dumps(curve(text))), make_growth(text)[1]
    rng = np.random.default_rng(1)
    # Under a year, the spawning times that are possible change with age.
    older = (AGES >= 1) | (growth.weights is None)
    for _ in range(50):
        values = {name: prior.sample(rng) for name, prior in parameters.free.items()}
        g = growth.g(AGES, **values, **parameters.fixed)
        assert g.shape == AGES.shape + np.shape(growth.weights)
        assert np.isfinite(g).all()
        assert (np.diff(g[older], axis=0) > -1e-9).all()


@pytest.mark.parametrize("text", CURVES)
def test_start_is_inside_the_priors_in_any_unit(text):
    growth, parameters = curve(text), make_growth(text)[1]
    length = 1 - np.exp(-0.3 * (AGES + 0.5))
    start = growth.start(AGES, length)
    assert start == growth.start(AGES, 1000 * length)
    assert np.isfinite(parameters.values(parameters.point(start))[1])


def test_schnute_richards_is_rescaled():
    g = curve("schnute_richards", 1, 21).g(np.array([1.0, 5, 21]), gamma=0.2, theta=0.5, c=1.3)
    raw = np.log(1 - 0.5 * np.exp(-0.2 * np.array([1, 5, 21]) ** 1.3))
    assert_allclose(g, [0, (raw[1] - raw[0]) / (raw[2] - raw[0]), 1], atol=1e-14)


@pytest.mark.parametrize(
    ("season", "extra", "clock"),
    [
        ("continuous", {}, [2.0, 2.375, 2.875]),
        ("none", {}, [2, 2, 2]),
        ("linear", {"c2": 0.6}, [2.0, 2.3, 2.8]),
    ],
)
def test_von_bertalanffy_seasons(season, extra, clock):
    growth = curve(f'von_bertalanffy(age, season="{season}")')
    g = growth.g(np.array([2.0, 2.375, 2.875]), k=0.3, t0=-0.4, **extra)
    assert_allclose(np.exp(g), 1 - np.exp(-0.3 * (np.array(clock) + 0.4)))


def test_somers():
    def s(t):
        return 0.8 * 0.3 * np.sin(2 * np.pi * (t - 0.1)) / (2 * np.pi)

    growth = curve('von_bertalanffy(age, season="somers")')
    g = growth.g(AGES, k=0.3, t0=-0.4, amplitude=0.8, ts=0.1)
    assert_allclose(np.exp(g), 1 - np.exp(-0.3 * (AGES + 0.4) - s(AGES) + s(-0.4)))


def test_model_five_reads_both_times_on_the_seasonal_clock():
    growth = curve('von_bertalanffy(age, season="linear", spawning=(0.375, 10000), nodes=1)')
    g = growth.g(np.array([2.875]), k=0.3, t0=-0.4, c2=0.6)
    assert_allclose(np.exp(g), [[1 - np.exp(-0.3 * (2 - 0.3 + 0.8 + 0.4))]])


def test_richards_holds_three_classic_curves():
    def length(p):
        return np.exp(curve("richards", 2, 13).g(AGES + 2, k=0.3, p=p, ratio=0.2))

    decay = np.exp(-0.3 * AGES)
    assert_allclose(length(1), 1 - 0.8 * decay)
    assert_allclose(length(-1), 1 / (1 + 4 * decay))
    for p in (0, 1e-6):
        gompertz = curve("gompertz").g(AGES, k=0.3, t0=np.log(-np.log(0.2)) / 0.3)
        assert_allclose(length(p), np.exp(gompertz), rtol=1e-5)


def test_spline_integrates_its_gradient_inside_and_outside_its_range():
    x = np.linspace(np.log(1.5), np.log(20), 20001)
    knots = np.linspace(np.log(2), np.log(11), 3)
    gradient = np.exp([0, 0.5, -1.5])
    growth = curve("spline(age, knots=3)", 1, 10)
    g = growth.g(np.expm1(x), bend1=0.5, bend2=-2)
    expected = np.interp(x, knots, gradient) / np.trapezoid(gradient, knots)
    assert_allclose(np.gradient(g, x), expected, atol=1e-4)
    assert_allclose(growth.g(np.array([1.0, 10.0]), bend1=0.5, bend2=-2), [0, 1], atol=1e-14)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('von_bertalanffy(age, season="summers")', "Did you mean 'somers'"),
        ("von_bertalanffy(age, spawning=0.3)", "no spawning season"),
        ("von_bertalanffy(age, spawning=(4, 5))", "fraction of the year"),
        ("von_bertalanffy(age, spawning=(0.3, 5), nodes=0)", "whole number"),
        ('von_bertalanffy(age, spawning=(0.3, 5), season="none")', "time of capture"),
        ("von_bertalanffy(age, nodes=4)", "without spawning"),
        ("von_bertalanffy(age, amplitude=(0, 2))", "amplitude"),
        ("spline(age, knots=1)", "from 2 to 12"),
    ],
)
def test_bad_options(text, message):
    with pytest.raises(caa.InputError, match=message):
        make_growth(text)
