"""The finished legs of an unfinished run, on disk, so that it can go on after being killed."""

import hashlib
import json
import math
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
from isal.isal_zlib import crc32

from caa._model.layout import Layout
from caa._sampler.chain import Snapshot
from caa._util.arrays import Array
from caa._util.messages import note
from caa._util.seeds import resolve_seed
from caa._version import __version__

# A chain's state at the end of a leg, and the draws that were kept.
Leg = tuple[Snapshot, dict[str, Array]]


class Journal:
    """The legs of the run with this layout and these settings. Any other run's are discarded."""

    def __init__(self, folder: Path, layout: Layout, seed: int | None, settings: Any) -> None:
        self.folder, index = folder, folder / "run.json"
        name, before = _fingerprint(layout, [seed, settings]), {}
        with suppress(OSError, ValueError):
            before = json.loads(index.read_text("utf-8"))
        if isinstance(before, dict) and before.get("name") == name:
            self.seed = resolve_seed(before.get("seed"))
            note("This run goes on from where an earlier one was stopped.", kind="resumed")
        else:
            self.discard()
            self.seed = resolve_seed(seed)
        self._index = json.dumps({"name": name, "seed": self.seed}).encode()

    def _path(self, chain: int, start: Snapshot | None) -> Path:
        return self.folder / f"{chain}-{start.sweep if start else 0}.leg"

    def read(self, chain: int, start: Snapshot | None) -> Leg | None:
        """The end and the draws of the leg from `start`, if this run wrote it whole."""
        try:
            with self._path(chain, start).open("rb") as file:
                checksum, line = int(file.readline()), file.readline()
                _checked(self._index + line, checksum)
                about = json.loads(line)
                arrays, draws = (
                    {name: _next(file, *kind) for name, kind in about[part].items()}
                    for part in ("arrays", "draws")
                )
            return Snapshot(arrays, about["random"], about["sweep"]), draws
        except (OSError, ValueError):
            return None

    def write(
        self, chain: int, start: Snapshot | None, end: Snapshot, draws: dict[str, Array]
    ) -> None:
        """A checksum, a line of JSON, then the arrays end to end. NumPy's archives are slow."""
        about: dict[str, Any] = {"random": end.random, "sweep": end.sweep}
        each = []
        for part, arrays in ("arrays", end.arrays), ("draws", draws):
            about[part] = {}
            for name, x in arrays.items():
                each.append(x.ravel().data)
                about[part][name] = x.shape, x.dtype.str, crc32(each[-1])
        if not (self.folder / "run.json").exists():
            self.folder.mkdir(exist_ok=True)
            (self.folder / "run.json").write_bytes(self._index)
        line = f"{json.dumps(about)}\n".encode()
        with self._path(chain, start).open("wb") as file:
            file.writelines([b"%d\n" % crc32(self._index + line), line, *each])

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)


def _next(file: BinaryIO, shape: list[int], kind: str, checksum: int) -> Array:
    numbers = file.read(math.prod(shape) * np.dtype(kind).itemsize)
    return np.frombuffer(_checked(numbers, checksum), kind).reshape(shape)


def _checked(content: bytes, checksum: int) -> bytes:
    if crc32(content) != checksum:
        raise ValueError("damaged")
    return content


def _fingerprint(layout: Layout, settings: Any) -> str:
    dataset, specification = layout.dataset, layout.specification
    stocks = specification.stocks and specification.stocks.settings()
    about = [__version__, specification.describe(layout.ages), stocks, dataset.neighbours, settings]
    digest = hashlib.sha256(repr(about).encode() + dataset.age_error.tobytes())
    for table in filter(None, (dataset.samples, dataset.weights, dataset.key)):
        for frame in table.units, table.fish:
            digest.update(pd.util.hash_pandas_object(frame).to_numpy().tobytes())
    return digest.hexdigest()
