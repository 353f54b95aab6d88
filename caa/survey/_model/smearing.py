"""The mean effect of a haul, by which the fields are raised to a catch per hour."""

import numpy as np
import pandas as pd

from caa._util.arrays import Array
from caa.survey._model.laplace import Laplace

_MOST_LEVERAGE = 0.5
_EVEN_FROM = 0.5
"""The share of the typical leverage above which hauls count about alike in the variance."""


class Smearing:
    """The mean of exp(haul effect), taken from each survey's own hauls (Duan 1983).

    The lognormal's exp(sd² / 2) is many times too high for fish in shoals, whose sd comes from
    empty hauls and not from large ones. A haul counts by its share of the index and its expected
    catch. The mean's own error is drawn by a wild bootstrap of the hauls (Wu 1986), with the HC3
    correction for leverage (MacKinnon and White 1985) and the variance of Student's t.
    """

    def __init__(self, run: Laplace, hauls: pd.DataFrame) -> None:
        self.own = run.effects[-1].reshape(len(hauls), -1)
        self.shared = [effect.reshape(self.own.shape) for effect in run.effects[:-1]]
        survey = hauls.groupby(["year", "quarter"]).ngroup().to_numpy()
        # A survey that lies wholly outside the index still needs a mean for its maps.
        weight = np.maximum(hauls["weight"], 1e-12 * hauls["weight"].max() or 1.0)
        share = weight / hauls.groupby([survey, "rectangle"])["haul"].transform("size")
        self.share = share.to_numpy()
        self.surveys = [np.flatnonzero(survey == i) for i in np.unique(survey)]

    def log_mean(self, effects: Array, rng: np.random.Generator) -> Array:
        """A draw by survey and length class for each row of effects."""
        noise = rng.standard_normal((len(effects), len(self.own), 1))
        found = []
        for hauls in self.surveys:
            expected = np.exp(sum(effects[:, effect[hauls]] for effect in self.shared))
            expected *= self.share[hauls, None]
            caught = expected * np.exp(effects[:, self.own[hauls]])
            totals = [part.sum(axis=1, keepdims=True) for part in (caught, expected)]
            leverage = expected / totals[1]
            residual = np.exp(effects[:, self.own[hauls]]) * totals[1] / totals[0] - 1
            influence = _pooled(leverage) * residual
            # Satterthwaite's degrees of freedom are few if a few hauls make the variance.
            second, fourth = ((influence**n).sum(axis=1) + 1e-100 for n in (2, 4))
            freedom = np.maximum(3 * second**2 / fourth, 3)
            error = (influence * noise[:, hauls]).sum(axis=1) * np.sqrt(freedom / (freedom - 2))
            found.append(np.log(totals[0] / totals[1])[:, 0] + error)
        return np.stack(found, axis=1)


def _pooled(leverage: Array) -> Array:
    """Weights of the hauls (axis 1) with the leverages' sum of squares, but more even.

    If the few heavy hauls set the variance as well as the mean, a survey in which they had poor
    luck would get both too low. Hauls that expect almost no fish still count for almost nothing.
    """
    even = leverage / (leverage + _EVEN_FROM * (leverage**2).sum(axis=1, keepdims=True))
    corrected = leverage / (1 - leverage.clip(max=_MOST_LEVERAGE))
    return even * np.sqrt((corrected**2).sum(axis=1) / (even**2).sum(axis=1))[:, None]
