"""Gather faults, so that a user hears of them all at once."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

from caa._util.messages import InputError


class Faults:
    """Collects faults, and raises them as one `InputError` at the end of its `with` block.

    >>> with Faults() as faults:
    ...     for text in ("1", "2"):
    ...         with faults.catching():
    ...             _ = int(text)
    """

    def __init__(self) -> None:
        self.messages: list[str] = []

    def __bool__(self) -> bool:
        return bool(self.messages)

    def add(self, message: str) -> None:
        if message not in self.messages:
            self.messages.append(message)

    @contextmanager
    def catching(self) -> Iterator[None]:
        """Keep an `InputError` raised in the block, and carry on after it."""
        try:
            yield
        except InputError as error:
            self.add(str(error))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, InputError):
            self.add(str(error))
        if self.messages and (error is None or isinstance(error, InputError)):
            raise InputError("\n\n".join(self.messages)) from None
