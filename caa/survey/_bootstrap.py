"""The bootstrap of the index."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from caa._util import limits
from caa._util.arguments import choose, whole_number
from caa._util.arrays import Array
from caa._util.seeds import stream
from caa.survey._design import Design, Estimate
from caa.survey._index import HAULS, KEYS
from caa.survey._keys import Keys
from caa.survey._resampling import haul_resampler

HAUL_PROCEDURES = "rescaled", "simple", "stratified"
KEY_PROCEDURES = "simple", "stratified", "hauls"
DEFAULT_HAULS, DEFAULT_KEY, MODEL_KEY = "rescaled", "simple", "hauls"


def check_resampling(procedure: str, replicates: int, hauls: pd.DataFrame, columns: int) -> int:
    """The number of replicates, if they can be drawn."""
    choose("resample_hauls", procedure, HAUL_PROCEDURES)
    groups = 2 * len(hauls[["year", "quarter", "area"]].drop_duplicates())
    replicates = whole_number("replicates", replicates, 2)
    size = 8 * replicates * groups * columns
    limits.require(size, limits.DRAW_BYTES, "Bytes of replicates", "Ask for fewer.")
    return replicates


def bootstrap(
    design: Design,
    by_haul: Array,
    procedure: str,
    replicates: int,
    seed: int,
    redraw: Callable[[], Array] | None = None,
) -> Estimate:
    """The groups' means of a table by haul. `redraw` gives the table anew for each replicate."""
    hauls = haul_resampler(design, procedure)
    rng = stream(seed, design.year, design.quarter, HAULS)
    draws = np.empty((replicates, len(design.groups), by_haul.shape[1]))
    for draw in draws:
        draw[:] = hauls.means(redraw() if redraw else by_haul, rng)
    return Estimate(design, design.groups, design.shares @ by_haul, draws, hauls.doubt(by_haul))


def bootstrap_at_age(keys: Keys, hauls: str, key: str, replicates: int, seed: int) -> Estimate:
    """Every replicate draws fish, rebuilds the keys, and then draws hauls."""
    design, fish = keys.design, keys.resampler(key)
    rng = stream(seed, design.year, design.quarter, KEYS)

    def redraw() -> Array:
        return keys.cpue_at_age(fish.draw(rng))

    return bootstrap(design, keys.cpue_at_age(keys.fish), hauls, replicates, seed, redraw)
