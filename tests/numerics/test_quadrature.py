import numpy as np
import pytest

from caa._numerics.quadrature import normal_rule


@pytest.mark.parametrize("dimensions", range(7))
def test_rule_integrates_the_normal(dimensions):
    nodes, weights = normal_rule(dimensions)
    columns = np.column_stack([np.ones(len(nodes)), nodes])
    np.testing.assert_allclose(weights * columns.T @ columns, np.eye(dimensions + 1), atol=1e-12)
    slope = np.full(dimensions, 0.4)
    expected = pytest.approx(np.exp(slope @ slope / 2), rel=1e-6 if dimensions < 4 else 0.02)
    assert weights @ np.exp(nodes @ slope) == expected
