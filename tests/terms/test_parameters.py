import math

import numpy as np
import pytest

import caa
from caa._terms.parameters import Parameters, constrain, read_prior, unconstrain
from caa.priors import Beta, Exponential, Flat, Gamma, HalfNormal, Normal, Uniform

SUPPORTS = [Normal(1, 2), Gamma(2, 3), Beta(2, 5), Uniform(-20, 0), Flat(upper=3), Flat(lower=2)]


@pytest.mark.parametrize(
    ("value", "expected"),
    [(2, 2.0), ((0, 1), Uniform(0, 1)), (("gamma", 2, 3), Gamma(2, 3)), (("flat",), Flat())],
)
def test_priors_as_written(value, expected):
    assert read_prior("k", value) == expected


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("wide", "Give a number to fix it"),
        ((), "Give a number to fix it"),
        (("exponental", 1), "Did you mean 'exponential'"),
        (("gamma", 1), r'Write \("gamma", shape, rate\)'),
        (("gamma", (1, 2), 3), r'Write \("gamma", shape, rate\)'),
        ((1, 0), "lower end must be below"),
    ],
)
def test_faulty_priors(value, message):
    with pytest.raises(caa.InputError, match=message):
        read_prior("k", value)


@pytest.mark.parametrize("prior", SUPPORTS)
def test_the_real_line_maps_there_and_back_with_its_jacobian(prior):
    gaps = []
    for z in -3.0, 0.2, 2.5:
        x, log_density = constrain(prior, z)
        assert unconstrain(prior, x) == pytest.approx(z)
        slope = (constrain(prior, z + 1e-5)[0] - constrain(prior, z - 1e-5)[0]) / 2e-5
        gaps.append(log_density - prior.log_density(x) - math.log(abs(slope)))
    assert np.ptp(gaps) < 1e-6


@pytest.mark.parametrize("z", [50.0, -1e4, math.nan])
def test_a_point_that_rounds_to_an_end_is_impossible(z):
    assert constrain(Beta(0.5, 0.5), z)[1] == -math.inf


def test_a_start_outside_its_prior_moves_inside():
    parameters = Parameters({"a": Uniform(0, 1), "b": 5.0, "c": Uniform(2, 4), "d": Flat(lower=1)})
    values, _ = parameters.values(parameters.near({"a": 0.25, "b": 1.0, "c": 9.0}))
    assert values == {"a": pytest.approx(0.25), "b": 5, "c": pytest.approx(3, abs=0.3), "d": 2}


def test_keywords_replace_each_kind_of_prior():
    plans = caa.Model(
        "age ~ iid(gear, sd=('exponential', 0.5)) + car(area, phi=0.9) + constant(sd=3)",
        "weight ~ log(length, sd=2) + unit(sd=0.1) + fish(sd=('halfnormal', 0.2))",
    )._specification.plans
    age, length, weight = plans.values()
    assert [term.parameters.given for term in age.terms] == [
        {"sd": Exponential(0.5)},
        {"sd": Exponential(1), "phi": 0.9},
    ]
    # A formula that is left out inherits all but sd.
    assert [term.parameters.given for term in length.terms] == [
        {"sd": Exponential(0.1)},
        {"sd": Exponential(0.1), "phi": 0.9},
    ]
    assert (age.constant, length.constant, weight.growth.slope) == (3, 100, 2)
    assert weight.noise.given == {"unit.sd": 0.1, "fish.sd": HalfNormal(0.2)}


@pytest.mark.parametrize(
    ("formulas", "message"),
    [
        (["age ~ iid(gear, sd=0)"], "sd must be positive"),
        (["age ~ iid(gear, sd=('normal', 1, 1))"], "sd must be positive"),
        (["age ~ car(area, phy=0.5)"], "Did you mean 'phi'"),
        (["age ~ fish(sd=1)"], r"only constant\(sd=...\) or unit"),
        (["age ~ 1", "length ~ gompertz(age, sd=1)"], "this curve has none"),
    ],
)
def test_keywords_that_cannot_apply(formulas, message):
    with pytest.raises(caa.InputError, match=message):
        caa.Model(*formulas)
