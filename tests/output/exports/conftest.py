from fnmatch import fnmatch
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from caa._output.exports import FILES, write_exports
from caa._util.messages import recording

LANDINGS = pd.DataFrame(
    {"quarter": ["1", "1", "Q3"], "gear": ["Trawl", "Seine", "Net"], "weight": [6e5, 3e5, 1e5]}
)
UNITS = pd.DataFrame({"unit": ["a", "b", "c"], "gear": ["Trawl", "Trawl", "Seine"]})
FISH = pd.DataFrame(
    [(0, 1, 1, 2, "F"), (0, 4, None, 1, "M"), (1, None, None, 10, ""), (2, 2, 2, 5, "F")],
    columns=["unit", "age", "weight", "count", "sex"],
).assign(length=20.0)


class Catch:
    """A catch whose fish of age a weigh a kg and measure 10 a cm. Every row's shares of the sexes,
    stocks and ages are Dirichlet, with 20 for each."""

    length_step = 10.0

    def __init__(self, stocks=(), sexes=(), ages=(1, 4), draws=50, **columns):
        self.landings = LANDINGS.assign(**columns).dropna(axis=1)
        self.classes = {"sex": list(sexes), "stock": list(stocks)}
        self.ages = np.arange(ages[0], ages[1] + 1)
        shape = (2, draws, 3, len(sexes) or 1, len(stocks) or 1, len(self.ages))
        share = np.random.default_rng(1).gamma(20, size=shape)
        share /= (share * self.ages).sum(axis=(3, 4, 5), keepdims=True)
        self.number = share * self.landings["weight"].to_numpy()[:, None, None, None]
        samples = SimpleNamespace(units=UNITS, fish=FISH)
        self._layout = SimpleNamespace(
            ages=self.ages,
            length=True,
            class_axes=self.classes,
            dataset=SimpleNamespace(samples=samples, key=None, weights=None),
            specification=SimpleNamespace(plans={}),
        )

    def draws(self, by=None, plus_group=None, lengths=False):
        groups = self.landings.groupby(by).indices if by else {(): self.landings.index}
        ages = self.ages[self.ages <= (plus_group or self.ages[-1])]
        both = np.stack([self.number[:, :, rows].sum(2) for rows in groups.values()], 2)
        both = np.add.reduceat(both[..., None] * np.eye(len(self.ages)), ages - ages[0], 5)
        number = both.sum(-1)
        weight = np.divide(both @ self.ages, number, out=np.ones_like(number), where=number > 0)
        dims = ("chain", "draw", "group", "sex", "stock", "age")
        values = {"number": number, "mean_weight": weight, "mean_length": 10 * weight}
        data = xr.Dataset({name: (dims, v) for name, v in values.items()}, {"age": ages})
        if lengths:
            data["number_at_length"] = (*dims, "length"), both
            data["length"] = 10.0 * self.ages
        first = self.landings.iloc[[rows[0] for rows in groups.values()]]
        data = data.assign_coords({c: ("group", first[c].to_numpy(str)) for c in by or []})
        for name, labels in self.classes.items():
            data = data.assign_coords({name: labels}) if labels else data.squeeze(name)
        return data if by else data.squeeze("group")


@pytest.fixture
def invented():
    return Catch


@pytest.fixture
def export(tmp_path):
    """Write the exports of a catch to `tmp_path`, and return the notes."""

    def write(catch, formats, year=2015, **options):
        with recording(mute=True) as notes:
            write_exports(catch, tmp_path, formats=formats, year=year, **options)
        written = [path.name for path in tmp_path.iterdir() if path.is_file()]
        assert all(any(fnmatch(name, pattern) for pattern in FILES) for name in written)
        return "\n".join(notes)

    return write


@pytest.fixture
def assessment(tmp_path):
    """An assessment's files for 2012 to 2014, as people keep them."""
    folder = tmp_path / "assessment"
    folder.mkdir()
    heading = "Tørsk\r\n1  2\r\n 2012 2014 \r\n 1\t3 \r\n"
    files = {
        "cn.dat": heading + "1\r\n90.125 80 70 0\r\n91\t81 71 0\r\n92 82 72 0\r\n\r\n",
        "cw.dat": heading + "2\r\n0.9 2.1 3.4",
        "lw.dat": heading + "3\r\n1\r\n",
        "survey.dat": "Surveys\n102\nIBTS_Q1_gam\t\n2013 2014\n1 1 0 0.25\n1 2\n2 20 10\n2 24 12\n"
        "Acoustic\n2013 2014\n1 1 0.5 0.75\n1 2\n1 3 4\n1 5 6\n",
    }
    for name, text in files.items():
        (folder / name).write_bytes(text.encode("cp1252"))
    return folder
