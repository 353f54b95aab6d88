"""The model written again as a simulator, densely, from its definition and not from the package.

A state is a dict of arrays under the names of a fit's draws. Every array has a leading axis of
independent copies.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import softmax

import caa
from caa._api.model import prepare
from caa._util.messages import recording

# Two connected sets, and an island.
NEIGHBOURS = {"a": "b", "b": "acd", "c": "bd", "d": "bc", "e": "f", "f": "e", "g": ""}
ADJACENCY = np.array([[b in near for b in NEIGHBOURS] for near in NEIGHBOURS.values()], float)
LAPLACIAN = np.diag(ADJACENCY.sum(axis=1)) - ADJACENCY
UNITS = pd.DataFrame(
    {
        "unit": list("12345678"),
        "year_fraction": [0.2, 0.2, 0.5, 0.9, 0.5, 0.2, 0.9, 0.5],
        "gear": list("nnnnllst"),
        "year": list("12121212"),
        "boat": list("xyzxyzxx"),
        "area": list("aabdeegb"),
        "depth": [10.0, 35, 20, 80, 55, 30, 70, 15],
    }
)
# Otolith types by [stock as read, certain or uncertain].
TYPES = np.array([["1", "2"], ["5", "4"]])
KNOTS = np.array([-2.0, -1.3, -0.7, -0.15, 0.35])


def from_prior(prior, rng, copies):
    match prior:
        case float():
            return np.full(copies, prior)
        case ("lognormal", median, sd):
            return median * np.exp(sd * rng.standard_normal(copies))
        case ("normal", mean, sd):
            return rng.normal(mean, sd, copies)
        case ("gamma", shape, rate):
            return rng.standard_gamma(shape, copies) / rate
        case ("exponential", mean):
            return mean * rng.standard_exponential(copies)
        case (low, high):
            return rng.uniform(low, high, copies)


def categorical(chances, rng):
    """One draw along the last axis."""
    return (chances.cumsum(axis=-1)[..., :-1] < rng.random((*chances.shape[:-1], 1))).sum(axis=-1)


def centred(x):
    return x - x.mean(axis=-1, keepdims=True)


class Twice(tuple):
    """The prior of a correlation whose precision is squared: over_age="ar2"."""


def order(prior):
    return 2 if isinstance(prior, Twice) else 1


def correlated(z, rho, ages, prior):
    """Rows of z with the precision (1 - rho)² I + rho L within each stock, for each copy's rho."""
    steps = np.diff(np.eye(ages), axis=0)
    rho = rho[:, None, None]
    covariance = np.linalg.inv((1 - rho) ** 2 * np.eye(ages) + rho * steps.T @ steps)
    root = covariance if order(prior) == 2 else np.linalg.cholesky(covariance)
    return (z.reshape(len(z), -1, ages) @ root.swapaxes(1, 2)).reshape(z.shape)


def keywords(sd, rho):
    return f"sd={sd!r}" + (f', over_age="ar{order(rho)}", age_rho={rho!r}' if rho else "")


@dataclass(frozen=True)
class Term:
    """With a prior for `rho`, its effects are correlated over ages."""

    kind: str
    column: str
    sd: object
    rho: object = None

    @property
    def label(self):
        if self.kind == "fixed":
            return self.column
        return f"{self.kind}({self.column})" if self.column or self.kind == "bends" else self.kind

    @property
    def text(self):
        return f"{self.kind}({self.column}{', ' * bool(self.column)}{keywords(self.sd, self.rho)})"

    def keys(self, table):
        return np.array([":".join(row) for row in table[self.column.split(":")].to_numpy()])

    def design(self, table):
        if self.kind in ("constant", "slope", "haulsize", "bends"):
            return np.ones((len(table), 1))
        if self.kind == "cohort":
            # By (unit, age, level), for the three ages and two years of the worlds that have it.
            born = table[self.column].to_numpy(int)[:, None] - np.arange(1, 4)
            return (born[..., None] == np.arange(-2, 2)).astype(float)
        if self.kind == "linear":
            sampled = UNITS[self.column].to_numpy()
            return (table[[self.column]].to_numpy() - sampled.mean()) / sampled.std()
        levels = list(NEIGHBOURS) if self.column == "area" else np.unique(self.keys(UNITS))
        return (self.keys(table)[:, None] == levels).astype(float)

    def precision(self, phi):
        """At sd = 1. Effects have no part in its null space."""
        identity = np.eye(self.design(UNITS).shape[-1])
        if self.kind == "car":
            return phi[:, None, None] * LAPLACIAN + (1 - phi[:, None, None]) * identity
        if self.kind == "icar":
            return LAPLACIAN + np.diag(ADJACENCY.sum(axis=1) == 0)
        return centred(identity) if self.kind == "fixed" else identity


