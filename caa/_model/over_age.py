"""How effects are correlated over ages.

Every structure is diagonal in one basis, the discrete cosines (DCT-II), so terms with different
structures can still be drawn together, one cosine at a time. A structure is its precision along
each cosine. The ages of different stocks are independent.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from caa._terms.term import Term
from caa._util.arrays import Array
from caa._util.messages import InputError

# Of the level that all ages share. The sampler draws that level, and as ρ neared 1 it would grow
# until rounding hid the differences between ages, and trapped the chain.
_LEAST_PRECISION = 1e-8


@cache
def cosines(ages: int, stocks: int) -> tuple[Array, Array]:
    """Orthonormal rows over stock × age, smoothest first, and the frequency of each over ages.

    The first row is constant, and so the only one that proportions cannot see.
    """

    def basis(size: int) -> Array:
        rows = np.cos(np.pi / size * np.outer(np.arange(size), np.arange(size) + 0.5))
        return rows / np.linalg.norm(rows, axis=1, keepdims=True)

    rows = np.einsum("ia,js->ijsa", basis(ages), basis(stocks)).reshape(ages * stocks, -1)
    return rows, np.repeat(np.pi / ages * np.arange(ages), stocks)


class OverAge:
    """A structure whose precision links ages up to `reach` apart, or any if that is None."""

    names: tuple[str, ...] = ()
    reach: int | None = None

    def precisions(self, frequency: Array, values: Mapping[str, Any]) -> Array:
        """At sd = 1, by frequency. If the `values` are arrays of draws, by (draw, frequency)."""
        raise NotImplementedError

    def values(self, draws: Mapping[str, Any], name: str) -> dict[str, Any]:
        """Its parameters and the sd, from the draws of the term with this `name` in a fit."""
        return {key: draws[f"{name}.{key}"] for key in ("sd", *self.names)}

    def correlate(self, z: Array, ages: int, values: Mapping[str, Any]) -> Array:
        """Give rows that are independent over classes this structure. They then sum to zero."""
        rows, frequency = cosines(ages, z.shape[-1] // ages)
        return (z * self.precisions(frequency, values)[..., None, :] ** -0.5)[..., 1:] @ rows[1:]


class Autoregressive(OverAge):
    """``effect[age] = age_rho * effect[age - 1] + sd * noise``, reflected at both ends.

    The precision is (1 − ρ)²I + ρL, where L is the Laplacian of the path through the ages. Of
    `order` 2 it is the square of that: the noise is itself such a series, so effects are smooth.
    """

    names = ("age_rho",)

    def __init__(self, order: int) -> None:
        self.reach = self._order = order

    def precisions(self, frequency: Array, values: Mapping[str, Any]) -> Array:
        rho = values["age_rho"]
        # The sampler asks for one value at a time, for which arrays are slow.
        rho, most = (
            (rho, max) if isinstance(rho, float) else (np.asarray(rho)[..., None], np.maximum)
        )
        level = most((1 - rho) ** 2, _LEAST_PRECISION ** (1 / self._order))
        return (level + rho * (2 - 2 * np.cos(frequency))) ** self._order


class OwnSpectrum(OverAge):
    """What a term's `age_spectrum` gives."""

    def __init__(self, term: Term) -> None:
        self.term, self.names = term, tuple(term.age_parameters)

    def precisions(self, frequency: Array, values: Mapping[str, Any]) -> Array:
        shape = np.shape(values["sd"])
        found = np.empty((*shape, len(frequency)))
        for i in np.ndindex(shape):
            own = {name: float(np.asarray(values[name])[i]) for name in self.names}
            variances = np.asarray(self.term.age_spectrum(frequency.copy(), **own), dtype=float)
            if variances.shape != frequency.shape or not (variances > 0).all():
                raise InputError(
                    f"{type(self.term).__name__}.age_spectrum must give a positive variance for "
                    f"each frequency{f', and does not at {own}' if own else ''}. Correct it."
                )
            if np.isinf(variances).any():
                raise InputError(
                    f"{type(self.term).__name__}.age_spectrum gives an infinite variance. Add a "
                    "small number to its denominator."
                )
            found[i] = 1 / variances
        return found
