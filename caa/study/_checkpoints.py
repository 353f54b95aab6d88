"""Finished replicates on disk: one JSON file each, in a folder named after the study's settings."""

import hashlib
import json
import os
import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from caa._messages import InputError, note
from caa._version import __version__

FORMAT_VERSION = 1
# What one method or design gave in one replicate: lists of numbers by name.
Record = dict[str, list[float]]


def fingerprint(settings: Any) -> str:
    """A short name that changes with anything in `settings`."""

    def plain(x: Any) -> Any:
        if isinstance(x, pd.DataFrame):
            return x.to_csv(index=False, lineterminator="\n", float_format="%.10g")
        if isinstance(x, Mapping):
            return {str(key): plain(value) for key, value in x.items()}
        if isinstance(x, list | tuple):
            return list(map(plain, x))
        if hasattr(x, "__array__"):
            return plain(np.asarray(x).tolist())
        # The last digits of a logarithm differ between machines.
        return f"{x:.10g}" if isinstance(x, float | int) and abs(x) < 1e10 else x

    return hashlib.sha256(json.dumps(plain(settings), sort_keys=True).encode()).hexdigest()[:16]


class Checkpoints:
    """The replicates of the study with these `settings`. Without a `directory` nothing is kept."""

    def __init__(self, directory: str | os.PathLike[str] | None, settings: Any) -> None:
        self.folder = None
        if directory is None:
            return
        parent = Path(directory)
        self.folder = parent / fingerprint(settings)
        if not self.folder.exists() and any(parent.glob("*/*.json")):
            note(f"{parent} holds replicates with other settings. They are kept, and not used.")
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot keep replicates in {parent}: {error.strerror}. Name another folder."
            ) from None

    def read(self, replicates: int) -> list[dict[str, Record]]:
        found: list[dict[str, Record]] = [{} for _ in range(replicates)]
        if self.folder is None:
            return found
        damaged, versions = [], set()
        for number in range(replicates):
            path = self.folder / f"{number}.json"
            try:
                found[number], version = _parse(path)
                versions.add(version)
            except FileNotFoundError:
                pass
            except InputError:
                raise
            except (ValueError, KeyError, TypeError, RecursionError):
                damaged.append(path)
        if damaged:
            more = f" and {len(damaged) - 1} more" * (len(damaged) > 1)
            note(f"Cut short or damaged, and so done again: {damaged[0]}{more}.")
        if others := versions - {__version__}:
            note(f"Some replicates in {self.folder} were made by caa {', '.join(sorted(others))}.")
        return found

    def write(self, number: int, records: dict[str, Record]) -> None:
        if self.folder is None:
            return
        content = {
            "kind": "caa replicate",
            "format_version": FORMAT_VERSION,
            "caa_version": __version__,
            "check": fingerprint(records),
            "records": records,
        }
        scratch = self.folder / f".{secrets.token_hex(8)}"
        scratch.write_text(json.dumps(content), encoding="utf-8")
        scratch.replace(self.folder / f"{number}.json")


def _parse(path: Path) -> tuple[dict[str, Record], str]:
    content = json.loads(path.read_bytes())
    if content["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {content['format_version']}. This is caa {__version__}, "
            f"which reads up to {FORMAT_VERSION}. Upgrade caa, or name another folder."
        )
    if content["check"] != fingerprint(content["records"]):
        raise ValueError("The records have changed.")
    return content["records"], str(content["caa_version"])
