"""The inputs of `caa demo`: a year of a simulated cod fishery."""

import itertools
import os
from pathlib import Path

import numpy as np
import pandas as pd

from caa._api.model import Model
from caa._api.simulation.simulate import Simulation, simulate
from caa._util.files import writing
from caa._util.messages import InputError

_SEED, _UNITS = 1, 72
_QUARTERS = {1: 0.4, 2: 0.27, 3: 0.13, 4: 0.2}
_GEARS = {"trawl": 0.45, "gillnet": 0.3, "longline": 0.25}
_AREAS = {"A": 0.25, "B": 0.25, "C": 0.2, "D": 0.15, "E": 0.1, "F": 0.05}
_BORDERS = ["AB", "BC", "AD", "BE", "CF", "DE", "EF"]
_TONNES = 20_000

ANALYSIS = """\
# A simulated cod fishery. Run it again with:  caa run analysis.toml -o results

[data]                             # paths are relative to this file
samples = "samples.csv"            # one row per fish; age is empty where it was not read
landings = "landings.csv"          # kg landed by quarter, gear and area
neighbours = "neighbours.csv"      # pairs of adjacent areas, for car(area)

[model]
# A bare name is a fixed factor, iid a random one and car a spatial one; `caa terms` lists them all.
# Length and weight take the same terms unless they are given formulas of their own.
formulas = ["age ~ quarter + iid(gear) + car(area)"]
ages = [2, 11]
defaults = "flexible"              # our best model for all that the formulas leave out

[sampler]
seed = 1                           # the same seed gives the same result
target_ess = 400                   # draw until the main ages have this effective sample size

[output]
by = ["gear"]                      # also write the catch for each gear
plus_group = 10                    # sum ages 10 and older
interval = 0.9
"""


def _neighbours() -> pd.DataFrame:
    pairs = sorted(tuple(pair) for border in _BORDERS for pair in (border, border[::-1]))
    return pd.DataFrame(pairs, columns=["area", "neighbour"])


def simulate_demo() -> Simulation:
    """The demo's data, with the truth behind them."""
    rng = np.random.default_rng(_SEED)
    cells = pd.DataFrame(
        itertools.product(_QUARTERS, _GEARS, _AREAS), columns=["quarter", "gear", "area"]
    )
    share = np.prod(list(itertools.product(*(x.values() for x in (_QUARTERS, _GEARS, _AREAS)))), 1)
    share *= rng.gamma(4, size=len(share))
    share /= share.sum()
    landings = cells.assign(weight=np.rint(1000 * _TONNES * share).astype(int))
    chosen = np.sort(rng.choice(len(cells), _UNITS, p=share**0.5 / (share**0.5).sum()))
    units = cells.iloc[chosen].reset_index(drop=True)
    units["boat"] = [f"{gear[0].upper()}{rng.integers(1, 7)}" for gear in units["gear"]]
    units["measured"] = rng.integers(25, 45, _UNITS)
    units["aged"] = np.where(np.arange(_UNITS) % 6 == 5, 0, 25)
    model = Model(
        "age ~ quarter + iid(gear) + car(area) + trend(gear) + iid(boat) + haulsize(catch_count)",
        "length ~ von_bertalanffy(age) + quarter + iid(gear) + car(area)",
        "weight ~ log(length) + quarter + iid(gear)",
        ages=(2, 11),
        neighbours=_neighbours(),
    )
    parameters = {
        # Ages 5 and 8 are strong year classes.
        "age.constant": np.log([2, 9, 17, 30, 16, 9, 10, 3.5, 2, 1.5]),
        "age.iid(gear).sd": 0.2,
        "age.trend(gear)": [[0.3], [0.0], [-0.3]],
        "age.iid(boat).sd": 0.15,
        "age.haulsize(catch_count)": 0.0,
        "length.constant": np.log(130),
        "length.growth.k": 0.13,
        "length.growth.t0": -0.3,
        "length.quarter": 0.0,
    }
    return simulate(model, units, landings, parameters=parameters, seed=_SEED, length_step=1)


def write_demo(directory: str | os.PathLike[str]) -> Path:
    """Write the demo's inputs, and return the path of its analysis. No other file is replaced."""
    directory, simulation = Path(directory), simulate_demo()
    samples = simulation.samples.round({"catch_count": 0, "weight": 3})
    samples = samples.astype(dict.fromkeys(["catch_count", "length", "age"], "Int64"))
    tables = {"samples": samples, "landings": simulation.landings, "neighbours": _neighbours()}
    texts = {
        f"{name}.csv": x.to_csv(index=False, lineterminator="\n") for name, x in tables.items()
    }
    files = {name: text.encode() for name, text in (texts | {"analysis.toml": ANALYSIS}).items()}
    for name, content in files.items():
        path = directory / name
        if os.path.lexists(path) and not (path.is_file() and path.read_bytes() == content):
            raise InputError(
                f"{path} is not the demo's own file, and the demo would replace it. "
                "Name another folder, as in `caa demo new-folder`, or use `caa run` on this one."
            )
    with writing(directory) as scratch:
        for name, content in files.items():
            (scratch / name).write_bytes(content)
    return directory / "analysis.toml"
