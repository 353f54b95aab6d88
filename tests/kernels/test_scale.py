import numpy as np
import pytest

from caa._kernels.scale import rescale


@pytest.mark.parametrize("shape", [(1, 1), (8, 8), (13, 5), (400, 7)])
@pytest.mark.parametrize(("sd", "new_sd"), [(0.5, 0.8), (3.0, 0.001)])
def test_rescale(rng, shape, sd, new_sd):
    effects, pull = rng.standard_normal((2, *shape))
    information, change = rng.exponential(size=shape) * (rng.random(shape) < 0.8), np.empty(shape)
    old, new = (1 / (x**-2 + information) for x in (sd, new_sd))
    moved = new * pull + (effects - old * pull) * np.sqrt(new / old)
    jacobian = rescale(effects, information, pull, sd**-2, new_sd**-2, change)
    np.testing.assert_allclose(effects + change, moved, atol=1e-12)
    assert jacobian == pytest.approx(0.5 * np.log(new / old).sum())
