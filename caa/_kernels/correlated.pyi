import numpy as np

from caa._util.arrays import Array, Index

def update_classes(
    logits: Array,
    rate: Array,
    counts: Array,
    residual: Array,
    band: Array,
    precision: float,
    rng: np.random.Generator,
) -> None: ...
def update_windows(
    logits: Array,
    rate: Array,
    counts: Array,
    residual: Array,
    band: Array,
    precision: float,
    cuts: Index,
    rng: np.random.Generator,
) -> None: ...
def transport(
    effects: Array,
    information: Array,
    pull: Array,
    old: Array,
    old_precision: float,
    new: Array,
    new_precision: float,
    change: Array,
    seen: Array,
) -> float: ...
def times_band(rows: Array, band: Array, out: Array) -> None: ...
