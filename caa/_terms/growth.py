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

    Examples
    --------
    >>> import numpy as np
    >>> class Hyperbolic(caa.Growth):
    ...     parameters = {"half": caa.priors.LogNormal(3.0, 1.0)}
    ...
    ...     def g(self, age, half):
    ...         return np.log(age / (age + half))
    >>> np.exp(Hyperbolic().g(np.array([3.0, 9.0]), half=3.0))
    array([0.5 , 0.75])
    """

    parameters: Mapping[str, Prior | float] = {}
    free_slope: bool = False
    weights: Array | None = None

    def setup(self, youngest: float, oldest: float) -> None:
        """Learn the range of ages, in years, before any call of `g`.

        Parameters
        ----------
        youngest, oldest : float
            The ends of the range, time of year included.

        Examples
        --------
        >>> class Scaled(caa.Growth):
        ...     def setup(self, youngest, oldest):
        ...         self._span = oldest - youngest
        >>> curve = Scaled()
        >>> curve.setup(1.0, 12.0)
        >>> curve._span
        11.0
        """

    def g(self, age: Array, *args: Any, **parameters: Any) -> Array:
        """The curve on the log scale, with each of `parameters` as a keyword.

        Parameters
        ----------
        age : ndarray
            Years since 1 January of the year of birth, so its fraction is the time of year.
        **parameters : float
            A value for each name in `parameters`.

        Returns
        -------
        ndarray
            Shaped like `age`, with a last axis of nodes if there are `weights`.

        Examples
        --------
        >>> import numpy as np
        >>> class Power(caa.Growth):
        ...     free_slope = True
        ...
        ...     def g(self, age):
        ...         return np.log(age)
        >>> Power().g(np.array([1.0]))
        array([0.])
        """
        raise NotImplementedError

    def start(self, age: Array, length: Array) -> Mapping[str, float]:
        """Starting values from data, for any of `parameters`. The rest start from their priors.

        Parameters
        ----------
        age, length : ndarray
            Each fish's age in years, and its length: in cm, or in the table's unit in `growth.fit`.

        Returns
        -------
        mapping of str to float
            Values by the name of the parameter.

        Examples
        --------
        >>> caa.Growth().start([1.0, 2.0], [20.0, 31.0])
        {}
        """
        return {}
