"""The [columns] and [units] settings."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from caa._input.tables.faults import Faults
from caa._util.messages import InputError, suggest, warn

_CM = {"mm": 0.1, "cm": 1.0, "m": 100.0, "in": 2.54}
_KG = {"g": 0.001, "kg": 1.0, "tonnes": 1000.0, "lb": 0.45359237}
_FACTORS = {"length": _CM, "weight": _KG, "landings": _KG}
_SYNONYMS = {
    **dict.fromkeys(("t", "tonn", "tonne"), "tonnes"),
    **dict.fromkeys(("gram", "grams"), "g"),
    **dict.fromkeys(("inch", "inches"), "in"),
    "lbs": "lb",
}


@dataclass(frozen=True)
class Reading:
    """How to read a user's tables.

    Attributes
    ----------
    columns : mapping
        Our name for a column to the files'. `landed_weight` names the weight in landings, where
        it differs from that of fish.
    units : mapping
        The unit of `length`, `weight` and `landings`, where it is not cm or kg.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        with Faults() as faults:
            with faults.catching():
                object.__setattr__(
                    self, "columns", _texts(self.columns, "columns", 'unit = "Haul"')
                )
            units = _texts(self.units, "units", 'length = "mm"')
            for quantity, unit in units.items():
                unit = unit.strip().lower()
                units[quantity] = unit = _SYNONYMS.get(unit, unit)
                if quantity not in _FACTORS:
                    faults.add(f"[units] has no key {quantity!r}. {suggest(quantity, _FACTORS)}")
                elif unit not in (known := _FACTORS[quantity]):
                    faults.add(f"[units] {quantity} is {unit!r}. {suggest(unit, known)}")
            object.__setattr__(self, "units", units)

    def warn_of_header(self, quantity: str, header: str, place: str) -> None:
        """Say so if a header such as "Length (mm)" names a unit that was not declared."""
        last = re.split(r"[\W_]+", header.lower().rstrip(")]."))[-1]
        unit = _SYNONYMS.get(last, last)
        if quantity not in self.units and _FACTORS[quantity].get(unit, 1) != 1:
            warn(
                f"{place} is read as {'cm' if quantity == 'length' else 'kg'}, though its name "
                f"says otherwise.",
                f'Under [units], set {quantity} = "{unit}".',
                kind="units",
                place=place,
            )

    def convert(self, quantity: str, values: np.ndarray) -> np.ndarray:
        """Values of `length`, `weight` or `landings` in cm or kg."""
        factor = _FACTORS[quantity].get(self.units.get(quantity, ""), 1.0)
        if factor == 1:
            return values
        # Rounded in decimal, so that 303 mm is the very number that 30.3 cm would be.
        distinct, rows = np.unique(values, return_inverse=True)
        return np.array([float(f"{value * factor:.15g}") for value in distinct.tolist()])[rows]


def _texts(setting: object, name: str, example: str) -> dict[str, str]:
    if setting is None:
        return {}
    if not isinstance(setting, Mapping):
        raise InputError(f"[{name}] is {setting!r}. Give pairs of names, such as {example}.")
    for key, value in setting.items():
        if not (isinstance(key, str) and isinstance(value, str) and value.strip()):
            raise InputError(f"[{name}] {key} is {value!r}. Give text in quotes, as in {example}.")
    return dict(setting)
