"""The formula parser. It gives plain data; nothing in a formula is evaluated as Python."""

import math
import re
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import combinations
from typing import Any, NamedTuple

from caa._terms import hints
from caa._terms.call import (
    INTERACTION,
    LINE,
    REGRESSORS,
    SLOPE,
    TRANSFORMS,
    Call,
    error_at,
    write_call,
)
from caa._util import limits
from caa._util.messages import InputError

__all__ = ["Call", "Formula", "parse_call", "parse_formula", "write_call"]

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
_MOST_CROSSED = 4


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


@dataclass(frozen=True)
class Formula:
    """``response ~ call + call + ...``"""

    response: str
    calls: tuple[Call, ...]
    text: str = field(default="", compare=False)


def parse_formula(text: str) -> Formula:
    """Spellings that stand for several terms, such as ``a*b``, give a call for each."""
    parser = _Parser(text)
    response = parser.name("the response, as in 'age ~ quarter'")
    if parser.token.text == "(":
        raise parser.fail("Write age, length or weight alone. Sizes are always on the log scale.")
    parser.expect("~", "'~' after the response")
    calls: list[Call] = []
    while True:
        if not parser.accept("1"):
            calls += parser.term()
        if not parser.accept("+"):
            parser.expect("", "'+' between terms")
            return Formula(response, _merged(calls), parser.text)


def parse_call(text: str) -> Call:
    """One term on its own. Of ``a*b`` it is the interaction."""
    parser = _Parser(text)
    calls = parser.term()
    if not calls or (len(calls) > 1 and calls[-1].name != INTERACTION):
        raise error_at(parser.text, 0, len(parser.text), "Expected one term only.")
    parser.expect("", "one term only")
    return calls[-1]


def _identity(call: Call) -> tuple[Any, ...]:
    """What makes two calls the same term, whatever their priors."""
    name, transforms = call.name, {c: f for c, f in call.transforms.items() if f != "linear"}
    if name == "sqrt":
        name, transforms = "linear", dict.fromkeys(call.arguments, name)
    name = "fixed" if name == "factor" else name
    return name, frozenset(call.arguments), frozenset(transforms.items())


