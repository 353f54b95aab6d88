"""The files in folders and zip archives, which are read in place and never unpacked."""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import IO, Any

from caa._input.tables.text import DAMAGED, read_bytes
from caa._util import limits
from caa._util.messages import InputError

MOST_FILES = 5_000
_HEAD_BYTES = 65_536
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
FEWER = "Give only the years and species that the analysis needs."


@dataclass(frozen=True)
class File:
    """A file on disk, which has a `path`, or in an archive, which has none."""

    name: str
    size: int
    packed_size: int
    opener: Callable[[], IO[Any]]
    path: Path | None = None

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        try:
            with self.opener() as stream:
                yield stream
        except (*DAMAGED, OSError) as error:
            reason = getattr(error, "strerror", None) or "it is damaged or has a password"
            raise InputError(
                f"Cannot read {self.name}: {reason}. Download or unpack it again."
            ) from None

    def head(self) -> bytes:
        with self.open() as stream:
            return stream.read(_HEAD_BYTES)

    def read(self) -> bytes:
        limits.require(self.size, limits.FILE_BYTES, f"Bytes in {self.name}", FEWER)
        with self.open() as stream:
            return stream.read()


def files_in(path: Path, output: Path, archives: ExitStack) -> list[File]:
    """The file itself, or those in a folder or archive. The caller closes the `archives`."""
    if not path.exists():
        read_bytes(path)  # for its message, which offers the nearest name
    inside = path.is_dir()
    paths = list(islice(_walk(path, output), MOST_FILES + 1)) if inside else [path]
    found: list[File] = []
    for one in paths:
        name = one.relative_to(path).as_posix() if inside else one.name
        size = one.stat().st_size
        file = File(name, size, size, partial(open, one, "rb"), one)
        found += _members(file, archives) if one.is_file() else [file]
        limits.require(len(found), MOST_FILES, f"Files in {path.name}", FEWER)
    return found


def _walk(folder: Path, output: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if _is_hidden(path.name) or path == output:
            continue
        if path.is_file():
            yield path
        elif path.is_dir() and not path.is_symlink():
            yield from _walk(path, output)


def _is_hidden(name: str) -> bool:
    """What macOS, Git and an open Excel leave beside the data."""
    return any(part.startswith((".", "~$", "__MACOSX")) for part in PurePosixPath(name).parts)


def _members(file: File, archives: ExitStack) -> list[File]:
    if not (file.path and file.head().startswith(_ZIP)):
        return [file]
    try:
        archive = archives.enter_context(zipfile.ZipFile(file.path))
    except (*DAMAGED, OSError):
        raise InputError(f"{file.name} is a damaged zip file. Download it again.") from None
    if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):  # a spreadsheet
        return [file]
    members = [m for m in archive.infolist() if not m.is_dir() and not _is_hidden(m.filename)]
    return [
        File(f"{file.name}/{m.filename}", m.file_size, m.compress_size, partial(archive.open, m))
        for m in members
    ]
