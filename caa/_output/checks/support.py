"""How much of the catch rests on no samples, on no aged fish, or on one unit."""

import numpy as np

from caa._output.checks.agreement import Agreement
from caa._output.checks.grades import FAIL, WARN, Check, grade
from caa._predict.design_based.opinion import percent
from caa._predict.design_based.tallies import SAMPLES
from caa._util.arrays import Array, Index

# Cells are taken to differ by at least this share of their catch, since few may have been sampled.
_LEAST_CONTRAST = 0.25
# The key ends where fewer aged fish than this lie beyond, so that one stray does not extend it.
_END_FISH = 3
# Between aged lengths, a fish is outside the key if the nearest is off by this share of its length.
_WIDEST_GAP = 0.1
# So many units are left out in turn: those that carry the most.
_SUSPECTS = 60


def _uncertainty(agreement: Agreement) -> float:
    """The model's standard deviations, summed over ages, as a share of the catch."""
    number = agreement.model[:, 0]
    return number.std(axis=0).sum() / number.mean(axis=0).sum()


def _contrast(agreement: Agreement) -> float:
    """By what share of its catch a sampled cell typically differs from the next wider pool."""
    estimator, pools = agreement.opinion.estimator, agreement.opinion.pools
    sums = agreement.fold(estimator.per_fish[..., 0])
    per_kg = np.add.reduceat(sums[:, 0] / sums[:, 2].sum(axis=1)[:, None], agreement.starts, 1)
    (own,) = np.nonzero((pools.level == 0) & (pools.size < pools.size[pools.parent]))
    if not len(own):
        return _LEAST_CONTRAST
    wider = per_kg[pools.parent[own]]
    gaps = abs(per_kg[own] - wider).sum(axis=1) / wider.sum(axis=1)
    return max(np.average(gaps, weights=pools.size[own]), _LEAST_CONTRAST)


def unsampled(agreement: Agreement) -> Check:
    opinion, name = agreement.opinion, "unsampled_landings"
    pools, cells = opinion.pools, opinion.cells
    share = cells["share"].to_numpy() * (cells["source"] != "").to_numpy()
    if not share.any():
        return grade(name, 0.0, "Every cell with landings has samples.", "")
    # The cells of a level that has no samples at all err together. Other cells err one by one.
    errors, rest = {}, share
    for column in pools.order:
        of_unit, of_cell = pools.codes((column,))
        unseen = rest * ~np.isin(of_cell, of_unit[opinion.tallies.measured])
        for level in np.unique(of_cell[unseen > 0]):
            own = of_cell == level
            errors[opinion.name(int(own.argmax()), (column,))] = unseen[own].sum()
        rest = rest - unseen
    errors |= {opinion.name(cell): rest[cell] for cell in np.flatnonzero(rest).tolist()}
    largest = max(errors, key=errors.__getitem__)
    finding = (
        f"Cells with {percent(share.sum())} of the weight have no samples. The largest gap is "
        f"{largest}, with {percent(errors[largest])}."
    )
    remedy = "Sample there, or give those landings the label of a similar cell that was sampled."
    value = np.linalg.norm(list(errors.values())) * _contrast(agreement)
    return grade(name, float(value), finding, remedy, _uncertainty(agreement))


def outside_key(agreement: Agreement) -> Check:
    opinion, name = agreement.opinion, "lengths_outside_key"
    if not agreement.layout.length:
        return grade(name, 0.0, "The model has no lengths.", "")
    tallies, fish = opinion.tallies, opinion.estimator.at_length().sum(axis=0)
    length, share = tallies.size, fish / fish.sum() * tallies.unread
    aged = tallies.key.sum(axis=0).reshape(tallies.sexes, len(length), -1).sum(axis=(0, 2)).round(6)
    few = min(_END_FISH, aged.sum() / 2)
    short, long = aged.cumsum() < few, aged[::-1].cumsum()[::-1] < few
    gap = abs(length[:, None] - length[aged > 0]).min(axis=1) > _WIDEST_GAP * length
    kinds = {
        f"shorter than {length[~short][0]:.3g} cm": share[short].sum(),
        f"longer than {length[~long][-1]:.3g} cm": share[long].sum(),
        "in a gap between the aged lengths": share[gap & ~(short | long)].sum(),
    }
    found = [f"{percent(x)} is {kind}" for kind, x in kinds.items() if x]
    finding = f"Of the catch, {' and '.join(found)}, where hardly any fish were aged."
    return grade(
        name,
        sum(kinds.values()),
        finding if found else "The aged fish span every length that was measured.",
        "Their ages are a guess. Age some fish of those lengths, or add such fish from a survey as "
        "a `key`.",
    )


def _suspects(agreement: Agreement) -> Index:
    """The whole units that carry the most of the catch, the key or the fish's condition."""
    estimator, pools = agreement.opinion.estimator, agreement.opinion.pools
    tallies = estimator.tallies

    def carried(amount: Array) -> Array:
        landed = estimator.fish_landed()
        return amount * (pools.members.T @ (landed / landed.sum() / (pools.members @ amount)))

    aged = tallies.key.sum(axis=1)
    # Fish that were measured in the wrong unit are few, but carry most of the weight.
    sizes = np.ones(tallies.rows), np.tile(tallies.size + 1, tallies.sexes) ** 3
    scores = [*(carried(tallies.frequency @ x) for x in sizes), aged / aged.sum()]
    if tallies.tables.weight_by == "length":
        scores.append(abs(tallies.condition) / tallies.sums[:, 0].sum())
    score = np.bincount(pools.whole, np.max(scores, axis=0))
    return np.argsort(-score, kind="stable")[:_SUSPECTS]


def influence(agreement: Agreement) -> Check:
    opinion, name = agreement.opinion, "influential_unit"
    suspects, number = _suspects(agreement), agreement.design[0, 0]
    changes = agreement.fold(opinion.estimator.without(suspects)) - number
    # Without the only unit there is no estimate.
    moved = abs(np.add.reduceat(changes, agreement.starts, 1)).sum(axis=1) / number.sum()
    moved = np.nan_to_num(moved, nan=1.0)
    row = int(np.argmax(opinion.pools.whole == suspects[moved.argmax()]))
    label, source = opinion.tallies.units["unit"][row], opinion.tallies.source[row]
    unit = f"unit {label!r}" if label else "one fish"
    if source != SAMPLES:
        unit += f" of {opinion.tallies.names[source]}"
    finding = (
        f"Leaving out {unit} moves the design-based catch the most, by {percent(moved.max())}."
    )
    remedy = "Check its lengths, weights, ages and raising. If they are right, sample more like it."
    # Among few units each one counts for much, and the intervals say so.
    value, usual = float(moved.max()), _uncertainty(agreement)
    if WARN <= value < min(usual, FAIL):
        return Check(name, "pass", value, f"{finding} The intervals allow for that.", remedy)
    return grade(name, value, finding, remedy, usual)
