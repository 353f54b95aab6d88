"""A table that remembers where each of its cells came from."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from difflib import get_close_matches

import numpy as np

from caa._input.tables.cells import Column, column_key
from caa._input.tables.dates import fraction_of_year, parse_dates, parse_month, parse_quarter
from caa._input.tables.faults import Faults
from caa._input.tables.labels import levels_of
from caa._input.tables.numbers import MISSING, decimal_marks, parse_numbers
from caa._util.messages import InputError, listing, note

TIME_COLUMNS = ("year_fraction", "date", "month", "quarter")
_SHOWN = 8


class Table:
    """Columns of text, read as labels, numbers or dates on request.

    Rows are positions from 0. Columns are found whatever their case and outer spaces, and by
    our name for them if `renamed` maps it to the file's. The attribute lists those that were.
    """

    def __init__(
        self,
        name: str,
        columns: Sequence[Column],
        lines: np.ndarray,
        *,
        renamed: Mapping[str, str] | None = None,
        separator: str | None = None,
        row_word: str = "line",
        from_frame: bool = False,
    ) -> None:
        self.name = name
        self.lines = lines
        self.row_word = row_word
        self.from_frame = from_frame
        self._separator = separator
        self._renamed = {column_key(ours): theirs for ours, theirs in (renamed or {}).items()}
        self._faults: Faults | None = None
        self._rejected: dict[str, np.ndarray] = {}
        by_header: dict[str, list[Column]] = {}
        for column in columns:
            by_header.setdefault(column_key(column.header), []).append(column)
        self._found = dict(by_header)
        names = {key: found[0].header for key, found in by_header.items()}
        applied = {o: column_key(t) for o, t in (renamed or {}).items() if column_key(t) in names}
        for theirs in applied.values():
            names.pop(theirs, None)
        for ours, theirs in applied.items():
            self._found[column_key(ours)] = by_header[theirs]
            names[column_key(ours)] = ours
        self.columns = list(names.values())
        self.renamed = list(applied)

    def __len__(self) -> int:
        return len(self.lines)

    def has(self, column: str) -> bool:
        return column_key(column) in self._found

    def header(self, column: str) -> str:
        """The file's own name for a column."""
        return self.column(column).header

    def take(self, rows: np.ndarray) -> "Table":
        """Some rows, by mask or position. They keep their line numbers."""
        table = copy(self)
        table.lines = self.lines[rows]
        table._found = {key: [c.take(rows) for c in found] for key, found in self._found.items()}
        table._faults, table._rejected = None, {}
        return table

    def column(self, column: str) -> Column:
        if not self.has(column):
            raise InputError(self.absence(column))
        first, *others = self._found[column_key(column)]
        for other in others:
            if (other.spread(other.texts, object) != first.spread(first.texts, object)).any():
                raise InputError(
                    f"{self.name} has two columns named {first.header!r}, and they differ.\n"
                    "Rename or remove one."
                )
        return first

    def texts(self, column: str) -> np.ndarray:
        """Each row's cell as typed, less its outer spaces."""
        cells = self.column(column)
        return cells.spread(cells.texts, object)

    def levels(self, column: str) -> tuple[np.ndarray, list[str]]:
        """Each row's position among the column's labels, and those labels in natural order."""
        return levels_of(self.column(column), self.where(column))

    def labels(self, column: str) -> np.ndarray:
        """Each row's label, "" if empty. Spellings that differ in case or spaces become one."""
        codes, levels = self.levels(column)
        return np.array(levels, object)[codes]

    def numbers(self, column: str, *, suffix: str = "") -> np.ndarray:
        """Each row's number, NaN if missing. A `suffix` after a number is passed over."""
        cells = self.column(column)
        texts = cells.texts
        if suffix:
            texts = [text.removesuffix(suffix).rstrip() or text for text in texts]
        values, remedies = parse_numbers(texts, self._separator, self._decimal_marks)
        self._reject_texts(column, remedies)
        return cells.spread(values)

    def dates(self, column: str = "date") -> np.ndarray:
        """Each row's date as datetime64, NaT if missing."""
        cells = self.column(column)
        dates, remedies = parse_dates(cells.texts)
        self._reject_texts(column, remedies)
        return cells.spread(dates, "datetime64[D]")

    def year_fraction(self, *, required: bool = True) -> np.ndarray:
        """Time of year from the first of year_fraction, date, month and quarter.

        Without any it is 0.5, or NaN unless it is `required`.
        """
        fraction = np.full(len(self), np.nan)
        unknown = np.ones(len(self), bool)
        used: list[str] = []
        for column in filter(self.has, TIME_COLUMNS):
            cells = self.column(column)
            given = cells.spread([text.casefold() not in MISSING for text in cells.texts], bool)
            if (rows := unknown & given).any():
                fraction[rows] = self._times(column)[rows]
                if used:
                    note(
                        f"{self.name}: where {self.header(used[0])} is empty, time of year comes "
                        f"from {cells.header} ({self.places(rows)}).",
                        kind="time",
                        place=self.name,
                    )
                used.append(column)
                unknown &= ~given
        if not required:
            return fraction
        if not used:
            note(
                f"{self.name} has no year_fraction, date, month or quarter: mid-year is assumed.",
                kind="time",
                place=self.name,
            )
            return np.full(len(self), 0.5)
        self.reject(unknown, used[0], "Fill it in: the time of year is needed in every row.")
        return fraction

    def where(self, column: str) -> str:
        return f"{self.name}, column {self.header(column)}"

    def place(self, row: int) -> str:
        """Such as "fish.csv, line 42"."""
        return f"{self.name}, {self.row_word} {self.lines[row]}"

    def places(self, rows: np.ndarray) -> str:
        """Such as "lines 4, 9, 12", for a mask or for positions."""
        lines = self.lines[rows]
        rest = f" and {len(lines) - _SHOWN:,} more" if len(lines) > _SHOWN else ""
        plural = "s" * (len(lines) > 1)
        return f"{self.row_word}{plural} {', '.join(map(str, lines[:_SHOWN]))}{rest}"

    def require(self, columns: Iterable[str], remedy: str = "") -> None:
        """Raise one error for all the columns that are absent."""
        if absent := [name for name in dict.fromkeys(columns) if not self.has(name)]:
            raise InputError(f"{self.absence(*absent)}\n{remedy}".rstrip())

    def reject(self, rows: np.ndarray, column: str, remedy: str) -> None:
        """Report the rows in a mask, if any, with file, line, column, value and remedy.

        The error is raised at once, or at the end of a `checking` block.
        """
        cells, key = self.column(column), column_key(column)
        # A cell has one fault: `abc` is not also reported as a missing number.
        faulty = np.flatnonzero(rows & ~self.rejected(column))
        if not len(faulty):
            return
        lines = [f"{self.place(i)}: {cells.header} is {_shown(cells[i])}." for i in faulty[:_SHOWN]]
        if len(faulty) > _SHOWN:
            lines.append(f"Likewise {self.places(faulty[_SHOWN:])}.")
        if self._faults is not None:
            self._rejected[key] = rows | self.rejected(column)
        self.fault("\n".join([*lines, remedy]))

    def rejected(self, column: str) -> np.ndarray:
        """The rows whose cell has been reported in this `checking` block."""
        return self._rejected.get(column_key(column), np.zeros(len(self), bool))

    def fault(self, message: str) -> None:
        """Raise an error, at once or at the end of a `checking` block."""
        if self._faults is None:
            raise InputError(message)
        self._faults.add(message)

    @contextmanager
    def checking(self) -> Iterator[Faults]:
        """Gather the faults found in the block into one error. Faulty cells read as missing."""
        outer = self._faults, self._rejected
        try:
            with Faults() as self._faults:
                self._rejected = {}
                yield self._faults
        finally:
            self._faults, self._rejected = outer

    def absence(self, *columns: str) -> str:
        """A message that columns are absent, with the nearest names or else all there are."""
        headers = {column_key(found[0].header): found[0].header for found in self._found.values()}
        lines, unmatched = [], []
        for column in columns:
            theirs = self._renamed.get(column_key(column))
            wanted = f"{theirs!r}, which [columns] gives for {column!r}" if theirs else repr(column)
            if near := get_close_matches(column_key(theirs or column), headers, n=1):
                lines.append(f"has no column {wanted}. Did you mean {headers[near[0]]!r}?")
            else:
                unmatched.append(wanted)
        if unmatched:
            present = listing(headers.values(), 20) or "none"
            lines.append(f"has no column {' or '.join(unmatched)}. It has {present}.")
        return "\n".join(f"{self.name} {line}" for line in lines)

    def _reject_texts(self, column: str, remedies: list[str]) -> None:
        cells = self.column(column)
        for remedy in sorted(set(remedies) - {""}):
            self.reject(cells.spread([own == remedy for own in remedies]), column, remedy)

    def _decimal_marks(self) -> set[str]:
        return decimal_marks(t for found in self._found.values() for t in found[0].texts[:1000])

    def _times(self, column: str) -> np.ndarray:
        cells = self.column(column)
        if column == "year_fraction":
            fraction = self.numbers(column)
            remedy = "Enter a fraction of the year, from 0 to 1. Divide a day of the year by 365."
            self.reject((fraction < 0) | (fraction > 1), column, remedy)
            return fraction
        if column == "date":
            dates, remedies = parse_dates(cells.texts)
            times = [fraction_of_year(day) if day else np.nan for day in dates]
        else:
            parse, parts = (parse_month, 12) if column == "month" else (parse_quarter, 4)
            times = [((parse(text) or np.nan) - 0.5) / parts for text in cells.texts]
            remedy = f"Enter a {column} from 1 to {parts}, or add a year_fraction column."
            remedies = [
                remedy if np.isnan(time) and text.casefold() not in MISSING else ""
                for text, time in zip(cells.texts, times, strict=True)
            ]
        self._reject_texts(column, remedies)
        return cells.spread(times, float)


def _shown(text: str) -> str:
    if not text:
        return "empty"
    short = text if len(text) <= 60 else text[:57] + "..."
    return short if short.isprintable() and " " not in short else repr(short)
