"""Are the intervals honest on real samples? Two halves of them should agree as they claim to."""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from caa._api.model import Model, Prepared, prepare, sample
from caa._input.data import Landings, Samples, read_samples
from caa._input.tables.reader import Source
from caa._model.coverage import Cells
from caa._model.layout import Layout
from caa._output.checks.convergence import MAIN_SHARE
from caa._predict.summaries import Summaries, check_plus_group
from caa._predict.totals import Prediction
from caa._util.arguments import whole_number
from caa._util.arrays import Array
from caa._util.messages import InputError, recording, warn
from caa._util.seeds import resolve_seed, stream
from caa.study._checkpoints import Record
from caa.study._fitting import check_sampler, model_settings
from caa.study._replicates import Where, run_replicates

_PART = "halves"
# A split that leaves a half without a level of a fixed factor is drawn again, so many times.
_ATTEMPTS = 20
_FEWEST_GROUPS = 4
# A root mean square z beyond this, by two Monte Carlo errors, is warned of.
_TOO_NARROW = 1.3


class _Halving:
    """`groups` has, for each unit of the samples, the label that decides its half."""

    def __init__(
        self, model: Model, whole: Prepared, groups: pd.Series, sampler: Any, last: int
    ) -> None:
        assert whole.landings
        self.specification, self.dataset = whole.layout.specification, whole.layout.dataset
        self.landings, self.sampler, self.last = whole.landings, sampler, last
        self.groups = pd.factorize(groups, sort=True)[0]
        self._settings = model_settings(model, whole.layout)

    def settings(self) -> dict[str, Any]:
        tables = [(table.units, table.fish) for table in self.dataset.tables]
        data = {"samples": tables, "landings": self.landings.table, "groups": self.groups}
        return {"study": _PART, **self._settings, **data, **self.sampler, "last": self.last}

    def _layouts(self, rng: np.random.Generator) -> list[Layout]:
        dataset, key, layouts = self.dataset, self.dataset.key, []
        side = _deal(self.groups, rng)
        if key:
            names = key.units["unit"]
            alone = np.where(names == "", np.arange(len(names)), -1)
            key_side = _deal(pd.MultiIndex.from_arrays([names, alone]).factorize()[0], rng)
        for half in True, False:
            own = replace(
                dataset,
                samples=_units(dataset.samples, side == half),
                key=key and _units(key, key_side == half),
            )
            layouts.append(Layout(self.specification, own))
            Cells(layouts[-1], self.landings)
        return layouts

    def _split(self, rng: np.random.Generator) -> list[Layout]:
        for _ in range(_ATTEMPTS):
            try:
                return self._layouts(rng)
            except InputError as error:
                problem = error
        raise InputError(f"In {_ATTEMPTS} splits, one half could never be fitted. {problem}")

    def _measures(self, layout: Layout, seed: int) -> Array:
        """By draw: log numbers at each age, their log total, and the mean age."""
        prepared = Prepared(layout, self.landings, [])
        fit = sample(prepared, **self.sampler, seed=seed, cores=1, progress=False)
        catch = Summaries(Prediction(fit._posterior, self._exact(), 1), [])
        number = np.concatenate(catch._at_age(None, None, total=False)["number"].sum(axis=(2, 3)))
        total, folded = number.sum(axis=1), np.add.reduceat(number, np.arange(self.last + 1), 1)
        return np.c_[np.log(folded + 1e-300), np.log(total), number @ layout.ages / total]

    def _exact(self) -> Landings:
        """The landings without their errors, which the halves share and so cannot show."""
        table = self.landings.table
        return replace(
            self.landings, table=table.assign(cv=0.0) if self.landings.cv.any() else table
        )

    def replicate(self, seed: int) -> Callable[[str], Record]:
        def run(part: str) -> Record:
            rng = stream(seed)
            one, other = (self._measures(x, int(rng.integers(2**62))) for x in self._split(rng))
            z = (one.mean(axis=0) - other.mean(axis=0)) / np.hypot(one.std(0), other.std(0))
            number = np.exp(np.r_[one, other][:, :-2]).mean(axis=0)
            return {"z": z.tolist(), "number": number.tolist()}

        return run


def _deal(groups: NDArray[np.intp], rng: np.random.Generator) -> NDArray[np.bool_]:
    return (rng.permutation(groups.max() + 1) % 2 == 0)[groups]


def _units(table: Samples, chosen: NDArray[np.bool_]) -> Samples:
    fish = table.fish[chosen[table.fish["unit"]]].reset_index(drop=True)
    fish["unit"] = (np.cumsum(chosen) - 1)[fish["unit"]]
    return replace(table, units=table.units[chosen].reset_index(drop=True), fish=fish)


