"""Geweke's (2004) test of the sweep.

Drawing data given the parameters, and then sweeping given those data, leaves the joint distribution
of both as it is, if the sweep is right. So such a chain must agree with independent draws from the
prior. The first three functions hold all that the test knows of the sampler's insides.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtr

from caa._model.observations import group_fish
from caa._numerics.diagnostics import convergence
from caa._sampler.sweep import Sampler, Schedule
from caa._sampler.true_ages import TrueAges

from .world import centred

WARMUP, BURN_IN = 100, 50


def every_reading(world, layout):
    """The package's groups for one fish of each age and type as read, unread ones last."""
    shape = 1, len(world.ages) + 1, 5 if world.stocks else 1
    _, age, kind = np.indices(shape)
    age[:, -1] = kind[..., -1] = -1
    fish = pd.DataFrame(world.fish_table({"age": age, "type": kind, "size": np.zeros(shape)}))
    fish["unit"] = fish.index
    stocks, errors = layout.specification.stocks, layout.dataset.age_error
    groups = group_fish(fish, np.zeros(len(fish)), layout.ages, stocks, errors)
    return replace(groups, reading=groups.reading.reshape(shape[1:]))


def feed(sampler, world, readings, data):
    """Give a sampler new data, in the arrays that it has. A new sampler costs dozens of sweeps."""
    layout, unit = sampler.layout, np.repeat(np.arange(8), world.fish)
    layout.groups = replace(
        readings,
        unit=unit,
        size=data["size"].ravel(),
        count=np.ones(len(unit), np.int64),
        weight=np.ones(len(unit)),
        reading=readings.reading[data["age"], data["type"]].ravel(),
    )
    old = sampler.true_ages
    del sampler.chain.arrays["certain"]
    sampler.true_ages = new = TrueAges(sampler.chain, layout, old.all_latent)
    for name in "counts", "sums", "means", "sds":
        getattr(old, name)[...] = getattr(new, name)
        setattr(new, name, getattr(old, name))
    for s, submodel in enumerate(layout.weight if world.weighed else []):
        layout.rows[submodel].sums[:] = data["weight"][0, s].reshape(-1, 1) ** [0, 1, 2]
    if layout.haul:
        layout.log_haul_size[:] = data["haul"][0]
        layout.rows[layout.haul].sums[:] = data["haul"][0, :8][world.recorded[:8], None] ** [
            0,
            1,
            2,
        ]
    for regression in sampler.regressions:
        regression.forget()


def chain(world, rng, steps):
    """States, each with the data that it was drawn from. Tuning is learnt first, then frozen."""
    sampler = Sampler(world.layout(rng), Schedule(WARMUP, 1, False))
    # Skipping turns cannot make a move wrong, but it would make a wrong one harder to see.
    for part in sampler.parts:
        for move in part, *part.walkers:
            move.period = 1
    # Its block draw is over-relaxed only in the sweeps between.
    sampler.proportions.period = 2
    # The placeholder fish are all read, but those that follow are not.
    sampler.second_round = not sampler.hamiltonian
    readings = every_reading(world, sampler.layout)
    state, data = world.simulate(rng, 1)
    feed(sampler, world, readings, data)
    snapshot = sampler.start(int(rng.integers(2**32)), 0)
    units, found = world.draw_units(state, rng), []
    for until in range(WARMUP + 1, WARMUP + 1 + BURN_IN + steps):
        snapshot, draws = sampler.advance(snapshot, until)
        draws |= {name: snapshot.arrays[name].copy() for name in units}
        state = state | {name: x.reshape(state[name].shape) for name, x in draws.items()}
        found.append((state, data))
        units = world.draw_units(state, rng)
        data = world.draw_data(state | units, rng)
        for name, x in units.items():
            snapshot.arrays[name][:] = x[0]
        feed(sampler, world, readings, data)
    return [
        {name: np.concatenate([x[name] for x in series]) for name in series[0]}
        for series in zip(*found[BURN_IN:], strict=True)
    ]


def fish_log_likelihood(world, state, data):
    """Of the fish as they were recorded, with their true classes summed out."""
    chance, mean, sd = (x[:, :, None] for x in world.components(state))
    size = data["size"][..., None, None, None]
    density = np.exp(-0.5 * ((size - mean) / sd) ** 2) / sd
    joint = (chance * np.where(np.isnan(size), 1, density)).sum(axis=-1)
    read_stock, certainty = np.divmod(np.maximum(data["type"], 0), 2)
    reading = np.moveaxis(world.errors[:, certainty, data["age"]], 0, -2)
    joint *= np.where(data["age"][..., None, None] < 0, 1, reading)
    if world.stocks:
        certain = state["stocks.certain"][:, None, None, :, 0]
        correct = world.stocks.correct.T[certainty]
        typing = np.where(certainty[..., None] == 0, certain, 1 - certain)
        typing *= np.where(read_stock[..., None] == [0, 1], correct, 1 - correct)
        joint *= np.where(data["type"][..., None] < 0, 1, typing)[..., None]
    return np.log(joint.sum(axis=(-1, -2)))


