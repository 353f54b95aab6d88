"""The order in which labels are shown."""

import re

_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?", re.ASCII)
_DIGITS = re.compile(r"(\d{1,30})", re.ASCII)


def natural_key(label: object) -> tuple:
    """A sort key that puts 2 before 10, and A2 before A10. Crossed labels are tuples."""
    if isinstance(label, tuple):
        return tuple(natural_key(part) for part in label)
    text = str(label)
    if _NUMBER.fullmatch(text):
        return (0, float(text), text)
    parts = _DIGITS.split(text.casefold())
    return (1, tuple(int(part) if i % 2 else part for i, part in enumerate(parts)), text)
