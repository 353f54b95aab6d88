from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from caa._kernels.metropolis import Walker

_Array = NDArray[np.float64]

class Spread:
    def __init__(
        self, noise: Walker, basis: Mapping[str, _Array], unconstrain: Callable[[Any, float], float]
    ) -> None: ...
    def step(self, residuals: _Array) -> bool: ...
