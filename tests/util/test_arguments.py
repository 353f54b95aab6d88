import numpy as np
import pytest

from caa import InputError
from caa._util.arguments import whole_number


@pytest.mark.parametrize("value", [1000, 1e3, np.float32(1000), np.int16(1000)])
def test_a_whole_number_may_be_of_any_type(value):
    found = whole_number("draws", value)
    assert found == 1000 and type(found) is int


@pytest.mark.parametrize("value", [1.5, np.nan, np.inf, True, "3", None, 0.0, [1]])
def test_anything_else_is_refused(value):
    with pytest.raises(InputError, match="draws is"):
        whole_number("draws", value)
