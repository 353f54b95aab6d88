"""R's .Rdata, .rda and .rds files as plain Python. They are parsed; no R code is run."""

import bz2
import gzip
import io
import lzma
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from caa._util import limits
from caa._util.messages import InputError

_PACKED: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_WORKSPACE = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"RDA2\r", b"RDA3\r")
_KNOWN_VERSIONS = ("1.0.", "1.1.")
_SINGLE = (b"X\n\0", b"A\n2", b"A\n3", b"A\r\n2", b"A\r\n3")


def is_r_data(data: bytes) -> bool:
    return data.startswith((*_PACKED, *_WORKSPACE, *_SINGLE))


def read_r(data: bytes, name: str) -> Any:
    """The file's object: named lists are dicts, and tables and named matrices are DataFrames."""
    try:
        data = _unpack(data, name)
        with warnings.catch_warnings():
            # rdata warns of each class, such as data.table, that it reads as its parent class.
            warnings.simplefilter("ignore")
            if data.startswith(_WORKSPACE):
                return _objects(_parse(data.partition(b"\n")[2]))
            parsed = _parse(data)
            return _convert(parsed.object, parsed)
    except InputError:
        raise
    # A damaged file can fail anywhere in the decompressor or the parser.
    except Exception as error:
        raise InputError(
            f"{name} is damaged, or is not R data that can be read ({type(error).__name__}).\n"
            "Save only the tables and lists again in R, with save() or saveRDS()."
        ) from None


def _either(quick: Callable[[Any], Any], public: Callable[[], Any]) -> Any:
    """The result of our quick classes where they work, or else of rdata's public interface."""
    import rdata

    if rdata.__version__.startswith(_KNOWN_VERSIONS):
        with suppress(Exception):
            return quick(import_module("caa._input.importers.rtext"))
    return public()


def _parse(data: bytes) -> Any:
    from rdata.parser import parse_data

    def public() -> Any:
        return parse_data(data, extension=".rds")

    return _either(lambda ours: ours.parse(data), public) if data.startswith(b"X") else public()


def _convert(item: Any, parsed: Any) -> Any:
    from rdata.conversion import DEFAULT_CLASS_MAP, SimpleConverter

    def by(converter: Any) -> Any:
        return converter(classes, default_encoding=parsed.extra.encoding or "utf-8").convert(item)

    classes = {**DEFAULT_CLASS_MAP, "POSIXct": _times("s"), "Date": _times("D")}
    return _plain(_either(lambda ours: by(ours.Converter), lambda: by(SimpleConverter)))


def _objects(parsed: Any) -> dict[str, Any]:
    """A workspace's objects, one by one: a function among them is None, and spoils no other."""
    objects: dict[str, Any] = {}
    link = parsed.object
    while link.tag is not None:
        name, (item, link) = str(_convert(link.tag, parsed)), link.value
        objects[name] = None
        with suppress(Exception):
            objects[name] = _convert(item, parsed)
    return objects


def _unpack(data: bytes, name: str) -> bytes:
    for mark, unpacker in _PACKED.items():
        if data.startswith(mark):
            with unpacker(io.BytesIO(data)) as file:
                # Measured in pieces first, so that too large a file is never held in memory.
                size = 0
                while piece := file.read(1 << 24):
                    size += len(piece)
                    remedy = "Save only the objects that the analysis needs."
                    limits.require(size, limits.FILE_BYTES, f"Bytes unpacked from {name}", remedy)
                file.seek(0)
                data = file.read()
            break
    if not data.startswith((*_WORKSPACE, *_SINGLE)):
        raise InputError(f"{name} is compressed, but is not R data. Unpack it first.")
    return data


def _times(unit: Any) -> Callable[[Any, Mapping[str, Any]], Any]:
    def convert(values: Any, attributes: Mapping[str, Any]) -> Any:
        times = pd.to_datetime(np.ma.filled(values.astype(float), np.nan), unit=unit)
        return times.to_numpy()

    return convert


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        # To R, a member that is NULL is absent.
        return {str(key): _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, pd.DataFrame):
        # Row names that are text can matter, as in `info`; numbers are left from a subset.
        numbered = all(str(name).replace(".", "").isdigit() for name in value.index[:100])
        return (value.reset_index(drop=True) if numbered else value).rename(columns=str)
    # A vector or matrix with names comes as an xarray.
    if hasattr(value, "dims") and hasattr(value, "to_pandas"):
        return value.to_pandas() if value.ndim == 2 else value.to_numpy()
    return value
