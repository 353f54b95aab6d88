"""What a fold's chains predict for its units, and the scores that follow.

A unit's logits or mean log sizes are taken to be normal, with the mean and covariance of their
draws, plus that of the unit's own effect. Averaging each draw's density instead would rest on the
few draws that happen to fit a unit, and its error could not be told from the draws.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from scipy.special import log_softmax, softmax

from caa._api.comparison.density import Likelihood, Readings, Sizes, integrate
from caa._api.comparison.scored import Scored, is_size
from caa._model.observations import Rows
from caa._model.submodel import exact_age
from caa._sampler.sweep import Sampler
from caa._util.arrays import Array, Index

Draws = Mapping[str, Array]
# Antithetic pairs in the integral over a unit's effects, for each run.
_PAIRS = 64


class Prediction(ABC):
    """`observe` gives the chain's present state, and `scores` takes those by (run, draw)."""

    def __init__(self, sampler: Sampler, scored: Scored, units: Index) -> None:
        self.sampler, self.layout, self.scored = sampler, sampler.layout, scored
        self.fish = scored.fish[scored.fish["unit"].isin(units)].reset_index(drop=True)
        self.units, self.place = np.unique(self.fish["unit"], return_inverse=True)
        self.rows = [np.flatnonzero(self.place == i) for i in range(len(self.units))]
        self.number = (self.fish["count"] * self.fish["weight"]).to_numpy()

    @abstractmethod
    def observe(self) -> dict[str, Array]: ...

    @abstractmethod
    def _units(self, draws: Draws) -> Iterator[tuple[Likelihood, Array, Array]]:
        """For each unit, its likelihood and the mean and covariance of what that depends on."""

    @abstractmethod
    def residuals(self, draws: Draws, rng: np.random.Generator) -> pd.DataFrame:
        """`unit, stock, x, fish`, and the `total` and `weight` of a mean residual."""

    def scores(self, draws: Draws, rng: np.random.Generator) -> Array:
        """The units' log densities from all the runs, and then without each run in turn."""
        runs = len(next(iter(draws.values())))
        subsets = [np.arange(runs), *(np.delete(np.arange(runs), i) for i in range(runs))]
        found = np.zeros((len(subsets), len(self.units)))
        each = [self._units(pooled(draws, subset)) for subset in subsets]
        for i, versions in enumerate(zip(*each, strict=True)):
            likelihood, mean, _ = versions[0]
            z = rng.standard_normal((runs, 0 if likelihood.is_normal else _PAIRS, len(mean)))
            for j, subset in enumerate(subsets):
                normals = np.concatenate([*z[subset], *-z[subset]])
                likelihood, mean, covariance = versions[j]
                found[j, i] = integrate(likelihood, mean, covariance, normals)
        return found

    def _chances(self, draws: Draws) -> Array:
        """The chance of each reading, its otolith's certainty included, in each class."""
        groups, certain = self.layout.groups, draws["certain"].mean(axis=0)
        chances = groups.likelihood
        if len(certain):
            types = np.array([certain, 1 - certain, np.ones(len(certain))])
            chances = chances * types[groups.certainty][..., None]
        return chances.reshape(len(chances), -1)


def pooled(draws: Draws, runs: Index | slice = slice(None)) -> dict[str, Array]:
    return {name: np.concatenate(x[runs]) for name, x in draws.items()}


def _moments(draws: Array) -> tuple[Array, Array]:
    mean = draws.mean(axis=0)
    return mean, (draws - mean).T @ (draws - mean) / (len(draws) - 1)


