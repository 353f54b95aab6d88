import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]

def mean_softmax(logits: _Array, sd: _Array) -> _Array: ...
def relative_odds(logits: _Array, floor: float) -> tuple[_Array, NDArray[np.float32]]: ...
