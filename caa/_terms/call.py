"""A term as plain data, and the text that stands for it."""

import re
from dataclasses import dataclass, field
from typing import Any

from caa._util.messages import InputError

# The names of the terms that are written with symbols. No plugin can take them.
SLOPE, LINE, INTERACTION = "0|", "1|", "*"
TRANSFORMS = ("log", "sqrt")
# What a growth function is a function of.
REGRESSORS = ("age", "length")


@dataclass(frozen=True)
class Call:
    """One term: ``name(*arguments, **keywords)``. Crossed columns are arguments each.

    `transforms` has the function that is written round a column. A call is `expanded` if what is
    written at its `span` stands for other terms too.
    """

    name: str
    arguments: tuple[Any, ...]
    keywords: dict[str, Any] = field(default_factory=dict)
    source: str = field(default="", compare=False)
    span: tuple[int, int] = field(default=(0, 0), compare=False)
    transforms: dict[str, str] = field(default_factory=dict)
    expanded: bool = field(default=False, compare=False)

    @property
    def text(self) -> str:
        return write_call(self) if self.expanded else self.source[slice(*self.span)]

    def error(self, problem: object) -> InputError:
        """An error that points at this term in its formula."""
        return error_at(self.source, *self.span, problem)


def error_at(source: str, start: int, end: int, problem: object) -> InputError:
    return InputError(f"\n{source}\n{' ' * start}{'^' * max(end - start, 1)}\n{problem}")


def _literal(value: Any) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(_literal, value))})"
    if isinstance(value, str):
        return f"'{value}'" if '"' in value else f'"{value}"'
    return repr(value)


def _name(value: Any) -> str:
    if not isinstance(value, str) or not value or "`" in value:
        return _literal(value)
    return value if re.fullmatch(r"[^\W0-9][\w.]*", value) else f"`{value}`"


def write_call(call: Call) -> str:
    """Text that parses to `call`. That of an interaction brings the main effects with it."""
    words = [
        f"{call.transforms[a]}({_name(a)})" if a in call.transforms else _name(a)
        for a in call.arguments
    ]
    keywords = [f"{_name(key)}={_literal(value)}" for key, value in call.keywords.items()]
    columns = bool(words) and all(_name(a) != _literal(a) for a in call.arguments)
    if columns and len(words) > 1 and call.name in (SLOPE, LINE):
        bar = f"{call.name[0]} + {words[0]}|{':'.join(words[1:])}"
        return f"({', '.join([bar, *keywords])})"
    if columns and not keywords:
        if call.name == "fixed":
            return ":".join(words)
        if call.name == INTERACTION and len(words) > 1:
            return "*".join(words)
    logged = len(words) == 1 and call.transforms.get(call.arguments[0]) == "log"
    if call.name == "linear" and logged and call.arguments[0] not in REGRESSORS:
        return f"log({', '.join([_name(call.arguments[0]), *keywords])})"
    arguments = (":" if columns and call.name != "s" else ", ").join(words)
    return f"{_name(call.name)}({', '.join([arguments] * bool(arguments) + keywords)})"
