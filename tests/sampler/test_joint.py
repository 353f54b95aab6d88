"""The full sweep leaves the joint distribution of parameters and data as it is."""

import pytest

from caa._kernels.correlated import update_classes
from caa._sampler import (
    block_draw,
    by_age,
    growth,
    hamiltonian,
    low_rank,
    metropolis,
    proportions,
    regression,
    scale,
    shift,
    system,
    true_ages,
)

from .geweke import scores
from .parts import (
    BY_AGE,
    ERROR,
    NARROW,
    RHO,
    SCHNUTE,
    SMOOTH,
    SPAWNED,
    STOCKS,
    WIDE,
    age,
    size,
    weight,
)
from .world import Formula, Term, World, log_curve

# A case has up to 300 scores, so a right sampler exceeds this about once in 500 cases.
LIMIT = 4.5

# With nothing to estimate but effects, a submodel costs little.
IDLE = Formula("weight", constant=0.15, unit=0.2, fish=0.4, curve=log_curve("length", 0.2))

WORLDS = {
    "plain": World(age(), size("length"), IDLE),
    "age terms": World(
        age(
            Term("fixed", "gear", 0.8),
            Term("linear", "depth", 0.5),
            Term("car", "area", WIDE),
            Term("trend", "boat", WIDE),
        ),
        size("length"),
        IDLE,
        age_error=ERROR,
    ),
    "more age terms": World(
        age(
            Term("icar", "area", WIDE),
            Term("iid", "year:boat", ("exponential", 0.6)),
            Term("fixed", "year", (0.2, 1.2)),
            Term("trend", "unit", WIDE),
            Term("trend", "gear", 0.5),
        ),
        size("length"),
        IDLE,
        ages=(0, 3),
        fish=5,
    ),
    "size terms": World(
        age(Term("iid", "boat", WIDE)),
        size(
            "length",
            Term("fixed", "gear", 0.2),
            Term("car", "area", NARROW),
            Term("trend", "boat", NARROW),
            curve=SCHNUTE,
        ),
        weight(
            Term("linear", "depth", 0.15),
            Term("iid", "boat", NARROW),
            Term("icar", "area", NARROW),
            Term("trend", "gear", NARROW),
        ),
    ),
    "stocks": World(
        age(Term("iid", "gear", WIDE), Term("trend", "boat", WIDE)),
        size("length", Term("fixed", "year", 0.2)),
        weight(),
        stocks=STOCKS,
    ),
    "nodes": World(age(), size("length", Term("trend", "year", 0.2), curve=SPAWNED), IDLE),
    "stocks and nodes": World(age(), size("length", curve=SPAWNED), IDLE, stocks=STOCKS),
    # Only the recorded sizes inform the haul-size submodel, which is no full conditional. It is one
    # if that submodel is known, or if nothing depends on it, and these two cases test each half.
    "haul size known": World(
        age(Term("haulsize", "size", 1.0), Term("fixed", "year", 0.5), Term("trend", "boat", WIDE)),
        size("length", Term("haulsize", "size", 0.3)),
        weight(Term("haulsize", "size", 0.3)),
        Formula("haulsize", constant=1e-6, unit=0.9),
    ),
    "haul size estimated": World(
        age(Term("haulsize", "size", 1e-6)),
        size("length"),
        IDLE,
        Formula(
            "haulsize",
            Term("fixed", "year", 0.5),
            Term("iid", "boat", WIDE),
            constant=0.5,
            unit=WIDE,
        ),
    ),
    "every move": World(
        age(
            Term("fixed", "gear", 0.6),
            Term("car", "area", WIDE),
            Term("trend", "boat", WIDE),
            Term("haulsize", "size", 0.7),
        ),
        size("length", Term("iid", "boat", NARROW), curve=SPAWNED),
        IDLE,
        Formula("haulsize", constant=1e-6, unit=0.9),
        stocks=STOCKS,
    ),
    "flexible": World(
        age(
            Term("fixed", "year", 0.6),
            Term("car", "area", NARROW, SMOOTH),
            Term("iid", "boat", NARROW, SMOOTH),
            rho=SMOOTH,
        ),
        size("length", Term("iid", "boat", NARROW), Term("trend", "year", 0.2), by_age=BY_AGE),
        IDLE,
        ages=(0, 5),
        fish=6,
    ),
    "bends": World(
        age(rho=SMOOTH), size("length", Term("bends", "", 4.0), by_age=BY_AGE), IDLE, ages=(0, 5)
    ),
    "correlated terms": World(
        age(
            Term("icar", "area", WIDE, (-0.5, 0.9)),
            Term("linear", "depth", 0.5, RHO),
            Term("iid", "gear", WIDE),
            Term("trend", "boat", WIDE),
        ),
        size("length"),
        IDLE,
        age_error=ERROR,
    ),
    "correlated stocks": World(
        age(
            Term("iid", "gear", WIDE, 0.8),
            Term("iid", "year", WIDE),
            Term("trend", "boat", WIDE),
            Term("haulsize", "size", 0.7),
            # Nearer 1, most units would hold one stock, and the test's chain would hardly move.
            rho=(0.0, 0.85),
        ),
        size("length", curve=SPAWNED, by_age=BY_AGE),
        IDLE,
        Formula("haulsize", constant=1e-6, unit=0.9),
        stocks=STOCKS,
    ),
    "cohorts": World(
        age(
            Term("cohort", "year", WIDE), Term("iid", "boat", WIDE, RHO), Term("trend", "gear", 0.4)
        ),
        size("length"),
        IDLE,
        stocks=STOCKS,
    ),
    "2001": World(
        age(Term("fixed", "year", 0.6), Term("icar", "area", WIDE), Term("trend", "unit", WIDE)),
        size(
            "weight",
            Term("fixed", "year", 0.2),
            Term("icar", "area", NARROW),
            Term("trend", "gear", NARROW),
            Term("trend", "unit", NARROW),
        ),
    ),
}


