import numpy as np
from scipy import special, stats

from caa.survey._model.likelihood import Likelihood

COUNT = np.array([0.0, 0, 0, 1, 7, 400])
LOG_MEAN = np.array([-6.0, 0.5, 5, -2, 2, 6])
LENGTH = np.linspace(-1, 1, 6)
MODEL = Likelihood(COUNT, LENGTH, {"dispersion": 0.4, "zero_logit": -1.5, "zero_slope": 0.7})


def test_probabilities():
    zero = special.expit(-1.5 + 0.7 * LENGTH)
    counts = stats.nbinom(2.5, 2.5 / (2.5 + np.exp(LOG_MEAN)))
    chance = zero * (COUNT == 0) + (1 - zero) * counts.pmf(COUNT)
    np.testing.assert_allclose(MODEL.derivatives(LOG_MEAN)[0], np.log(chance))
    np.testing.assert_allclose(
        MODEL.cumulative(COUNT, LOG_MEAN), zero + (1 - zero) * counts.cdf(COUNT)
    )


def test_derivatives():
    change = MODEL.derivatives(LOG_MEAN + 1e-5) - MODEL.derivatives(LOG_MEAN - 1e-5)
    np.testing.assert_allclose(MODEL.derivatives(LOG_MEAN)[1:], change[:3] / 2e-5, 1e-6, 1e-8)
