"""What we tell users about their input: errors, warnings and notes."""

import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches

_log = logging.getLogger("caa")
_records: ContextVar[tuple[list[str], ...]] = ContextVar("records", default=())
_muted: ContextVar[bool] = ContextVar("muted", default=False)


class InputError(ValueError):
    """A fault in a user's input. The message gives the place, the problem and the remedy."""

    __module__ = "caa"


class DataWarning(UserWarning):
    """The analysis runs, but its result may mislead."""

    __module__ = "caa"


def note(text: str) -> None:
    """Say what was assumed or changed."""
    if _record(text):
        _log.warning("Note: %s", text)


def warn(text: str) -> None:
    """Say why a result may mislead."""
    if _record(f"Warning: {text}"):
        warnings.warn(text, DataWarning, stacklevel=3)


def _record(text: str) -> bool:
    """Keep a message; return whether to show it, which is once per recording."""
    records = _records.get()
    repeated = any(text in record for record in records)
    for record in records:
        if text not in record:
            record.append(text)
    return not (repeated or _muted.get())


@contextmanager
def recording(*, mute: bool = False) -> Iterator[list[str]]:
    """Collect the notes and warnings given inside the block, so that a result can keep them."""
    record: list[str] = []
    records = _records.set((*_records.get(), record))
    muted = _muted.set(mute or _muted.get())
    try:
        yield record
    finally:
        _records.reset(records)
        _muted.reset(muted)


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
