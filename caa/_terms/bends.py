"""The part of the flexible growth curve that a power of age lacks."""

import numpy as np

from caa._terms.effects import Constant
from caa._terms.registry import register
from caa._util.arrays import Array

# In log age from its mean over the age groups, which leaves about 1 above and 2 or more below.
_KNOTS, _WIDTH = np.array([-2.0, -1.3, -0.7, -0.15, 0.35]), 0.2
# At the default sd of 1, the slope of log size on log age changes by about this much at a knot.
_BEND = 0.25


@register("bends")
class Bends(Constant):
    """Lets the curve of a length or weight formula bend smoothly, in five places.

    It is a penalised spline, linear in its effects, so the sampler draws it exactly.
    """

    def __init__(self) -> None:
        super().__init__()
        # The report's vague prior for fixed effects would take the penalty away.
        self.parameters = {"sd": 1.0}

    def directions(self, axis: Array) -> Array:
        beyond = axis[:, None] - _KNOTS
        # Each is flat on the side that holds the middle age, where it leaves the slope alone.
        return _BEND * _WIDTH * np.logaddexp(0, np.sign(_KNOTS) * beyond / _WIDTH)
