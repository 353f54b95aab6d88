import numpy as np
import pytest

from caa._kernels.spectrum import Structure, autoregressive

AGES = 9
FREQUENCY = np.pi / AGES * np.arange(AGES)
COSINES = np.cos(np.outer(FREQUENCY, np.arange(AGES) + 0.5))
COSINES /= np.linalg.norm(COSINES, axis=1, keepdims=True)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("rho", [0.0, 0.6, 0.95])
def test_equals_the_dense_precision(order, rho):
    steps = np.diff(np.eye(AGES), axis=0)
    dense = np.linalg.matrix_power((1 - rho) ** 2 * np.eye(AGES) + rho * steps.T @ steps, order)
    bands = np.zeros((order + 1, AGES, AGES))
    for j in range(order + 1):
        bands[j, j:] = COSINES.T[j:] * COSINES.T[: AGES - j]
    found = Structure(autoregressive(rho, FREQUENCY, order, 1e-8), bands, order, AGES)
    for j in range(order + 1):
        np.testing.assert_allclose(found.band[j, j:], dense.diagonal(j), atol=1e-12)
    assert found.log_determinant == pytest.approx(np.linalg.slogdet(dense)[1], abs=1e-8)
    rest = COSINES[1:] @ dense @ COSINES[1:].T
    assert found.visible == pytest.approx(np.linalg.slogdet(rest)[1], abs=1e-8)
    assert found.level_sd == pytest.approx(dense.sum(axis=1).mean() ** -0.5)
    for through in range(AGES):
        cuts = found.cuts(through)
        assert (cuts[0], cuts[-1]) == (0, AGES)
        assert through in cuts
        assert (np.diff(cuts) > 0).all()


def test_the_level_keeps_some_precision():
    assert autoregressive(1.0, FREQUENCY, 2, 1e-8)[0] == pytest.approx(1e-8)