def _groups(layout: Layout, samples: Source, by: str) -> pd.Series:
    units, specification = layout.dataset.samples.units, layout.specification
    if not isinstance(by, str):
        raise InputError(f'by is {by!r}. Give one column of the samples, such as "boat".')
    named = units
    if by not in units:
        options: dict[str, Any] = {"parts": specification.parts, "dispensable": ["age", "length"]}
        with recording(mute=True):
            named = read_samples(samples, specification.reading, covariates=[by], **options).units
    # The parts of a unit stay together.
    groups = units["unit"].map(dict(zip(named["unit"], named[by], strict=True)))
    if groups.nunique() < _FEWEST_GROUPS:
        raise InputError(
            f"The samples have {groups.nunique()} of {by}, and halving needs {_FEWEST_GROUPS} or "
            "more. Split by a finer column."
        )
    return groups


def split_halves(
    model: Model,
    samples: Source,
    landings: Source,
    weights: Source | None = None,
    *,
    key: Source | None = None,
    by: str = "unit",
    replicates: int = 100,
    plus_group: int | None = None,
    sampler: Mapping[str, int] | None = None,
    seed: int = 1,
    executor: Executor | None = None,
    cores: int | None = None,
    checkpoints: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Split the samples in two at random, and see whether the halves agree as well as they claim.

    Each half is fitted, and predicts the same landings. z is the difference between the halves
    over the standard deviation that they give it, so its root mean square should be about 1.

    Parameters
    ----------
    model, samples, landings, weights, key
        As for `Model.fit` and `Fit.predict`. A key is halved too, by its own units. Fish that were
        weighed apart from the samples serve both halves.
    by : str
        The column whose levels stay whole, such as "boat" to keep each boat's hauls together.
    replicates : int
        The number of splits. 100 give the result to about 7%.
    plus_group : int, optional
        As in `Catch.at_age`.
    sampler : dict, optional
        `draws`, `warmup`, `chains` and `thin` for each half; by default one chain of 400 draws.
    seed, executor, cores, checkpoints, progress
        As in `run`.

    Returns
    -------
    DataFrame
        `measure, rms_z, se, splits`. The measures are "ages" (log numbers at the ages with 1% of
        the catch, together), "total" (log total numbers), "mean age", and then each of those ages.
        `se` is the Monte Carlo error. Above 1, the intervals are too narrow by that factor. Below 1
        says less, since what the halves share adds to their intervals but not to their difference.

    Examples
    --------
    >>> table = caa.study.split_halves(
    ...     caa.Model("age ~ iid(quarter)"), "samples.csv", "landings.csv",
    ...     replicates=2, sampler={"draws": 20, "warmup": 20}, cores=1, progress=False,
    ... )
    >>> table["measure"].tolist()[:3]
    ['ages', 'total', 'mean age']
    """
    seed, replicates = resolve_seed(seed), whole_number("replicates", replicates, 2)
    with recording(quiet=not progress):
        whole = prepare(model, samples, weights, landings, key=key)
        ages = whole.layout.ages[: check_plus_group(plus_group, whole.layout.ages) + 1]
        groups = _groups(whole.layout, samples, by)
        halving = _Halving(model, whole, groups, check_sampler(sampler), len(ages) - 1)
        where = Where(executor, cores, checkpoints, progress)
        found = run_replicates(halving, [_PART], replicates, seed, where)
    records = [x for outcomes in found if not isinstance(x := outcomes[_PART], str)]
    z, number = (np.array([record[name] for record in records]) for name in ("z", "number"))
    (main,) = np.nonzero(number.sum(axis=0) >= MAIN_SHARE * number.sum())
    squares = np.c_[(z[:, main] ** 2).mean(axis=1), z[:, -2:] ** 2, z[:, main] ** 2]
    names = [f"age {age}{'+' * (age == plus_group)}" for age in ages[main].tolist()]
    rms = np.sqrt(squares.mean(axis=0))
    se = pd.DataFrame(squares).sem().to_numpy() / (2 * rms)
    table = pd.DataFrame({"measure": ["ages", "total", "mean age", *names], "rms_z": rms, "se": se})
    narrow = table[:3][(rms - 2 * se > _TOO_NARROW)[:3]]
    if len(narrow):
        warn(
            f"The halves differ by up to {narrow['rms_z'].max():.1f} times what their intervals "
            f"claim, for {' and '.join(narrow['measure'])}.",
            'Set `defaults = "flexible"`.'
            if whole.layout.specification.defaults == "report"
            else f"Give the age formula a term for what the units of one {by} have in common."
            if by != "unit"
            else "Look for a few units that differ much from the rest.",
            kind="halves",
        )
    return table.assign(splits=len(records))
