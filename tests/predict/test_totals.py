"""Prediction equals the catch of hauls and fish that are simulated one by one."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

from caa._numerics import logistic_normal
from caa._predict import shares, totals

from ..sampler.parts import BY_AGE, NARROW, RHO, SCHNUTE, SPAWNED, STOCKS, WIDE, age, size, weight
from ..sampler.world import Formula, Submodel, Term, World, categorical

# No landing names its boat, and area c has no samples.
LANDINGS = pd.DataFrame(
    {
        "gear": list("nls"),
        "year": list("122"),
        "area": list("acg"),
        "depth": [15.0, 40, 90],
        "year_fraction": [0.1, 0.6, 0.6],
        "weight": [1000.0, 3000, 500],
    }
)
GEAR, HAULS = Term("fixed", "gear", 0.5), Formula("haulsize", constant=1.0, unit=0.7)
WORLDS = {
    "plain": World(
        age(GEAR, Term("car", "area", WIDE), Term("linear", "depth", 0.4)),
        size("length", Term("iid", "gear", NARROW), curve=SCHNUTE),
        weight(Term("icar", "area", NARROW), Term("linear", "depth", 0.1)),
    ),
    "averaged iid": World(
        age(Term("iid", "boat", 1.2), Term("iid", "year:boat", 0.8)),
        size("length", Term("iid", "boat", 0.4)),
        weight(Term("iid", "boat", 0.4)),
    ),
    "trends": World(
        age(Term("trend", "boat", 1.2), Term("trend", "unit", 0.7), Term("trend", "gear", 0.7)),
        size("length", Term("trend", "boat", 0.6), Term("trend", "year", 0.4)),
        weight(),
    ),
    "low-rank weight": World(
        age(), size("length"), weight(Term("trend", "boat", 0.3), Term("trend", "gear", 0.4))
    ),
    "haul size in age": World(
        age(Term("haulsize", "size", 1.5), Term("trend", "boat", 0.8)),
        *(size("length"), weight(), HAULS),
    ),
    "haul size in all": World(
        age(Term("haulsize", "size", 1.5)),
        size("length", Term("haulsize", "size", 0.4)),
        weight(Term("haulsize", "size", 0.3)),
        HAULS,
    ),
    "stocks and nodes": World(
        age(GEAR, Term("trend", "boat", 1.0)),
        size("length", Term("fixed", "year", 0.3), curve=SPAWNED),
        weight(Term("trend", "gear", 0.3)),
        stocks=STOCKS,
    ),
    "correlated": World(
        age(GEAR, Term("iid", "boat", 0.9, RHO), Term("trend", "boat", 0.5), rho=RHO),
        size("length", by_age=BY_AGE),
        weight(),
        stocks=STOCKS,
    ),
    "correlated with haul size": World(
        age(Term("haulsize", "size", 1.5), Term("cohort", "year", 0.7), rho=0.9),
        size("length", Term("haulsize", "size", 0.4), by_age=BY_AGE),
        *(weight(), HAULS),
    ),
    "2001": World(
        age(Term("icar", "area", WIDE), Term("trend", "unit", 1.0)),
        size("weight", Term("trend", "gear", 0.3), Term("trend", "unit", 0.6)),
    ),
}
DRAWS, BATCHES, UNITS = 2, 100, 1000


def draws_of(world, rng, count=DRAWS):
    state = world.from_prior(rng, count)
    for submodel in world.weighed:
        # A slope near 0 would hide how weight depends on length.
        state[f"{submodel.name}.slope"] += 1.2
    return state


def one_fish_from_each_haul(world, state, submodels, rng):
    """By (draw, landing, haul): the haul's size, and a fish's class, length and weight."""
    times = np.repeat(LANDINGS["year_fraction"].to_numpy(), UNITS)
    draw, haul = np.indices((DRAWS, len(times)))

    def noise(name, *shape):
        return (state[f"{name}.sd"] * rng.standard_normal((*shape, len(times), DRAWS))).T

    def parts(submodel):
        return submodels[submodel].effects(state, residuals, rng, len(world.ages)), noise(
            f"{submodel.name}.unit"
        )

    residuals = noise("haulsize.unit") if world.hauls else np.zeros(draw.shape)
    logits = sum(world.logit_terms(parts(world.age)[0]).values())
    logits = logits + world.unit_shapes(noise("age.unit", world.classes), state)
    kind = categorical(softmax(logits, axis=-1), rng)
    stock, years = np.divmod(kind, len(world.ages))
    node = categorical(np.broadcast_to(world.nodes, (*kind.shape, len(world.nodes))), rng)
    sizes = [
        world.size_mean(s, state, *parts(s), times)[draw, haul, years, node]
        + world.fish_sd(s, state)[draw, years] * rng.standard_normal(draw.shape)
        for s in world.sizes
    ]
    length = grams = np.exp(np.choose(stock, sizes))
    if world.weighed:
        weights = [
            s.mean(state, *parts(s), length[..., None], centre)[..., 0, 0] + noise(f"{s.name}.fish")
            for s, centre in zip(world.weighed, world.weight_centres, strict=True)
        ]
        grams = np.exp(np.choose(stock, weights))
    return (x.reshape(DRAWS, -1, UNITS) for x in (np.exp(residuals), kind, length, grams))


def brute_force(world, state, limits, rng):
    """By (batch, draw, class): numbers, their length and weight, and numbers below each limit."""
    submodels = {
        s: Submodel(
            s.name, s.formula, {t: x.repeat(UNITS, 0) for t, x in s.on(LANDINGS).designs.items()}
        )
        for s in world.submodels
    }
    sums = []
    for _ in range(BATCHES):
        hauled, kind, length, grams = one_fish_from_each_haul(world, state, submodels, rng)
        measures = np.stack([hauled**0, length, grams, *(length < x for x in limits)], axis=-1)
        members = hauled[:, :, None] * (kind[:, :, None] == np.arange(world.classes)[:, None])
        sums.append(members @ measures)
    # Leaving one batch out at a time gives the error of the ratio without adding to its bias.
    sums = np.sum(sums, axis=0) - sums
    raising = LANDINGS["weight"].to_numpy() / sums[..., 2].sum(axis=-1)
    catch = (raising[..., None, None] * sums).sum(axis=2)
    return catch.mean(axis=0), catch.std(axis=0) * np.sqrt(BATCHES - 1)


@pytest.mark.parametrize("name", WORLDS)
def test_equals_brute_force(name, predict, monkeypatch):
    # With the usual number of points, only the mean over many draws is as exact as this.
    monkeypatch.setattr(shares, "POINTS", 2**15)
    monkeypatch.setattr(logistic_normal, "_SETS", 2)
    world, rng = WORLDS[name], np.random.default_rng(1)
    state = draws_of(world, rng)
    catch = predict(world.layout(rng), state, LANDINGS)
    draws = catch.draws(lengths=bool(world.lengths)).isel(chain=0)
    found = [draws["number"] * x for x in (1, draws["mean_length"], draws["mean_weight"])]
    limits = []
    for length in [0.6, 1.0, 1.6] if world.lengths else []:
        shorter = draws["number_at_length"].sel(length=slice(length))
        limits.append(shorter["length"].max().item() + catch.length_step / 2)
        found.append(shorter.sum("length"))
    found = np.stack(found, axis=-1).reshape(DRAWS, world.classes, -1)
    expected, error = brute_force(world, state, limits, rng)
    # A class that no simulated fish fell in has no estimate of its error.
    error = np.maximum(error, expected[..., :1].sum(axis=1, keepdims=True) / BATCHES / UNITS)
    scores = (found - expected) / error
    assert np.abs(scores if world.lengths else scores[..., [0, 2]]).max() < 4.5
    assert np.median(error[..., 0] / expected[..., 0]) < 0.02


@pytest.mark.parametrize("name", WORLDS)
def test_every_draw_adds_up(name, predict, monkeypatch):
    world, rng = WORLDS[name], np.random.default_rng(2)
    monkeypatch.setattr(totals, "_BATCH", 50)
    # One cell twice, a landing of nothing, and boats with and without samples.
    landings = pd.concat([LANDINGS, LANDINGS]).assign(boat=list("xvvxwy"))
    landings["weight"] = [1000.0, 3000, 500, 200, 700, 0]
    layout, state = world.layout(rng), draws_of(world, rng, 7)
    catch, lengths = predict(layout, state, landings), bool(world.lengths)
    whole, groups = catch.draws(lengths=lengths), catch.draws("boat", lengths=lengths)
    classes = whole["number"].dims[2:]

    landed = landings.groupby("boat")["weight"].sum()
    assert list(groups["boat"]) == list(landed.index)
    kg = (groups["number"] * groups["mean_weight"]).sum(classes, skipna=False)
    np.testing.assert_allclose(kg, np.broadcast_to(landed, kg.shape), rtol=1e-12)
    np.testing.assert_allclose(groups["number"].sum("group"), whole["number"], rtol=1e-12)
    for draws in whole, catch.draws(plus_group=2):
        kg = (draws["number"] * draws["mean_weight"]).sum(classes)
        np.testing.assert_allclose(kg, landed.sum(), rtol=1e-12)
    if lengths:
        # Numbers at length are kept in single precision.
        at_length = groups["number_at_length"].astype(float)
        np.testing.assert_allclose(at_length.sum("length"), groups["number"], rtol=1e-6)
        np.testing.assert_allclose(at_length.sum("group").sum("length"), whole["number"], rtol=1e-6)
    assert predict(layout, state, landings, cores=2).draws(lengths=lengths).equals(whole)


def test_delta_age_is_taken_off_again(predict):
    world, rng = World(age(), size("length"), weight()), np.random.default_rng(3)
    state = draws_of(world, rng)
    plain, padded = (
        predict(world.layout(rng, delta_age=x), state, LANDINGS).draws()["number"]
        for x in (0, 0.02)
    )
    restored = (padded / padded.sum("age") + 0.02) / (1 + 3 * 0.02)
    np.testing.assert_allclose(restored, plain / plain.sum("age"))
