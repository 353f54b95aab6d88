"""Surveys drawn from the model itself, by dense algebra that shares no code with it."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from caa.survey import Survey
from caa.survey._model.counts import count_fish
from caa.survey._model.posterior import Model
from caa.survey._simulate import HEADERS

TRUTH = {
    **{"gamma_sd": 0.9, "gamma_phi": 0.8, "gamma_time_correlation": 0.7},
    **{"delta_sd": 1.1, "delta_phi": 0.9, "delta_time_correlation": 0.5},
    **{"delta_length_correlation": 0.6, "dispersion": 0.4, "zero_logit": -2.0, "zero_slope": 0.5},
    **{"haul_sd": 0.6, "haul_length_correlation": 0.7},
}


class Simulation:
    truth = TRUTH

    def __init__(self, folder, seed, side=4, quarters=2, classes=4, intercepts=None):
        """`intercepts` gives the sd and correlations with which to draw those from their prior."""
        rng = np.random.default_rng(seed)
        cells = np.array(list(product(range(side), repeat=2)))
        touching = abs(cells[:, None] - cells).sum(axis=2) == 1
        self.laplacian = np.diag(touching.sum(axis=1)) - touching
        self.rectangles = [f"{40 + y}F{x}" for y, x in cells]
        self.shape = (len(cells), quarters, classes)
        self.length = np.linspace(-1, 1, classes)
        gamma, delta = (
            rng.multivariate_normal(np.zeros(len(c)), c, method="cholesky")
            for c in (self.covariance(name, TRUTH) for name in ("gamma", "delta"))
        )
        # From about 15 fish in a class to about one in two hauls.
        intercept = 2 - 2 * self.length**2 - self.length + rng.normal(0, 0.3, self.shape[1:])
        if intercepts:
            sd, in_time, in_length = intercepts
            covariance = sd**2 * np.kron(self.decay(1, in_time), self.decay(2, in_length))
            intercept = rng.multivariate_normal(
                np.ones(len(covariance)), covariance, method="cholesky"
            ).reshape(self.shape[1:])
        mean = np.exp(intercept + gamma.reshape(-1, quarters, 1) + delta.reshape(self.shape))
        zero = expit(TRUTH["zero_logit"] + TRUTH["zero_slope"] * self.length)
        self.index = (mean * (1 - zero)).mean(axis=0) * np.exp(TRUTH["haul_sd"] ** 2 / 2)
        root = TRUTH["haul_sd"] * np.linalg.cholesky(
            self.decay(2, TRUTH["haul_length_correlation"])
        )
        hauls, lengths = [HEADERS["HH"]], [HEADERS["HL"]]
        for time, place in product(range(quarters), range(len(cells))):
            for _ in range(rng.integers(1, 5)):
                haul = f"2020,{time + 1},XX,S,GOV,-9,{len(hauls)}"
                minutes = rng.choice([30, 60])
                hauls.append(f"HH,{haul},-9,-9,{minutes},D,-9,-9,{self.rectangles[place]},V,R")
                luck = rng.gamma(1 / TRUTH["dispersion"], TRUTH["dispersion"], classes)
                luck *= np.exp(root @ rng.standard_normal(classes))
                caught = rng.poisson(mean[place, time] * luck * minutes / 60)
                caught *= rng.random(classes) > zero
                factor = 1 + caught.sum() // 60
                for i, count in enumerate(rng.binomial(caught, 1 / factor)):
                    lengths.append(f"HL,{haul},1,1,-9,{factor},1,{20 + 5 * i},{count}")
        (folder / "exchange.csv").write_text("\n".join(hauls + lengths))
        areas = pd.DataFrame({"StatRec": self.rectangles, "Area": 1})
        self.survey = Survey(folder / "exchange.csv", 1, areas)
        self.counts = count_fish(self.survey.hauls, self.survey._catches, 50)

    def model(self, **options):
        return Model(self.counts, self.survey._areas, **options)

    def decay(self, axis, rho):
        steps = np.arange(self.shape[axis])
        return rho ** abs(steps[:, None] - steps)

    def covariance(self, name, values):
        phi = values[f"{name}_phi"]
        space = np.linalg.inv(phi * self.laplacian + (1 - phi) * np.eye(self.shape[0]))
        matrix = np.kron(space, self.decay(1, values[f"{name}_time_correlation"]))
        if name == "delta":
            matrix = np.kron(matrix, self.decay(2, values["delta_length_correlation"]))
        return values[f"{name}_sd"] ** 2 * matrix


@pytest.fixture(scope="session")
def simulation(tmp_path_factory):
    """A function of a seed and the survey's size."""
    folder = tmp_path_factory.mktemp("model")
    return lambda *args, **size: Simulation(folder, *args, **size)
