"""Results written whole or not at all, and tables that are safe to open in a spreadsheet.

No system call replaces several files at once, and swapping the whole directory would pull it from
under a shell that stands in it. So each result is first turned into a link to its own earlier
contents, by way of one shared link. Repointing that link switches all the results at once; they
are then turned back into plain files. No other step changes what a reader sees.
"""

import errno
import hashlib
import json
import os
import re
import secrets
import shutil
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from fnmatch import fnmatchcase
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from caa._util.messages import InputError, listing, note

if TYPE_CHECKING:
    import pandas as pd

_WORK = ".caa-writing-"
_RECORD = ".caa-written.json"
_RESCUED = "new-results"
_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


@contextmanager
def writing(
    directory: str | os.PathLike[str],
    stale: Iterable[str] = (),
    *,
    always: Collection[str] = (),
    keep: Collection[str] = (),
) -> Iterator[Path]:
    """Yield an empty folder whose files replace those of `directory` if the block succeeds.

    Do the slow work inside the block, since a folder or result that cannot be written is reported
    on entry. If several new files cannot take their places all the same, they are left in a folder
    `new-results`, and a note on the exception says so.

    Parameters
    ----------
    directory : path
        Made if need be. Its other files are left alone.
    stale : iterable of str
        Names or globs of the outputs that only some runs write. One that an earlier run wrote
        under the same `stale`, and this run does not, is removed. A hidden record tells these from
        files that the user made or has edited, which are kept: as `NAME.bak` if they are replaced.
    always : collection of str
        Names or globs of the outputs that this run is sure to write.
    keep : collection of str
        Names of files that cost too much to lose. Those that the block has written are left in
        `new-results` if it then fails, or by the next run if it is killed.
    """
    directory, stale = Path(directory).expanduser().resolve(), list(stale)
    if directory.exists() and not directory.is_dir():
        raise InputError(f"{directory} is a file. Name a folder for the results.")
    made = [folder for folder in (directory, *directory.parents) if not folder.exists()]
    try:
        with _workspace(directory, keep) as work:
            ours = [name for name in _recorded(directory) if _matches(name, stale)]
            for path in sorted(directory.iterdir()):
                if path.name in ours or _matches(path.name, always):
                    _require_replaceable(path)
            new, finished = work / "new", False
            try:
                yield new
                finished = True
                with _lock(directory):
                    _publish(work, directory, stale)
            except BaseException as error:
                whole = [name for name in _names(new) if name != _RECORD]
                if where := _rescue(work, whole if finished and whole[1:] else keep, directory):
                    error.add_note(f"The earlier results are unchanged. {where}")
                raise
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
def _workspace(directory: Path, keep: Collection[str]) -> Iterator[Path]:
    """A hidden folder on the same disk as the results. Those of killed runs are cleared first."""
    # Not mkdtemp: on Windows its files stay private to their owner after they are moved out, and
    # it tries other names almost for ever in a folder that may not be written.
    work = directory / f"{_WORK}{secrets.token_hex(6)}"
    with ExitStack() as stack:
        try:
            directory.mkdir(parents=True, exist_ok=True)
            with _lock(directory):
                for left in directory.glob(f"{_WORK}*"):
                    with suppress(OSError), _lock(left, wait=False) as abandoned:
                        if abandoned:
                            if where := _rescue(left, keep, directory):
                                note("An earlier run was killed.", where, kind="files")
                            _settle(left, directory)
                work.mkdir()
                stack.enter_context(_lock(work))
        except OSError as error:
            error.add_note(f"Nothing can be written in {directory}. Name another folder.")
            raise
        stack.callback(_settle, work, directory)
        (work / "new").mkdir()
        yield work


def _require_replaceable(path: Path) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Move it, or write somewhere else.")
    try:
        # This changes nothing, but Windows refuses it while a program such as Excel has the file.
        path.replace(path)
        try:
            path.open("rb+").close()
        except OSError as error:
            # A file that is merely read-only can be replaced, and so can a link to nothing.
            if error.errno not in (errno.EACCES, errno.ENOENT) or os.access(path, os.W_OK):
                raise
    except OSError as error:
        raise InputError(
            f"{path} cannot be replaced ({error.strerror or error}). "
            "Close the program that has it open, or write somewhere else."
        ) from None


def _rescue(work: Path, names: Iterable[str], directory: Path) -> str:
    """Move those of these files that were written to a folder of their own, and say where."""
    new, folder = work / "new", directory / _unused(directory, _RESCUED)
    names = [name for name in names if (new / name).is_file()]
    # Once the shared link points at the new files, they are the results.
    if not names or (work / "current").resolve() == new:
        return ""
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (new / name).replace(folder / name)
    return f"The run's {listing(names)} can be found in {folder}."


def _unused(directory: Path, name: str) -> str:
    names = (f"{name}{i or ''}" for i in count())
    return next(x for x in names if not os.path.lexists(directory / x))


def _matches(name: str, patterns: Iterable[str]) -> bool:
    return any(fnmatchcase(name, pattern) for pattern in patterns)


def _recorded(directory: Path) -> dict[str, str]:
    """The digest of each optional output that earlier runs wrote."""
    try:
        return dict(json.loads((directory / _RECORD).read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return {}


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
        return _matches(name, stale)

    earlier, written = _recorded(directory), _names(new)
    record = {name: digest for name, digest in earlier.items() if not optional(name)}
    record |= {name: _digest(new / name) for name in written if optional(name)}
    for name in filter(optional, written):
        path = directory / name
        if path.is_file() and _digest(path) not in (earlier.get(name), record[name]):
            spare = _unused(directory, f"{name}.bak")
            shutil.copy2(path, new / spare)
            problem = f"{name} held something that caa did not write."
            note(problem, f"That is now in {spare}.", kind="files", place=name)
    removed = []
    for name, digest in earlier.items():
        path = directory / name
        ours = path.resolve().is_relative_to(directory) and path.is_file()
        if ours and optional(name) and name not in written:
            if _digest(path) == digest:
                removed.append(name)
            else:
                problem = f"{name} is from an earlier run. It has been edited, so it was kept."
                note(problem, kind="files", place=name)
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
        remedy = f"The results missing from {directory} are in {work}."
        note("A run was stopped as it wrote.", remedy, kind="files", place=str(directory))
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