class Ages(Prediction):
    def observe(self) -> dict[str, Array]:
        logits = self.sampler.proportions.mean()[self.units]
        certain = self.sampler.true_ages.certain.copy()
        return {"logits": logits - logits.mean(axis=1, keepdims=True), "certain": certain}

    def _own(self, draws: Draws) -> Array:
        """The covariance of a unit's own effects."""
        age = self.layout.age
        variances = (draws["age.unit.sd"][:, None] ** 2 * age.variances(draws)).mean(axis=0)
        # No fish can show the first cosine, whose variance has no bound as the correlation nears 1.
        return age.cosines[1:].T * variances[1:] @ age.cosines[1:]

    def _units(self, draws: Draws) -> Iterator[tuple[Likelihood, Array, Array]]:
        own, chances = self._own(draws), self._chances(draws)
        reading = self.fish["reading"].to_numpy()
        for i, rows in enumerate(self.rows):
            readings, which = np.unique(reading[rows], return_inverse=True)
            mean, covariance = _moments(draws["logits"][:, i])
            count = np.bincount(which, self.number[rows]).astype(float)
            yield Readings(count, chances[readings]), mean, covariance + own

    def residuals(self, draws: Draws, rng: np.random.Generator) -> pd.DataFrame:
        logits, ages = draws["logits"], self.layout.ages
        own = rng.multivariate_normal(
            0 * logits[0, 0], self._own(draws), logits.shape[:2], method="eigh"
        )
        shares = softmax(logits + own, axis=2).mean(axis=0).reshape(len(self.units), -1, len(ages))
        expected = np.einsum("usa,sra->ur", shares, self.layout.dataset.age_error[:, 0])
        where = self.place, self.fish["x"].to_numpy() - ages[0]
        fish, number = np.zeros((2, *expected.shape))
        np.add.at(fish, where, self.fish["count"].to_numpy())
        np.add.at(number, where, self.number)
        weight = number.sum(axis=1).repeat(len(ages))
        table = {
            "unit": self.units.repeat(len(ages)),
            "stock": 0,
            "x": np.resize(ages, len(weight)),
        }
        total = number.ravel() - weight * expected.ravel()
        return pd.DataFrame(
            {**table, "fish": fish.ravel().astype(int), "weight": weight, "total": total}
        )


