"""Writing NetCDF-4 through h5py, in a quarter of the time that xarray takes.

The layout is that of "The NetCDF-4 Format" in Unidata's user guide: each dimension is an HDF5
dimension scale, and objects keep the order in which they were made.
"""

from __future__ import annotations

import itertools
import math
import os
import zlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

if TYPE_CHECKING:
    import xarray as xr

# The numbers in the smallest array that is worth compressing, and in one chunk of it.
_COMPRESSED, _CHUNK = 10_000, 250_000
_NO_VARIABLE = "This is a netCDF dimension but not a netCDF variable.{:10}"


def write_groups(
    path: str | os.PathLike[str], attrs: Mapping[str, Any], groups: Mapping[str, xr.Dataset]
) -> None:
    """A variable whose `encoding` has a `dtype`, `scale_factor` and `add_offset` is packed."""
    numbers = itertools.count()
    with h5py.File(path, "w", track_order=True) as file:
        _set(file, attrs)
        for title, dataset in groups.items():
            group, scales, ids = file.create_group(title, track_order=True), {}, {}
            _set(group, dataset.attrs)
            for name, size in dataset.sizes.items():
                if name in dataset.variables:
                    scales[name] = _variable(group, str(name), dataset.variables[name])
                    scales[name].make_scale(name)
                else:
                    # NetCDF's only empty dimension is an unlimited one.
                    scales[name] = group.create_dataset(
                        name, (size,), ">f4", maxshape=None if size else (None,), track_order=True
                    )
                    scales[name].make_scale(_NO_VARIABLE.format(size))
                ids[name] = scales[name].attrs["_Netcdf4Dimid"] = np.int32(next(numbers))
            for name, variable in dataset.variables.items():
                if name not in scales:
                    saved = _variable(group, str(name), variable)
                    for axis, dimension in enumerate(variable.dims):
                        h5py.h5ds.attach_scale(saved.id, scales[dimension].id, axis)
                    saved.attrs["_Netcdf4Coordinates"] = np.int32([ids[d] for d in variable.dims])


def _set(owner: Any, attrs: Mapping[Any, Any]) -> None:
    for name, value in attrs.items():
        owner.attrs[name] = value if isinstance(value, str) else np.atleast_1d(value)


def _variable(group: h5py.Group, name: str, variable: xr.Variable) -> h5py.Dataset:
    x, attrs = variable.to_numpy(), dict(variable.attrs)
    packing = variable.encoding if "scale_factor" in variable.encoding else {}
    if x.dtype.kind in "OU":
        x = x.astype(h5py.string_dtype())
    elif x.dtype.kind == "b":
        # This is how xarray marks them.
        x, attrs["dtype"] = x.astype(np.int8), "bool"
    if packing or (x.size >= _COMPRESSED and x.dtype.kind != "O"):
        saved = _compressed(group, name, x, packing)
    else:
        saved = group.create_dataset(name, data=x, track_order=True)
    _set(saved, attrs | {key: value for key, value in packing.items() if key != "dtype"})
    return saved


def _compressed(
    group: h5py.Group, name: str, x: np.ndarray, packing: Mapping[Any, Any]
) -> h5py.Dataset:
    """HDF5's own deflate searches for repeats, which draws do not have; so it is done here."""
    dtype = np.dtype(packing.get("dtype", x.dtype))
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
        deflate = zlib.compressobj(1, memLevel=9, strategy=zlib.Z_RLE)
        saved.id.write_direct_chunk(corner, deflate.compress(shuffled.data) + deflate.flush())
    return saved
