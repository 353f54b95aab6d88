"""The protocol for terms."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from scipy import linalg, sparse

from caa._input.tables.order import natural_key
from caa._util.arrays import Array
from caa._util.messages import InputError
from caa.priors import Prior

if TYPE_CHECKING:
    import pandas as pd


class Term:
    """Gaussian effects for the levels of a covariate: ``effects ~ N(0, sd² precision⁻¹)``.

    Subclass it, write `precision`, and register the class with `caa.register`. The defaults
    describe independent effects for the values of one column, or of several crossed with ``:``.
    The sampler supplies `sd`. A formula's keywords that name `sd` or `parameters` replace their
    priors; its other arguments go to ``__init__``.

    Attributes
    ----------
    parameters : mapping of str to Prior or float
        Parameters of `precision`. A number is a default that a formula can free with a prior.
    age_parameters : mapping of str to Prior or float
        Parameters of `age_spectrum`, which `precision` does not get.
    random : bool
        Whether `sd` is estimated. If not, it is the wide one of a fixed effect.
    numeric : bool or collection of str
        Whether the columns hold numbers, or the names of those that do. The others hold labels.
    unseen : {"draw", "error"}
        The rule for a level that is landed but not sampled. "draw" sets the term up again with the
        new levels, and draws their effects given the others from that larger precision.
    exchangeable : bool
        Whether levels are independent draws from one population, so that the term can be averaged
        over when the landings lack its column. The average takes the `design` into account.
    columns : tuple of str
        The columns that the formula names.
    levels : sequence
        One label for each effect, found by `setup`.
    neighbours : mapping of str to sequence of str, or None
        Each area's neighbours, if the model was given them.
    ages : sequence of int
        The model's age groups.

    Examples
    --------
    >>> import numpy as np
    >>> class Decay(caa.Term):
    ...     numeric = True
    ...     parameters = {"rho": caa.priors.Uniform(0, 0.95)}
    ...
    ...     def precision(self, rho):
    ...         lags = np.abs(np.subtract.outer(self.levels, self.levels))
    ...         return np.linalg.inv(rho**lags)
    >>> caa.testing.check_term(Decay, checks=["rank", "unseen_levels"])
    """

    parameters: Mapping[str, Prior | float] = {}
    age_parameters: Mapping[str, Prior | float] = {}
    random: bool = True
    numeric: bool | Collection[str] = False
    unseen: Literal["draw", "error"] = "draw"
    exchangeable: bool = False
    levels: Sequence[Any] = ()
    neighbours: Mapping[str, Sequence[str]] | None = None
    ages: Sequence[int] = ()

    def __init__(self, *columns: str) -> None:
        if not columns:
            raise InputError("This term needs a column. Name one in the brackets.")
        self.columns = columns

    def learn(self, table: pd.DataFrame) -> None:
        """Take from the sampled units what must stay when `setup` sees more rows, such as a scale.

        It is called once, before `setup`.

        Parameters
        ----------
        table : DataFrame
            One row for each sampled unit, with the term's columns.

        Examples
        --------
        >>> import pandas as pd
        >>> class Centred(caa.Term):
        ...     def learn(self, table):
        ...         self._centre = float(table[self.columns[0]].mean())
        >>> term = Centred("depth")
        >>> term.learn(pd.DataFrame({"depth": [50, 150]}))
        >>> term._centre
        100.0
        """

    def setup(self, table: pd.DataFrame) -> None:
        """Find `levels` in a table with one row per unit, and prepare whatever depends on them.

        Parameters
        ----------
        table : DataFrame
            The term's columns for the sampled units, and also for any landings with new levels.

        Examples
        --------
        >>> import pandas as pd
        >>> term = caa.Term("gear")
        >>> term.setup(pd.DataFrame({"gear": ["trawl", "seine", "trawl"]}))
        >>> term.levels
        ['seine', 'trawl']
        """
        order = None if numeric_columns(self) == list(self.columns) else natural_key
        self.levels = sorted(set(self._keys(table)), key=order)

    def design(self, table: pd.DataFrame) -> Any:
        """The matrix, sparse or dense, that takes effects to the rows of any table.

        Parameters
        ----------
        table : DataFrame
            Sampled units or landings, with the term's columns.

        Returns
        -------
        matrix of shape (n_rows, n_levels)

        Examples
        --------
        >>> import pandas as pd
        >>> term = caa.Term("gear")
        >>> term.setup(pd.DataFrame({"gear": ["trawl", "seine", "trawl"]}))
        >>> term.design(pd.DataFrame({"gear": ["trawl"]})).toarray()
        array([[0., 1.]])
        """
        return indicators(self.levels, self._keys(table))

    def precision(self, *args: Any, **parameters: Any) -> Any:
        """The precision at ``sd = 1``, sparse or dense, with each of `parameters` as a keyword.

        Parameters
        ----------
        **parameters : float
            A value for each name in `parameters`.

        Returns
        -------
        matrix of shape (n_levels, n_levels)

        Examples
        --------
        >>> import pandas as pd
        >>> term = caa.Term("gear")
        >>> term.setup(pd.DataFrame({"gear": ["trawl", "seine", "trawl"]}))
        >>> term.precision().shape
        (2, 2)
        """
        return sparse.eye_array(len(self.levels))

    def constraints(self) -> Array | None:
        """Rows c with ``c @ effects = 0``. They must remove the null space of the precision.

        Returns
        -------
        ndarray of shape (n_constraints, n_levels) or None

        Examples
        --------
        >>> import numpy as np
        >>> class SumToZero(caa.Term):
        ...     def constraints(self):
        ...         return np.ones((1, len(self.levels)))
        >>> caa.testing.check_term(SumToZero, checks="rank")
        """
        return None

    @property
    def rank(self) -> int:
        """The number of independent effects: the rank of the precision under the constraints."""
        constraints = self.constraints()
        return len(self.levels) - (0 if constraints is None else len(np.atleast_2d(constraints)))

    def log_determinant(self, *args: Any, **parameters: Any) -> float:
        """The log determinant of the precision under the constraints, up to a constant.

        The sampler gets it from a sparse factorisation. Override it only with a closed form, where
        the precision is so nearly singular that rounding matters.

        Parameters
        ----------
        **parameters : float
            A value for each name in `parameters`.

        Returns
        -------
        float

        Examples
        --------
        >>> import pandas as pd
        >>> term = caa.Term("gear")
        >>> term.setup(pd.DataFrame({"gear": ["trawl", "seine", "trawl"]}))
        >>> term.log_determinant()
        0.0
        """
        precision = sparse.csr_array(self.precision(**parameters)).toarray()
        constraints = self.constraints()
        if constraints is not None:
            basis = linalg.null_space(np.atleast_2d(constraints))
            precision = basis.T @ precision @ basis
        return float(np.linalg.slogdet(precision).logabsdet)

    def directions(self, axis: Array) -> Array | None:
        """Columns of shapes along `axis`, each with an effect per level, or None for the usual.

        In the age formula `axis` is age, standardised, and the usual is a free effect at each age.
        Elsewhere it is log age or log length less its mean, and the usual is a change of intercept.

        Parameters
        ----------
        axis : ndarray of shape (n_points,)

        Returns
        -------
        ndarray of shape (n_points, n_shapes) or None

        Examples
        --------
        >>> import numpy as np
        >>> class Tilt(caa.Term):
        ...     def directions(self, axis):
        ...         return axis[:, None]
        >>> Tilt("gear").directions(np.array([-1.0, 0.0, 1.0])).shape
        (3, 1)
        """
        return None

    def age_spectrum(self, frequency: Array, *args: Any, **age_parameters: Any) -> Array | None:
        """A structure over ages of the term's own, or None for what ``over_age=`` says.

        It is the variance of the effects along ``cos(frequency * (age - youngest + 1/2))`` at
        ``sd = 1``, for each frequency from 0 up to π. Only the age formula uses it.

        Parameters
        ----------
        frequency : ndarray
            In radians per year of age.
        **age_parameters : float
            A value for each name in `age_parameters`.

        Returns
        -------
        ndarray or None
            Shaped like `frequency`.

        Examples
        --------
        >>> import numpy as np
        >>> class Smooth(caa.Term):
        ...     age_parameters = {"r": caa.priors.Uniform(0, 1)}
        ...
        ...     def age_spectrum(self, frequency, r):
        ...         return 1 / (1 - 2 * r * np.cos(frequency) + r**2)
        >>> Smooth("gear").age_spectrum(np.array([0.0]), r=0.5)
        array([4.])
        """
        return None

    def age_design(self, table: pd.DataFrame, age: int) -> Any:
        """In place of `design`: the matrix that takes effects to the logits of this age.

        Such a term has one effect for each level, which all ages share, and belongs in the age
        formula.

        Parameters
        ----------
        table : DataFrame
            Sampled units or landings, with the term's columns.
        age : int
            One of `ages`, in years.

        Returns
        -------
        matrix of shape (n_rows, n_levels) or None

        Examples
        --------
        >>> import pandas as pd
        >>> class Recruits(caa.Term):
        ...     def age_design(self, table, age):
        ...         return self.design(table) * (age == 1)
        >>> term, table = Recruits("area"), pd.DataFrame({"area": ["north", "south"]})
        >>> term.setup(table)
        >>> [float(term.age_design(table, age).sum()) for age in (1, 2)]
        [2.0, 0.0]
        """
        return None

    def _keys(self, table: pd.DataFrame) -> list[Hashable]:
        columns = [table[name].tolist() for name in self.columns]
        return columns[0] if len(columns) == 1 else list(zip(*columns, strict=True))


def indicators(levels: Sequence[Any], keys: Iterable[Any], values: Any = 1.0) -> sparse.csr_array:
    """A row for each key, with its value in the column of its level."""
    position = {level: i for i, level in enumerate(levels)}
    columns = [position[key] for key in keys]
    entries = np.ones(len(columns)) * values, columns, np.arange(len(columns) + 1)
    return sparse.csr_array(entries, (len(columns), len(position)))


def numeric_columns(term: Term) -> list[str]:
    """Those of a term's columns that hold numbers."""
    numeric = (term.numeric,) if isinstance(term.numeric, str) else term.numeric
    if isinstance(numeric, Collection):
        return [column for column in term.columns if column in numeric]
    return list(term.columns) if numeric else []
