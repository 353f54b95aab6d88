"""Checks that a term or a curve is what its author means, which recovery cannot show.

Recovery simulates from the class itself, so it repeats any slip in the mathematics.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from caa._terms.parameters import quantile
from caa._terms.term import numeric_columns
from caa._util.arrays import Array
from caa.testing._common import at, close, require, values_near
from caa.testing._term_case import TermCase, dense, free_directions

_MOST_ROWS = 300
# In standard deviations over all pairs: how much more alike interpolated levels must be.
_LEAST_CLOSENESS = 0.3


def _covariance(case: TermCase, values: Mapping[str, float]) -> Array:
    basis = free_directions(case.term)
    precision = basis.T @ dense(case.term.precision(**values)) @ basis
    return basis @ np.linalg.solve(precision, basis.T)


def stated_covariance(case: TermCase, stated: Any, tolerance: float) -> None:
    rows = case.table.drop_duplicates().head(_MOST_ROWS)
    table, design = case.seen(rows), case.design(case.term, rows)[: len(rows)]
    for probability in 0.5, 0.2, 0.8:
        wanted = {name: quantile(prior, probability) for name, prior in case.own.free.items()}
        values = values_near(case.own, wanted)
        found, meant = design @ _covariance(case, values) @ design.T, stated(table.copy(), **values)
        meant = dense(meant)
        require(
            meant.shape == found.shape,
            f"`covariance` gives the shape {meant.shape} for a table of {len(table)} rows.",
        )
        error = np.abs(found - meant)
        i, j = np.unravel_index(np.nan_to_num(error, nan=np.inf).argmax(), error.shape)
        require(
            error[i, j] <= tolerance * meant.diagonal().mean(),
            f"`design` and `precision` give the covariance {found[i, j]:.3g}{at(values)} between "
            f"the rows {table.iloc[i].tolist()} and {table.iloc[j].tolist()}, and "
            f"{meant[i, j]:.3g} was stated.",
        )


def interpolation(case: TermCase) -> None:
    """The levels that a row is interpolated from are neighbours, so they must be correlated."""
    design, covariance = case.design(case.term, case.table), _covariance(case, case.truth)
    sums = design.sum(axis=1)
    if not (case.term.numeric and len(covariance) > 2 and close(sums, np.ones(len(sums)))):
        return
    pairs = np.triu_indices(len(covariance), 1)
    shared = (np.abs(design).T @ np.abs(design))[pairs]
    sd = np.sqrt(covariance.diagonal())
    correlation = (covariance / np.outer(sd, sd))[pairs]
    if not 0 < (shared > 1e-9).mean() < 0.7 or correlation.std() < 0.01:
        return
    together = np.average(correlation, weights=shared)
    require(
        together - correlation.mean() > _LEAST_CLOSENESS * correlation.std(),
        f"Levels between which `design` interpolates have a correlation of {together:.2f}, and any "
        f"two levels {correlation.mean():.2f}. Put the columns of `design` in the order of "
        "`precision`.",
    )


def exchangeability(case: TermCase) -> None:
    """A level may have several effects, such as an intercept and a slope."""
    term = case.term
    precision = dense(term.precision(**case.truth))
    count, part = connected_components(precision != 0)
    first, *others = (precision[np.ix_(part == i, part == i)] for i in range(count))
    require(
        others and all(close(x, first) for x in others) and term.rank == len(precision),
        "It is `exchangeable`, but its levels are not independent and alike.",
    )
    numeric = numeric_columns(term)
    table = case.table.astype(object)
    for column in table:
        old = case.table[column]
        table[column] = old + np.ptp(old) + 1 if column in numeric else old + "1"
    require(
        set(case.set_up(table).levels) - set(term.levels),
        "It is `exchangeable`, but new values of its columns bring no new levels, so all units "
        "share its effects and they cannot be averaged over.",
    )