def statistics(world, state, data):
    """Parameters, and functions that tie them to each other and to the data."""

    def total(x):
        return x.reshape(len(x), -1).sum(axis=1)

    def roughness(name, z, state):
        """Effects at sd = 1, under the precision that the state's correlation gives them."""
        rho, steps = state[f"{name}.age_rho"], np.diff(z.reshape(len(z), -1, len(world.ages)))
        return {
            f"{name}: steps": total(steps**2),
            f"{name}: whitened": (1 - rho) ** 2 * total(z**2) + rho * total(steps**2),
        }

    found = {name: x for name, x in state.items() if x.ndim == 1}
    for submodel in world.submodels:
        name, effects = submodel.name, world.effects(submodel, state)
        if submodel is world.age:
            own = centred(state["age.logits"] - sum(effects.values()))
        elif submodel in world.hauls:
            own = state["haulsize.residuals"][:, :8, None]
        else:
            own = state[f"{name}.unit_effects"][..., None]
        own = own / state[f"{name}.unit.sd"][:, None, None]
        found[f"{name}: units' squares"] = total(own**2)
        found[f"{name}: unread unit's squares"] = total(own[:, 2] ** 2)
        if submodel.formula.rho:
            found |= roughness(f"{name}.unit", own, state)
        for term, effect in effects.items():
            key = f"{name}.{term.label}"
            z = state[key] / state[f"{key}.sd"][:, None, None]
            found[f"{key}: first"], found[f"{key}: last"] = z[:, 0, 0], z[:, -1, -1]
            found[f"{key}: squares"] = total(z * (term.precision(state.get(f"{key}.phi")) @ z))
            if term.rho:
                found |= roughness(key, z, state)
            found[f"{key}: with units"] = total(effect * own)
            found[f"{key}: with others"] = total(effect * (sum(effects.values()) - effect))
    likelihood = fish_log_likelihood(world, state, data)
    found["read fish"] = total(likelihood * (data["age"] >= 0))
    found["unread fish"] = total(likelihood * (data["age"] < 0))
    chance, mean, sd = world.components(state)
    if world.sizes[0].formula.by_age:
        for a in range(len(world.ages)):
            z = (data["size"] - mean[:, :, 0, a, :1]) / sd[:, :, 0, a, :1]
            squares = np.nansum(z**2 * (data["age"] == a), axis=(1, 2))
            # The sd breaks the ties at 0, where no fish has this age.
            found[f"residuals at age {a}"] = squares + 1e-6 * sd[:, 0, 0, a, 0]
    found["mean size"] = np.nansum(data["size"] * (chance * mean).sum((2, 3, 4))[..., None], (1, 2))
    for s, submodel in enumerate(world.weighed):
        residuals = (data["weight"] - world.weight_means(state))[:, s]
        found[f"{submodel.name}: fish"] = (
            total(residuals**2) / state[f"{submodel.name}.fish.sd"] ** 2
        )
    if world.stocks:
        for s in range(2):
            certain = state["stocks.certain"][:, s, 0]
            found[f"certain {s}"] = certain
            # Without the 1, all the samples that lack this type would tie at 0.
            found[f"certain {s} with types"] = (certain - 0.5) * (1 + total(data["type"] == 2 * s))
    if world.hauls:
        residuals = state["haulsize.residuals"] / state["haulsize.unit.sd"][:, None]
        found["unrecorded hauls"] = total(residuals[:, ~world.recorded] ** 2)
        found["recorded hauls"] = np.nansum((data["haul"] - world.haul_means(state)) ** 2, axis=1)
    return found


def scores(world, steps, seed):
    """For each statistic's location and spread: the size of the chain's error, as a z-score."""
    rng = np.random.default_rng(seed)
    found = statistics(world, *chain(world, rng, steps))
    prior = statistics(world, *world.simulate(rng, 2 * steps + 2000))
    series, seen = {}, []
    for name, x in prior.items():
        if np.ptp(x) > 1e-9 and not any(np.array_equal(x, y) for y in seen):
            seen.append(x)
            rank = np.searchsorted(np.sort(x), found[name]) / len(x)
            # Both are uniform, if the sweep is right.
            series[name], series[f"{name} (spread)"] = rank, np.abs(2 * rank - 1)
    ranks = np.column_stack(list(series.values()))
    ess = np.minimum(convergence(ranks[None])[0], steps)
    error = np.sqrt((1 / ess + 1 / len(x)) / 12)
    # The error is itself estimated, from about one degree of freedom in four effective draws.
    z = -ndtri(stdtr(ess / 4, -np.abs(ranks.mean(axis=0) - 0.5) / error))
    return pd.DataFrame({"z": z, "ess": ess}, index=list(series))
