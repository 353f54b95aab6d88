import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import caa

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")

GEARS = ["NA", "Ål/08", "=1+1"]
LANDINGS = pd.DataFrame(
    {
        "gear": GEARS,
        "area": ["08", "44E3", "new"],
        "port": ["b", "a", ""],
        "weight": [3e4, 1e4, 5e3],
    }
)
AGES = range(2, 5)
MODELS = {
    "plain": caa.Model("age ~ gear + iid(area) + iid(boat)", ages=(2, 4)),
    "everything": caa.Model(
        "age ~ gear + car(area) + trend(boat) + haulsize(size)",
        "length ~ von_bertalanffy(age) + iid(boat)",
        ages=(2, 4),
        neighbours={"08": ["44E3"], "44E3": ["08", "new"], "new": ["44E3"]},
        age_error=pd.DataFrame([[0.9, 0.1, 0], [0.1, 0.8, 0.1], [0, 0.1, 0.9]], AGES, AGES),
        stocks={"column": "otolith", "a/b": {"certain": "1"}, "c": {"certain": "5"}},
    ),
}


@pytest.fixture(scope="module", params=MODELS)
def saved(request, tmp_path_factory):
    model, folder = MODELS[request.param], tmp_path_factory.mktemp("saved")
    units = pd.DataFrame({"gear": GEARS * 4, "area": ["08", "44E3"] * 6, "boat": list("abcd") * 3})
    samples = caa.simulate(model, units, LANDINGS, seed=1, length_step=2).samples
    fit = model.fit(samples, draws=10, warmup=10, chains=2, cores=1, seed=5)
    catch = fit.predict(LANDINGS)
    fit.save(folder / "fit.nc")
    catch.save(folder / "catch.nc")
    return fit, catch, folder


def test_a_loaded_fit_is_the_same_fit(saved):
    fit, catch, folder = saved
    loaded = caa.load(folder / "fit.nc")
    assert repr(loaded) == repr(fit)
    assert loaded.predict(LANDINGS).draws().equals(catch.draws())
    assert loaded.check_lengths("gear").equals(fit.check_lengths("gear"))
    assert loaded.extend(2, cores=1).posterior.equals(fit.extend(2, cores=1).posterior)


def test_a_loaded_catch_gives_the_same_tables_and_breakdowns(saved):
    _, catch, folder = saved
    loaded = caa.load(folder / "catch.nc")
    assert loaded.notes == catch.notes
    pd.testing.assert_frame_equal(loaded.landings, catch.landings)
    for by in None, ["port", "gear"]:
        pd.testing.assert_frame_equal(
            loaded.at_age(by, plus_group=3), catch.at_age(by, plus_group=3), rtol=1e-12
        )
        pd.testing.assert_frame_equal(loaded.at_length(by), catch.at_length(by), rtol=1e-12)
    # These are what its report checks the fit with.
    found, wanted = loaded._few_draws(), catch._few_draws()
    assert set(found) == set(wanted)
    assert all(np.array_equal(found[name], wanted[name]) for name in wanted)


def test_a_catch_opens_as_arviz_expects(saved):
    import arviz_stats.base

    _, catch, folder = saved
    table = catch.at_age()
    stock = ("stock",) * ("stock" in table)
    with xr.open_datatree(folder / "catch.nc") as tree:
        posterior = tree["posterior"].to_dataset().load()
    for name in "number", "mean_length", "mean_weight":
        assert posterior[name].dims == ("chain", "draw", *stock, "age")
        means = posterior[name].mean(["chain", "draw"]).to_numpy().ravel()
        np.testing.assert_allclose(means, table[name][: len(means)])
    assert posterior["age"].to_numpy().tolist() == [2, 3, 4]
    number = posterior["number"].to_numpy()
    ess = arviz_stats.base.array_stats.ess(number, chain_axis=0, draw_axis=1).ravel()
    np.testing.assert_allclose(ess, table["ess"][: len(ess)])


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.999])
def test_a_truncated_file(saved, tmp_path, share):
    whole = (saved[2] / "fit.nc").read_bytes()
    (tmp_path / "cut.nc").write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(caa.InputError, match=r"cut\.nc is cut short"):
        caa.load(tmp_path / "cut.nc")


@pytest.mark.parametrize(
    ("attribute", "value", "message"),
    [
        ("format_version", 99, "format version 99.*Upgrade caa"),
        ("plugins", '{"ar9": "the package caa-ar9"}', r"ar9\(\.\.\.\).*caa-ar9\. Install it"),
        ("model", "[]", "damaged"),
        ("format_version", "new", "damaged"),
    ],
)
def test_a_file_that_this_version_cannot_use(saved, tmp_path, attribute, value, message):
    (tmp_path / "fit.nc").write_bytes((saved[2] / "fit.nc").read_bytes())
    with h5py.File(tmp_path / "fit.nc", "r+") as file:
        file.attrs[attribute] = value
    with pytest.raises(caa.InputError, match=message):
        caa.load(tmp_path / "fit.nc")


def test_foreign_files(tmp_path):
    xr.Dataset({"sst": ("x", [1.0])}).to_netcdf(tmp_path / "sea.nc", engine="h5netcdf")
    (tmp_path / "fish.csv").write_text("unit,age\n1,2\n")
    for name, message in {
        "sea.nc": "is no fit or catch",
        "fish.csv": "no file of caa's",
        "absent.nc": "There is no file",
        "": "is a folder",
    }.items():
        with pytest.raises(caa.InputError, match=message):
            caa.load(tmp_path / name)


def test_many_levels_are_saved_small_and_prediction_stays_exact(tmp_path, monkeypatch):
    monkeypatch.setattr("caa._model.rounding._PACKED_SIZE", 1)
    model = caa.Model("age ~ gear + iid(boat)", ages=(2, 9), defaults="report")
    units = pd.DataFrame({"gear": GEARS * 40, "boat": range(120), "measured": 5, "aged": 5})
    samples = caa.simulate(model, units, LANDINGS, seed=1).samples
    fit = model.fit(samples, draws=60, warmup=20, chains=1, cores=1, seed=1)
    fit.save(tmp_path / "fit.nc")
    loaded = caa.load(tmp_path / "fit.nc")
    assert loaded.predict(LANDINGS).draws().equals(fit.predict(LANDINGS).draws())
    ours, theirs = (x.posterior["age.iid(boat)"] for x in (fit, loaded))
    assert 0 < ((ours - theirs) ** 2).mean() < 0.01 * ours.var(["chain", "draw"]).mean()
    with h5py.File(tmp_path / "fit.nc") as file:
        assert file["posterior/age.iid(boat)"].id.get_storage_size() < ours.nbytes / 5
    more = [x.extend(2, cores=1).posterior.isel(draw=[-1]) for x in (fit, loaded)]
    assert more[0].equals(more[1])
