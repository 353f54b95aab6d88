"""Small tables in which growth has not levelled off, or a few fish lack a group."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import caa
from caa._terms.registry import make_growth
from caa.growth._rise import coordinates

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")
QUICK = {"draws": 7, "chains": 1, "seed": 1}


def young_fish(ages, each, k, sigma):
    age = np.repeat(ages, each)
    noise = np.random.default_rng(2).lognormal(0, sigma, len(age))
    return pd.DataFrame({"age": age, "length": 300 * -np.expm1(-k * (age + 0.5)) * noise})


@pytest.mark.parametrize(
    ("by", "label", "stray"),
    [("sex", "NA", 1), ("sex", "NA", 30), ("sex", "U", 1), ("area", "NA", 2)],
)
def test_stray_fish_do_not_stop_the_other_groups(fish, by, label, stray):
    table = fish.rename(columns={"sex": by})
    table.loc[: stray - 1, by] = label
    fit = caa.growth.fit(table, by=by, **QUICK)
    assert fit.likelihood()[by].tolist() == ["F", "M"]
    assert fit.likelihood()["fish"].sum() == len(fish) - stray
    assert [advice.level for advice in fit.notes if "left out" in advice] == ["note"]


def test_an_area_called_na_is_a_group(fish):
    table = fish.assign(area=fish["sex"].replace("F", "NA"))
    assert caa.growth.fit(table, by="area", **QUICK).likelihood()["area"].tolist() == ["M", "NA"]


def test_a_mean_of_linf_far_above_its_mode_is_warned_of(fitted):
    table = young_fish(np.arange(1, 8), 16, 0.17, 0.17)
    fit = caa.growth.fit(table, chains=2, seed=1)
    linf = fit.parameters().iloc[0]
    # The tail is not so long that it alone would bring the warning.
    assert linf["mean"] > 1.1 * linf["mode"] and linf["upper"] < 3 * table["length"].max()
    assert [advice.level for advice in fit.notes if advice.place == "linf"] == ["warning"]
    assert not fitted.notes


@pytest.mark.parametrize(
    "curve",
    ["gompertz(age)", "gompertz(age, k=0.3)", "richards(age)", "richards(age, p=2)",
     'richards(age, k=0.2, ratio=("beta", 2, 3))'],
)  # fmt: skip
def test_other_coordinates_keep_the_priors(curve):
    """A point's density is the priors' times a Jacobian, which is found here by differences."""
    growth, plain = make_growth(curve)
    growth.setup(1.0, 9.0)
    rng, names = np.random.default_rng(1), list(plain.free)
    for system in coordinates(plain, growth, 2.0, 6.0):
        for _ in range(20):
            drawn = {"k": rng.uniform(0.05, 1), "t0": rng.uniform(-3, 6), "p": rng.uniform(-2, 5)}
            values = {name: (drawn | {"ratio": rng.uniform(0.1, 0.9)})[name] for name in names}
            point = np.array(system.point(plain.fixed | values))

            def own(point, system=system):
                return np.array([system.values(point.tolist())[0][name] for name in names])

            np.testing.assert_allclose(own(point), list(values.values()), rtol=1e-6)
            steps = 1e-5 * np.eye(len(point))
            jacobian = [(own(point + step) - own(point - step)) / 2e-5 for step in steps]
            prior = sum(plain.free[name].log_density(values[name]) for name in names)
            # The log density of a bounded parameter leaves out the width of its range.
            widths = sum(
                np.log(p.upper - p.lower) for n, p in plain.free.items() if n not in system.names
            )
            expected = prior + np.linalg.slogdet(jacobian)[1] - widths
            assert system.values(point.tolist())[1] == pytest.approx(expected, abs=1e-4)


def test_gompertz_mixes_on_few_young_fish_and_agrees_with_a_grid():
    table = young_fish([1, 2, 3, 4], 4, 0.2, 0.17)
    fit = caa.growth.fit(table, "gompertz(age)", seed=1)
    ess = fit.diagnostics().set_index("parameter")["ess"]
    assert ess.min() > 400

    # With sigma integrated out, and flat priors on linf, k and t0.
    y, age = np.log(table["length"].to_numpy()), table["age"].to_numpy()
    k, t0 = np.meshgrid(np.geomspace(0.02, 3, 300), np.linspace(-3, 25, 1200), indexing="ij")
    with np.errstate(over="ignore", invalid="ignore"):
        rest = y + np.exp(-k[..., None] * (age - t0[..., None]))
        centre, squares = rest.mean(axis=-1), rest.var(axis=-1) * len(y)
        log_linf = centre[..., None] + np.linspace(-0.4, 0.4, 41)
        squares = squares[..., None] + len(y) * (log_linf - centre[..., None]) ** 2
        density = log_linf + np.log(k)[..., None] - (len(y) / 2 + 0.001) * np.log(squares + 0.002)
    inside = np.isfinite(density) & (log_linf < y.max() + np.log(10))
    share = special.softmax(np.where(inside, density, -np.inf))
    draws = fit.draws()
    for name, grid in {"linf": log_linf, "k": np.log(k)[..., None]}.items():
        values = np.log(draws[name])
        expected = (share * np.where(inside, grid, 0)).sum()
        assert values.mean() == pytest.approx(expected, abs=4 * values.std() / ess[name] ** 0.5)


def test_richards_mixes_where_growth_is_nearly_straight():
    fit = caa.growth.fit(young_fish(np.arange(2, 9), 150, 0.08, 0.1), "richards(age)", seed=1)
    assert fit.diagnostics()["ess"].min() > 400 and fit.diagnostics()["rhat"].max() < 1.01
