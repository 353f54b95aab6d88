"""Do the unread fish help? Hide most of the ages, and see how near each method comes."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from caa._api.model import Model, Prepared, prepare, sample
from caa._input.data import Samples
from caa._input.tables.reader import Source
from caa._model.dataset import Dataset
from caa._model.layout import Layout
from caa._model.stocks import without_totals
from caa._output.checks.convergence import is_main
from caa._util.messages import InputError, recording
from caa._util.seeds import resolve_seed


def hidden_ages(
    model: Model,
    samples: Source,
    landings: Source,
    weights: Source | None = None,
    *,
    splits: Iterable[int] = (0, 3, 6),
    kept: int = 3,
    seed: int | None = None,
    **sampler: Any,
) -> pd.DataFrame:
    """Hide the ages in most units, and compare using their lengths with dropping them.

    The units are numbered k by the digits of their names, or else in order. Split s hides the ages
    and otolith types where ``(k + s) mod 10 >= kept``. The weighed fish stay as they are.

    Parameters
    ----------
    model, samples, landings, weights, seed
        As for `Model.fit`, which also takes the other keywords.
    splits : iterable of int
        The values of s.
    kept : int
        Of every ten units, how many keep their ages.

    Returns
    -------
    DataFrame
        A row for each `split` and `method`, which is "lengths" or "drop". `error` is
        Σ|estimate − all-ages estimate| / Σ all-ages estimate over ages. `width` is the summed width
        of the 90% intervals over that with all ages; it, `ess` and `rhat` (the worst) are for the
        ages with 1% of the catch.

    Examples
    --------
    >>> table = caa.study.hidden_ages(
    ...     caa.Model("age ~ iid(quarter)"), "samples.csv", "landings.csv",
    ...     splits=[0], kept=5, draws=20, warmup=20, chains=1, seed=1, progress=False,
    ... )
    >>> table["method"].tolist()
    ['lengths', 'drop']
    """
    if kept not in range(1, 10):
        raise InputError(f"kept is {kept!r}. Give a number of units out of ten, from 1 to 9.")
    whole, seed = prepare(model, samples, weights, landings), resolve_seed(seed)
    specification, dataset = whole.layout.specification, whole.layout.dataset
    if whole.layout.size is not whole.layout.length or not whole.layout.length:
        raise InputError("Hiding ages tests the use of lengths. Give the model a length formula.")

    def estimate(layout: Layout) -> pd.DataFrame:
        assert whole.landings
        fit = sample(Prepared(layout, whole.landings, []), seed=seed, **sampler)
        table = fit._predict(whole.landings, []).at_age()
        return without_totals(table)

    def width(table: pd.DataFrame) -> float:
        return (table["upper"] - table["lower"])[main].sum()

    rows, number = [], _numbers(dataset.samples.units["unit"])
    with recording(mute=True):
        best = estimate(whole.layout)
        main = is_main(best)
        for split in splits:
            hidden = (number + split) % 10 >= kept
            for method, change in ("lengths", _hide), ("drop", _drop):
                try:
                    found = estimate(Layout(specification, _with(dataset, change, hidden)))
                except InputError as error:
                    raise InputError(f"With the ages of split {split} hidden: {error}") from None
                error_sum = (found["number"] - best["number"]).abs().sum()
                scores = error_sum / best["number"].sum(), width(found) / width(best)
                worst = found["ess"][main].min(), found["rhat"][main].max()
                rows.append((split, method, *scores, *worst))
    return pd.DataFrame(rows, columns=["split", "method", "error", "width", "ess", "rhat"])


def _numbers(names: pd.Series) -> NDArray[np.intp]:
    """Each unit's number modulo 10, which is its last digit."""
    digits = [re.sub("[^0-9]", "", name) for name in names]
    return np.array([int(x[-1]) for x in digits]) if all(digits) else np.arange(len(names))


def _with(dataset: Dataset, change: Any, hidden: NDArray[np.bool_]) -> Dataset:
    weights = dataset.weights or dataset.samples
    return replace(dataset, samples=change(dataset.samples, hidden), weights=weights)


def _hide(samples: Samples, hidden: NDArray[np.bool_]) -> Samples:
    fish = samples.fish.copy()
    fish.loc[hidden[fish["unit"]], ["age", "type"]] = [np.nan, ""]
    return replace(samples, fish=fish)


def _drop(samples: Samples, hidden: NDArray[np.bool_]) -> Samples:
    fish = samples.fish[~hidden[samples.fish["unit"]]].reset_index(drop=True)
    fish["unit"] = (np.cumsum(~hidden) - 1)[fish["unit"]]
    return replace(samples, units=samples.units[~hidden].reset_index(drop=True), fish=fish)
