"""What we tell users about their input: errors, warnings and notes."""

import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from typing import Any, Literal

_log = logging.getLogger("caa")
_records: ContextVar[tuple[list["Advice"], ...]] = ContextVar("records", default=())
_muted: ContextVar[bool] = ContextVar("muted", default=False)
_quiet: ContextVar[bool] = ContextVar("quiet", default=False)


class InputError(ValueError):
    """A fault in a user's input. The message gives the place, the problem and the remedy.

    Examples
    --------
    >>> try:
    ...     caa.Model("age ~ iid(")
    ... except caa.InputError as error:
    ...     message = str(error)
    >>> "iid(" in message
    True
    """


class DataWarning(UserWarning):
    """The analysis runs, but its result may mislead.

    Examples
    --------
    To stop at the first such warning:

    >>> import warnings
    >>> warnings.simplefilter("error", caa.DataWarning)
    """


Level = Literal["note", "warning"]


class Advice(str):
    """A note or a warning. It is its own sentence too, as the `notes` of every result promise.

    `kind` names the sort of finding, such as "units" or "convergence", and `place` the table, term
    or ages that it concerns.
    """

    level: Level
    problem: str
    remedy: str
    kind: str
    place: str

    def __new__(
        cls, level: Level, problem: str, remedy: str = "", kind: str = "", place: str = ""
    ) -> "Advice":
        text = f"{problem} {remedy}".rstrip()
        self = super().__new__(cls, f"Warning: {text}" if level == "warning" else text)
        vars(self).update(level=level, problem=problem, remedy=remedy, kind=kind, place=place)
        return self

    def __getnewargs__(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.level, self.problem, self.remedy, self.kind, self.place

    @property
    def text(self) -> str:
        """The problem and the remedy, without the level."""
        return f"{self.problem} {self.remedy}".rstrip()


def note(problem: str, remedy: str = "", *, kind: str = "", place: str = "") -> None:
    """Say what was assumed or changed."""
    advice = Advice("note", problem, remedy, kind, place)
    if _record(advice):
        # Python prints warnings of a logger that nobody has set up, and nothing below them.
        level = logging.INFO if _quiet.get() else logging.WARNING
        _log.log(level, "Note: %s", advice.text, extra={"advice": advice})


def warn(problem: str, remedy: str = "", *, kind: str = "", place: str = "") -> None:
    """Say why a result may mislead."""
    advice = Advice("warning", problem, remedy, kind, place)
    if _record(advice):
        warnings.warn(advice.text, DataWarning, stacklevel=3)


def _record(advice: Advice) -> bool:
    """Keep a message; return whether to show it, which is once per recording."""
    records = _records.get()
    repeated = any(advice in record for record in records)
    for record in records:
        if advice not in record:
            record.append(advice)
    return not (repeated or _muted.get())


@contextmanager
def recording(*, mute: bool = False, quiet: bool = False) -> Iterator[list[Any]]:
    """Collect the `Advice` given inside the block, so that a result can keep it.

    `mute` shows none of it. `quiet` logs notes as information, which is not printed by default.
    """
    record: list[Advice] = []
    records = _records.set((*_records.get(), record))
    muted, quieted = _muted.set(mute or _muted.get()), _quiet.set(quiet or _quiet.get())
    try:
        yield record
    finally:
        _records.reset(records)
        _muted.reset(muted)
        _quiet.reset(quieted)


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists them."""
    known = list(known)
    nearest = get_close_matches(word, known, n=1)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from {listing(known, 20)}." if known else "There are none to choose from."


def listing(words: Iterable[object], most: int = 5) -> str:
    """The first few words, quoted, and how many more there are."""
    quoted = [repr(str(word)) for word in words]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest
