import numpy as np

from caa._input.data.covariates import canonical_order


def test_canonical_order_is_lexicographic_past_64_bits():
    rng = np.random.default_rng(1)
    rows = rng.integers(200, size=(400, 12)).astype(float)
    rows[:200, :11] = rows[200:, :11]
    rows[rows == 7] = np.nan
    np.testing.assert_array_equal(rows[canonical_order(rows.T)], rows[np.lexsort(rows.T[::-1])])
