"""The posterior of a smooth against that of NUTS."""

import numpy as np
import pytest

import caa
from caa._numerics.diagnostics import convergence

from .smooth_case import DEPTHS, SPLINES, simulate

# From smooth_case.py: the logs of sd, unit.sd and tilt, and the curve of age 3 against age 1.
MEAN = np.array([0.094, -0.991, -1.54, 0.084, -3.241, 0.49, 2.271])
SD = np.array([0.288, 0.19, 0.991, 0.306, 0.369, 0.299, 0.522])
ESS = np.array([2365, 2319, 3466, 5033, 5396, 5150, 5523])


@pytest.mark.filterwarnings("ignore::caa.DataWarning")
def test_a_smooth_agrees_with_nuts():
    model = caa.Model(f"age ~ s(depth, k={SPLINES})", "length ~ 1", "weight ~ 1")
    fit = model.fit(
        simulate()[2], draws=2000, warmup=300, chains=2, cores=1, seed=1, progress=False
    )
    names = "age.s(depth).sd", "age.unit.sd", "age.s(depth).tilt"
    curve = fit.effect("age.s(depth)", {"depth": DEPTHS})
    draws = np.dstack([*(np.log(fit.posterior[x]) for x in names), curve[..., 2] - curve[..., 0]])
    ess = convergence(draws)[0]
    error = np.sqrt(1 / ess + 1 / ESS)
    assert ess.min() > 200
    assert (abs(draws.mean(axis=(0, 1)) - MEAN) < 4 * SD * error).all()
    assert (abs(draws.std(axis=(0, 1)) / SD - 1) < 4 * error).all()
