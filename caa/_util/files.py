"""Results written whole or not at all, and tables that are safe to open in a spreadsheet.

No system call replaces several files at once, and swapping the whole directory would pull it from
under a shell that stands in it. So each result is first turned into a link to its own earlier
contents, by way of one shared link. Repointing that link switches all the results at once; they
are then turned back into plain files. No other step changes what a reader sees.
"""

import hashlib
import json
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from fnmatch import fnmatchcase
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from caa._util.messages import InputError, note

if TYPE_CHECKING:
    import pandas as pd

_WORK = ".caa-writing-"
_RECORD = ".caa-written.json"
_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


@contextmanager
def writing(directory: str | os.PathLike[str], stale: Iterable[str] = ()) -> Iterator[Path]:
    """Yield an empty folder whose files replace those of `directory` if the block succeeds.

    Parameters
    ----------
    directory : path
        Made if need be. Its other files are left alone.
    stale : iterable of str
        Names or globs of the outputs that only some runs write. One that an earlier run wrote
        under the same `stale`, and this run does not, is removed. A hidden record tells these from
        files that the user made or has edited, which are kept: as `NAME.bak` if they are replaced.
    """
    directory = Path(directory).expanduser().resolve()
    if directory.exists() and not directory.is_dir():
        raise InputError(f"{directory} is a file. Name a folder for the results.")
    made = [folder for folder in (directory, *directory.parents) if not folder.exists()]
    directory.mkdir(parents=True, exist_ok=True)
    try:
        with _workspace(directory) as work:
            yield work / "new"
            with _lock(directory):
                _publish(work, directory, list(stale))
    except BaseException:
        for folder in made:
            with suppress(OSError):
                folder.rmdir()
        raise


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path, of the same name, that replaces `path` if the block succeeds."""
    path = Path(path).expanduser().resolve()
    with writing(path.parent) as folder:
        yield folder / path.name


def write_csv(frame: "pd.DataFrame", path: str | os.PathLike[str]) -> None:
    """Write a table without its index; a label that a spreadsheet would run gets a leading `'`."""
    safe = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufcmM":
            column = frame.iloc[:, position].astype(object)
            if any(as_text(label) is not label for label in column.unique()):
                safe.isetitem(position, column.map(as_text).array)
    safe.rename(columns=as_text).to_csv(path, index=False, lineterminator="\n", encoding="utf-8")


def as_text(label: Any) -> Any:
    """The label, marked as text if a spreadsheet would take it for a formula."""
    if not isinstance(label, str):
        return label
    # A bare carriage return is not quoted by every CSV writer, and would start a new row.
    label = label.replace("\r", " ") if "\r" in label else label
    return f"'{label}" if _FORMULA.match(label) and not _NUMBER.fullmatch(label) else label


@contextmanager
def _lock(folder: Path, *, wait: bool = True) -> Iterator[bool]:
    """Hold a lock that dies with the process; yield whether it was got."""
    if sys.platform == "win32":
        yield False
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            held = True
        except OSError:
            held = False
        yield held
    finally:
        os.close(handle)


@contextmanager
def _workspace(directory: Path) -> Iterator[Path]:
    """A hidden folder on the same disk as the results. Those of killed runs are cleared first."""
    with ExitStack() as stack:
        with _lock(directory):
            for left in directory.glob(f"{_WORK}*"):
                with suppress(OSError), _lock(left, wait=False) as abandoned:
                    if abandoned:
                        _settle(left, directory)
            work = Path(tempfile.mkdtemp(prefix=_WORK, dir=directory))
            stack.enter_context(_lock(work))
        stack.callback(_settle, work, directory)
        (work / "new").mkdir()
        yield work


def _publish(work: Path, directory: Path, stale: list[str]) -> None:
    new = work / "new"
    removed = _outdated(new, directory, stale) if stale else []
    written = _names(new)
    for name in written:
        if (directory / name).is_dir():
            raise InputError(f"{directory / name} is a folder. Move it, or write somewhere else.")
        (directory / name).parent.mkdir(parents=True, exist_ok=True)
        # Without this, a power cut could keep the new names and lose their contents.
        with suppress(OSError), (new / name).open("rb+") as file:
            os.fsync(file.fileno())
    names = written + removed
    if len(names) == len(written) == 1:
        (new / names[0]).replace(directory / names[0])
        return
    (work / "names").write_text(json.dumps(names), encoding="utf-8")
    for name in names:
        (work / "old" / name).parent.mkdir(parents=True, exist_ok=True)
    if _can_link(work, directory, names):
        _switch(work, directory, names)
    else:
        _move(work, directory, names)


def _names(folder: Path) -> list[str]:
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _outdated(new: Path, directory: Path, stale: list[str]) -> list[str]:
    """The files to remove. `new` gains the record, and copies of the user's files in its way."""

    def optional(name: str) -> bool:
        return any(fnmatchcase(name, pattern) for pattern in stale)

    try:
        earlier = dict(json.loads((directory / _RECORD).read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        earlier = {}
    written = _names(new)
    record = {name: digest for name, digest in earlier.items() if not optional(name)}
    record |= {name: _digest(new / name) for name in written if optional(name)}
    for name in filter(optional, written):
        path = directory / name
        if path.is_file() and _digest(path) not in (earlier.get(name), record[name]):
            spares = (f"{name}.bak{i or ''}" for i in count())
            spare = next(x for x in spares if not os.path.lexists(directory / x))
            shutil.copy2(path, new / spare)
            note(f"{name} held something that caa did not write. That is now in {spare}.")
    removed = []
    for name, digest in earlier.items():
        path = directory / name
        ours = path.resolve().is_relative_to(directory) and path.is_file()
        if ours and optional(name) and name not in written:
            if _digest(path) == digest:
                removed.append(name)
            else:
                note(f"{name} is from an earlier run. It has been edited, so it was kept.")
    if record:
        (new / _RECORD).write_text(json.dumps(record, indent=1), encoding="utf-8")
    elif earlier:
        removed.append(_RECORD)
    return removed


def _can_link(work: Path, directory: Path, names: list[str]) -> bool:
    """Give the earlier results a second name under `current`, if the disk has links."""
    if sys.platform == "win32":
        return False
    try:
        (work / "current").symlink_to("old")
        for name in names:
            if (directory / name).exists():
                (work / "old" / name).hardlink_to((directory / name).resolve())
    except OSError:
        for name in names:
            (work / "old" / name).unlink(missing_ok=True)
        return False
    return True


def _switch(work: Path, directory: Path, names: list[str]) -> None:
    def point(path: Path, target: Path) -> None:
        (work / "link").symlink_to(os.path.relpath(target, path.parent.resolve()))
        (work / "link").replace(path)

    for name in names:
        point(directory / name, work / "current" / name)
    point(work / "current", work / "new")


def _move(work: Path, directory: Path, names: list[str]) -> None:
    """Without links: all the old files leave before a new one comes, so two runs never mix."""
    moves = [(directory / name, work / "old" / name) for name in names]
    moves += [(work / "new" / name, directory / name) for name in names]
    done = []
    (work / "moving").touch()
    try:
        for source, target in moves:
            if source.exists():
                source.replace(target)
                done.append((source, target))
    except BaseException:
        # On Windows, a result that is open in a spreadsheet cannot be moved.
        for source, target in reversed(done):
            target.replace(source)
        (work / "moving").unlink()
        raise
    (work / "moving").unlink()


def _settle(work: Path, directory: Path) -> None:
    """Turn the links into `work` back into plain files, then remove it."""
    if (work / "moving").exists():
        note(f"A run was stopped as it wrote. The results missing from {directory} are in {work}.")
        return
    if (work / "current").is_symlink():
        for name in json.loads((work / "names").read_text(encoding="utf-8")):
            path, contents = directory / name, work / "current" / name
            if path.is_symlink() and work.name in path.readlink().parts:
                if contents.exists():
                    contents.replace(path)
                else:
                    path.unlink()
        (work / "current").unlink()
    shutil.rmtree(work, ignore_errors=True)
