"""Checks of the arguments that several parts of the package take."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from caa._util.messages import InputError, suggest


def is_whole(value: Any) -> bool:
    """Whether a value is a whole number of any type. R writes 1000 as the float 1000.0."""
    if isinstance(value, bool) or not isinstance(value, Real):
        return False
    return isinstance(value, Integral) or float(value).is_integer()


def whole_number(name: str, value: Any, least: int = 1) -> int:
    if not is_whole(value) or value < least:
        raise InputError(f"{name} is {value!r}. Give a whole number, {least} or more.")
    return int(value)


def choose(name: str, value: Any, known: Collection[str]) -> str:
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{name} is {value!r}. {suggest(str(value), known)}")
    return value


def check_interval(interval: object) -> float:
    """The probability that an interval holds, which lies between 0 and 1."""
    number = float(interval) if isinstance(interval, Real) else 0.0
    if 0 < number < 1:
        return number
    example = number / 100 if 1 < number < 100 else 0.9
    raise InputError(
        f"interval is {interval!r}. Give a probability between 0 and 1, "
        f"such as {example:g} for {100 * example:g}%."
    )


def tails(interval: object) -> list[float]:
    """The probabilities at the ends of a central interval."""
    held = check_interval(interval)
    return [(1 - held) / 2, (1 + held) / 2]
