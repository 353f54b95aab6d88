"""The formula parser. It gives plain data; nothing in a formula is evaluated as Python."""

import math
import re
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple

from caa._util import limits
from caa._util.messages import InputError

_TOKEN = re.compile(
    r"""\s*(?:
        (?P<number>[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?(?![\w.]))
      | (?P<name>[^\W0-9][\w.]*|`[^`]+`)
      | (?P<string>"[^"]*"|'[^']*')
      | (?P<symbol>\S)
    )""",
    re.VERBOSE,
)
_CLOSERS = {"(": ")", "[": "]"}


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


@dataclass(frozen=True)
class Call:
    """One term as written: ``name(*arguments, **keywords)``. Crossed columns are arguments each."""

    name: str
    arguments: tuple[Any, ...]
    keywords: dict[str, Any] = field(default_factory=dict)
    source: str = field(default="", compare=False)
    span: tuple[int, int] = field(default=(0, 0), compare=False)

    @property
    def text(self) -> str:
        return self.source[slice(*self.span)]

    def error(self, problem: object) -> InputError:
        """An error that points at this term in its formula."""
        return _error(self.source, *self.span, problem)


@dataclass(frozen=True)
class Formula:
    """``response ~ call + call + ...``"""

    response: str
    calls: tuple[Call, ...]
    text: str = field(default="", compare=False)


def parse_formula(text: str) -> Formula:
    parser = _Parser(text)
    response = parser.name("the response, as in 'age ~ quarter'")
    parser.expect("~", "'~' after the response")
    calls = []
    while True:
        if parser.token.text == "1":
            parser.take()
        else:
            calls.append(parser.call())
        if not parser.accept("+"):
            parser.expect("", "'+' between terms")
            return Formula(response, tuple(calls), parser.text)


def parse_call(text: str) -> Call:
    """One term on its own."""
    parser = _Parser(text)
    call = parser.call()
    parser.expect("", "one term only")
    return call


def _error(source: str, start: int, end: int, problem: object) -> InputError:
    return InputError(f"\n{source}\n{' ' * start}{'^' * max(end - start, 1)}\n{problem}")


class _Parser:
    def __init__(self, text: str) -> None:
        if not isinstance(text, str):
            raise InputError(f"A formula is text, such as 'age ~ quarter', but this is {text!r}.")
        limits.require(
            len(text), limits.FORMULA_LENGTH, "Characters in a formula", "Use fewer terms."
        )
        self.text = re.sub(r"\s", " ", text).strip()
        self.tokens: list[_Token] = []
        depth = 0
        for match in _TOKEN.finditer(self.text):
            kind = str(match.lastgroup)
            word, start = match[kind], match.start(kind)
            if kind == "number" and word[0] == "+" and depth == 0:
                self.tokens.append(_Token("symbol", "+", start))
                word, start = word[1:], start + 1
            self.tokens.append(_Token(kind, word, start))
            depth += (word in _CLOSERS) - (word in _CLOSERS.values())
            limits.require(
                depth, limits.FORMULA_NESTING, "Nested brackets in a formula", "Remove some."
            )
        self.tokens += [_Token("end", "", len(self.text))] * 2
        self.position = 0

    @property
    def token(self) -> _Token:
        return self.tokens[self.position]

    def take(self) -> _Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def accept(self, symbol: str) -> bool:
        found = self.token.text == symbol
        self.position += found
        return found

    def fail(self, problem: str) -> InputError:
        start = self.token.start
        return _error(self.text, start, start + len(self.token.text), problem)

    def expect(self, symbol: str, wanted: str) -> None:
        if not self.accept(symbol):
            raise self.unexpected(wanted)

    def unexpected(self, wanted: str) -> InputError:
        hints = {
            "*": "Cross columns with ':', as in iid(quarter:gear).",
            "|": "Write a random effect as iid(boat).",
            ":": "For a slope that varies by level, write trend(column).",
            "-": "Terms cannot be removed; the constant is always present.",
            "`": "Close the backtick.",
            '"': "Close the quote.",
        }
        hint = hints.get(self.token.text, "")
        if self.token.kind == "name":
            hint = "Put a column name with spaces in backticks."
        return self.fail(f"Expected {wanted}. {hint}".strip())

    def name(self, wanted: str) -> str:
        if self.token.kind != "name":
            raise self.unexpected(wanted)
        return self.take().text.strip("`")

    def columns(self, wanted: str) -> list[str]:
        names = [self.name(wanted)]
        while self.accept(":"):
            names.append(self.name("a column after ':'"))
        return names

    def call(self) -> Call:
        start = self.token.start
        names = self.columns("a term, such as gear or iid(gear)")
        keywords: dict[str, Any] = {}
        name, arguments = "fixed", names
        if len(names) == 1 and self.accept("("):
            name, (arguments, keywords) = names[0], self.arguments()
        last = self.tokens[self.position - 1]
        span = (start, last.start + len(last.text))
        return Call(name, tuple(arguments), keywords, self.text, span)

    def arguments(self) -> tuple[list[Any], dict[str, Any]]:
        arguments: list[Any] = []
        keywords: dict[str, Any] = {}
        while not self.accept(")"):
            if self.token.kind == "name" and self.tokens[self.position + 1].text == "=":
                if self.token.text.strip("`") in keywords:
                    raise self.fail("This argument is given twice. Remove one.")
                key = self.name("a name")
                self.take()
                keywords[key] = self.value()
            elif self.token.kind == "name":
                arguments += self.columns("a column")
            else:
                arguments.append(self.value())
            if self.token.text == "(":
                raise self.fail("Terms cannot be nested. Put the result in a column of its own.")
            if self.token.text != ")":
                self.expect(",", "',' or ')'")
        return arguments, keywords

    def value(self) -> Any:
        kind, text, _ = self.token
        if kind == "name":
            return {"True": True, "False": False}.get(text, self.name("a value"))
        if kind == "string":
            return self.take().text[1:-1]
        if kind == "number":
            if not math.isfinite(float(text)):
                raise self.fail("This number is too large. Give a smaller one.")
            self.take()
            # Python refuses to read an integer of thousands of digits, leading zeros included.
            return int(Decimal(text)) if text.lstrip("+-").isdigit() else float(text)
        if text not in _CLOSERS:
            raise self.unexpected("a column, number, string or tuple")
        closer, values = _CLOSERS[self.take().text], []
        while not self.accept(closer):
            values.append(self.value())
            if self.token.text != closer:
                self.expect(",", f"',' or '{closer}'")
        return tuple(values)


def write_call(call: Call) -> str:
    """Text that parses to `call`."""

    def literal(value: Any) -> str:
        if isinstance(value, tuple):
            return f"({', '.join(map(literal, value))})"
        if isinstance(value, str):
            return f"'{value}'" if '"' in value else f'"{value}"'
        return repr(value)

    def argument(value: Any) -> str:
        if not isinstance(value, str) or not value or "`" in value:
            return literal(value)
        return value if re.fullmatch(r"[^\W0-9][\w.]*", value) else f"`{value}`"

    crossed = all(isinstance(a, str) and argument(a) != literal(a) for a in call.arguments)
    arguments = (":" if crossed else ", ").join(map(argument, call.arguments))
    if call.name == "fixed" and crossed and arguments and not call.keywords:
        return arguments
    keywords = [f"{argument(key)}={literal(value)}" for key, value in call.keywords.items()]
    return f"{argument(call.name)}({', '.join([arguments] * bool(arguments) + keywords)})"
