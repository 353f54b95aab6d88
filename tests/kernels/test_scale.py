import numpy as np
import pytest

from caa._kernels.scale import follow, rescale


@pytest.mark.parametrize("shape", [(1, 1), (8, 8), (13, 5), (400, 7)])
@pytest.mark.parametrize(("sd", "new_sd"), [(0.5, 0.8), (3.0, 0.001)])
def test_rescale(rng, shape, sd, new_sd):
    effects, pull = rng.standard_normal((2, *shape))
    information, change = rng.exponential(size=shape) * (rng.random(shape) < 0.8), np.empty(shape)
    old, new = (1 / (x**-2 + information) for x in (sd, new_sd))
    moved = new * pull + (effects - old * pull) * np.sqrt(new / old)
    found = rescale(effects, information, pull, sd, new_sd, change)
    np.testing.assert_allclose(effects + change, moved, atol=1e-12)
    expected = 0.5 * np.log(new / old).sum(), (effects**2).sum(), (moved**2).sum()
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize("accepted", [False, True])
def test_follow(rng, own, accepted):
    change, logits, residual = rng.standard_normal((3, 9, 4))
    counts, precision = rng.poisson(2.0, (9, 4)).astype(float), 1.7
    share, rate = None if own else rng.random((9, 4)), np.exp(logits)

    def log_density(y, e):
        return (counts * y - np.exp(y) - 0.5 * precision * e**2).sum()

    step = change if own else share * change
    before, after = (logits.copy(), residual.copy()), (logits + step, residual + step - change)
    threshold = log_density(*after) - log_density(*before) + (-1e-9 if accepted else 1e-9)
    work = np.empty((9, 4))
    assert (
        follow(change, share, precision, threshold, logits, rate, residual, counts, work)
        == accepted
    )
    np.testing.assert_allclose([logits, residual], after if accepted else before)
    np.testing.assert_allclose(rate, np.exp(logits))
