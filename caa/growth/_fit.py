"""From a table and a curve's name to a posterior."""

import math

import numpy as np
from threadpoolctl import threadpool_limits

from caa._input.tables.reader import Source
from caa._numerics import importance
from caa._numerics.diagnostics import ESS_WANTED, RHAT_LIMIT
from caa._terms.registry import make_growth
from caa._util import limits
from caa._util.arguments import choose, whole_number
from caa._util.arrays import Array
from caa._util.messages import InputError, listing, note, recording, warn
from caa._util.seeds import resolve_seed, stream
from caa.growth._fish import read_fish
from caa.growth._group import Group
from caa.growth._posterior import LINF_LIMIT, Posterior
from caa.growth._result import GrowthFit

_ERRORS = ("lognormal", "normal")
_JUDGED_DRAWS = 5 * ESS_WANTED
_THINNING = 6
# A group that is left out is only a few stray fish if it has less than this share of them.
_STRAY = 0.05
# Growth has not levelled off if the mean of linf is this many times its mode, or its 95% quantile
# that many times the longest fish.
_SKEWED, _FAR_BEYOND = 1.1, 3.0


def fit(
    table: Source,
    curve: str = "von_bertalanffy(age)",
    *,
    age: str = "age",
    length: str = "length",
    time: str | None = None,
    count: str | None = None,
    by: str | None = None,
    error: str = "lognormal",
    draws: int = 1000,
    chains: int = 4,
    seed: int | None = None,
) -> GrowthFit:
    """Fit a growth curve to ages and lengths.

    Parameters
    ----------
    table : DataFrame or path
        One row per fish, or per `count` fish. Rows that lack a value are left out, with a note.
    curve : str
        A growth function as in a formula, such as ``'von_bertalanffy(age, season="somers")'``.
    age, length : str
        The columns of age in years, taken as given, and of length in any unit.
    time : str, optional
        A column whose time of capture is added to the age: fractions of the year or dates, or else
        months or quarters (their middles) if its name says so.
    count : str, optional
        A column of the number of fish in each row; by default ``count``, if there is one.
    by : str, optional
        A column of groups, such as sex. Each gets a curve and a `sigma` of its own. Fish with
        no group or no sex are left out, and so is a group that is too small to fit.
    error : {"lognormal", "normal"}
        Whether the error is added to log length or to length.
    draws, chains : int
        The draws kept from each chain, and the number of chains.
    seed : int, optional
        The same seed gives the same draws.

    Returns
    -------
    GrowthFit
        The draws and the mode. Lengths keep the table's unit, and `k` is per year.

    Notes
    -----
    The curve is ``L = linf exp(g(age))``, or ``exp(intercept + slope g(age))`` if its slope is
    free. Then ``log(length) ~ N(log L, sigma²)`` or ``length ~ N(L, sigma²)``. The priors follow
    Spence and Turtle (2017): `linf` is uniform, here up to ten times the longest fish, and
    ``sigma²`` is inverse gamma (0.001, 0.001), an additive `sigma` being counted in percent of the
    mean length.

    Examples
    --------
    >>> import pandas as pd
    >>> age = [1, 2, 3, 5, 8, 12] * 5
    >>> length = [29, 45, 55, 70, 76, 81, 31, 43, 57, 67, 78, 78] * 2 + [30, 44, 56, 69, 77, 80]
    >>> fit = caa.growth.fit(pd.DataFrame({"age": age, "length": length}), seed=1)
    >>> round(fit.parameters().set_index("parameter").loc["linf", "mode"])
    81
    """
    choose("error", error, _ERRORS)
    draws, chains = whole_number("draws", draws), whole_number("chains", chains)
    limits.require(draws * chains, limits.DRAW_BYTES // 1000, "Draws in all", "Ask for fewer.")
    seed = resolve_seed(seed)
    with recording() as notes, threadpool_limits(1):
        posteriors, too_few = {}, {}
        for label, fish in read_fish(table, age, length, time, count, by).items():
            subject = curve if by is None else f"{curve} for {by} {label!r}"
            posterior = Posterior(*make_growth(curve), fish, error)
            if shortage := _shortage(posterior, subject):
                too_few[shortage] = posterior.total
            else:
                _check_data(posterior, subject)
                posteriors[label] = posterior, subject
        if not posteriors:
            raise InputError(f"{next(iter(too_few))} Add fish, or pool the groups.")
        fitted = sum(posterior.total for posterior, _ in posteriors.values())
        for shortage, size in too_few.items():
            say = note if size < _STRAY * fitted else warn
            say(f"{shortage} That group is left out.", "Pool it with another.", kind="groups")
        groups = {}
        for i, (label, (posterior, subject)) in enumerate(posteriors.items()):
            rngs = [stream(seed, i, j) for j in range(chains + 1)]
            with np.errstate(all="ignore"):
                groups[label] = _sample_well(posterior, subject, draws, rngs)
            _check_draws(groups[label], subject)
    return GrowthFit(groups, curve, error, (age, length, by), seed, notes)


def _sample_well(
    posterior: Posterior, subject: str, draws: int, rngs: list[np.random.Generator]
) -> Group:
    """Draws that mix: in other coordinates if the first fail, and at last from longer chains."""
    tried = []
    for version in posterior.in_each_system():
        tried.append(group := _sample(version, subject, draws, rngs))
        # Short chains miss the targets however well they mix.
        if not _poor(group).any() or len(group.rows) < _JUDGED_DRAWS:
            return group
    best = max(tried, key=lambda group: np.nanmin(group.convergence[0]))
    return _sample(best.posterior, subject, draws, rngs, _THINNING)


def _poor(group: Group) -> np.ndarray:
    ess, rhat = group.convergence
    return (rhat > RHAT_LIMIT) | (ess < ESS_WANTED)


def _sample(
    posterior: Posterior, subject: str, draws: int, rngs: list[np.random.Generator], thin: int = 1
) -> Group:
    rng, *streams = rngs
    peaks = _peaks(posterior, subject, rng)
    peak = max(peaks, key=lambda found: found[1])[0]
    if posterior.unwrap(peak):
        peaks = [(peak, posterior(peak))]
    normal = importance.laplace(posterior, peaks)
    proposal, wait = importance.adapt(posterior, normal, draws * len(streams), rng)
    chains = [
        importance.chain(posterior.evaluate, proposal, wait, peak, draws * thin, own)[::thin]
        for own in streams
    ]
    likeliest, _ = max((draw for chain in chains for draw in chain), key=lambda draw: draw[1][1])
    modes = [
        importance.climb(posterior.height, start, normal.factors[0]) for start in (peak, likeliest)
    ]
    point = max(modes, key=lambda found: found[1])[0]
    _, log_likelihood, mode = posterior.evaluate(point)
    rows = np.array([[record[2] for _, record in chain] for chain in chains])
    return Group(posterior, rows, np.array(mode), log_likelihood)


def _peaks(
    posterior: Posterior, subject: str, rng: np.random.Generator
) -> list[tuple[Array, float]]:
    """The peaks above the curve's own start and the best of many random ones."""
    scored = [(posterior(point), point) for point in posterior.starts(rng, 200)]
    scored = [(height, point) for height, point in scored if height > -math.inf]
    if not scored:
        first, last = posterior.ages[[0, -1]]
        remedy = "add the time of capture, " if first == 0 else ""
        raise InputError(
            f"{subject} is not finite at all the ages from {first:g} to {last:g}, for any values "
            f"that were tried. Check its fixed values and priors, {remedy}or choose another curve."
        )
    others = {point.tobytes(): point for _, point in sorted(scored, key=lambda found: -found[0])}
    own = others.pop(scored[0][1].tobytes())
    return [
        importance.climb(posterior, start, np.diag(importance.widths(posterior, start)))
        for start in (own, *list(others.values())[:2])
    ]


def _shortage(posterior: Posterior, subject: str) -> str:
    """Why there are too few fish for a fit, if there are."""
    ages, needed = posterior.ages, posterior.size + 2
    if len(ages) > 1 and posterior.total >= needed:
        return ""
    return (
        f"{subject} needs at least {needed} fish, of two ages or more. It has "
        f"{posterior.total:.0f}, aged {listing(f'{age:g}' for age in ages)}."
    )


def _check_data(posterior: Posterior, subject: str) -> None:
    ages, needed = posterior.ages, posterior.size - 1
    if len(ages) < needed:
        warn(
            f"{subject} has {needed} parameters and only {len(ages)} ages, so the priors decide "
            "the fit.",
            "Fix a parameter, or choose a simpler curve.",
            kind="prior",
        )
    if posterior.growth.weights is not None and not (ages % 1).any():
        warn(
            f"{subject}: every fish is taken as caught on 1 January.",
            "Add the time of capture.",
            kind="time",
        )


def _check_draws(group: Group, subject: str) -> None:
    posterior = group.posterior
    ess, rhat = group.convergence
    if (poor := _poor(group)).any():
        worst = np.argmin(np.where(poor, ess, np.inf))
        warn(
            f"{subject}: {posterior.names[worst]} has an effective sample size of "
            f"{ess[worst]:.0f} and R-hat {rhat[worst]:.3f}.",
            "Ask for more draws, or narrow a prior.",
            kind="convergence",
            place=posterior.names[worst],
        )
    draws = dict(zip(posterior.names, group.rows.T, strict=True))
    mode = dict(zip(posterior.names, group.mode, strict=True))
    if "linf" in draws:
        mean, high = draws["linf"].mean(), np.quantile(draws["linf"], 0.95)
        apart = max(mean, mode["linf"]) > _SKEWED * min(mean, mode["linf"])
        if apart or high > _FAR_BEYOND * posterior.fish.length.max():
            warn(
                f"{subject}: growth does not level off in these data, so linf depends on its "
                f"prior, which ends at {LINF_LIMIT:g} times the longest fish. Its mean is "
                f"{mean:.4g} and its mode {mode['linf']:.4g}.",
                "Report its interval, add older fish, or use a curve with no asymptote, such as "
                "spline(age).",
                kind="growth",
                place="linf",
            )
    for name, prior in posterior.parameters.free.items():
        for end in (prior.lower, prior.upper):
            if abs(mode[name] - end) < 0.01 * np.mean(np.abs(draws[name] - end)):
                warn(
                    f"{subject}: the mode of {name} is at the end of its prior, {end:g}.",
                    "If values beyond it make sense, give the curve a wider range: "
                    f"{name}=(lower, upper).",
                    kind="prior",
                    place=name,
                )
