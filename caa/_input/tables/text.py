"""From a file to bytes, text and lines."""

import codecs
import io
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from caa._util import limits
from caa._util.messages import InputError, note, suggest

# UTF-32's marks begin with UTF-16's, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    (b"\x1f\x8b", b"\xfd7zXZ", b"BZh9"): "is compressed. Unpack it; for R data, use `caa import`.",
    (b"RDX2\n", b"RDX3\n"): "holds R data. Convert it with `caa import`.",
    (b"%PDF",): "is a PDF. Give a CSV or .xlsx file.",
    (b"PAR1", b"\x89HDF", b"\x89PNG", b"PK\x03\x04"): "is not text. Give a CSV or .xlsx file.",
}
# A bad checksum, a password or an unknown kind of compression.
DAMAGED = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
SMALLER = "Keep only the rows and columns that the analysis needs."


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """The content of a file, within the limit on size."""
    path = Path(path)
    try:
        path = path.expanduser()
        size = path.stat().st_size
        limits.require(size, limits.FILE_BYTES, f"Bytes in {path.name}", SMALLER)
        with path.open("rb") as file:
            # A pipe has no size to ask for.
            data = file.read() if size else file.read(limits.FILE_BYTES + 1)
    except FileNotFoundError:
        beside = sorted(other.name for other in path.parent.glob("*") if other.is_file())
        advice = suggest(path.name, beside) if beside else "Check the path."
        raise InputError(f"There is no file {path}. {advice}") from None
    except (OSError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {reason}. Give a file that you can open.") from None
    limits.require(len(data), limits.FILE_BYTES, f"Bytes in {path.name}", SMALLER)
    return data


@contextmanager
def unzipped(data: bytes, name: str, remedy: str) -> Iterator[zipfile.ZipFile]:
    """An archive within the limit on size. If the block finds it damaged, that is an InputError."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
            limits.require(size, limits.FILE_BYTES, f"Bytes in {name}, unpacked", SMALLER)
            yield archive
    except DAMAGED as error:
        raise InputError(f"{name} cannot be unpacked ({error}). {remedy}") from None


def decode(data: bytes, name: str) -> str:
    """Text from UTF-8, UTF-16 or UTF-32, with or without a mark, or else from Windows-1252."""
    for starts, problem in _NOT_TEXT.items():
        if data.startswith(starts):
            raise InputError(f"{name} {problem}")
    if encoding := _wide_encoding(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            raise InputError(
                f"{name} begins as {encoding.upper()} but is damaged. Save it again as UTF-8."
            ) from None
    else:
        try:
            text = data.decode()
        except UnicodeDecodeError:
            if data.count(b"\0", 0, 4096) > 4:
                raise InputError(f"{name} is not text. Give a CSV or .xlsx file.") from None
            # Only the bytes that are not UTF-8, since files of two encodings get joined.
            text = _STRAY_BYTE.sub(_as_windows, data.decode(errors="surrogateescape"))
            note(
                f"{name} is not UTF-8, so it was read as Windows-1252 (Latin-1).",
                "If its letters look wrong, save it as UTF-8.",
                kind="file",
                place=name,
            )
    # Joined files have marks in the middle; old exports pad with NUL and end with Ctrl-Z.
    return text.replace("\ufeff", "").replace("\0", "").rstrip("\x1a")


def split_lines(text: str) -> list[str]:
    """Lines as an editor numbers them, without their ends."""
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.removesuffix("\n").split("\n")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:2000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _as_windows(stray: re.Match[str]) -> str:
    byte = stray[0].encode(errors="surrogateescape")
    return byte.decode("cp1252", errors="ignore") or byte.decode("latin-1")
