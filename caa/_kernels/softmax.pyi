import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]

def mean_softmax(logits: _Array, sd: _Array) -> _Array: ...
