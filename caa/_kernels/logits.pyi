import numpy as np

from caa._util.arrays import Array

def update_scalars(
    logits: Array,
    rate: Array,
    counts: Array,
    residual: Array,
    precision: float,
    rng: np.random.Generator,
    jitter: float = ...,
) -> None: ...
def absorb_gamma(
    logits: Array, rate: Array, counts: Array, residual: Array, sd: float, rng: np.random.Generator
) -> None: ...
