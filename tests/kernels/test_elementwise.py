import numpy as np

from caa._kernels.elementwise import in_place, standard_normal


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


def test_normal_numbers_are_normal_and_independent(rng, assert_follows):
    # Five numbers are two pairs, and one from a third.
    x, grid = (
        np.vstack([standard_normal(rng, 1, 5) for _ in range(40_000)]),
        np.linspace(-7, 7, 4000),
    )
    for draws in *x.T, (x[:, 0] + x[:, 2]) / 2**0.5, standard_normal(rng, 1000, 1000).ravel():
        assert_follows(draws, grid, -0.5 * grid**2)
    assert (
        np.abs(np.corrcoef(np.hstack([np.sign(x), x**2]).T) - np.eye(10)).max()
        < 4.5 / len(x) ** 0.5
    )
