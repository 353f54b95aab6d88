"""A term, set up on a table of units."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from caa._model.over_age import OverAge
from caa._model.precision import Precision
from caa._terms.covariates import covariates_of
from caa._terms.effects import HaulSize
from caa._terms.formula import Call
from caa._terms.parameters import Parameters
from caa._terms.term import Term
from caa._util import limits
from caa._util.arrays import Array
from caa._util.messages import InputError

if TYPE_CHECKING:
    import pandas as pd

Neighbours = Mapping[str, Sequence[str]] | None


class Block:
    """A term's design and precision. `name` is that of its effects among a fit's draws.

    If it is `by_age`, each level has one effect, and the design has a row for each unit and age.
    """

    def __init__(
        self,
        name: str,
        call: Call,
        prototype: Term,
        parameters: Parameters,
        units: pd.DataFrame,
        neighbours: Neighbours,
        ages: Iterable[int],
        over_age: OverAge | None = None,
    ) -> None:
        self.ages, self.over_age = tuple(map(int, ages)), over_age
        self.by_age = type(prototype).age_design is not Term.age_design
        self.name, self.call, self.parameters = name, call, parameters
        self._prototype, self._neighbours = deepcopy(prototype), neighbours
        self.is_haul_size = isinstance(prototype, HaulSize)
        self._prototype.ages = self.ages
        with self.blamed():
            self._prototype.learn(self._columns(units))
        self.term = self.set_up_on(units)
        self.design = self.design_for(units)
        with self.blamed():
            self.precision = Precision(self.term, parameters)
            self.precision.factor(parameters.values(parameters.near({}))[0])

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Make an error raised inside the block point at this term."""
        try:
            yield
        except InputError as error:
            raise self.call.error(error) from None

    def _columns(self, table: pd.DataFrame) -> pd.DataFrame:
        """The term's own columns, as the kind of value that it wants."""
        return table[[]] if self.is_haul_size else covariates_of(self._prototype, self.call, table)

    def set_up_on(self, table: pd.DataFrame) -> Term:
        """A new instance of the term, with the levels of this table."""
        term = deepcopy(self._prototype)
        term.neighbours = self._neighbours
        with self.blamed():
            term.setup(self._columns(table))
            limits.require(len(term.levels), limits.LEVELS, "Levels", "Merge some.")
            if len(set(term.levels)) != len(term.levels) or not len(term.levels):
                raise InputError("It needs `levels`, each with a label of its own.")
        return term

    def design_for(self, table: pd.DataFrame, term: Term | None = None) -> sparse.csr_array:
        term = term or self.term
        if not self.by_age:
            return self._checked(term.design, term, table)
        each = [self._checked(term.age_design, term, table, age) for age in self.ages]
        order = np.arange(len(each) * len(table)).reshape(len(each), -1).T.ravel()
        return sparse.csr_array(sparse.vstack(each, format="csr")[order])

    def _checked(
        self, method: Callable[..., Any], term: Term, table: pd.DataFrame, *age: int
    ) -> sparse.csr_array:
        with self.blamed():
            design = sparse.csr_array(method(self._columns(table), *age), dtype=float, copy=True)
            if design.shape != (len(table), len(term.levels)) or not np.isfinite(design.data).all():
                raise InputError(
                    f"Its design has the shape {design.shape}. It needs a finite number for each "
                    f"of {len(table)} rows and {len(term.levels)} levels."
                )
        design.sum_duplicates()
        design.eliminate_zeros()
        return design

    def directions(self, axis: Array) -> Array | None:
        with self.blamed():
            shapes = self.term.directions(axis)
            if shapes is None:
                return None
            shapes = np.asarray(shapes, dtype=float)
            if shapes.ndim != 2 or len(shapes) != len(axis) or not np.isfinite(shapes).all():
                raise InputError("Its directions need one finite row for each point of the axis.")
        return shapes

    def values(self, draws: Mapping[str, Array], index: int) -> dict[str, float]:
        """The term's parameters in one of a posterior's flat draws."""
        return {name: float(draws[f"{self.name}.{name}"][index]) for name in self.parameters.given}

    def level_labels(self, levels: Sequence[object] | None = None) -> list[str]:
        def text(level: object) -> str:
            if isinstance(level, tuple):
                return ":".join(map(text, level))
            return f"{level:.12g}" if isinstance(level, float) else str(level)

        return [text(level) for level in (self.term.levels if levels is None else levels)]