def check(name, steps):
    found = scores(WORLDS[name], steps, seed=1)
    assert found["z"].max() < LIMIT, found[found["z"] > 3]
    # A parameter that never moves would pass with a standard error as wide as its prior.
    assert found["ess"].min() > steps / 200, found.nsmallest(5, "ess")


def test_sweep_keeps_the_joint_distribution():
    check("every move", 1000)


def test_sweep_of_the_default_keeps_the_joint_distribution():
    # The slope of length mixes too slowly for a shorter run to judge it.
    check("flexible", 4000)


def slow(*values, guards_default):
    marks = [pytest.mark.slow, *[pytest.mark.statistical] * guards_default]
    return pytest.param(*values, marks=marks)


# With "flexible" these have every move that the default makes, with any design of sampling.
GUARDS = ("plain", "correlated terms", "correlated stocks", "size terms", "cohorts")
# These have the scale move of a constrained term, and the default's growth curve.
GUARDS += ("more age terms", "bends")


@pytest.mark.parametrize("name", [slow(name, guards_default=name in GUARDS) for name in WORLDS])
def test_sweep_keeps_the_joint_distribution_closely(name):
    check(name, 4000)


def change_argument(position, change):
    def spoil(right):
        def wrong(*args, **keywords):
            args = list(args)
            args[position] = change(args[position])
            return right(*args, **keywords)

        return wrong

    return spoil


def change_result(change):
    return lambda right: lambda *args, **keywords: change(right(*args, **keywords))


def spoil_method(name, spoil):
    """A kernel's class cannot be changed, so a subclass stands in for it."""
    return lambda right: type("Spoilt", (right,), {name: spoil(getattr(right, name))})


def spoil_prior(factor, singly=None):
    """The effects are drawn as if their sd were `factor` times what it is."""

    def spoil(right):
        def wrong(self, effects, prior, through, once, jitter):
            values = prior.walker.values
            prior.walker.values = {**values, prior.sd: factor * values[prior.sd]}
            if singly:
                # The windows that follow are left out, since they would mend the fault.
                precision = prior.walker.values[prior.sd] ** -2
                update_classes(
                    *self.state, effects, prior().band, precision, prior.walker.chain.rng
                )
            else:
                right(self, effects, prior, through, once, jitter)
            prior.walker.values = values

        return wrong

    return spoil_method("draw", spoil)


def spoil_gamma(right):
    def wrong(self, rest):
        right(self, rest)
        self.residual[:] += self.residual.mean(axis=1, keepdims=True)

    return wrong


