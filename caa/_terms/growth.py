"""The protocol for growth functions."""

from collections.abc import Mapping
from typing import Any

from caa._util.arrays import Array
from caa.priors import Prior


class Growth:
    """A growth curve: ``log(length) = intercept + slope * g(age)``.

    Subclass it, write `g`, and register the class with `caa.register`. A formula's keywords that
    name `parameters` replace their priors; its other keywords go to ``__init__``.

    Attributes
    ----------
    parameters : mapping of str to Prior or float
        The curve's own parameters. A number is a default that a formula can free with a prior.
    free_slope : bool
        Whether the slope is estimated. If not it is 1, and ``exp(intercept)`` is called `linf`.
    weights : ndarray of shape (n_nodes,) or None
        Set this if fish of one age differ in something unobserved, such as the time of spawning.
        `g` then returns a last axis of quadrature nodes, which have these probabilities.
    """

    parameters: Mapping[str, Prior | float] = {}
    free_slope: bool = False
    weights: Array | None = None

    def setup(self, youngest: float, oldest: float) -> None:
        """Learn the range of ages, in years, before any call of `g`."""

    def g(self, age: Array, *args: Any, **parameters: Any) -> Array:
        """The curve on the log scale, with each of `parameters` as a keyword.

        `age` is in years since 1 January of the year of birth, so its fraction is the time of year.
        """
        raise NotImplementedError

    def start(self, age: Array, length: Array) -> Mapping[str, float]:
        """Starting values from data, for any of `parameters`. The rest start from their priors."""
        return {}