@dataclass(frozen=True)
class Curve:
    """A growth function: `g(x, **priors' values)` has a last axis of nodes with these `weights`."""

    call: str
    g: object
    slope: float | None = None
    priors: dict = field(default_factory=dict)
    weights: tuple = (1.0,)

    @property
    def text(self):
        keywords = self.priors | ({"sd": self.slope} if self.slope else {})
        return self.call[:-1] + "".join(f", {k}={x!r}" for k, x in keywords.items()) + ")"


def log_curve(regressor, slope):
    return Curve(f"log({regressor})", np.log, slope)


class Formula:
    """A submodel, with the priors of its standard deviations.

    `rho` is the prior of the units' correlation over ages, and `by_age` has those of the slope and
    curvature of the spread between fish.
    """

    def __init__(
        self, response, *terms, constant, unit, fish=None, curve=None, rho=None, by_age=()
    ):
        self.response, self.curve, self.rho = response, curve, rho
        self.by_age = dict(zip(("age_slope", "age_curvature"), by_age, strict=False))
        self.noise = {"unit": unit} | ({"fish": fish} if fish else {})
        parts = [curve.text] if curve else []
        parts += [term.text for term in terms]
        parts += [f"unit({keywords(unit, rho)})", f"constant(sd={constant!r})"]
        if fish:
            spread = "".join(f", {k}={x!r}" for k, x in self.by_age.items())
            parts.append(f"fish(sd={fish!r}{spread}{', by=age' * bool(spread)})")
        self.text = f"{response} ~ {' + '.join(parts)}"
        self.terms = [Term("constant", "", constant), *terms]
        if curve and curve.slope:
            self.terms.append(Term("slope", "", curve.slope))


