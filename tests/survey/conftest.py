import pandas as pd
import pytest

from caa.survey import Survey, read_exchange, simulate

HAUL = {"Quarter": 1, "Country": "NA", "Ship": "S", "Gear": "GOV", "StNo": -9, "Year": 2020}
FISH = {"SpecCode": 164744, "ValidAphiaID": 1, "Sex": -9, "LngtCode": "1"}
DEFAULTS = {
    "HH": {"Month": 2, "Day": 10, "HaulDur": 60, "DayNight": "D", "StatRec": "44E3"}
    | {"ShootLat": -9, "ShootLong": -9, "HaulVal": "V", "DataType": "R"},
    "HL": FISH | {"SpecVal": 1, "CatIdentifier": 1, "NoMeas": -9, "SubFactor": 1},
    "CA": FISH | {"AreaType": 0, "AreaCode": -9, "PlusGr": -9, "CANoAtLngt": 1},
}


class Cruise:
    """A small exchange file, built record by record."""

    def __init__(self, folder):
        self.folder, self.records = folder, {kind: [] for kind in DEFAULTS}
        self.number = 0

    def _add(self, kind, fields):
        own = {"RecordType": kind, "HaulNo": self.number}
        self.records[kind].append(own | HAUL | DEFAULTS[kind] | self.period | fields)
        return self

    def haul(self, rectangle="44E3", catch=(), ages=(), **fields):
        """`catch` maps cm to numbers; `ages` holds (cm, age) or (cm, age, count)."""
        self.number += 1
        self.period = {key: fields[key] for key in ("Year", "Quarter", "StNo") if key in fields}
        self._add("HH", {"StatRec": rectangle} | fields)
        for length, number in dict(catch).items():
            self.length(length, number)
        for fish in ages:
            self.age(*fish)
        return self

    def length(self, length, number, **fields):
        return self._add("HL", {"LngtClass": length, "HLNoAtLngt": number} | fields)

    def age(self, length, age, count=1, **fields):
        return self._add("CA", {"LngtClass": length, "AgeRings": age, "CANoAtLngt": count} | fields)

    def frames(self):
        return [pd.DataFrame(rows, dtype=object) for rows in self.records.values() if rows]

    def write(self):
        path = self.folder / "exchange.csv"
        path.write_text("".join(frame.to_csv(index=False) for frame in self.frames()))
        return path

    def survey(self, areas=None, **options):
        """`areas` maps rectangles to areas, or to (area, weight)."""
        if areas:
            rows = [(r, *(x if isinstance(x, tuple) else (x, 1))) for r, x in areas.items()]
            areas = pd.DataFrame(rows, columns=["StatRec", "Area", "Weight"])
        return Survey(self.write(), 1, areas, **options)


@pytest.fixture
def cruise(tmp_path):
    return Cruise(tmp_path)


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """The folder of a simulated survey in quarters 1 and 3, and its true index."""
    folder = tmp_path_factory.mktemp("simulated")
    return folder, simulate(folder, seed=1)


@pytest.fixture(scope="session")
def survey(simulated):
    return Survey(simulated[0] / "exchange.csv", 126436, simulated[0] / "areas.csv")


@pytest.fixture(scope="session")
def datras(shared):
    return shared / "data" / "datras"


@pytest.fixture(scope="session")
def north_sea(datras):
    return read_exchange(datras / "ns_ibts_1991.zip")
