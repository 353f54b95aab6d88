import math

import numpy as np
import pytest
from scipy import stats

from caa import priors

REFERENCES = [
    (priors.Normal(1, 2), stats.norm(1, 2)),
    (priors.HalfNormal(2), stats.halfnorm(scale=2)),
    (priors.LogNormal(3, 0.5), stats.lognorm(0.5, scale=3)),
    (priors.Exponential(0.1), stats.expon(scale=0.1)),
    (priors.Gamma(3, 2), stats.gamma(3, scale=0.5)),
    # The reciprocal of the root of a Gamma(3, rate 2).
    (priors.GammaPrecision(3, 2), stats.gengamma(3, -2, scale=2**0.5)),
    (priors.Beta(2, 5), stats.beta(2, 5)),
    (priors.Uniform(-1, 3), stats.uniform(-1, 4)),
    (priors.Flat(0, 2), stats.uniform(0, 2)),
]


def test_every_prior_has_a_reference():
    assert {type(prior).__name__ for prior, _ in REFERENCES} == set(priors.__all__) - {"Prior"}


@pytest.mark.parametrize(("prior", "reference"), REFERENCES)
def test_support_density_and_draws(prior, reference):
    assert (prior.lower, prior.upper) == reference.support()
    x = reference.ppf([0.01, 0.3, 0.6, 0.99])
    assert np.ptp([prior.log_density(point) for point in x] - reference.logpdf(x)) < 1e-9
    rng = np.random.default_rng(1)
    assert stats.kstest([prior.sample(rng) for _ in range(3000)], reference.cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("kind", "arguments"),
    [
        (priors.Normal, (0, 0)),
        (priors.Normal, (math.nan, 1)),
        (priors.Exponential, (-1,)),
        (priors.Gamma, (1, math.inf)),
        (priors.Beta, (math.nan, 1)),
        (priors.Uniform, (1, 1)),
        (priors.Uniform, (0, math.inf)),
    ],
)
def test_impossible_arguments(kind, arguments):
    with pytest.raises(ValueError, match=r"must be|finite ends"):
        kind(*arguments)


def test_an_improper_prior_has_no_draws():
    with pytest.raises(ValueError, match="improper"):
        priors.Flat(lower=0).sample(np.random.default_rng(1))