def spoil_relaxation(right):
    """Only an over-relaxed draw is wrong."""

    def wrong(self, effects, rng, memory):
        right(self, effects, rng, memory)
        effects *= 0.5 if memory else 1

    return wrong


HALF_PRIOR = change_argument(2, lambda prior: prior / 2)


def spoil_likelihood(likelihood):
    class Spoilt:
        information = likelihood.information

        @staticmethod
        def evaluate(logits, size_step, slope, size_slope, with_value):
            value = likelihood.evaluate(logits, 0 * size_step, slope, size_slope, with_value)
            size_slope[:] = 0
            return value

    return Spoilt


def without_jacobian(right):
    def wrong(prior, z):
        value = right(prior, z)[0]
        return value, prior.log_density(value)

    return wrong


def sharpened(right):
    """The likelihood counts three times."""
    return lambda self, target, now, moved: right(self, lambda: 3 * target(), 3 * now, moved) / 3


def shrunk_units(right):
    def wrong(self):
        right(self)
        self.unit_effects[:] *= 0.8

    return wrong


def spoil_spread(right):
    class Spoilt(right):
        def step(self, residuals):
            return super().step(residuals * [[1], [1.3]])

    return Spoilt


FAULTS = {
    "scale": ("plain", scale.Scale, "carry", change_result(lambda x: 0.0)),
    "unit step": ("plain", proportions, "Units", spoil_prior(0.8)),
    "gamma": ("plain", proportions, "Units", spoil_method("restore", spoil_gamma)),
    "shift": ("age terms", shift, "Translations", spoil_method("shift", HALF_PRIOR)),
    "over-relaxation": ("plain", block_draw.BlockDraw, "draw", spoil_relaxation),
    "block draw": ("plain", system.System, "draw", change_argument(1, lambda z: 0.7 * z)),
    "unit effects": ("plain", regression.Regression, "step", shrunk_units),
    "walk": ("plain", metropolis, "constrain", without_jacobian),
    "true ages": ("plain", true_ages.TrueAges, "draw", change_argument(1, lambda x: 0 * x)),
    "hamiltonian": (
        "age terms",
        hamiltonian.Hamiltonian,
        "step",
        change_argument(1, spoil_likelihood),
    ),
    "growth": ("nodes", growth.GrowthWalker, "walk", sharpened),
    "cosine draw": (
        "flexible",
        block_draw.CosineBlockDraw,
        "_sample",
        change_result(lambda x: 0.8 * x),
    ),
    "classes": ("flexible", proportions, "Units", spoil_prior(0.6, singly=True)),
    "windows": ("flexible", proportions, "Units", spoil_prior(0.8)),
    "correlated shift": (
        "correlated terms",
        shift,
        "Translations",
        spoil_method("shift_correlated", HALF_PRIOR),
    ),
    "separate shift": ("flexible", shift, "Pool", spoil_prior(1.4)),
    "sd that follows": ("flexible", scale.Scale, "drag", change_result(lambda x: 6 * x + 1)),
    "correlated scale": ("flexible", scale.Scale, "carry", change_result(lambda x: 0.0)),
    "spread": ("flexible", regression, "Spread", spoil_spread),
    "low rank": (
        "correlated stocks",
        low_rank.LowRank,
        "draw",
        change_argument(3, lambda x: x / 3),
    ),
    "by age": ("cohorts", by_age.ByAge, "draw", change_argument(1, lambda x: x / 2)),
    "haul size": (
        "haul size known",
        proportions.Proportions,
        "haul_size_evidence",
        change_result(lambda x: (x[0], 0 * x[1])),
    ),
}


# So few fish say little about growth or a trend, and a fault there takes longer to show.
STEPS = dict.fromkeys(FAULTS, 2000) | {"growth": 4000, "low rank": 5000}


@pytest.mark.parametrize(
    ("fault", "steps"),
    [
        ("unit step", 300),
        *(slow(*x, guards_default=FAULTS[x[0]][0] in GUARDS) for x in STEPS.items()),
    ],
)
def test_a_broken_move_is_found(fault, steps, monkeypatch):
    name, owner, attribute, spoil = FAULTS[fault]
    monkeypatch.setattr(owner, attribute, spoil(getattr(owner, attribute)))
    assert scores(WORLDS[name], steps, seed=1)["z"].max() > LIMIT
