"""`caa.simulate`."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from caa._api.simulation.hauls import Hauls, Protocol
from caa._api.simulation.parameters import true_values
from caa._input.data import Landings
from caa._input.tables.reader import read_table
from caa._model.dataset import read_dataset, read_landed
from caa._model.layout import Layout
from caa._model.posterior import Posterior
from caa._model.specification import Specification
from caa._predict.totals import Prediction
from caa._util import limits
from caa._util.arrays import Array, Index
from caa._util.messages import InputError, recording
from caa._util.seeds import resolve_seed, stream

if TYPE_CHECKING:
    import xarray as xr

    from caa._api.model import Model

_AGES, _MEASURED, _AGED = (1, 10), 50, 20
_SEXES = ("F", "M")
_OF_FISH = ("age", "length", "weight", "count", "raising_factor")


class Simulation:
    """Simulated data and the truth behind them, from `caa.simulate`.

    Attributes
    ----------
    samples, landings : DataFrame
        As the model's `fit` and `predict` take them.
    key : DataFrame or None
        The aged fish, if they were asked for as a separate key.
    catch : DataFrame
        The true catch: `sex` and `stock` if the model has them, `age`, `number`, `mean_length`
        (cm) and `mean_weight` (kg).
    seed : int
        The seed that gives this simulation.

    Examples
    --------
    >>> import pandas as pd
    >>> model = caa.Model("age ~ quarter", ages=(1, 4), defaults="flexible")
    >>> units = pd.DataFrame({"quarter": [1, 2, 3, 4] * 3})
    >>> landings = pd.DataFrame({"quarter": [1, 2, 3, 4], "weight": 1e6})
    >>> caa.simulate(model, units, landings, seed=1).catch["age"].tolist()
    [1, 2, 3, 4]
    """

    def __init__(
        self,
        samples: pd.DataFrame,
        landings: pd.DataFrame,
        catch: pd.DataFrame,
        truth: Posterior,
        key: pd.DataFrame | None = None,
    ) -> None:
        self.samples, self.landings, self.catch, self.key = samples, landings, catch, key
        self.seed, self._truth = truth.seed, truth

    @cached_property
    def parameters(self) -> xr.Dataset:
        """The true values, with the names and labels of `Fit.posterior`."""
        return self._truth.to_xarray().isel(chain=0, draw=0, drop=True)

    def __repr__(self) -> str:
        table = self.catch.to_string(index=False, float_format="{:.4g}".format)
        return f"{len(self.samples):,} simulated fish, seed {self.seed}. The true catch:\n{table}"


def simulate(
    model: Model,
    units: pd.DataFrame,
    landings: pd.DataFrame,
    *,
    parameters: Mapping[str, Any] | Literal["prior"] | None = None,
    seed: int | None = None,
    length_step: float | None = None,
    stratum_width: float | None = None,
    parts: Mapping[float, float] | None = None,
    key: bool = False,
) -> Simulation:
    """Draw samples from a model, and work out the catch that a fit to them should find.

    Parameters
    ----------
    model : Model
        Without `ages` it is given 1 to 10. With `sex`, every fish is "F" or "M".
    units : DataFrame
        One row per haul or trip, with its covariates. Optional columns are `unit`, the time of
        year, `measured` (the number of fish, by default 50) and `aged` (how many of those are aged
        and weighed, by default 20). Haul sizes are simulated: if their column is given, its empty
        cells mark the sizes that go unrecorded, and the others are replaced. If the model
        has `parts`, there is a row for each part, and those of one unit share its `unit`.
    landings : DataFrame
        `weight` (kg) or `number`, and covariates. Where a row has a `cv`, the true amount is drawn
        around the one given.
    parameters : mapping or "prior", optional
        True values under the names of `Fit.posterior`. The rest are like those of a cod stock, and
        effects are drawn from their terms. "prior" draws everything from the priors.
    seed : int, optional
        By default a new one, which the result records.
    length_step : float, optional
        Lengths are rounded to this many cm.
    stratum_width : float, optional
        The aged fish are spread evenly over length classes of this many cm, not taken at random.
    parts : mapping, optional
        Hauls are sorted by length into parts. Each part's lowest length in cm maps to its raising
        factor, so that ``{0: 5, 70: 1}`` samples fish from 70 cm at five times the rate.
    key : bool
        Whether the aged fish come apart, as `Simulation.key`, and the samples have lengths only.

    Returns
    -------
    Simulation

    Notes
    -----
    The true catch is what `Fit.predict` estimates: the landed weight over the mean weight of a fish
    in its cell, times the proportion at age, each averaged over all the cell's units.

    Examples
    --------
    >>> import pandas as pd
    >>> units = pd.DataFrame({"quarter": [1, 2, 3, 4] * 3, "measured": 30, "aged": 10})
    >>> landings = pd.DataFrame({"quarter": [1, 2, 3, 4], "weight": 1e6})
    >>> simulation = caa.simulate(caa.Model("age ~ quarter"), units, landings, key=True, seed=1)
    >>> len(simulation.samples), len(simulation.key)
    (360, 120)
    """
    seed = resolve_seed(seed)
    frame = SamplingFrame(model._specification, units, landings)
    protocol = Protocol(length_step, stratum_width, parts)
    check_protocol(protocol, frame.layout, key)
    values = true_values(frame.layout, parameters, stream(seed, 2))
    return frame.simulate(values, protocol, seed, key)


class SamplingFrame:
    """A model set up on units that have no fish yet. The units are in the order of the layout."""

    def __init__(
        self, specification: Specification, units: pd.DataFrame, landings: pd.DataFrame
    ) -> None:
        for name, table in ("units", units), ("landings", landings):
            if not (isinstance(table, pd.DataFrame) and len(table)):
                raise InputError(f"{name} must be a pandas DataFrame with at least one row.")
        # Neither a way of fitting nor a remedy for rare ages is part of the population.
        self.specification = specification = copy(specification)
        specification.length_only, specification.delta_age = "cut", 0.0
        specification.ages = specification.ages or _AGES
        self.landings = landings.copy()
        self.units, self.measured, self.aged = self._read_units(units)
        with recording(mute=True):
            dataset = read_dataset(specification, self._placeholders())
            self.landed: Landings = read_landed(specification, dataset, landings)
            named = set(self.landed.table.columns)
            self.layout = Layout(specification.with_haul_size(named), dataset)
        if len(dataset.samples.units) < len(self.units):
            each = "part of a unit" if specification.parts else "unit"
            raise InputError(f"units has several rows with one name. Give each {each} one row.")
        order = dataset.samples.fish.drop_duplicates("unit")["count"].to_numpy() - 1
        self.units = self.units.iloc[order].reset_index(drop=True)
        self.measured, self.aged = self.measured[order], self.aged[order]

    def _read_units(self, units: pd.DataFrame) -> tuple[pd.DataFrame, Index, Index]:
        table = read_table(units, name="units", columns=self.specification.reading.columns)
        if len(table) < len(units):
            raise InputError("units has empty rows. Remove them.")
        measured = table.numbers("measured") if table.has("measured") else None
        aged = table.numbers("aged") if table.has("aged") else None
        if measured is None:
            measured = np.fmax(np.zeros(len(units)) if aged is None else aged, _MEASURED)
        if aged is None:
            aged = np.fmin(measured, _AGED)
        with table.checking():
            if table.has("measured"):
                wrong = ~(measured >= 1) | (measured % 1 > 0)
                table.reject(wrong, "measured", "Enter a whole number of fish, at least 1.")
            if table.has("aged"):
                wrong = ~(aged >= 0) | (aged % 1 > 0) | (aged > measured)
                table.reject(wrong, "aged", "Enter a whole number from 0 to the number measured.")
            for column in filter(table.has, _OF_FISH):
                table.fault(f"{table.where(column)} belongs to a fish, not a unit. Remove it.")
        limits.require(measured.sum(), limits.ROWS, "Fish to simulate", "Lower `measured`.")
        counts = [table.header(column) for column in ("measured", "aged") if table.has(column)]
        units = units.drop(columns=counts).reset_index(drop=not any(units.index.names))
        if not table.has("unit"):
            name = self.specification.reading.columns.get("unit", "unit")
            units.insert(0, name, np.arange(1, len(units) + 1))
        return units, measured.astype(np.intp), aged.astype(np.intp)

    def _placeholders(self) -> pd.DataFrame:
        """A fish of each sex and stock in each unit, whose count is the unit's row."""
        stocks, rows = self.specification.stocks, np.arange(len(self.units))
        assert self.specification.ages
        fish = pd.DataFrame({"unit": rows, "count": rows + 1, "length": 50.0, "weight": 1.25})
        fish["age"] = self.specification.ages[0]
        if self.specification.sex:
            fish = pd.concat([fish.assign(sex=sex) for sex in _SEXES], ignore_index=True)
        if stocks and stocks.members:
            labels = [next(filter(None, member.types)) for member in stocks.members]
            fish = pd.concat([fish.assign(type=label) for label in labels], ignore_index=True)
        return as_samples(self.specification, self.units, fish, np.ones(len(rows)))

    def simulate(
        self, values: Mapping[str, Array], protocol: Protocol, seed: int, key: bool = False
    ) -> Simulation:
        layout, units = self.layout, self.units
        blocks = [block for submodel in layout.submodels for block in submodel.blocks]
        effects = {block: block.design @ values[block.name] for block in blocks}
        time = layout.age.units["year_fraction"].to_numpy()
        hauls = Hauls(layout, values, effects, time, stream(seed, 3), layout.age.units)
        fish = hauls.sample(self.measured, self.aged, protocol, recentre=True)
        sizes = hauls.sizes()
        if sizes is not None:
            column = self.specification.haul_column or ""
            column = self.specification.reading.columns.get(column, column)
            if column in units:
                sizes[units[column].isna().to_numpy()] = np.nan
        truth = one_draw(layout, values, seed)
        with recording(mute=True):
            catch = true_catch(Prediction(truth, self.landed, 1))
        aged = None
        if key:
            read = fish[fish["age"].notna()].drop(columns="raising_factor", errors="ignore")
            aged = as_samples(self.specification, units, read, None)
            fish = fish.drop(columns=["age", "weight", "type"], errors="ignore")
        samples = as_samples(self.specification, units, fish, sizes)
        return Simulation(samples, self.landings, catch, truth, aged)


