"""What a format is asked for, as far as it is known before sampling."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from caa._input.tables.cells import as_text, fold
from caa._output.exports.groups import find_column
from caa._util.arguments import whole_number
from caa._util.messages import InputError, listing, suggest, warn

_SEXES = {"F": {"f", "female", "females", "♀"}, "M": {"m", "male", "males", "♂"}}


@dataclass(frozen=True)
class Request:
    """A format's `name` and `options`, and the model's `ages` and `classes` if they are known."""

    name: str
    options: Mapping[str, Any]
    landings: pd.DataFrame
    year: int | None
    lengths: bool
    ages: tuple[int, int] | None
    classes: Mapping[str, Sequence[str]] | None

    @property
    def place(self) -> str:
        return f"[output.{self.name}]"

    def fault(self, problem: str) -> InputError:
        return InputError(f"{self.place}: {problem}")

    def allow(self, keys: Iterable[str]) -> None:
        keys = list(keys)
        for key in self.options:
            if key not in keys:
                raise self.fault(f"there is no key {key!r}. {suggest(str(key), keys)}")

    def whole(self, key: str, default: int) -> int:
        return whole_number(f"{self.place}: {key}", self.options.get(key, default))

    def column(self, key: str, name: Any) -> str:
        """The landings' column of labels that the option `key` names."""
        labels = [str(c) for c, x in self.landings.items() if x.dtype != float and c != "weight"]
        if (column := find_column(labels, str(name))) is None:
            raise self.fault(
                f"{key} needs the column {name!r} in the landings. {suggest(str(name), labels)}"
            )
        return column

    def fleet_column(self) -> list[str]:
        """The column that the option `fleet` names, if it is given."""
        return [self.column("fleet", self.options["fleet"])] if "fleet" in self.options else []

    def sex_codes(self, sexes: Sequence[str]) -> dict[str, int]:
        """The positions of "F" and "M" among the sexes; empty if they are to be combined.

        Programmes disagree on whether 1 is female, so other labels need the option `female`.
        """
        if len(sexes) < 2:
            return {}
        labels = [fold(sex) for sex in sexes]
        if "female" in self.options:
            female = [label == fold(as_text(self.options["female"])) for label in labels]
            male = [not x for x in female]
        else:
            female, male = ([label in _SEXES[code] for label in labels] for code in "FM")
        if len(sexes) == 2 and any(female) and any(male):
            return {"F": female.index(True), "M": male.index(True)}
        warn(
            f"The {self.name} files combine the sexes, since {listing(sexes)} could not be told "
            "apart as female and male.",
            f"Give the label of females as `female` under {self.place}.",
            kind="exports",
            place=self.place,
        )
        return {}
