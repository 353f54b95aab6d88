"""Levels without samples are drawn from their distribution given the others."""

import numpy as np
import pandas as pd
import pytest

import caa
from caa._api.model import prepare
from caa._model.posterior import variables
from caa._util.messages import recording

DRAWS = 1000
SAMPLED, LANDED = np.array([1.0, 2, 5]), np.array([2.0, 0, 3, 3.5, 8])


def independent(x, rho):
    return np.broadcast_to(np.eye(len(x)), (len(rho), len(x), len(x)))


def exponential(x, rho):
    return rho[:, None, None] ** np.abs(x[:, None] - x)


@pytest.mark.parametrize(
    ("term", "correlation"),
    [
        ("iid(x)", independent),
        ("trend(x)", independent),
        ("exponential(x)", exponential),
        ("exponential(x, rho=0.7)", exponential),
    ],
)
def test_unseen_levels(predict, term, correlation):
    # With two ages, no unit effects and flat growth, the catch shows each landing's effects.
    undirected = term.replace("trend", "iid")
    model = caa.Model(
        f"age ~ {term} + unit(sd=1e-6)",
        f"length ~ log(age) + {undirected} + unit(sd=1e-6) + fish(sd=1e-6)",
        "weight ~ log(length)",
    )
    samples = pd.DataFrame({"unit": [1, 2, 3], "x": SAMPLED, "age": [1, 2, 2], "length": 20.0})
    with recording(mute=True):
        layout = prepare(model, samples.assign(weight=0.08), None, None).layout
    rng = np.random.default_rng(1)
    state = {name: np.zeros((DRAWS, *x.shape)) for name, x in variables(layout).items()}
    rho = np.full(DRAWS, 0.7) if "0.7" in term else rng.uniform(0.1, 0.95, DRAWS)
    blocks = {"age": layout.age.terms[0].name, "length": layout.length[0].terms[0].name}
    for name in blocks.values():
        state[name] = rng.standard_normal(state[name].shape)
        state[f"{name}.sd"], state[f"{name}.rho"] = rng.uniform(0.2, 1, DRAWS), rho

    # Each level is landed at two times of year, and so in two cells.
    landings = pd.DataFrame({"x": LANDED.repeat(2), "quarter": [1, 3] * 5, "row": range(10)})
    draws = predict(layout, state, landings.assign(weight=1.0)).draws("row").isel(chain=0)
    odds = np.diff(np.log(draws["number"].to_numpy()))[..., 0]
    given = state[blocks["age"]]
    scale, contrast = (
        (2, given[..., 0]) if "trend" in term else (2**0.5, np.diff(given)[..., 0] / 2**0.5)
    )
    found = {
        "age": (odds / scale, contrast),
        "length": (np.log(draws["mean_length"].to_numpy()[..., 0]), state[blocks["length"]]),
    }
    covariance, white = correlation(np.r_[SAMPLED, LANDED[1:]], rho), []
    weights = covariance[:, 3:, :3] @ np.linalg.inv(covariance[:, :3, :3])
    root = np.linalg.cholesky(covariance[:, 3:, 3:] - weights @ covariance[:, :3, 3:])
    for response, (effects, old) in found.items():
        np.testing.assert_allclose(effects[:, ::2], effects[:, 1::2], atol=1e-9)
        np.testing.assert_allclose(effects[:, 0], old[:, 1], atol=1e-3)
        away = effects[:, 2::2, None] - weights @ old[..., None]
        white.append(np.linalg.solve(root, away)[..., 0] / state[f"{blocks[response]}.sd"][:, None])
    white = np.column_stack([np.ones(DRAWS), *white])
    error = np.sqrt((1 + np.eye(9)) / DRAWS)
    assert np.abs((white.T @ white / DRAWS - np.eye(9)) / error).max() < 4.5
