"""One seed governs a result."""

import secrets

import numpy as np

from caa._util.arguments import is_whole
from caa._util.messages import InputError


def resolve_seed(seed: int | None) -> int:
    """The user's seed, or a new one that fits a file's integer attribute."""
    if seed is None:
        return secrets.randbits(48)
    if not is_whole(seed) or not 0 <= seed < 2**63:
        raise InputError(f"seed is {seed!r}. Give a whole number from 0 to 2**63 - 1.")
    return int(seed)


def stream(seed: int, *key: int) -> np.random.Generator:
    """The generator for one purpose, independent of those with any other key."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
