"""The checks of a term."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from caa._model.precision import Entries
from caa._terms.parameters import Parameters, quantile
from caa._terms.term import Term
from caa._util.arrays import Array
from caa._util.messages import InputError, listing
from caa._util.seeds import resolve_seed
from caa.testing import _common, _meaning
from caa.testing._common import Failure, at, close, require
from caa.testing._term_case import AXIS, TermCase, dense, free_directions


def _shapes(case: TermCase) -> None:
    term, table = case.term, case.table
    size = len(term.levels)
    require(size and len(set(term.levels)) == size, "`setup` must find `levels`, all different.")
    design, repeats = case.design(term, table), len(AXIS) if case.by_age else 1
    require(
        design.shape == (repeats * len(table), size) and np.isfinite(design).all(),
        f"`design` has the shape {design.shape}. It needs finite numbers in {(len(table), size)}.",
    )
    some = np.arange(len(table))[::-3]
    require(
        close(
            case.design(term, table.iloc[some]),
            design.reshape(repeats, -1, size)[:, some].reshape(-1, size),
        ),
        "A row of `design` depends on the other rows. Keep what it needs from `setup`.",
    )
    for values in case.points:
        precision = dense(term.precision(**values))
        require(
            precision.shape == (size, size) and np.isfinite(precision).all(),
            f"`precision` has the shape {precision.shape}{at(values)}. It needs finite numbers in "
            f"{(size, size)}.",
        )
    constraints = term.constraints()
    require(
        constraints is None or np.atleast_2d(constraints).shape[1:] == (size,),
        f"`constraints` needs {size} columns, one for each level.",
    )
    short, long = (term.directions(axis) for axis in (AXIS, np.linspace(-2, 2, 9)))
    if short is not None or long is not None:
        shapes = np.shape(short), np.shape(long)  # type: ignore[arg-type]
        require(
            len(shapes[0]) == 2 and shapes == ((len(AXIS), shapes[0][1]), (9, shapes[0][1])),
            "`directions` needs a row for each point of the axis, and always the same columns.",
        )


def _symmetry(case: TermCase) -> None:
    for values in case.points:
        precision = dense(case.term.precision(**values))
        require(close(precision, precision.T), f"`precision` is not symmetric{at(values)}.")


def _pattern(case: TermCase) -> None:
    entries = Entries(case.term, case.own)
    for values in case.points:
        try:
            entries(values)
        except InputError as error:
            raise Failure(error) from None


def _eigenvalues(term: Term, values: dict[str, float]) -> Array:
    """Those of the precision under the constraints, with rounding errors set to zero."""
    basis = free_directions(term)
    found = np.linalg.eigvalsh(basis.T @ dense(term.precision(**values)) @ basis)
    return np.where(np.abs(found) > 1e-12 * np.abs(found).max(initial=0), found, 0.0)


def _definiteness(case: TermCase) -> None:
    for values in case.points:
        least = _eigenvalues(case.term, values).min(initial=0)
        require(
            least >= 0,
            f"`precision` has the eigenvalue {least:.3g}{at(values)}. Correct it, or narrow the "
            "priors of its parameters.",
        )


def _rank(case: TermCase) -> None:
    for values in case.points:
        eigenvalues = _eigenvalues(case.term, values)
        rank = np.count_nonzero(eigenvalues)
        require(
            rank == len(eigenvalues),
            f"`precision` leaves {len(eigenvalues) - rank} directions free{at(values)}. Give one "
            "row of `constraints` for each.",
        )
        require(case.term.rank == rank, f"`rank` is {case.term.rank}, but the rank is {rank}.")


def _log_determinant(case: TermCase) -> None:
    term, (first, *others) = case.term, case.points

    def both(values: dict[str, float]) -> Array:
        return np.array([term.log_determinant(**values), np.log(_eigenvalues(term, values)).sum()])

    require(np.isfinite(both(first)).all(), f"`log_determinant` is not finite{at(first)}.")
    for values in others:
        given, right = both(values) - both(first)
        require(
            abs(given - right) < 1e-5 * (1 + abs(right)),
            f"`log_determinant`{at(values)} less that{at(first)} is {given:.6g}, and should be "
            f"{right:.6g}. Correct it, or remove it: it is only a short cut.",
        )


def _unseen_levels(case: TermCase) -> None:
    term = case.term
    require(term.unseen in ("draw", "error"), '`unseen` must be "draw" or "error".')
    if term.exchangeable:
        _meaning.exchangeability(case)
    _meaning.interpolation(case)
    wider = case.set_up(case.wide)
    if set(wider.levels) <= set(term.levels):
        design = case.design(term, case.wide)
        require(np.isfinite(design).all(), "`design` is not finite for new values.")
        return
    position = {level: i for i, level in enumerate(wider.levels)}
    lost = [level for level in term.levels if level not in position]
    require(not lost, f"With more rows, `setup` loses the levels {listing(lost)}.")
    old = np.array([position[level] for level in term.levels])
    new = np.setdiff1d(np.arange(len(position)), old)
    design = case.design(wider, case.table)
    require(
        close(design[:, old], case.design(term, case.table)) and not design[:, new].any(),
        "With more levels, `design` changes for the old rows. A level must keep its meaning: "
        "take centres and scales in `learn`.",
    )
    for values in case.points if term.unseen == "draw" else []:
        precision = dense(wider.precision(**values))
        inner, link = precision[np.ix_(new, new)], precision[np.ix_(new, old)]
        require(
            np.linalg.eigvalsh(inner).min() > 0,
            f"New levels have no proper distribution given the old{at(values)}.",
        )
        marginal = precision[np.ix_(old, old)] - link.T @ np.linalg.solve(inner, link)
        require(
            close(marginal, dense(term.precision(**values))),
            f"Adding levels changes the distribution of the old ones{at(values)}, so new levels "
            "would be drawn from another model than was fitted. Make `precision` follow the "
            'values of levels, not their number or order, or set `unseen = "error"`.',
        )


def _saving(case: TermCase) -> None:
    landed = case.wide if case.term.unseen == "draw" else case.table
    landings = landed.drop_duplicates().assign(weight=1000.0)
    _common.require_saving(case.model(), case.simulate()[0], landings, case.seed)


def _recovery(case: TermCase) -> None:
    precision = dense(case.term.precision(**case.truth))
    for name, prior in case.own.free.items():
        moved = _common.values_near(case.own, case.truth | {name: quantile(prior, 0.2)})
        other = dense(case.term.precision(**moved))
        require(
            moved == case.truth or not close(other / other.trace(), precision / precision.trace()),
            f"{name} changes `precision` by no more than a factor, as sd does, so no data can tell "
            "its value. Remove it.",
        )
    fish, sds, effects = case.simulate()
    fit = _common.sample(case.model(), fish, case.seed)
    layout = fit._layout
    for submodel in layout.age, *layout.length, *layout.weight:
        if not submodel.terms:
            continue
        (block,), truth = submodel.terms, effects[submodel.name]
        values = case.truth | {"sd": sds[submodel.name]}
        known = Parameters({k: x for k, x in block.parameters.given.items() if k in values})
        _common.require_parameters(fit, block.name, known, values)
        draws = fit._posterior.flat[block.name].astype(float)
        if block in layout.age.directions:
            draws = draws @ layout.age.directions[block]
        draws = draws.reshape(-1, *truth.shape)
        errors, variances = (draws.mean(axis=0) - truth) ** 2, draws.var(axis=0)
        distance = np.sqrt(errors.sum() / variances.sum())
        require(
            distance < _common.TOO_FAR,
            f"The effects in the {submodel.name} formula lie {distance:.1f} posterior standard "
            "deviations from those simulated.",
        )


_CHECKS = {
    "shapes": _shapes,
    "symmetry": _symmetry,
    "pattern": _pattern,
    "definiteness": _definiteness,
    "rank": _rank,
    "log_determinant": _log_determinant,
    "unseen_levels": _unseen_levels,
    "saving": _saving,
    "recovery": _recovery,
}
TERM_CHECKS = tuple(_CHECKS)


def check_term(
    term: str | type[Term] | Term,
    table: Any = None,
    *,
    neighbours: Any = None,
    covariance: Callable[..., Any] | None = None,
    tolerance: float = 0.05,
    checks: Iterable[str] | None = None,
    seed: int = 1,
) -> None:
    """Check a term, at values across its priors and by fitting fish simulated from it.

    Parameters
    ----------
    term : str, subclass of caa.Term, or instance
        Text is as in a formula, such as ``"ar1(year, rho=(0, 1))"``. A class need not be
        registered, and is given one column.
    table : DataFrame, optional
        One row per unit, with the term's columns. By default they hold whole numbers with gaps. Two
        values of the first column are kept back as unseen levels.
    neighbours : table or dict, optional
        As in `caa.Model`. By default the values of the first column lie on a lattice.
    covariance : callable, optional
        What the term means: ``covariance(table, **parameters)`` gives the covariance of its effect
        between the rows of a table, at ``sd = 1``. Write it from the definition. If given, it is
        checked whatever `checks` says.
    tolerance : float
        The largest error in that covariance, as a share of the mean variance. A coarse mesh may
        need more than the default, and an exact term can do with 1e-6.
    checks : iterable of str, optional
        Some of `TERM_CHECKS`; by default all.
    seed : int
        For the simulation and the fits.

    Raises
    ------
    AssertionError
        At the first check that fails, with its name and what was found.

    Examples
    --------
    >>> def decay(table, rho):
    ...     x = table["x"].to_numpy()
    ...     return rho ** abs(x[:, None] - x)
    >>> caa.testing.check_term("exponential(x)", covariance=decay, checks="shapes")
    """
    with _common.called(term, Term, "x") as call:
        case = TermCase(call, table, neighbours, resolve_seed(seed))
        stated = partial(_meaning.stated_covariance, stated=covariance, tolerance=tolerance)
        _common.run_checks(
            call, case, _CHECKS, checks, {"covariance": stated} if covariance else {}
        )
