"""Write the files of this format version, and what they give, to tests/formats/vN.

Run it when the format gets a new version. A folder that has been released is never written again:
it stands for the files that users hold.
"""

import json
import shutil
import warnings
from pathlib import Path

import pandas as pd

import caa
from caa._storage import FORMAT_VERSION
from caa.study._checkpoints import fingerprint
from caa.study._population import Population
from caa.study._scenario import NAMES

# No unit comes from area "C", and the landings name no boats.
LANDINGS = pd.DataFrame(
    {"gear": ["trawl", "seine", "seine"], "area": list("ABC"), "weight": [3e4, 1e4, 5e3]}
)
UNITS = pd.DataFrame(
    {"gear": ["trawl", "seine"] * 8, "area": list("AABB") * 4, "boat": list("pqrs" * 4)}
).assign(measured=20, aged=[15, 15, 15, 15, 15, 15, 15, 0] * 2)
AGES = range(2, 5)
MODEL = caa.Model(
    "age ~ gear + car(area) + trend(boat) + haulsize(size)",
    "length ~ von_bertalanffy(age) + iid(boat)",
    "weight ~ log(length)",
    "haulsize ~ 1",
    ages=(2, 4),
    neighbours={"A": ["B"], "B": ["A", "C"], "C": ["B"]},
    age_error=pd.DataFrame([[0.9, 0.1, 0], [0.1, 0.8, 0.1], [0, 0.1, 0.9]], AGES, AGES),
    stocks={"column": "otolith", "coastal": {"certain": "1"}, "atlantic": {"certain": "5"}},
)
# With the default sampler settings, which are part of a checkpoint's name.
STUDY = """\
[model]
formulas = ["age ~ gear", "length ~ log(age)"]
ages = [1, 3]

[cells]
gear = ["trawl", "seine"]

[[samples]]
count = 8
measured = 20
aged = 10

[parameters]
"age.unit.sd" = 0.3
"""
# What format 2 added: calibration, a separate key, sexes, and landings in numbers with a cv.
FLEXIBLE = caa.Model("age ~ gear + iid(area)", ages=(2, 4), sex="sex")
COUNTED = LANDINGS.assign(weight=[3e4, 1e4, None], number=[None, None, 900], cv=[0, 0.2, 0])


def tables_of_fit(fit):
    return {
        "summary": fit.summary().reset_index(),
        "catch_at_age": fit.predict(LANDINGS).at_age(),
    }


def tables_of_catch(catch):
    return {
        "catch_at_age": catch.at_age(),
        "catch_by_area": catch.at_age("area", plus_group=3),
        "catch_at_length": catch.at_length(plus_group=2),
    }


def run_study(folder):
    options = {"methods": ["model", "bootstrap"], "cores": 1, "checkpoints": folder / "checkpoints"}
    return caa.study.run(folder / "study.toml", 2, **options)


def built_in_names():
    return {name: fingerprint(Population(name).settings()) for name in NAMES}


def write(folder):
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    samples = caa.simulate(MODEL, UNITS, LANDINGS, length_step=5, seed=1).samples
    fit = MODEL.fit(samples, draws=25, warmup=60, chains=2, cores=1, seed=1)
    catch = fit.predict(LANDINGS)
    fit.save(folder / "fit.nc")
    catch.save(folder / "catch.nc")
    (folder / "study.toml").write_text(STUDY, "utf-8")
    (folder / "built_in.json").write_text(json.dumps(built_in_names(), indent=1) + "\n", "utf-8")
    tables = tables_of_fit(fit) | tables_of_catch(catch) | {"study": run_study(folder).summary()}
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False, float_format="%.8g")
    (folder := folder / "flexible").mkdir()
    year = caa.simulate(FLEXIBLE, UNITS, LANDINGS, length_step=5, seed=1, key=True)
    fit = FLEXIBLE.fit(year.samples, key=year.key, draws=25, warmup=60, chains=2, cores=1, seed=1)
    catch = fit.predict(COUNTED)
    fit.save(folder / "fit.nc")
    catch.save(folder / "catch.nc")
    for name, table in tables_of_catch(catch).items():
        table.to_csv(folder / f"{name}.csv", index=False, float_format="%.8g")


if __name__ == "__main__":
    warnings.simplefilter("ignore", caa.DataWarning)
    write(Path(__file__).parent / f"v{FORMAT_VERSION}")