class MeanSizes(Prediction):
    """Lengths or weights. A point is a row of a stock's regression, the stocks end to end."""

    def __init__(self, sampler: Sampler, scored: Scored, units: Index) -> None:
        super().__init__(sampler, scored, units)
        self.regressions = [
            r for r in sampler.regressions if r.submodel.plan.response == scored.response
        ]
        self.nodes = self.regressions[0].submodel.node_weights
        self.latent = is_size(self.layout, scored.response)
        self.means = [np.zeros(len(r.rows.point)) for r in self.regressions]
        first = np.cumsum([0, *map(len, self.means)])
        point = self._points_by_class(first) if self.latent else self._points_as_read(first)
        self.points, where = np.unique(point, return_inverse=True)
        self.point = where.reshape(point.shape)
        self.stock = np.searchsorted(first, self.points, "right") - 1
        unit, x = np.hstack([_rows_of(r.rows, len(self.nodes)) for r in self.regressions])
        self.unit = unit[self.points].astype(np.intp)
        time = self.regressions[0].submodel.units["year_fraction"].to_numpy(float)[self.unit]
        age = np.nan_to_num(x[self.points] - time - self.layout.ages[0]).round()
        self.age = age.clip(0, len(self.layout.ages) - 1).astype(np.intp)

    def _points_by_class(self, first: Index) -> Index:
        """The points of only those classes that each fish can have."""
        likelihood = self.layout.groups.likelihood
        likelihood = likelihood.reshape(len(likelihood), -1)[self.fish["reading"]]
        self.classes = np.argsort(-likelihood, axis=1)[:, : (likelihood > 0).sum(axis=1).max()]
        stock, age = np.divmod(self.classes, len(self.layout.ages))
        start = first[stock] + self.regressions[0].rows.start[self.fish["unit"], None]
        point = (start + age * len(self.nodes))[..., None] + np.arange(len(self.nodes))
        return point.reshape(len(point), -1)

    def _points_as_read(self, first: Index) -> Index:
        unit, x = self.fish["unit"].to_numpy(), self.fish["x"].to_numpy()
        if self.scored.regressor == "age":
            x = exact_age(x, self.scored.table.units["year_fraction"].to_numpy()[unit])
        point = np.zeros(len(unit), np.intp)
        for s, regression in enumerate(self.regressions):
            own = self.fish["stock"].to_numpy() == s
            rows = pd.MultiIndex.from_arrays(_rows_of(regression.rows, 1))
            point[own] = first[s] + rows.get_indexer(
                pd.MultiIndex.from_arrays([1.0 * unit[own], x[own]])
            )
        return point[:, None]

    def observe(self) -> dict[str, Array]:
        for regression, out in zip(self.regressions, self.means, strict=True):
            changed = regression.changed
            regression.write_means(out)
            regression.changed = changed
        own = np.array([r.unit_effects for r in self.regressions])[self.stock, self.unit]
        return {
            "means": np.concatenate(self.means)[self.points] - own,
            "logits": self.sampler.proportions.logits[self.units if self.latent else []],
            "certain": self.sampler.true_ages.certain.copy(),
        }

    def _log_chances(self, draws: Draws) -> Array:
        """The chance of each true class and node given the reading, and not the size."""
        if not self.latent:
            return np.zeros(self.point.shape)
        reading = self.fish["reading"].to_numpy()[:, None]
        with np.errstate(divide="ignore"):
            logs = np.log(self._chances(draws)[reading, self.classes])
        logs += draws["logits"].mean(axis=0)[self.place[:, None], self.classes]
        return (log_softmax(logs, axis=1)[..., None] + np.log(self.nodes)).reshape(len(logs), -1)

    def _variances(self, draws: Draws) -> tuple[Array, Array]:
        """Between units for each stock, and between fish for each point."""
        submodels = [regression.submodel for regression in self.regressions]
        unit = np.array([np.mean(draws[f"{s.name}.unit.sd"] ** 2) for s in submodels])
        fish = np.array([np.mean(s.fish_sd(draws) ** 2, axis=0) for s in submodels])
        return unit, fish[self.stock, self.age]

    def _units(self, draws: Draws) -> Iterator[tuple[Likelihood, Array, Array]]:
        (between, within), log_chance = self._variances(draws), self._log_chances(draws)
        size = self.fish["size"].to_numpy()
        for rows in self.rows:
            points, where = np.unique(self.point[rows], return_inverse=True)
            mean, covariance = _moments(draws["means"][:, points])
            stock, point = self.stock[points], where.reshape(len(rows), -1)
            # The density of size itself, not of its logarithm.
            chance = log_chance[rows] - size[rows, None]
            likelihood = Sizes(self.number[rows], size[rows], point, chance, within[points])
            yield likelihood, mean, covariance + (stock[:, None] == stock) * between[stock]

    def residuals(self, draws: Draws, rng: np.random.Generator) -> pd.DataFrame:
        (between, within), chance = self._variances(draws), np.exp(self._log_chances(draws))
        left = self.fish["size"].to_numpy()[:, None] - draws["means"].mean(axis=0)[self.point]
        where = np.broadcast_to(self.place[:, None], left.shape), self.stock[self.point]
        weight = self.number[:, None] * chance / within[self.point]
        pull, information = np.zeros((2, len(self.units), len(between)))
        np.add.at(pull, where, weight * left)
        np.add.at(information, where, weight)
        left -= (pull / (information + 1 / between))[where]
        total = self.number * (chance * left).sum(axis=1)
        table = self.fish[["unit", "stock", "x"]]
        return table.assign(fish=self.fish["count"], weight=self.number, total=total)


def _rows_of(rows: Rows, nodes: int) -> Array:
    """The unit and the regressor of each row."""
    unit = np.repeat(np.arange(len(rows.start) - 1), np.diff(rows.start))
    return np.array([unit, rows.x[rows.point // nodes]])
