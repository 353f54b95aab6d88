"""Compiled loops. They import nothing else of ours."""

from importlib.util import find_spec as _find_spec
from pathlib import Path as _Path

if _find_spec(f"{__name__}.bordered") is None:
    raise ImportError(
        f"The copy of caa in {_Path(__file__).parents[1]} has no compiled kernels. Python started "
        "in the checkout imports that folder before any installed copy: start it in another "
        "folder, or build in place with `pip install -e .`."
    )
