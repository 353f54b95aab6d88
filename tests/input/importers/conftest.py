import re
import tomllib
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import rdata

from caa._input.data import Reading, read_age_error, read_landings, read_neighbours, read_samples
from caa._input.importers import import_files
from caa._settings import read_analysis
from caa._util.messages import recording

FLAGS = ["random", "CAR", "continuous", "in.landings", "nlev", "interaction", "in.slopeModel"]


@pytest.fixture
def convert(tmp_path):
    """Imports paths, texts and R workspaces, and reads the result as `caa run` would."""

    def save(number, source):
        path = tmp_path / f"source{number}"
        if isinstance(source, dict):
            rdata.write_rda(path, source)
        elif isinstance(source, str):
            path.write_text(source, encoding="utf-8")
        else:
            return source
        return path

    def run(*sources, species=None):
        folder = tmp_path / "out"
        with recording(mute=True) as notes, warnings.catch_warnings():
            warnings.simplefilter("error")
            import_files([save(*source) for source in enumerate(sources)], folder, species)
        with recording(mute=True):
            analysis = read_analysis(folder)
            read_samples(analysis.samples, Reading(), covariates=[])
            if "No landings were given" not in "".join(notes):
                read_landings(analysis.landings, Reading())
            model = dict(analysis.model)
            if "neighbours" in model:
                model["neighbours"] = read_neighbours(model["neighbours"])
            if "age_error" in model:
                model["age_error"] = read_age_error(model["age_error"], model["ages"])
        text = (folder / "analysis.toml").read_text(encoding="utf-8")
        labels = dict.fromkeys(["unit", "quarter", "gear", "area", "otolith_type", "category"], str)
        return SimpleNamespace(
            **{path.stem: pd.read_csv(path, dtype=labels) for path in folder.glob("*.csv")},
            folder=folder,
            formulas=analysis.formulas,
            recas=re.findall(r'^#     "(.*)",$', text, re.MULTILINE),
            model=model,
            notes="\n".join(notes),
            text=text,
            toml=tomllib.loads(text),
        )

    return run


@pytest.fixture
def reca():
    """Six hauls of four fish, as Reca takes them. The gear Other is landed but not sampled."""
    rng = np.random.default_rng(1)
    age = np.tile([2.0, 3, 4, 5], 6)
    length = np.round(20 * age**0.5 + rng.normal(size=24))
    haul = np.repeat(np.arange(1.0, 7), 4)
    fish = {"lengthCM": length, "samplingID": haul, "otolithtype": np.tile([1.0, 2, 4, 5], 6)}
    levels = {
        "temporal": ["2015.Q1", "2015.Q2"],
        "gearfactor": ["Trawl", "Garn, rød", "Other"],
        "spatial": ["00", "05", "44E3"],
    }

    def part(table):
        codes = [[1.0] * 6, [1.0, 1, 1, 2, 2, 2], [1.0, 2, 1, 2, 1, 2], [1.0, 2, 2, 1, 1, 2]]
        flags = [[0, 0, 0, 1, 1, 0, 1], [0, 0, 0, 1, 2, 0, 0], *[[1, 0, 0, 1, 3, 0, 0]] * 2]
        links = {
            name: pd.DataFrame({"Numeric": np.arange(len(texts)) + 1.0, "Covariate": texts})
            for name, texts in levels.items()
        }
        return {
            "DataMatrix": pd.DataFrame(table),
            "CovariateMatrix": pd.DataFrame(dict(zip(["constant", *levels], codes, strict=True))),
            "info": pd.DataFrame(flags, pd.Index(["constant", *levels], object), FLAGS, float),
            "CARNeighbours": {
                "numNeighbours": np.array([1.0, 1, 0]),
                "idNeighbours": np.array([2.0, 1]),
            },
            "resources": {"covariateLink": links},
        }

    cells = pd.DataFrame(
        {"temporal": [1.0, 2, 2], "gearfactor": [1.0, 2, 3], "spatial": [1.0, 2, 3]}
    ).assign(midseason=[0.125, 0.375, 0.375])
    parts = {"part.year": haul / 14, "partnumber": 1.0, "partcount": 100 * haul}
    weighed = {name: values[::-1] for name, values in fish.items()}
    return {
        "AgeLength": part({"age": age, **fish, **parts}),
        "WeightLength": part({"weightKG": 1e-5 * length[::-1] ** 3, **weighed}),
        "Landings": {"AgeLengthCov": cells, "LiveWeightKG": np.array([6000.0, 3000, 1000])},
        "GlobalParameters": {"minage": 1.0, "maxage": 6.0, "thin": 10.0, "seed": 42.0},
    }


@pytest.fixture
def stox():
    """Two hauls, the first in two parts, and their landings, as StoX keeps them."""
    haul = {"CruiseKey": "c", "StationKey": ["1", "2"], "HaulKey": ["11", "12"]}
    sample = pd.DataFrame(haul).iloc[[0, 0, 1]].reset_index(drop=True)
    sample = sample.assign(SpeciesCategoryKey="sei/1/126441/NA", SampleKey=["1", "2", "1"])
    fish = sample.iloc[[0, 0, 1, 1, 2, 2]].reset_index(drop=True)
    biotic = {
        "Station": pd.DataFrame(haul)
        .drop(columns="HaulKey")
        .assign(DateTime=["2020-01-01 12:00:00", "2020-12-31 12:00:00"], Stratum=["05", "06"]),
        "Haul": pd.DataFrame(haul).assign(Gear="3530"),
        "Sample": sample.assign(
            CatchFractionNumber=[1000, np.nan, 50],
            CatchFractionWeight=[900.0, 30, 45],
            SampleWeight=[1.8, 3, 1.8],
            SampleNumber=2.0,
        ),
        "Individual": fish.assign(
            IndividualAge=[3, np.nan, 6, 7, 3, 4],
            IndividualTotalLength=[44.0, 45, 53, 54.5, 43, 46],
            IndividualRoundWeight=[850, 950, 1450, 1550, np.nan, 1000],
            IndividualSex="F",
        ),
    }
    landing = pd.DataFrame(
        {
            # The first is midnight of 1 April in Norway.
            "CatchDate": ["2020-03-31 22:00:00", "2020-04-20 22:00:00", "2020-11-02 23:00:00"],
            "Stratum": ["05", "05", "07"],
            "RoundWeight": [100.0, 200, 400],
        }
    ).assign(Species="1032", Year=2020.0, Gear="53", Usage=["1", "2", "1"])
    return {"biotic": biotic, "landed": {"Landing": landing}}
