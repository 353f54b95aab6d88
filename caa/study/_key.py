"""The design-based estimator: length frequencies through an age-length key."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
import pandas as pd
from scipy import sparse

from caa._api.model import Model
from caa._input.data import Samples, length_classes, read_landings, read_samples
from caa._input.tables.reader import Source, read_table
from caa._model.observations import classify
from caa._model.specification import Specification
from caa._model.stocks import TOTAL
from caa._predict.summaries import check_plus_group
from caa._util.arguments import tails, whole_number
from caa._util.arrays import Array, Index
from caa._util.messages import InputError, note, warn
from caa._util.seeds import resolve_seed, stream

_BATCH = 100


def age_length_key(
    model: Model,
    samples: Source,
    landings: Source,
    weights: Source | None = None,
    *,
    strata: Sequence[str] | None = None,
    aged_only: bool = False,
    length_step: float | None = None,
    plus_group: int | None = None,
    interval: float = 0.9,
    replicates: int = 1000,
    seed: int | None = None,
) -> pd.DataFrame:
    """Catch at age by an age-length key, with bootstrap intervals: a check beside the model.

    Parameters
    ----------
    model : Model
        Gives only the ages, stocks, haul size, column names and units. Nothing is fitted.
    samples, landings, weights : table
        As for `Model.fit` and `Fit.predict`.
    strata : list of str, optional
        The columns whose combinations are raised separately. By default the factors of the age
        formula that the landings have.
    aged_only : bool
        Whether to leave out the units that have no read age.
    length_step : float, optional
        The width of the key's length classes in cm; by default as the fish were recorded.
    plus_group, interval
        As in `Catch.at_age`.
    replicates : int
        The size of the bootstrap, which draws whole units within strata.
    seed : int, optional

    Returns
    -------
    DataFrame
        `stock` as in `Catch.at_age`, then `age, number, sd, cv, lower, upper`.

    Notes
    -----
    In a stratum with landed weight W, ``N(a) = W Σ f(l) k(a | l) / Σ f(l) w(l)``, where f is the
    length frequency, k the key and w a power law of weight. A length with no aged fish takes the
    key of all strata, or else of the nearest length. Strata without samples are made up by scaling
    to the total weight. Ages and stocks are taken as read.
    """
    specification, ends = model._specification, tails(interval)
    replicates, rng = whole_number("replicates", replicates, 2), stream(resolve_seed(seed), 5)
    if not (length_step is None or (isinstance(length_step, Real) and length_step >= 0.01)):
        raise InputError(f"length_step is {length_step!r}. Give a width in cm, such as 5.")
    sampled, weighed, landed, strata = _read(specification, samples, weights, landings, strata)
    estimator = _Estimator(specification, sampled, weighed, aged_only, length_step)
    estimator.stratify(landed, strata)
    ages, stocks = estimator.ages, specification.stocks
    last = check_plus_group(plus_group, ages)
    sizes = np.diff([*range(0, replicates, _BATCH), replicates])
    found = np.concatenate([estimator(1, None), *(estimator(size, rng) for size in sizes)])
    found = np.add.reduceat(found.reshape(len(found), -1, len(ages)), np.arange(last + 1), axis=2)
    table = pd.DataFrame({"age": ages[: last + 1]})
    if stocks:
        found = np.concatenate([found, found.sum(axis=1, keepdims=True)], axis=1)
        names = pd.DataFrame({"stock": [*(stock.name for stock in stocks.members), TOTAL]})
        table = names.merge(table, how="cross")
    number, others = found[0].ravel(), found[1:].reshape(replicates, -1)
    lower, upper = np.quantile(others, ends, axis=0)
    sd = others.std(axis=0, ddof=1)
    cv = sd / np.where(number > 0, number, np.inf)
    return table.assign(number=number, sd=sd, cv=cv, lower=lower, upper=upper)


def _read(
    specification: Specification,
    samples: Source,
    weights: Source | None,
    landings: Source,
    strata: Sequence[str] | None,
) -> tuple[Samples, Samples, pd.DataFrame, list[str]]:
    reading, stocks = specification.reading, specification.stocks
    haul = [specification.haul_column] if specification.haul_column else []
    table = read_table(landings, name="landings", expected=["weight"], columns=reading.columns)
    if strata is None:
        terms = [plan.term for plan in specification.plans["age"].terms if not plan.term.numeric]
        dated = {"year", "quarter", "month"} if table.has("date") else set()
        named = (column for term in terms for column in term.columns if column != "unit")
        strata = [column for column in named if table.has(column) or column in dated]
    strata = list(dict.fromkeys([strata] if isinstance(strata, str) else strata))
    sampled = read_samples(
        *(samples, reading),
        covariates=strata + haul,
        numeric=haul,
        optional=haul,
        known={stocks.column: list(stocks.types)} if stocks else None,
        ages=specification.ages,
        type_column=stocks.column if stocks else None,
    )
    weighed = sampled
    if weights is not None:
        needs = ("length", "weight")
        weighed = read_samples(weights, reading, covariates=(), needs=needs, name="weights")
    known = {column: sampled.units[column].unique() for column in strata}
    landed = read_landings(landings, reading, covariates=strata, known=known)
    for column in set(strata) - set(landed.table):
        raise InputError(f"{landed.name} has no column {column!r}. Take it out of `strata`.")
    return sampled, weighed, landed.table, strata


def _resample(group: Index, count: int, rng: np.random.Generator | None) -> Array:
    """How often each unit counts. Drawing n - 1 of n makes the variance unbiased (Rao and Wu)."""
    times = np.ones((count, len(group)))
    for g in np.unique(group):
        (own,) = np.nonzero(group == g)
        if rng is not None and (n := len(own)) > 1:
            times[:, own] = rng.multinomial(n - 1, np.full(n, 1 / n), count) * n / (n - 1)
    return times


class _Estimator:
    """Fish summed by unit, so that a resample is a weighting of units."""

    def __init__(
        self,
        specification: Specification,
        sampled: Samples,
        weighed: Samples,
        aged_only: bool,
        step: float | None,
    ) -> None:
        self.units, self.shared, count = sampled.units, weighed is sampled, len(sampled.units)
        unmeasured = sampled.fish["length"].isna()
        if unmeasured.any():
            note(f"{sampled.fish['count'][unmeasured].sum():,} fish without a length are left out.")
        fish = sampled.fish[~unmeasured]
        stock = classify(fish, specification.stocks)[0]
        read = fish["age"].notna().to_numpy() & (stock >= 0)
        if not read.any():
            raise InputError(f"{sampled.name} has no fish with both age and length. Add some.")
        first, last = specification.ages or (fish["age"].min(), fish["age"].max())
        self.ages = np.arange(int(first), int(last) + 1)
        stocks = specification.stocks
        self.classes = len(self.ages) * (len(stocks.members) if stocks else 1)
        unit, length, n = (fish[name].to_numpy() for name in ("unit", "length", "count"))
        self.aged = np.bincount(unit[read], minlength=count) > 0
        self.used = (np.bincount(unit, minlength=count) > 0) & (self.aged | (not aged_only))

        recorded, offset = length_classes(length, n)
        edges = np.floor((length - offset + recorded / 2) / (step or recorded))
        self.lengths, row = np.unique(edges, return_inverse=True)
        raised = n * fish["raising_factor"].to_numpy()
        if specification.haul_column:
            size = self.units[specification.haul_column].replace("", "nan").to_numpy(float)
            if (size <= 0).any() or np.isnan(size).all():
                raise InputError(f"{specification.haul_column} needs positive haul sizes.")
            raised *= (
                np.nan_to_num(size, nan=np.nanmean(size))[unit] / np.bincount(unit, raised)[unit]
            )
        self.frequency = sparse.csr_array((raised, (unit, row)), (count, len(self.lengths)))
        self.recorded, row_recorded = np.unique(np.log(length).round(3), return_inverse=True)
        self.fine = sparse.csr_array((raised, (unit, row_recorded)), (count, len(self.recorded)))
        kind = stock[read] * len(self.ages) + (fish["age"].to_numpy()[read] - first).astype(int)
        place = unit[read], row[read] * self.classes + kind
        self.key = sparse.csr_array((n[read], place), (count, len(self.lengths) * self.classes))

        fish = weighed.fish.dropna(subset=["length", "weight"])
        if fish["length"].nunique() < 2:
            raise InputError(f"{weighed.name} has too few weighed fish. Give a `weights` table.")
        x, y = np.log(fish[["length", "weight"]].to_numpy()).T
        self.sums = np.column_stack(
            [
                np.bincount(fish["unit"], fish["count"] * term, len(weighed.units))
                for term in (1, x, y, x * x, x * y, y * y)
            ]
        )

    def stratify(self, landed: pd.DataFrame, strata: list[str]) -> None:
        both = pd.concat([self.units[strata], landed[strata]]).assign(**{"": 0})
        code = both.groupby(list(both), sort=True).ngroup().to_numpy()
        self.stratum, cell = np.split(code, [len(self.units)])
        weight = np.bincount(cell, landed["weight"], code.max() + 1)
        units = np.bincount(self.stratum, self.used, len(weight))
        if not weight[units > 0].any():
            raise InputError("No stratum has both samples and landings. Use fewer `strata`.")
        if missed := weight[units == 0].sum() / weight.sum():
            warn(
                f"Strata with {missed:.1%} of the weight have no samples, so the others are scaled "
                "up. Use fewer `strata`."
            )
        if lone := weight[units == 1].sum() / weight.sum():
            warn(
                f"Strata with {lone:.1%} of the weight have one unit, whose variance the bootstrap "
                "cannot see: the intervals are too narrow. Use fewer `strata`."
            )
        self.weight = weight * (units > 0) / (1 - missed)

    def __call__(self, count: int, rng: np.random.Generator | None) -> Array:
        """The catch by (resample, class); without `rng`, that of the samples themselves."""
        # Aged units are drawn apart from the others, so that every resample has a key.
        group = np.where(self.used, 2 * self.stratum + self.aged, -1)
        times = _resample(group, count, rng) * self.used
        weighed = times if self.shared else _resample(np.zeros(len(self.sums), int), count, rng)
        common = self._common_key(times)
        pooled = weighed @ self.sums
        # A resample may miss the weighed fish, or have them all at one length.
        n, x, _, xx = pooled.T[:4]
        pooled[n * xx - x * x <= 1e-9 * n * n] = self.sums.sum(axis=0)
        slope, variance = _power_law(pooled)
        powers = np.exp(slope[:, None] * self.recorded + variance[:, None] / 2)
        catch = np.zeros((count, self.classes))
        for h in np.flatnonzero(self.weight):
            (own,) = np.nonzero(self.stratum == h)
            key = (times[:, own] @ self.key[own]).reshape(common.shape)
            aged = key.sum(axis=2, keepdims=True)
            key = np.divide(key, aged, out=common.copy(), where=aged > 0)
            sums = weighed[:, own] @ self.sums[own] if self.shared else pooled
            n, x, y = np.where(sums[:, :1] > 0, sums, pooled).T[:3]
            kg = np.exp((y - slope * x) / n) * (times[:, own] @ self.fine[own] * powers).sum(axis=1)
            number = np.einsum("rl,rlc->rc", times[:, own] @ self.frequency[own], key)
            catch += number * (self.weight[h] / kg)[:, None]
        return catch

    def _common_key(self, times: Array) -> Array:
        key = (times @ self.key).reshape(len(times), -1, self.classes)
        aged = key.sum(axis=2)
        distance = np.abs(self.lengths[:, None] - self.lengths)
        nearest = np.array([np.where(row > 0, distance, np.inf).argmin(axis=1) for row in aged])
        rows = np.arange(len(times))[:, None]
        return key[rows, nearest] / aged[rows, nearest][..., None]


def _power_law(sums: Array) -> tuple[Array, Array]:
    """The slope of log weight on log length, and the variance about it."""
    n, x, y, xx, xy, yy = sums.T
    spread, product = xx - x * x / n, xy - x * y / n
    return product / spread, (yy - y * y / n - product**2 / spread) / n
