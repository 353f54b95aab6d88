import numpy as np

from caa._util.arrays import Array, Index

def update_classes(
    logits: Array,
    rate: Array,
    counts: Array,
    residual: Array,
    band: Array,
    rng: np.random.Generator,
) -> None: ...
def update_windows(
    logits: Array,
    rate: Array,
    counts: Array,
    residual: Array,
    band: Array,
    cuts: Index,
    rng: np.random.Generator,
) -> None: ...
def transport(
    effects: Array,
    information: Array,
    pull: Array,
    old: Array,
    new: Array,
    change: Array,
    seen: Array,
) -> float: ...
