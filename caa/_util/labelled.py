"""Arrays with named axes. Saving needs no more than this, and xarray is slow to import."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr


@dataclass
class Labelled:
    """`data` has (dimensions, values) or (dimensions, values, attributes) under each name."""

    data: dict[str, tuple[Any, ...]]
    coords: dict[str, Any] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)

    def to_xarray(self) -> xr.Dataset:
        import xarray as xr

        return xr.Dataset(self.data, self.coords, self.attrs)
