import numpy as np
import pandas as pd
import pytest

from caa import InputError
from caa._terms.registry import find

Exponential = find("exponential").load()


@pytest.mark.parametrize("levels", [[3.0], [0.0, 1.0], [4.5, 0.0, 0.5, 900.0, 2.0]])
@pytest.mark.parametrize("rho", [0.0, 0.1, 0.99])
def test_the_precision_inverts_the_correlation(levels, rho):
    term = Exponential("x", step=0.5)
    term.setup(pd.DataFrame({"x": levels}))
    correlation = rho ** (abs(np.subtract.outer(term.levels, term.levels)) / 0.5)
    precision = term.precision(rho)
    assert precision.nnz == 3 * len(levels) - 2
    np.testing.assert_allclose(precision @ correlation, np.eye(len(levels)), atol=1e-10)
    assert term.log_determinant(rho) == pytest.approx(-np.linalg.slogdet(correlation)[1])


def test_the_step_is_positive():
    with pytest.raises(InputError, match="step is 0"):
        Exponential("x", step=0)
