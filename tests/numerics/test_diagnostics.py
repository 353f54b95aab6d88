import numpy as np
import pytest
from scipy import signal

from caa._numerics.diagnostics import convergence


@pytest.mark.parametrize("shape", [(4, 200), (1, 300), (1, 103), (2, 9), (3, 8), (2, 51)])
def test_it_agrees_with_arviz(shape):
    stats = pytest.importorskip("arviz_stats.base").array_stats
    rng = np.random.default_rng(1)
    slopes = np.linspace(-0.7, 0.99, 12)
    x = np.stack([signal.lfilter([1], [1, -a], rng.normal(size=shape)) for a in slopes], axis=-1)
    # Skewed, tied, drifting and unequally spread chains.
    scale = np.arange(1, shape[0] + 1)[:, None, None]
    x = np.stack([np.exp(x), x.round(), x + np.linspace(0, 2, shape[1])[:, None], x * scale], -1)
    half = shape[1] // 2
    halves = x if shape[0] > 1 else np.stack([x[0, :half], x[0, -half:]])
    ess, rhat = convergence(x)
    np.testing.assert_allclose(ess, stats.ess(x, chain_axis=0, draw_axis=1, method="bulk"))
    np.testing.assert_allclose(rhat, stats.rhat(halves, chain_axis=0, draw_axis=1))


def test_constants_gaps_and_short_chains():
    x = np.zeros((2, 20, 2))
    x[0, 3, 1] = np.nan
    np.testing.assert_array_equal(convergence(x), [[40, np.nan], [1, np.nan]])
    assert np.isnan(convergence(x[:, :7])).all()
