"""A simulated trawl survey whose true index is known."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from caa._input.data.rectangles import rectangle_at
from caa._util.arrays import Array
from caa._util.files import write_csv, writing
from caa._util.seeds import resolve_seed, stream
from caa.survey._rectangles import centres, distances

SPECIES = 126436
_AGES = np.arange(1, 6)
_MEASURED = 100
_HAUL = "RecordType,Year,Quarter,Country,Ship,Gear,StNo,HaulNo"
HEADERS = {
    "HH": f"{_HAUL},Month,Day,HaulDur,DayNight,ShootLat,ShootLong,StatRec,HaulVal,DataType",
    "HL": f"{_HAUL},ValidAphiaID,SpecVal,NoMeas,SubFactor,LngtCode,LngtClass,HLNoAtLngt",
    "CA": f"{_HAUL},ValidAphiaID,Sex,LngtCode,LngtClass,AgeRings,CANoAtLngt",
}


@dataclass(frozen=True)
class Sea:
    """The rectangles, and standard deviations on the log scale: in space, of hauls, of growth."""

    rows: int = 8
    columns: int = 6
    spatial_sd: float = 1.0
    haul_sd: float = 0.7
    growth_sd: float = 0.02
    # The numbers of hauls that a rectangle may get, and their chances.
    hauls: tuple[int, ...] = (1, 2, 3)
    chances: tuple[float, ...] = (0.2, 0.55, 0.25)
    # Whether the rectangles with most fish get the most hauls.
    targeted: bool = False

    def areas(self) -> pd.DataFrame:
        """Four areas, with half weights along the eastern edge."""
        cells = product(range(self.rows), range(self.columns))
        rows = [
            (
                rectangle_at(54.25 + y / 2, x + 0.5),
                1 + 2 * (2 * y >= self.rows) + (2 * x >= self.columns),
                0.5 if x == self.columns - 1 else 1.0,
            )
            for y, x in cells
        ]
        return pd.DataFrame(rows, columns=["StatRec", "Area", "Weight"])


def simulate(
    directory: str | os.PathLike[str],
    *,
    years: Iterable[int] = (2024,),
    quarters: Iterable[int] = (1, 3),
    seed: int | None = None,
) -> pd.DataFrame:
    """Write a simulated survey of cod (126436) as ``exchange.csv`` and ``areas.csv``.

    Each of 48 rectangles has one to three hauls of about 30 minutes. Up to 100 fish from a haul
    are measured, and one from each of its centimetre classes is aged.

    Parameters
    ----------
    directory : path
        The folder for the two files.
    years, quarters : several int
        There is a survey in each of these quarters of each year.
    seed : int, optional
        The same seed gives the same files.

    Returns
    -------
    DataFrame
        The true index in number per hour: `year, quarter, age, cpue`.

    Examples
    --------
    >>> caa.survey.simulate("trawl", quarters=[1], seed=1)["age"].tolist()
    [1, 2, 3, 4, 5]
    """
    with writing(directory) as folder:
        return write_survey(
            folder, Sea(), product(map(int, years), map(int, quarters)), stream(resolve_seed(seed))
        )


def write_survey(
    folder: Path, sea: Sea, periods: Iterable[tuple[int, int]], rng: np.random.Generator
) -> pd.DataFrame:
    areas = sea.areas()
    middle = centres(areas["StatRec"])
    root = np.linalg.cholesky(np.exp(-distances(middle) / 200))
    lines = {kind: [header] for kind, header in HEADERS.items()}
    truth = []
    for year, quarter in periods:
        fields = root @ rng.standard_normal((len(areas), len(_AGES) + 2))
        pattern = sea.spatial_sd * (fields[:, :1] + fields[:, 2:]) / np.sqrt(2)
        density = 60 * np.exp(pattern - 0.7 * (_AGES - 1 + quarter / 4))
        index = np.average(density, axis=0, weights=areas["Weight"])
        truth += [(year, quarter, *pair) for pair in zip(_AGES, index, strict=True)]
        counts = rng.choice(sea.hauls, len(areas), p=sea.chances)
        if sea.targeted:
            counts[np.argsort(density.sum(axis=1))] = np.sort(counts)
        for number, r in enumerate(np.repeat(np.arange(len(areas)), counts), 1):
            haul = f"{year},{quarter},XX,SIM,GOV,{number},{number}"
            month, day, minutes = 3 * quarter - 1, rng.integers(1, 29), rng.integers(25, 36)
            y, x = middle[r] + rng.uniform(-1, 1, 2) * (0.24, 0.49)
            place = f"{y:.3f},{x:.3f},{areas['StatRec'][r]}"
            lines["HH"].append(f"HH,{haul},{month},{day},{minutes},D,{place},V,R")
            age = _AGES + (month - 1 + day / 30) / 12
            mean_length = 110 * (1 - np.exp(-0.2 * age)) * np.exp(sea.growth_sd * fields[r, 1])
            for kind, line in _catch(density[r] * minutes / 60, mean_length, sea, rng):
                lines[kind].append(f"{kind},{haul},{SPECIES},{line}")
    text = "\n".join(line for block in lines.values() for line in block)
    (folder / "exchange.csv").write_text(f"{text}\n", encoding="ascii")
    write_csv(areas, folder / "areas.csv")
    return pd.DataFrame(truth, columns=["year", "quarter", "age", "cpue"])


def _catch(
    expected: Array, mean_length: Array, sea: Sea, rng: np.random.Generator
) -> Iterable[tuple[str, str]]:
    """The HL and CA records of one haul. Half of its variance is shared by all ages."""
    luck = sea.haul_sd * (rng.normal() + rng.normal(size=len(_AGES))) / np.sqrt(2)
    caught = np.repeat(
        np.arange(len(_AGES)), rng.poisson(expected * np.exp(luck - sea.haul_sd**2 / 2))
    )
    ages = rng.permutation(caught)[:_MEASURED]
    lengths = (mean_length[ages] * rng.lognormal(0, 0.14, len(ages))).astype(int)
    found = np.unique(lengths, return_index=True, return_counts=True)
    for length, first, count in zip(*(part.tolist() for part in found), strict=True):
        yield "HL", f"1,{len(ages)},{len(caught) / len(ages):.4f},1,{length},{count}"
        yield "CA", f"{'FM'[first % 2]},1,{length},{_AGES[ages[first]]},1"
