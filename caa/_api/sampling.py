"""From a model that is set up to its draws: as many as were asked for, or as the catch needs."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from caa._input.data import Landings
from caa._model.layout import Layout
from caa._model.margins import combinations
from caa._model.posterior import Posterior
from caa._model.rounding import round_effects
from caa._numerics.diagnostics import RHAT_LIMIT, convergence
from caa._output.checks.convergence import MAIN_SHARE
from caa._predict.totals import Prediction
from caa._sampler.journal import Journal
from caa._sampler.problem import problem_of
from caa._sampler.run import check_size, most_draws, run_chains
from caa._storage import StoredFit
from caa._util.messages import recording, warn

# `target_ess` stops at this many draws in each chain, or this many times the first round's.
_MOST_DRAWS, _MOST_GROWTH = 10_000, 10
# Each round makes the chains longer by a factor in this range.
_LEAST_STEP, _MOST_STEP = 1.3, 3.0
_STAND_IN_CELLS = 100


def add_draws(
    stored: StoredFit,
    draws: int,
    *,
    cores: int,
    progress: bool,
    journal: Journal | None = None,
    restart: int | None = None,
    meanwhile: Callable[[], None] | None = None,
) -> StoredFit:
    """The fit with more draws in each chain. With a seed to `restart` from, they warm up again."""
    posterior, layout = stored.posterior, stored.posterior.layout
    before = posterior.shape[1] if posterior.draws else 0
    check_size(layout, len(stored.ends) * (before + draws))
    ends, more = run_chains(
        layout,
        stored.schedule,
        [None if restart is not None else end for end in stored.ends],
        draws=draws,
        seed=posterior.seed if restart is None else restart,
        cores=cores,
        progress=progress,
        journal=journal,
        meanwhile=meanwhile,
    )
    round_effects(layout, more)
    more |= {name: np.concatenate([x, more[name]], axis=1) for name, x in posterior.draws.items()}
    longer = Posterior(layout, more, posterior.seed, problem_of(layout).sampled(ends))
    return replace(stored, posterior=longer, ends=ends)


def reach_target(
    stored: StoredFit,
    landings: Landings | None,
    target: int,
    *,
    cores: int,
    progress: bool,
    journal: Journal | None,
) -> StoredFit:
    """Draw on until the ages with 1% of the catch have the effective sample size and agree."""
    layout, (chains, first) = stored.posterior.layout, stored.posterior.shape
    most = min(max(_MOST_DRAWS, _MOST_GROWTH * first), most_draws(layout) // chains)
    while True:
        draws = stored.posterior.shape[1]
        ess, rhat = _worst(stored.posterior, landings or _stand_in(layout), cores)
        if ess >= target and rhat <= RHAT_LIMIT:
            return stored
        if draws >= most:
            break
        # R-hat − 1 falls in proportion to the length of the chains.
        lack = max(1.15 * target / ess, (rhat - 1) / (RHAT_LIMIT - 1))
        wanted = min(math.ceil(draws * np.clip(lack, _LEAST_STEP, _MOST_STEP) / 50) * 50, most)
        stored = add_draws(stored, wanted - draws, cores=cores, progress=progress, journal=journal)
    with recording(quiet=not progress) as notes:
        warn(
            f"Sampling stopped at its cap of {draws:,} draws in each chain. The main ages have an "
            f"effective sample size down to {ess:.0f} and R-hat up to {rhat:.3f}, where "
            f"target_ess = {target} and {RHAT_LIMIT} are wanted.",
            "Raise `thin` and `warmup`, or simplify the model.",
            kind="target_ess",
        )
    return replace(stored, notes=[*stored.notes, *notes])


def _worst(posterior: Posterior, landings: Landings, cores: int) -> tuple[float, float]:
    with recording(mute=True):
        prediction = Prediction(posterior, landings, cores)
        number = prediction.at_age(np.zeros(len(landings.table), np.intp)).number
    number = number.reshape(*posterior.shape, -1, len(posterior.layout.ages))
    if number.shape[2] > 1:
        number = np.concatenate([number, number.sum(axis=2, keepdims=True)], axis=2)
    mean = number.mean(axis=(0, 1))
    ess, rhat = convergence(number[:, :, mean >= min(MAIN_SHARE * mean[-1].sum(), mean.max())])
    # Chains that are too short to judge give NaN.
    return float(np.nan_to_num(ess.min(), nan=1)), float(np.nan_to_num(rhat.max(), nan=2))


def _stand_in(layout: Layout) -> Landings:
    """In place of landings: the commonest of the sampled cells, by their numbers of units."""
    units = layout.age.units[layout.age.sampled].drop(columns="unit")
    units = units.assign(year_fraction=(np.floor(4 * units["year_fraction"]) + 0.5) / 4)
    first, cell = combinations(units, tuple(units))
    table = units.iloc[first].assign(weight=np.bincount(cell).astype(float))
    return Landings(table.nlargest(_STAND_IN_CELLS, "weight", keep="first"), "the sampled units")
