"""Averaging over a random slope must equal the mean over many new levels."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import caa
from caa._terms.registry import lending

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")

QUICK = {"draws": 30, "warmup": 40, "chains": 1, "cores": 1, "seed": 1, "progress": False}
BOATS = 1500


class Slope(caa.Term):
    """As a plugin would write it without mixed columns."""

    exchangeable = True

    def setup(self, table):
        self.levels = sorted(set(table[self.columns[1]]))

    def design(self, table):
        x, boat = (table[column].to_numpy() for column in self.columns)
        return x.astype(float)[:, None] * np.equal.outer(boat, self.levels)


def fish():
    rng, unit = np.random.default_rng(1), np.arange(60).repeat(20)
    boat, depth = np.arange(60) % 15, np.linspace(-2, 2, 41).round(1)[np.arange(60) * 7 % 41]
    logits = np.array([1.5, 0, -1.5]) + rng.normal(0, 1, (15, 3))[boat] * depth[:, None]
    age = np.tile([1, 2, 3], 60).repeat(rng.multinomial(20, softmax(logits, 1)).ravel())
    own = rng.normal(0, 0.08, 15)[boat] * depth + rng.normal(0, 0.02, 60)
    length = 20 * age**0.7 * np.exp(own[unit] + rng.normal(0, 0.05, len(unit)))
    weight = 1e-5 * length**3 * rng.lognormal(0, 0.05, len(unit))
    columns = {"boat": boat[unit], "depth": depth[unit], "length": length, "weight": weight}
    return pd.DataFrame({"unit": unit, "age": age, **columns})


@pytest.mark.parametrize("term", ["(0 + depth|boat)", "(1 + depth|boat)", "slope(depth, boat)"])
@pytest.mark.parametrize("over_age", ["independent", "ar1"])
def test_the_average_uses_the_covariate(term, over_age):
    own = f'{term[:-1]}, over_age="{over_age}")'
    with lending("slope", Slope):
        fit = caa.Model(f"age ~ {own}", f"length ~ {term}", "weight ~ 1").fit(fish(), **QUICK)
    landings = pd.DataFrame({"depth": [0.1, 3.0], "weight": 1e4})
    averaged = fit.predict(landings).at_age("depth")
    for depth, (_, table) in zip(landings["depth"], averaged.groupby("depth"), strict=True):
        at = pd.DataFrame({"depth": depth, "boat": ["1", *(f"new {i}" for i in range(BOATS))]})
        effects = fit.effect(f"length.{term}", at).to_numpy()[0, :, 1:]
        each = fit.predict(at.assign(weight=1.0)).draws("boat")["number"].to_numpy()[0, :, 1:]
        shares = each / each.sum(axis=-1, keepdims=True)
        found = fit.predict(landings[landings["depth"] == depth]).draws()["number"].to_numpy()[0]
        found = found / found.sum(axis=-1, keepdims=True)
        error = shares.std(axis=1).mean(axis=0) / np.sqrt(BOATS * QUICK["draws"])
        # Prediction's own quadrature errs by up to a thousandth.
        assert (abs((found - shares.mean(axis=1)).mean(axis=0)) < 4 * error + 1e-3).all()
        plain = fit.predict(landings.head(1)).at_age()["mean_length"].to_numpy()
        base = np.exp(fit.effect(f"length.{term}", at.assign(depth=0.1))).mean().item()
        ratio = np.exp(effects).mean() / base
        assert table["mean_length"].to_numpy() / plain == pytest.approx(ratio, abs=0.006)


def test_the_covariate_itself_is_not_averaged_over_in_silence():
    fit = caa.Model("age ~ (0 + depth|boat)", defaults="report").fit(fish(), **QUICK)
    with pytest.raises(caa.InputError, match="no column 'depth', on which the size"):
        fit.predict(pd.DataFrame({"boat": [1], "weight": 1.0}))
    notes = fit.predict(pd.DataFrame({"weight": [1.0]})).notes
    assert any(note.startswith("Warning") and "same values" in note for note in notes)
