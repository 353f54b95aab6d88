"""Coverage studies on the finite fisheries, which our model did not make."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from caa._api.model import Model
from caa._util.arguments import tails
from caa._util.seeds import stream
from caa.study._checkpoints import Record
from caa.study._fitting import as_record, fit_and_predict, true_numbers
from caa.study._key import age_length_key
from caa.study._outside import STOCKS, Fishery
from caa.study._programmes import PROGRAMMES, Programme

TRIALS = (*STOCKS, *PROGRAMMES)
INTERVAL = 0.8
_SAMPLER = {"draws": 300, "warmup": 100, "chains": 1}
_RESAMPLES = 200


class Trial:
    """The default model, and a key with a bootstrap, on one kind of fishery."""

    methods = ("model", "bootstrap")

    def __init__(self, name: str) -> None:
        self.name, self.stock = name, STOCKS.get(name, STOCKS["flatfish"])

    def settings(self) -> dict[str, Any]:
        return {"study": "trial", "name": self.name, "stock": asdict(self.stock), **_SAMPLER}

    def simulate(self, seed: int) -> Programme:
        rng, stock = stream(seed, 2), self.stock
        if self.name in PROGRAMMES:
            return PROGRAMMES[self.name](rng)
        fishery = Fishery(stock, rng)
        formula = "age ~ quarter + gear" + " + iid(boat)" * bool(stock.boat_tilt)
        formula += " + haulsize(catch_count)" * bool(stock.power)
        return Programme(formula, fishery.samples(), fishery.landings(), fishery.catch())

    def replicate(self, seed: int) -> Callable[[str], Record]:
        year = self.simulate(seed)
        model, truth = Model(year.formula, ages=self.stock.ages, **year.options), year.catch
        record = {"truth": true_numbers(truth, None).tolist()}
        tables = model, year.samples, year.landings

        def run(method: str) -> Record:
            if method == "bootstrap":
                options: dict[str, Any] = {"interval": INTERVAL, "replicates": _RESAMPLES}
                step = self.stock.stratum_width
                table = age_length_key(
                    *tables, key=year.key, length_step=step, seed=seed, **options
                )
                return record | as_record(table)
            catch = fit_and_predict(*tables, _SAMPLER, seed, year.key)[1]
            draws = catch.draws()["number"].to_numpy().reshape(-1, len(truth))
            numbers = np.vstack([truth["number"], draws])
            total = numbers.sum(axis=1)
            held = {}
            for name, x in ("total", total), ("mean_age", numbers @ truth["age"] / total):
                lower, upper = np.quantile(x[1:], tails(INTERVAL))
                held[f"{name}_held"] = [float(lower <= x[0] <= upper)] * len(truth)
            return record | as_record(catch.at_age(interval=INTERVAL)) | held

        return run
