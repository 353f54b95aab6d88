"""Finished replicates on disk: one JSON file each, in a folder named after the study's settings."""

import hashlib
import json
import os
import re
import secrets
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from caa._util.messages import InputError, note
from caa._version import __version__

FORMAT_VERSION = 1
# What one method or design gave in one replicate: lists of numbers by name.
Record = dict[str, list[float]]
_DAMAGED = (ValueError, KeyError, TypeError, RecursionError)


def _plain(x: Any) -> Any:
    """As text in lists and dicts, whatever the platform and the versions of NumPy and pandas."""
    if isinstance(x, pd.DataFrame):
        x = {name: column.tolist() for name, column in x.items()}
    elif hasattr(x, "indexes") and not isinstance(x, Mapping):
        x = [x.dims, dict(x.indexes), x.to_numpy()]
    elif hasattr(x, "__array__"):
        x = np.asarray(x).tolist()
    if isinstance(x, Mapping):
        return {str(key): _plain(value) for key, value in x.items()}
    if isinstance(x, list | tuple):
        return list(map(_plain, x))
    if pd.isna(x):
        return None
    # The last digits of a logarithm differ between machines, and so does the sign of a zero.
    return f"{x + 0.0:.10g}" if isinstance(x, float | int) and abs(x) < 1e10 else str(x)


def fingerprint(settings: Any) -> str:
    """A short name that changes with anything in `settings`, but for the order of keys."""
    return hashlib.sha256(json.dumps(_plain(settings), sort_keys=True).encode()).hexdigest()[:16]


def _brief(setting: Any) -> str:
    """A short setting in words that a user can act on, or else its fingerprint."""
    text = json.dumps(_plain(setting), sort_keys=True).replace('"', "")
    return text if len(text) <= 80 else fingerprint(setting)


class Checkpoints:
    """The replicates of the study with these `settings`. Without a `directory` nothing is kept."""

    def __init__(
        self, directory: str | os.PathLike[str] | None, settings: Mapping[str, Any]
    ) -> None:
        self.folder = None
        if directory is None:
            return
        parent = Path(directory).expanduser()
        self.settings = {name: _brief(x) for name, x in settings.items()}
        self.folder = parent / fingerprint(settings)
        if not any(self.folder.glob("*.json")):
            self._note_others(parent)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot keep replicates in {parent}: {error.strerror}. Name another folder."
            ) from None

    def _note_others(self, parent: Path) -> None:
        """Say how the most similar study in `parent` differs, so that it can still be resumed."""
        differences = {}
        for folder, path in {path.parent: path for path in sorted(parent.glob("*/*.json"))}.items():
            with suppress(*_DAMAGED):
                other = dict(_parse(path)["settings"])
                differences[folder] = [
                    name if re.fullmatch("[0-9a-f]{16}", x) else f"{name} = {x}"
                    for name, x in other.items()
                    if x != self.settings.get(name)
                ]
        if differences:
            folder, names = min(differences.items(), key=lambda item: len(item[1]))
            note(
                f"{folder} holds replicates with other settings: {'; '.join(names)}. They are "
                "kept, and not used. Give those settings to go on from them.",
                kind="checkpoints",
            )

    def read(self, replicates: int) -> list[dict[str, Record]]:
        found: list[dict[str, Record]] = [{} for _ in range(replicates)]
        if self.folder is None:
            return found
        damaged, versions = [], set()
        for number in range(replicates):
            path = self.folder / f"{number}.json"
            try:
                content = _parse(path)
                versions.add(str(content["caa_version"]))
                found[number] = content["records"]
            except FileNotFoundError:
                pass
            except InputError:
                raise
            except _DAMAGED:
                damaged.append(path)
        if damaged:
            more = f" and {len(damaged) - 1} more" * (len(damaged) > 1)
            note(
                f"Cut short or damaged, and so done again: {damaged[0]}{more}.", kind="checkpoints"
            )
        if others := versions - {__version__}:
            note(
                f"Some replicates in {self.folder} were made by caa {', '.join(sorted(others))}.",
                kind="checkpoints",
            )
        return found

    def write(self, number: int, records: dict[str, Record]) -> None:
        if self.folder is None:
            return
        content = {
            "kind": "caa replicate",
            "format_version": FORMAT_VERSION,
            "caa_version": __version__,
            "settings": self.settings,
            "check": fingerprint(records),
            "records": records,
        }
        scratch = self.folder / f".{secrets.token_hex(8)}"
        scratch.write_text(json.dumps(content), encoding="utf-8")
        scratch.replace(self.folder / f"{number}.json")


def _parse(path: Path) -> dict[str, Any]:
    content = json.loads(path.read_bytes())
    if content["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {content['format_version']}. This is caa {__version__}, "
            f"which reads up to {FORMAT_VERSION}. Upgrade caa, or name another folder."
        )
    if content["check"] != fingerprint(content["records"]):
        raise ValueError("The records have changed.")
    return content