@dataclass(frozen=True, eq=False)
class Submodel:
    """A formula for one stock, on a table of units. Terms whose column it lacks are drawn anew."""

    name: str
    formula: Formula
    designs: dict

    @classmethod
    def of(cls, name, formula, table):
        def known(term):
            return term.kind not in ("iid", "trend") or set(term.column.split(":")) <= set(table)

        return cls(name, formula, {t: t.design(table) for t in formula.terms if known(t)})

    def on(self, table):
        return self.of(self.name, self.formula, table)

    def from_prior(self, rng, copies, classes, ages):
        name, curve = self.name, self.formula.curve
        priors = {f"{name}.{k}.sd": prior for k, prior in self.formula.noise.items()}
        priors |= {f"{name}.growth.{k}": x for k, x in (curve.priors if curve else {}).items()}
        priors |= {f"{name}.fish.{k}": x for k, x in self.formula.by_age.items()}
        if self.formula.rho:
            priors[f"{name}.unit.age_rho"] = self.formula.rho
        for term in self.formula.terms:
            priors[f"{name}.{term.label}.sd"] = term.sd
            if term.rho:
                priors[f"{name}.{term.label}.age_rho"] = term.rho
            if term.kind == "car":
                priors[f"{name}.{term.label}.phi"] = (0.0, 1.0)
        state = {key: from_prior(prior, rng, copies) for key, prior in priors.items()}
        for term in self.formula.terms:
            key, width = f"{name}.{term.label}", 1 if term.kind in ("trend", "cohort") else classes
            width = len(KNOTS) if term.kind == "bends" else width
            values, vectors = np.linalg.eigh(term.precision(state.get(f"{key}.phi")))
            root = vectors * np.where(values > 1e-9, values, np.inf)[..., None, :] ** -0.5
            effects = root @ rng.standard_normal((copies, values.shape[-1], width))
            effects *= state[f"{key}.sd"][:, None, None]
            if term.rho:
                effects = correlated(effects, state[f"{key}.age_rho"], ages, term.rho)
            state[key] = centred(effects) if width == classes > 1 else effects
        return state

    def effects(self, state, residuals=None, rng=None, ages=None):
        """Each term's effect on each unit, by (copy, unit, class or 1)."""
        found, units = {}, len(next(iter(self.designs.values())))
        for term in self.formula.terms:
            key = f"{self.name}.{term.label}"
            if term.kind == "cohort":
                by_age = np.einsum("ual,cl->cua", self.designs[term], state[key][..., 0])
                found[term] = np.tile(by_age, state["age.constant"].shape[2] // 3)
            elif term in self.designs:
                found[term] = self.designs[term] @ state[key]
            else:
                z = rng.standard_normal((len(state[key]), units, state[key].shape[2]))
                z = correlated(z, state[f"{key}.age_rho"], ages, term.rho) if term.rho else z
                found[term] = state[f"{key}.sd"][:, None, None] * z
            if term.kind == "haulsize":
                found[term] = found[term] * residuals[..., None]
        return found

    def mean(self, state, effects, own, x, centre):
        """The mean log response by (copy, unit, point, node), at `x` by ([copy,] unit, point)."""
        curve, x = self.formula.curve, x[..., None]
        values = {k: state[f"{self.name}.growth.{k}"][:, None, None, None] for k in curve.priors}
        g = curve.g(x, **values)
        features = {"slope": g, "trend": np.log(x) - centre}
        mean = own[..., None, None] + (0 if curve.slope else g)
        for term, effect in effects.items():
            if term.kind == "bends":
                beyond = np.sign(KNOTS) * (features["trend"] - KNOTS)
                effect = effect[:, :, None] * 0.05 * np.log1p(np.exp(beyond / 0.2))
                mean = mean + effect.sum(axis=-1, keepdims=True)
            else:
                mean = mean + effect[..., None] * features.get(term.kind, 1)
        return mean


@dataclass(frozen=True)
class Stocks:
    """`correct[stock, certainty]`, and `errors[stock, certainty, read age, true age]`."""

    correct: np.ndarray
    errors: np.ndarray
    names = ("coastal", "atlantic")


class World:
    """Units that each give `fish` fish. A weight-given-length relation has units of its own."""

    def __init__(self, *formulas, ages=(1, 3), fish=3, age_error=None, stocks=None):
        self.formulas = {formula.response: formula for formula in formulas}
        self.ages = np.arange(ages[0], ages[1] + 1)
        self.fish, self.age_error, self.stocks = fish, age_error, stocks
        suffixes = [f"[{name}]" for name in stocks.names] if stocks else [""]
        self.classes = len(suffixes) * len(self.ages)

        def submodels(response, suffixes):
            formula = self.formulas.get(response)
            return [Submodel.of(response + s, formula, UNITS) for s in suffixes if formula]

        (self.age,), self.hauls = submodels("age", [""]), submodels("haulsize", [""])
        self.lengths, self.weights = (submodels(x, suffixes) for x in ("length", "weight"))
        self.sizes = self.lengths or self.weights
        self.weighed = self.weights if self.lengths else []
        self.submodels = [self.age, *self.hauls, *self.lengths, *self.weights]
        self.nodes = np.array(self.sizes[0].formula.curve.weights)
        self.times = UNITS["year_fraction"].to_numpy()
        # The weighed fish's lengths, by (stock, unit, fish).
        self.weighed_lengths = np.sort(
            np.exp(np.sin(np.arange(16 * len(suffixes)))).reshape(-1, 8, 2)
        )
        self.weight_centres = np.log(self.weighed_lengths).mean(axis=(1, 2))
        users = any(term.kind == "haulsize" for s in self.weighed for term in s.formula.terms)
        self.recorded = np.tile([True, False, True, True, False, False, True, True], 1 + users)

    def from_prior(self, rng, copies):
        state = {"stocks.certain": rng.random((copies, 2, 1))} if self.stocks else {}
        for submodel in self.submodels:
            classes = self.classes if submodel is self.age else 1
            state |= submodel.from_prior(rng, copies, classes, len(self.ages))
        return state

    def logit_terms(self, effects):
        trend = centred(self.ages * 1.0) / self.ages.std()
        trend = np.tile(trend, self.classes // len(trend))
        return {term: x * trend if term.kind == "trend" else x for term, x in effects.items()}

    def size_mean(self, submodel, state, effects, own, times):
        centre = np.log(self.ages + 0.5).mean()
        return submodel.mean(state, effects, own, self.ages + times[:, None], centre)

    def effects(self, submodel, state):
        """Each term's effect on each sampled unit."""
        residuals = state.get("haulsize.residuals")
        if residuals is not None:
            residuals = residuals[:, -8:] if submodel in self.weighed else residuals[:, :8]
        effects = submodel.effects(state, residuals)
        return self.logit_terms(effects) if submodel is self.age else effects

    def draw_units(self, state, rng):
        """What is each unit's own, given the rest."""

        def noise(name, *shape):
            sd = state[f"{name}.unit.sd"]
            return (sd * rng.standard_normal((*shape[::-1], len(sd)))).T

        units = {f"{s.name}.unit_effects": noise(s.name, 8) for s in self.lengths + self.weights}
        if self.hauls:
            units["haulsize.residuals"] = noise("haulsize", len(self.recorded))
        mean = sum(self.effects(self.age, state | units).values())
        return units | {"age.logits": mean + self.unit_shapes(noise("age", 8, self.classes), state)}

    def unit_shapes(self, z, state):
        rho = state.get("age.unit.age_rho")
        return z if rho is None else correlated(z, rho, len(self.ages), self.age.formula.rho)

    def fish_sd(self, submodel, state):
        """By (copy, age)."""
        t = np.interp(np.log1p(self.ages), np.log1p(self.ages[[0, -1]]), [-1, 1])
        sd = state[f"{submodel.name}.fish.sd"][:, None] * np.ones(len(t))
        for power, key in enumerate(submodel.formula.by_age, start=1):
            sd *= np.exp(state[f"{submodel.name}.fish.{key}"][:, None] * t**power)
        return sd

    def components(self, state):
        """By (copy, unit, stock, age, node): a fish's chance, its mean log size, and the sd."""
        means = [
            self.size_mean(
                s, state, self.effects(s, state), state[f"{s.name}.unit_effects"], self.times
            )
            for s in self.sizes
        ]
        mean = np.stack(means, axis=2)
        chance = softmax(state["age.logits"], axis=-1).reshape(*mean.shape[:4], 1) * self.nodes
        sd = np.stack([self.fish_sd(s, state) for s in self.sizes], axis=1)
        return chance, mean, np.broadcast_to(sd[:, None, :, :, None], mean.shape)

    def weight_means(self, state):
        """The weighed fish's mean log weights, by (copy, stock, unit, fish)."""
        means = [
            s.mean(state, self.effects(s, state), state[f"{s.name}.unit_effects"], x, centre)
            for s, x, centre in zip(
                self.weighed, self.weighed_lengths, self.weight_centres, strict=True
            )
        ]
        return np.stack(means, axis=1)[..., 0]

    def haul_means(self, state):
        mean = sum(self.hauls[0].effects(state).values())[..., 0]
        return np.tile(mean, len(self.recorded) // 8)

    @property
    def errors(self):
        plain = np.eye(len(self.ages)) if self.age_error is None else self.age_error
        return self.stocks.errors if self.stocks else plain[None, None]

    def draw_data(self, state, rng):
        """Fish by (copy, unit, fish). An unread `age` or `type` is -1, an unmeasured `size` NaN."""
        chance, mean, sd = self.components(state)
        shape = (*chance.shape[:2], self.fish)
        flat = chance.reshape(*shape[:2], 1, -1)
        component = categorical(np.broadcast_to(flat, (*shape, flat.shape[-1])), rng)
        stock, age, node = np.unravel_index(component, chance.shape[2:])
        copy, unit, fish = np.indices(shape)
        where = copy, unit, stock, age, node
        size = mean[where] + sd[where] * rng.standard_normal(shape)
        certainty, kind = np.zeros(shape, int), np.full(shape, -1)
        if self.stocks:
            certainty = (rng.random(shape) > state["stocks.certain"][copy, stock, 0]).astype(int)
            wrong = rng.random(shape) > self.stocks.correct[stock, certainty]
            kind = 2 * (stock ^ wrong) + certainty
        age = categorical(self.errors[stock, certainty, :, age], rng)
        if self.lengths:
            # One unit is never read, and elsewhere long fish are read more often than short ones.
            unread = (unit == 2) | ((fish > 0) & (rng.random(shape) > np.where(size > 0, 0.7, 0.2)))
            age, kind = np.where(unread, -1, age), np.where(unread & (fish != 1), -1, kind)
            size = np.where(~unread & (fish == 0) & (unit % 3 == 0), np.nan, size)
        data = {"size": size, "age": age, "type": kind}
        if self.weighed:
            mean = self.weight_means(state)
            sd = np.stack([state[f"{s.name}.fish.sd"] for s in self.weighed], axis=1)
            data["weight"] = mean + sd[..., None, None] * rng.standard_normal(mean.shape)
        if self.hauls:
            sizes = self.haul_means(state) + state["haulsize.residuals"]
            data["haul"] = np.where(self.recorded, sizes, np.nan)
        return data

    def simulate(self, rng, copies):
        state = self.from_prior(rng, copies)
        state |= self.draw_units(state, rng)
        return state, self.draw_data(state, rng)

    def fish_table(self, data):
        """The first copy's fish, with `unit` as a position."""
        age, kind = data["age"][0].ravel(), data["type"][0].ravel()
        return {
            "unit": np.indices(data["age"].shape)[1].ravel(),
            "age": np.where(age < 0, np.nan, self.ages[age]),
            self.sizes[0].formula.response: np.exp(data["size"][0].ravel()),
            "type": np.r_[TYPES.ravel(), [""]].astype(object)[kind],
            "count": np.ones(len(age), int),
            "raising_factor": np.ones(len(age)),
        }

    def model(self, **settings):
        def matrix(chances):
            return pd.DataFrame(chances, index=self.ages, columns=self.ages)

        if self.age_error is not None:
            settings["age_error"] = matrix(self.age_error)
        if self.stocks:
            settings["stocks"] = {"column": "type"} | {
                name: {
                    "certain": str(TYPES[s, 0]),
                    "uncertain": str(TYPES[s, 1]),
                    "correct": self.stocks.correct[s].tolist(),
                    "age_error": [matrix(x) for x in self.stocks.errors[s]],
                }
                for s, name in enumerate(self.stocks.names)
            }
        return caa.Model(
            *(formula.text for formula in self.formulas.values()),
            ages=(int(self.ages[0]), int(self.ages[-1])),
            neighbours={area: list(near) for area, near in NEIGHBOURS.items()},
            length_only="full",
            **settings,
        )

    def layout(self, rng, **settings):
        """The package's model, set up on placeholder fish of which every unit has some aged."""
        data = self.simulate(rng, 1)[1]
        order = np.arange(data["age"].size).reshape(data["age"].shape)
        data |= {"age": order % len(self.ages), "type": order % 4, "size": np.cos(order)}
        hauls = np.exp(data.get("haul", np.zeros((1, 8)))[0])
        fish = pd.DataFrame(self.fish_table(data))
        samples = UNITS.assign(size=hauls[:8]).join(fish.set_index("unit"))
        weights = None
        if self.weighed:
            stock, unit, _ = np.indices(self.weighed_lengths.shape).reshape(3, -1)
            weights = UNITS.assign(size=hauls[-8:]).iloc[unit]
            weights = weights.assign(
                type=TYPES[stock, 0],
                length=self.weighed_lengths.ravel(),
                weight=np.exp(data["weight"].ravel()),
            )
        with recording(mute=True):
            return prepare(self.model(**settings), samples, weights, None).layout
