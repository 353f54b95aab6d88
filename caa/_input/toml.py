"""TOML files whose keys and types are checked."""

import os
import re
import tomllib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from caa._input.tables.faults import Faults
from caa._input.tables.text import decode, read_bytes, split_lines
from caa._util.messages import InputError, suggest

_ESCAPES = {"\b": r"\b", "\t": r"\t", "\n": r"\n", "\f": r"\f", "\r": r"\r", "\x1b": r"\e"}


@dataclass(frozen=True)
class Kind:
    """What a value must be: in words, as a test, and how it is then converted."""

    words: str
    accepts: Callable[[Any], bool]
    convert: Callable[[Any], Any] = lambda value: value


ANYTHING = Kind("anything", lambda value: True)
TEXT = Kind("text in quotes", lambda value: isinstance(value, str) and bool(value.strip()))
BOOLEAN = Kind("true or false", lambda value: isinstance(value, bool))
NUMBER = Kind("a number", lambda value: type(value) in (int, float) and abs(value) < 1e308, float)
TABLE = Kind("a table of keys and values", lambda value: isinstance(value, dict))
TEXTS = Kind(
    'a list of texts in quotes, such as ["a", "b"]',
    lambda value: all(map(TEXT.accepts, value if isinstance(value, list) else [value])),
    lambda value: value if isinstance(value, list) else [value],
)


def whole(least: int) -> Kind:
    return Kind(
        f"a whole number, {least} or more",
        lambda value: NUMBER.accepts(value) and value % 1 == 0 and value >= least,
        int,
    )


@dataclass(frozen=True)
class Section:
    """One table of a TOML file. Faults are gathered, and a faulty value reads as absent.

    `number` counts from 0 among the tables of one name, such as [[samples]].
    """

    file: Path
    values: dict[str, Any]
    faults: Faults
    lines: list[str]
    name: str = ""
    number: int = 0

    def allow(self, keys: Iterable[str], elsewhere: dict[str, str] | None = None) -> None:
        """Report every other key. `elsewhere` gives the table of keys that may have strayed."""
        keys = list(keys)
        for key in self.values:
            if key not in keys:
                home = (elsewhere or {}).get(key)
                advice = f"It belongs under [{home}]." if home else suggest(key.lower(), keys)
                self.fault(key, f"unknown key {key!r}. {advice}")

    def get(self, key: str, kind: Kind, default: Any = None, *, required: bool = False) -> Any:
        if key not in self.values:
            if required:
                self.fault(key, f"{key} is missing. Give {kind.words}.")
        elif kind.accepts(value := self.values[key]):
            try:
                return kind.convert(value)
            except InputError as error:
                self.fault(key, str(error))
        else:
            self.fault(key, f"{key} is {value!r}. Give {kind.words}.")
        return default

    def given(self, kinds: dict[str, Kind]) -> dict[str, Any]:
        """The values of those keys that are present."""
        values = {key: self.get(key, kind) for key, kind in kinds.items()}
        return {key: value for key, value in values.items() if value is not None}

    def section(self, key: str) -> "Section":
        """A table within this one; empty if absent."""
        name = f"{self.name}.{key}" if self.name else key
        return Section(self.file, self.get(key, TABLE, {}), self.faults, self.lines, name)

    @property
    def path(self) -> Kind:
        """The kind of a path, which is relative to this file."""
        return Kind("the path of a file, in quotes", _is_path, self._resolve)

    def fault(self, key: str, problem: str) -> None:
        place = [self.file.name, *self._line(key), *([f"[{self.name}]"] if self.name else [])]
        self.faults.add(f"{', '.join(place)}: {problem}")

    def _resolve(self, text: str) -> Path:
        if escaped := [_ESCAPES[x] for x in text if x in _ESCAPES]:
            raise InputError(
                f"in double quotes, the backslash in {escaped[0]} makes a special character, so "
                f"this path reads as {text!r}. Write paths with / in place of \\."
            )
        # Settings written on Windows get run elsewhere.
        return self.file.parent / os.path.expanduser(text.replace("\\", "/"))  # noqa: PTH111

    def _line(self, key: str) -> list[str]:
        """The line of a key, where it is written in the plain way."""
        table, passed = "", -1 if self.name else 0
        for number, line in enumerate(self.lines, 1):
            if header := re.match(r"\s*\[+\s*([\w.-]+)\s*\]", line):
                table = header[1]
                passed += table == self.name
                if table == f"{self.name}.{key}".lstrip("."):
                    return [f"line {number}"]
            elif (table, passed) == (self.name, self.number) and _key_of(line) == key:
                return [f"line {number}"]
        return []


@contextmanager
def read_toml(path: str | os.PathLike[str]) -> Iterator[Section]:
    """Yield a file's top table, and raise all the faults found in the block as one error."""
    file = Path(path).absolute()
    lines = split_lines(decode(read_bytes(path), file.name).replace("\xa0", " "))
    try:
        values = tomllib.loads("\n".join(lines) + "\n")
    except (ValueError, RecursionError) as error:
        raise InputError(_syntax_error(file.name, lines, str(error))) from None
    with Faults() as faults:
        yield Section(file, values, faults, lines)


def _key_of(line: str) -> str:
    return line.partition("=")[0].strip(" \t\"'")


def _is_path(value: object) -> bool:
    return TEXT.accepts(value) and "\0" not in str(value)


def _syntax_error(name: str, lines: list[str], problem: str) -> str:
    match = re.search(r"at line (\d+)", problem)
    line = lines[int(match[1]) - 1].strip() if match and int(match[1]) <= len(lines) else ""
    if "\\" in line:
        remedy = "Write paths with / in place of \\."
    elif re.search("[“”‘’]", line):
        remedy = 'Use straight quotes (") in place of curly ones.'
    else:
        remedy = 'Give each key once, as key = "text", key = 0.5, key = true or key = [1, 2].'
    return "\n".join(filter(None, [f"{name} is not valid TOML: {problem}.", line[:200], remedy]))