def _merged(calls: list[Call]) -> tuple[Call, ...]:
    """As in R, ``a + b + a:b`` is ``a*b``, and an expansion repeats no term."""
    factors = {_identity(c)[1] for c in calls if c.name in ("fixed", "factor", INTERACTION)}
    for i, call in enumerate(calls):
        crossed = frozenset(call.arguments)
        plain = call.name == "fixed" and len(crossed) > 1 and not (call.keywords or call.transforms)
        if plain and all(crossed - {column} in factors for column in crossed):
            calls[i] = replace(call, name=INTERACTION, expanded=True)
    seen, kept = {_identity(call) for call in calls if not call.expanded}, []
    for call in calls:
        if not (call.expanded and _identity(call) in seen):
            kept.append(call)
            seen.add(_identity(call))
    return tuple(kept)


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
        return error_at(self.text, start, start + len(self.token.text), problem)

    def expect(self, symbol: str, wanted: str) -> None:
        if not self.accept(symbol):
            raise self.unexpected(wanted)

    def unexpected(self, wanted: str) -> InputError:
        hint = hints.SYMBOLS.get(self.token.text, "")
        if self.token.kind == "name":
            hint = "Put a column name with spaces in backticks."
        elif self.token.text == "(" and self.tokens[self.position - 2].text == ":":
            hint = hints.SYMBOLS[":"]
        return self.fail(f"Expected {wanted}. {hint}".strip())

    def name(self, wanted: str) -> str:
        if self.token.kind != "name":
            raise self.unexpected(wanted)
        return self.take().text.strip("`")

    def column(self, wanted: str, transforms: dict[str, str] | None) -> str:
        """A column's name. A function round it goes into `transforms`, if there may be one."""
        name = self.name(wanted)
        if transforms is None or self.token.text != "(":
            return name
        if name not in (*TRANSFORMS, "factor"):
            hint = hints.FUNCTIONS.get(name, "Put the result in a column of its own.")
            raise self.fail(f"Terms cannot be nested, but for log() and sqrt(). {hint}")
        self.take()
        column = self.name("a column")
        if not self.accept(")"):
            raise self.fail(f"{name}() takes one column. Put the result in a column of its own.")
        if name != "factor":
            transforms[column] = name
        return column

    def columns(self, wanted: str, transforms: dict[str, str] | None = None) -> list[str]:
        names = [self.column(wanted, transforms)]
        while self.accept(":"):
            names.append(self.column("a column after ':'", transforms))
        return names

    def term(self) -> list[Call]:
        """What stands between two plus signs."""
        start = self.token.start
        calls = self.bar() if self.accept("(") else self.product()
        last = self.tokens[self.position - 1]
        span = (start, last.start + len(last.text))
        return [replace(c, source=self.text, span=span, expanded=len(calls) > 1) for c in calls]

    def product(self) -> list[Call]:
        """A call, or several joined by ``*``: their main effects and all their interactions."""
        start, parts = self.token.start, [self.call()]
        while self.accept("*"):
            parts.append(self.call())
        if len(parts) == 1:
            return parts
        transforms: dict[str, str] = {}
        for part in parts:
            simple = part.name in ("fixed", "factor", "linear", "sqrt") and len(part.arguments) == 1
            if not simple or part.keywords or part.arguments[0] in REGRESSORS:
                problem = (
                    "'*' joins factors and slopes, as in quarter*gear or gear*linear(depth). For a "
                    "random interaction write iid(quarter:gear); for a slope on age or length that "
                    "varies by level, trend(gear)."
                )
                raise error_at(self.text, start, self.token.start, problem)
            if part.name in ("linear", "sqrt"):
                transforms |= {part.arguments[0]: part.name} | part.transforms
        columns = [part.arguments[0] for part in parts]
        if len(set(columns)) < len(columns) or len(columns) > _MOST_CROSSED:
            problem = f"'*' joins up to {_MOST_CROSSED} different columns. For a curve, write s(x)."
            raise error_at(self.text, start, self.token.start, problem)
        return parts + [
            Call(INTERACTION, some, transforms={c: transforms[c] for c in some if c in transforms})
            for count in range(2, len(columns) + 1)
            for some in combinations(columns, count)
        ]

    def bar(self) -> list[Call]:
        """The random effects of lme4, from after the bracket of ``(1 + x|a/b, keywords)``."""
        start, intercept, slopes = self.token.start, True, []
        while not self.accept("|"):
            if self.token.kind == "number" and self.token.text.lstrip("+") in ("0", "1", "-1"):
                intercept = self.take().text.lstrip("+") == "1"
            elif self.accept("-"):
                intercept = False
                self.expect("1", "'1'")
            else:
                transforms: dict[str, str] = {}
                if self.token.text == "factor" and self.tokens[self.position + 1].text == "(":
                    raise self.fail("For effects of a factor by group, write (1|gear:quarter).")
                slopes.append(
                    (self.column("a random effect, as in (1|boat)", transforms), transforms)
                )
            if self.token.text not in ("|", "-", "-1", "+0", "+1"):
                self.expect("+", "'|', as in (1|boat). For interactions, write a*b + a*c")
        apart, groups = self.accept("|"), [self.columns("a column after '|'", {})]
        while self.accept("/"):
            groups.append(groups[-1] + self.columns("a column after '/'", {}))
        if self.token.text != ")":
            self.expect(",", "')'")
        extra, keywords, _ = self.arguments()
        problem = ""
        if extra or not (intercept or slopes):
            problem = "Write (1|boat), (0 + depth|boat) or (1 + depth|boat)."
        elif any(column in REGRESSORS for column, _ in slopes):
            problem = f"For a random slope on age or length, write trend({':'.join(groups[-1])})."
        elif len(slopes) > 1 and not apart:
            problem = "Only one slope can be correlated. For independent ones, write || for |."
        if problem:
            raise error_at(self.text, start, self.token.start, problem)
        calls = []
        for group in groups:
            # The unit effect is always present.
            own = group == ["unit"] or (group[-1] == "unit" and group is not groups[0])
            joint = intercept and slopes and not apart
            if intercept and not joint and (keywords or not own):
                calls.append(
                    Call("unit", (), keywords) if own else Call("iid", (*group,), keywords)
                )
            kind = LINE if joint else SLOPE
            calls += [Call(kind, (x, *group), keywords, transforms=f) for x, f in slopes]
        return calls

    def call(self) -> Call:
        names = self.columns("a term, such as gear or iid(gear)")
        if len(names) > 1 or not self.accept("("):
            return Call("fixed", tuple(names))
        try:
            arguments, keywords, transforms = self.arguments()
        except InputError as error:
            # What follows a foreign name, as in I(x^2), is seldom in our grammar.
            if names[0] in hints.FUNCTIONS:
                raise InputError(f"{error} {hints.FUNCTIONS[names[0]]}") from None
            raise
        name = names[0]
        on_unit = len(arguments) == 1 and arguments[0] not in REGRESSORS
        if name == "log" and on_unit and isinstance(arguments[0], str) and not transforms:
            name, transforms = "linear", {arguments[0]: name}
        return Call(name, tuple(arguments), keywords, transforms=transforms)

    def arguments(self) -> tuple[list[Any], dict[str, Any], dict[str, str]]:
        arguments: list[Any] = []
        keywords: dict[str, Any] = {}
        transforms: dict[str, str] = {}
        while not self.accept(")"):
            if self.token.kind == "name" and self.tokens[self.position + 1].text == "=":
                if self.token.text.strip("`") in keywords:
                    raise self.fail("This argument is given twice. Remove one.")
                key = self.name("a name")
                self.take()
                keywords[key] = self.value()
            elif self.token.kind == "name":
                arguments += self.columns("a column", transforms)
            else:
                arguments.append(self.value())
            if self.token.text == "(":
                raise self.fail("A value is a number, a string or a tuple, such as (0, 1).")
            if self.token.text in ("+", "-", "/", "^") or self.token.kind == "number":
                raise self.fail("Expected ',' or ')'. Put a result in a column of its own.")
            if self.token.text != ")":
                self.expect(",", "',' or ')'")
        return arguments, keywords, transforms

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
