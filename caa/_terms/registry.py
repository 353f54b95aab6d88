"""The names that formulas can use: built in, registered by decorator, or found by entry point."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from numbers import Real
from typing import Any, TypeVar

import entrypoints

from caa._terms.formula import Call, parse_call
from caa._terms.growth import Growth
from caa._terms.parameters import Parameters, read_prior
from caa._terms.term import Term
from caa._util.messages import InputError, suggest
from caa.priors import Prior

GROUP = "caa.terms"
BUILT_IN = "built in"
# Parts that every formula has; a formula names them only to replace their priors.
RESERVED = ("constant", "unit", "fish")
_BUILT_IN_MODULES = ("caa._terms.effects", "caa._terms.curves", "caa._terms.exponential")

Kind = TypeVar("Kind", bound=type[Term] | type[Growth])


@dataclass(frozen=True)
class Entry:
    """A name, where it comes from, and how to get its class."""

    name: str
    source: str
    target: str
    importer: Callable[[], Any]

    def load(self) -> Any:
        try:
            kind = self.importer()
        except (Exception, SystemExit) as error:
            raise InputError(
                f"{self.name!r} from {self.source} failed to import "
                f"({type(error).__name__}: {error}). Reinstall or remove that package."
            ) from error
        if not (isinstance(kind, type) and issubclass(kind, Term | Growth)):
            raise InputError(
                f"{self.name!r} from {self.source} is no subclass of caa.Term or caa.Growth. "
                "Point its entry point at one."
            )
        return kind


_registered: dict[str, Entry] = {}


def register(name: str) -> Callable[[Kind], Kind]:
    """A class decorator that lets formulas name a `Term` or `Growth` subclass.

    An installed package does the same with an entry point in the group ``caa.terms``.
    Running the same definition again, as in a notebook, replaces the earlier one.
    """
    if not (isinstance(name, str) and name.isidentifier()) or name in RESERVED:
        raise InputError(f'{name!r} cannot name a term. Write @caa.register("a_new_name").')

    def decorate(kind: Kind) -> Kind:
        module = kind.__module__
        target = f"{module}:{kind.__qualname__}"
        ours = module.partition(".")[0] == "caa"
        entry = Entry(name, BUILT_IN if ours else f"the class {target}", target, lambda: kind)
        entry.load()
        if not ours:
            _only([entry, *(e for e in entries() if e.name == name and e.target != target)])
        _registered[name] = entry
        return kind

    return decorate


@contextmanager
def lending(name: str, kind: type[Term] | type[Growth]) -> Iterator[None]:
    """Let formulas name a class for the length of a block."""
    register(name)(kind)
    try:
        yield
    finally:
        del _registered[name]


@cache
def _installed() -> tuple[Entry, ...]:
    found = {}
    for point in entrypoints.get_group_all(GROUP):
        package = point.distro.name.replace("_", "-") if point.distro else point.module_name
        target = f"{point.module_name}:{point.object_name}"
        found[point.name, target] = Entry(point.name, f"the package {package}", target, point.load)
    return tuple(found.values())


def entries() -> list[Entry]:
    """Every entry, by name, without importing any plugin."""
    for module in _BUILT_IN_MODULES:
        import_module(module)
    found = {(e.name, e.target): e for e in (*_registered.values(), *_installed())}
    return sorted(found.values(), key=lambda entry: entry.name)


def _only(candidates: list[Entry]) -> Entry:
    first, *others = candidates
    if others:
        raise InputError(
            f"The name {first.name!r} has two sources: {first.source} and {others[0].source}. "
            "Rename or uninstall one."
        )
    return first


def find(name: str) -> Entry:
    known = entries()
    candidates = [entry for entry in known if entry.name == name]
    if not candidates:
        raise InputError(
            f"There is no term {name!r}. {suggest(name, [entry.name for entry in known])} "
            "If it is a plugin, install or register it; `caa terms` lists what there is."
        )
    return _only(candidates)


def kind_of(call: Call) -> Any:
    """The class that a call names."""
    try:
        return find(call.name).load()
    except InputError as error:
        raise call.error(error) from error.__cause__


def construct(call: Call, extra: Mapping[str, Prior | float]) -> tuple[Any, dict[str, Any]]:
    """A new instance for a call, and the priors of its own and of the `extra` parameters."""
    kind = kind_of(call)
    signature = inspect.signature(kind)
    # A growth function's first argument names what it is a function of.
    arguments = call.arguments[issubclass(kind, Growth) :]
    options = {key: x for key, x in call.keywords.items() if key in signature.parameters}
    try:
        signature.bind(*arguments, **options)
    except TypeError as error:
        wanted = ", ".join(["age"] * issubclass(kind, Growth) + list(signature.parameters))
        raise call.error(f"{call.name}(): {error}. It takes: {wanted}.") from None
    try:
        instance = kind(*arguments, **options)
    except (TypeError, ValueError) as error:
        raise call.error(error) from error
    if slip := _slip(instance):
        raise call.error(f"The class {kind.__name__} {slip}")
    given = {**extra, **instance.parameters}
    return instance, replace_priors(call, given, options=list(signature.parameters))


def _slip(instance: Term | Growth) -> str:
    """What is wrong with a class, of the mistakes that would otherwise show deep in a fit."""
    names = dict(instance.parameters)
    for name, prior in names.items():
        if not isinstance(prior, Prior | Real):
            return f"has {prior!r} for {name}. Give a number, or a prior such as Uniform(0, 1)."
    method: Callable[..., Any]
    if isinstance(instance, Term):
        if not hasattr(instance, "columns"):
            return "has no `columns`. Call super().__init__(column) in its __init__."
        names.pop("sd", None)
        method, first = instance.precision, []
    elif type(instance).g is Growth.g:
        return "has no curve. Write its method `g`."
    elif "sd" in names:
        return "has a parameter sd, which formulas keep for the slope. Rename it."
    else:
        method, first = instance.g, ["age"]
    try:
        inspect.signature(method).bind(*first, **names)
    except TypeError:
        wanted = ", ".join(["self", *first, *names])
        return f"must take its `parameters` by name. Write def {method.__name__}({wanted})."
    return ""


def replace_priors(
    call: Call, given: Mapping[str, Prior | float], options: list[str] | None = None
) -> dict[str, Any]:
    """The `given` priors, with those that the call's keywords replace."""
    priors = dict(given)
    for key, value in call.keywords.items():
        if key in (options or ()):
            continue
        if key not in priors:
            known = [*priors, *(options or ())]
            raise call.error(f"{call.name}() has no argument {key!r}. {suggest(key, known)}")
        try:
            priors[key] = read_prior(key, value)
        except InputError as error:
            raise call.error(error) from None
    return priors


def growth_call(text: str) -> Call:
    """The call for a growth function written on its own, where "(age)" may be left out."""
    if not isinstance(text, str):
        raise InputError(
            f"A growth function is named in text, such as 'gompertz(age)', but this is {text!r}. "
            "Give a class of your own a name with caa.register."
        )
    call = parse_call(f"{text.strip()}(age)" if text.strip().isidentifier() else text)
    if not issubclass(kind_of(call), Growth):
        raise call.error("This is a term, not a growth function. `caa terms` lists both.")
    return call


def make_growth(text: str) -> tuple[Growth, Parameters]:
    """A growth function written on its own, and its parameters."""
    growth, priors = construct(growth_call(text), {})
    return growth, Parameters(priors)
