import numpy as np

from caa._kernels.elementwise import in_place


def applied(x, logarithm):
    x = np.array(x, float)
    in_place(x, logarithm)
    return x


def test_exp_agrees_with_numpy(rng):
    x = np.r_[rng.uniform(-708, 709, 20_001), rng.normal(0, 1e-3, 1000), 0]
    np.testing.assert_allclose(applied(x, False), np.exp(x), rtol=1e-15)
    found = applied([-np.inf, np.inf, np.nan], False)
    np.testing.assert_allclose(found, np.exp([-708, 709, np.nan]), rtol=1e-15)


def test_log_agrees_with_numpy(rng):
    x = np.exp(np.r_[rng.uniform(-708, 709, 20_001), rng.normal(0, 0.3, 5000), 1e-12, 0])
    np.testing.assert_allclose(applied(x, True), np.log(x), rtol=1e-15)
    found = applied([0, -1, np.inf, np.nan], True)
    np.testing.assert_array_equal(found, [-np.inf, np.nan, np.inf, np.nan])
