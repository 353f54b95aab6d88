"""One reader for every table."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from caa._input.tables.faults import Faults
    from caa._input.tables.reader import Source, read_rows, read_table, table_from_lines
    from caa._input.tables.table import Table
    from caa._input.tables.text import decode, read_bytes, split_lines

__all__ = [
    "Faults",
    "Source",
    "Table",
    "decode",
    "read_bytes",
    "read_rows",
    "read_table",
    "split_lines",
    "table_from_lines",
]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `caa._input.tables.order` needs no NumPy or pandas.
    if name in __all__:
        for home in ("faults", "text", "table", "reader"):
            module = import_module(f"{__name__}.{home}")
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
