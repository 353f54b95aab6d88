"""Writing NetCDF-4 through h5py, in a fraction of the time that xarray takes.

The layout is that of "The NetCDF-4 Format" in Unidata's user guide: each dimension is an HDF5
dimension scale, and objects keep the order in which they were made.
"""

import itertools
import math
import os
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np
from isal import isal_zlib

from caa._util.labelled import Labelled

# The numbers in the smallest array that is worth compressing, and in one chunk of it.
_COMPRESSED, _CHUNK = 10_000, 250_000
# Distant repeats among draws are mostly chance, so the shortest window gives the smallest file.
_WINDOW_BITS = 9
_NO_VARIABLE = "This is a netCDF dimension but not a netCDF variable.{:10}"


def write_groups(
    path: str | os.PathLike[str], attrs: Mapping[str, Any], groups: Mapping[str, Labelled]
) -> None:
    """Values with a `scale_factor` and an `add_offset` are packed in their `_FillValue`'s type."""
    numbers = itertools.count()
    with h5py.File(path, "w", track_order=True) as file:
        _set(file, attrs)
        for title, arrays in groups.items():
            group, scales, ids = file.create_group(title, track_order=True), {}, {}
            _set(group, arrays.attrs)
            for name, (dimensions, values, *own) in arrays.data.items():
                saved = _variable(group, name, np.asarray(values), dict(*own))
                for axis, (key, size) in enumerate(zip(dimensions, saved.shape, strict=True)):
                    if key not in scales:
                        scales[key] = _dimension(group, key, size, arrays.coords.get(key))
                        ids[key] = scales[key].attrs["_Netcdf4Dimid"] = np.int32(next(numbers))
                    h5py.h5ds.attach_scale(saved.id, scales[key].id, axis)
                saved.attrs["_Netcdf4Coordinates"] = np.array([ids[key] for key in dimensions])


def _dimension(group: h5py.Group, name: str, size: int, labels: Any) -> h5py.Dataset:
    if labels is None:
        # NetCDF's only empty dimension is an unlimited one.
        most = None if size else (None,)
        scale = group.create_dataset(name, (size,), ">f4", maxshape=most, track_order=True)
    else:
        scale = _variable(group, name, np.asarray(labels), {})
    scale.make_scale(_NO_VARIABLE.format(size) if labels is None else name)
    return scale


def _set(owner: Any, attrs: Mapping[Any, Any]) -> None:
    for name, value in attrs.items():
        owner.attrs[name] = value if isinstance(value, str) else np.atleast_1d(value)


def _variable(group: h5py.Group, name: str, x: np.ndarray, attrs: dict[str, Any]) -> h5py.Dataset:
    packing = attrs if "scale_factor" in attrs else {}
    if x.dtype.kind in "OU":
        x = x.astype(h5py.string_dtype())
    elif x.dtype.kind == "b":
        # This is how xarray marks them.
        x, attrs["dtype"] = x.astype(np.int8), "bool"
    if packing or (x.size >= _COMPRESSED and x.dtype.kind != "O"):
        saved = _compressed(group, name, x, packing)
    else:
        saved = group.create_dataset(name, data=x, track_order=True)
    _set(saved, attrs)
    return saved


def _compressed(
    group: h5py.Group, name: str, x: np.ndarray, packing: Mapping[Any, Any]
) -> h5py.Dataset:
    """ISA-L's deflate is many times faster than HDF5's own, and any reader inflates it."""
    dtype = packing.get("_FillValue", x).dtype
    most = [max(_CHUNK // math.prod(x.shape[axis + 1 :]), 1) for axis in range(x.ndim)]
    chunks = tuple(-(-n // -(-n // limit)) for n, limit in zip(x.shape, most, strict=True))
    options = {"compression": "gzip", "compression_opts": 1, "shuffle": True, "track_order": True}
    saved = group.create_dataset(name, x.shape, dtype, chunks=chunks, **options)
    for corner in itertools.product(*map(range, [0] * x.ndim, x.shape, chunks)):
        part = x[tuple(slice(i, i + n) for i, n in zip(corner, chunks, strict=True))]
        if packing:
            part = part - packing["add_offset"]
            part /= packing["scale_factor"]
            np.rint(part, out=part)
        chunk = np.zeros(chunks, dtype)
        chunk[tuple(map(slice, part.shape))] = part
        shuffled = chunk.reshape(-1, 1).view(np.uint8).T.copy()
        saved.id.write_direct_chunk(corner, isal_zlib.compress(shuffled.data, 1, _WINDOW_BITS))
    return saved
