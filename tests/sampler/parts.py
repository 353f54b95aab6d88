"""Pieces of tiny models whose priors are proper and moderate."""

import numpy as np

from caa._terms.spawning import Spawning

from .world import Curve, Formula, Stocks, Twice, log_curve

WIDE, NARROW = ("lognormal", 0.6, 0.5), ("gamma", 4.0, 20.0)
FISH = ("lognormal", 0.4, 0.25)
RHO, BY_AGE = (0.0, 1.0), (("normal", 0.0, 0.4), (-0.5, 0.3))
SMOOTH = Twice((0.0, 0.8))
ERROR = np.array([[0.7, 0.3, 0.0], [0.3, 0.5, 0.4], [0.0, 0.2, 0.6]])
STOCKS = Stocks(
    correct=np.array([[1.0, 0.6], [0.9, 0.7]]),
    errors=np.array([[np.eye(3), ERROR], [ERROR[::-1, ::-1], ERROR @ ERROR]]),
)
SEASON = Spawning((0.3, 0.5), 3)


def schnute_richards(age, gamma, theta):
    def curve(x):
        return np.log1p(-theta * np.exp(-gamma * x))

    return (curve(age) - curve(1)) / (curve(4) - curve(1))


def spawned(age, k, t0):
    return np.log(1 - np.exp(-k * (age - SEASON.nodes - t0)))


SCHNUTE = Curve(
    "schnute_richards(age)",
    schnute_richards,
    slope=0.8,
    priors={"gamma": ("lognormal", 0.8, 1.0), "theta": (0.1, 0.95)},
)
SPAWNED = Curve(
    "von_bertalanffy(age, spawning=(0.3, 0.5), nodes=3)",
    spawned,
    priors={"k": (0.3, 1.0), "t0": (-0.6, -0.05)},
    weights=tuple(SEASON.weights),
)


def age(*terms, rho=None):
    return Formula("age", *terms, constant=0.7, unit=WIDE, rho=rho)


def size(response, *terms, curve=None, unit=NARROW, by_age=()):
    curve = curve or log_curve("age", 0.4)
    return Formula(
        response, *terms, constant=0.15, unit=unit, fish=FISH, curve=curve, by_age=by_age
    )


def weight(*terms):
    return size("weight", *terms, curve=log_curve("length", 0.2))
