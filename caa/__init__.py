"""Catch-at-age, with its uncertainty, from sampled fish and landed weights."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from caa._util.messages import DataWarning, InputError
from caa._version import __version__

if TYPE_CHECKING:
    from caa._api.catch import Catch
    from caa._api.comparison.compare import compare
    from caa._api.comparison.result import Comparison
    from caa._api.fit import Fit, load
    from caa._api.model import Model
    from caa._api.run import run
    from caa._api.simulation.simulate import Simulation, simulate
    from caa._terms.growth import Growth
    from caa._terms.registry import register
    from caa._terms.term import Term

__all__ = [
    "Catch",
    "Comparison",
    "DataWarning",
    "Fit",
    "Growth",
    "InputError",
    "Model",
    "Simulation",
    "Term",
    "__version__",
    "compare",
    "load",
    "register",
    "run",
    "simulate",
]

# Imported on first use, so that the command line starts at once.
_HOMES = {
    "Catch": "_api.catch",
    "Comparison": "_api.comparison.result",
    "Fit": "_api.fit",
    "Growth": "_terms.growth",
    "Model": "_api.model",
    "Simulation": "_api.simulation.simulate",
    "Term": "_terms.term",
    "compare": "_api.comparison.compare",
    "load": "_api.fit",
    "register": "_terms.registry",
    "run": "_api.run",
    "simulate": "_api.simulation.simulate",
}
_MODULES = ("growth", "priors", "study", "survey", "testing")


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return _import_module(f"caa.{name}")
    if name in _HOMES:
        return getattr(_import_module(f"caa.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'caa' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_MODULES])