def one_draw(layout: Layout, values: Mapping[str, Array], seed: int) -> Posterior:
    return Posterior(layout, {name: x[None, None] for name, x in values.items()}, seed)


def true_catch(prediction: Prediction) -> pd.DataFrame:
    """The whole catch in the first draw of a prediction."""
    totals = prediction.at_age(np.zeros(len(prediction.landings.table), np.intp))
    layout, number = prediction.layout, totals.number[0, 0]
    axes = {**layout.class_axes, "age": layout.ages}
    catch = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)
    return catch.assign(
        number=number * totals.scale[0],
        mean_length=totals.length[0, 0] / number,
        mean_weight=totals.weight[0, 0] / number,
    )


def as_samples(
    specification: Specification, units: pd.DataFrame, fish: pd.DataFrame, sizes: Array | None
) -> pd.DataFrame:
    """Fish beside their units' columns, under the model's own names and units of measure."""
    reading, stocks, unit = specification.reading, specification.stocks, fish["unit"].to_numpy()
    columns: dict[str, Any] = {name: fish[name].to_numpy() for name in fish.columns[1:]}
    if specification.haul_column and sizes is not None:
        columns = {specification.haul_column: sizes[unit]} | columns
    for ours, theirs in ("type", stocks and stocks.column), ("sex", specification.sex):
        if ours in columns:
            columns[theirs or ours] = columns.pop(ours)
    for name in {"length", "weight"} & set(columns):
        columns[name] = columns[name] / reading.convert(name, np.ones(1))
    renamed = {reading.columns.get(name, name): x for name, x in columns.items()}
    return units.iloc[unit].reset_index(drop=True).assign(**renamed)


def check_protocol(protocol: Protocol, layout: Layout, key: bool = False) -> None:
    if key not in (True, False):
        raise InputError(f"key is {key!r:.40}. Give true or false.")
    if key and not layout.length:
        raise InputError("key needs lengths. Add a length formula, or leave it out.")

    def positive(x: Any) -> bool:
        return isinstance(x, Real) and 0 < float(x) < np.inf

    for name, value in vars(protocol).items():
        if value is not None and not layout.length:
            raise InputError(f"{name} needs lengths. Add a length formula, or leave it out.")
        if value is not None and name != "parts" and not positive(value):
            raise InputError(f"{name} is {value!r}. Give a positive number of cm.")
    parts = protocol.parts
    if parts is not None and not (
        isinstance(parts, Mapping)
        and parts
        and all(isinstance(x, Real) and positive(factor) for x, factor in parts.items())
        and max(parts.values()) <= 1000 * min(parts.values())
    ):
        raise InputError(
            f"parts is {parts!r}. Give each part's lowest length and its raising factor, such as "
            "{0: 5, 70: 1}. The factors may differ up to a thousandfold."
        )
