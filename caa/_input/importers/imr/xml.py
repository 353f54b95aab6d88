"""Records from an XML file of any size, a piece at a time. No entity is ever resolved."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NoReturn
from xml.parsers import expat

from caa._input.importers.folders import FEWER, File
from caa._util import limits
from caa._util.messages import InputError

XML_BYTES = 20_000_000_000
"""Bytes in one XML file. A year of Norway's landings has about a fifth of that."""
_PIECE = 1 << 20
# No IMR file comes near these: bytes without a tag, depth, and how well it compresses.
_LONGEST, _DEEPEST, _PACKING = 4 * _PIECE, 50, 200


@dataclass
class Record:
    """An element: the wanted attributes and texts inside it, and the record that it is part of."""

    tag: str
    line: int
    parent: "Record | None"
    values: dict[str, str] = field(default_factory=dict)
    children: list["Record"] = field(default_factory=list)


def root_of(file: File) -> tuple[str, str]:
    """The namespace and name of the first element; empty if the file is not XML."""
    parser, found = _parser(file), []
    parser.StartElementHandler = lambda name, _: found.append(name)
    with suppress(expat.ExpatError, LookupError):
        parser.Parse(file.head().lstrip(b" \t\r\n"))
    namespace, _, name = found[0].rpartition(" ") if found else ("", "", "")
    return namespace, name


def _parser(file: File) -> expat.XMLParserType:
    def refuse(*_: object) -> NoReturn:
        raise InputError(
            f"{file.name} declares a DOCTYPE or entities, which are never read. "
            "Remove the declaration: IMR's files have none."
        )

    parser = expat.ParserCreate(namespace_separator=" ")
    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = lambda name, *_: name.casefold() == "html" or refuse()
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse
    return parser


def stream(file: File, wanted: Mapping[str, Collection[str]], unit: str) -> Iterator[Record]:
    """Each element named `unit`, whole. `wanted` has the names to keep in each kind of record."""
    limits.require(file.size, XML_BYTES, f"Bytes in {file.name}", FEWER)
    if file.size > _PACKING * file.packed_size:
        limits.require(file.size, limits.FILE_BYTES, f"Bytes unpacked from {file.name}", FEWER)
    parser = _parser(file)
    done: list[Record] = []
    texts: list[str] = []
    current = Record("", 0, None)
    # The record that each open element began, or the name of its wanted text, or None.
    opened: list[Record | str | None] = []
    held = last_tag = 0

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal current, held, last_tag
        tag, last_tag = name.rpartition(" ")[2], read
        if tag in wanted:
            values = {key: attributes[key].strip() for key in wanted[tag] if key in attributes}
            current = Record(tag, parser.CurrentLineNumber + skipped, current, values)
            opened.append(current)
            held += 1
        elif tag in wanted.get(current.tag, ()):
            opened.append(tag)
            texts.clear()
            parser.CharacterDataHandler = texts.append
        else:
            opened.append(None)
        if len(opened) > _DEEPEST:
            limits.require(len(opened), _DEEPEST, f"Depth of elements in {file.name}", FEWER)

    def end(_: str) -> None:
        nonlocal current, held
        closed = opened.pop()
        if isinstance(closed, str):
            current.values.setdefault(closed, "".join(texts).strip())
            parser.CharacterDataHandler = None
        elif closed and closed.parent:
            current = closed.parent
            if closed.tag == unit:
                done.append(closed)
                held = 0
            else:
                current.children.append(closed)

    parser.StartElementHandler, parser.EndElementHandler = start, end
    read = skipped = 0
    with file.open() as source:
        while True:
            piece = source.read(_PIECE)
            if not read:  # blank lines before the declaration
                skipped = piece[: len(piece) - len(piece.lstrip(b" \t\r\n"))].count(b"\n")
                piece = piece.lstrip(b" \t\r\n")
            read += len(piece)
            limits.require(read - last_tag, _LONGEST, f"Bytes without a tag in {file.name}", FEWER)
            limits.require(held, limits.ROWS, f"Records in one {unit} of {file.name}", FEWER)
            try:
                parser.Parse(piece, not piece)
            except expat.ExpatError as error:
                raise InputError(
                    f"{file.name}, line {error.lineno + skipped} is not well-formed XML "
                    f"({expat.ErrorString(error.code)}).\nDownload the file again, and if you edit "
                    "it, save it in the encoding that its first line names."
                ) from None
            yield from done
            done.clear()
            if not piece:
                return
