import numpy as np
import pytest

from caa._input.data import length_classes


@pytest.mark.parametrize(
    ("lengths", "counts", "expected"),
    [
        ([30, 31, 32, 32.5], [40, 40, 15, 5], (1, 0)),
        ([30, 31, 32, 32.5], [40, 40, 14, 6], (0.5, 0)),
        ([30.5, 31.5, 33.5, np.nan], 1, (1, 0.5)),
        ([12.5, 17.5, 32.5], 1, (5, 2.5)),
        ([10.1, 10.2, 10.7], 1, (0.1, 0)),
        (np.arange(10, 20) * 2.54, 1, (2.54, 0)),
        ([30.5], 1, (1, 0.5)),
        ([], 1, (1, 0)),
        (np.random.default_rng(1).uniform(20, 110, 500), 1, (0.5, 0)),
    ],
)
def test_classes(lengths, counts, expected):
    assert length_classes(lengths, counts) == expected
