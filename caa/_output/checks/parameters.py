"""The posterior of the parameters, and whether their chains have mixed."""

import numpy as np
import pandas as pd

from caa._model.posterior import Posterior, variables
from caa._numerics.diagnostics import convergence
from caa._util.arguments import check_interval


def summarise(posterior: Posterior, interval: float) -> pd.DataFrame:
    """See `Fit.summary`."""
    tail = (1 - check_interval(interval)) / 2
    names = [name for name, variable in variables(posterior.layout).items() if not variable.axes]
    shape = posterior.shape
    draws = np.stack([posterior.draws[name].reshape(shape) for name in names], axis=-1)
    flat = draws.reshape(-1, len(names))
    values = [flat.mean(0), flat.std(0), *np.quantile(flat, [tail, 1 - tail], axis=0)]
    return pd.DataFrame(
        np.transpose([*values, *convergence(draws)]),
        index=pd.Index(names, name="parameter"),
        columns=["mean", "sd", "lower", "upper", "ess", "rhat"],
    )
