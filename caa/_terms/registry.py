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

from caa._terms import hints
from caa._terms.call import INTERACTION, Call
from caa._terms.formula import parse_call
from caa._terms.growth import Growth
from caa._terms.parameters import Parameters, read_prior
from caa._terms.term import Term, numeric_columns
from caa._util.messages import InputError, suggest
from caa.priors import Prior

GROUP = "caa.terms"
BUILT_IN = "built in"
OURS = "caa."
"""With this before it, a name means the built-in term even if a plugin has taken that name."""
# Parts that every formula has; a formula names them only to replace their priors.
RESERVED = ("constant", "unit", "fish")
_BUILT_IN_MODULES = (
    "effects",
    "curves",
    "exponential",
    "interaction",
    "slopes",
    "smooth",
    "field",
    "cohort",
    "bends",
)
# The built-in names of the first release. Any later one gives way to a plugin of that name.
_PROTECTED = (
    *("fixed", "linear", "iid", "trend", "car", "icar", "haulsize", "exponential"),
    *("log", "schnute_richards", "von_bertalanffy", "gompertz", "richards", "spline"),
)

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


_built_in: dict[str, Entry] = {}
_registered: dict[str, Entry] = {}
# Built-in terms that have no name of their own, by the call's name and number of arguments.
_forms: dict[tuple[str, int | None], Any] = {}


def form(name: str, arguments: int | None = None) -> Callable[[Kind], Kind]:
    """A class decorator for a built-in term that is spelt with symbols, or shares a name."""

    def decorate(kind: Kind) -> Kind:
        _forms[name, arguments] = kind
        return kind

    return decorate


def register(name: str) -> Callable[[Kind], Kind]:
    """A class decorator that lets formulas name a `Term` or `Growth` subclass.

    An installed package does the same with an entry point in the group ``caa.terms``.
    Running the same definition again, as in a notebook, replaces the earlier one.

    Parameters
    ----------
    name : str
        What formulas call the class. It replaces a built-in of that name that came after
        version 0.1, such as `s` or `cohort`, in the formulas that you write. Any other name
        that is taken is an error.

    Returns
    -------
    callable
        The decorator, which returns its class unchanged.

    Examples
    --------
    >>> @caa.register("by_crew")
    ... class ByCrew(caa.Term):
    ...     exchangeable = True
    >>> caa.Model("age ~ by_crew(boat)", defaults="report").formulas[0]
    'age ~ by_crew(boat)'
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
            rivals = (e for e in entries() if e.name == name and e.target != target)
            _only([entry, *(e for e in rivals if not _gives_way(e))])
        (_built_in if ours else _registered)[name] = entry
        return kind

    return decorate


@contextmanager
def lending(name: str, kind: type[Term] | type[Growth]) -> Iterator[None]:
    """Let formulas name a class for the length of a block."""
    register(name)(kind)
    try:
        yield
    finally:
        del (_registered if name in _registered else _built_in)[name]


@cache
def _installed() -> tuple[Entry, ...]:
    found = {}
    for point in entrypoints.get_group_all(GROUP):
        package = point.distro.name.replace("_", "-") if point.distro else point.module_name
        target = f"{point.module_name}:{point.object_name}"
        found[point.name, target] = Entry(point.name, f"the package {package}", target, point.load)
    return tuple(found.values())


def _gives_way(entry: Entry) -> bool:
    return entry.source == BUILT_IN and entry.name not in _PROTECTED


def entries() -> list[Entry]:
    """Every entry, by name, without importing any plugin."""
    for module in _BUILT_IN_MODULES:
        import_module(f"caa._terms.{module}")
    others = [*_registered.values(), *_installed()]
    taken = {entry.name for entry in others}
    ours = [e for e in _built_in.values() if not (e.name in taken and _gives_way(e))]
    found = {(e.name, e.target): e for e in (*ours, *others)}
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
    if name.startswith(OURS) and (own := _built_in.get(name.removeprefix(OURS))):
        return own
    candidates = [entry for entry in known if entry.name == name]
    if (name, None) in _forms:
        return Entry(name, BUILT_IN, name, lambda: _forms[name, None])
    if not candidates:
        hint = hints.FUNCTIONS.get(name) or suggest(name, [entry.name for entry in known])
        raise InputError(
            f"There is no term {name!r}. {hint} "
            "If it is a plugin, install or register it; `caa terms` lists what there is."
        )
    return _only(candidates)


def built_in(name: str) -> str:
    """What a default formula must write to get this built-in term."""
    taken = any(entry.name == name and entry.source != BUILT_IN for entry in entries())
    return OURS * taken + name


def kind_of(call: Call) -> Any:
    """The class that a call names."""
    try:
        entry = find(call.name)
        shared = _forms.get((entry.name, len(call.arguments))) if entry.source == BUILT_IN else None
        return shared or entry.load()
    except InputError as error:
        raise call.error(error) from error.__cause__


def construct(call: Call, extra: Mapping[str, Prior | float]) -> tuple[Any, dict[str, Any]]:
    """A new instance for a call, and the priors of its own and of the `extra` parameters."""
    kind = kind_of(call)
    signature = inspect.signature(kind)
    # A growth function's first argument names what it is a function of.
    arguments = call.arguments[issubclass(kind, Growth) :]
    options = {key: x for key, x in call.keywords.items() if key in signature.parameters}
    if call.name == INTERACTION:
        options["slopes"] = tuple(call.transforms)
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
    for column, function in call.transforms.items():
        if call.name == "haulsize":
            raise call.error(f"Write haulsize({column}), which takes the logarithm itself.")
        if not (isinstance(instance, Term) and column in numeric_columns(instance)):
            raise call.error(
                f"{function}({column}) is a number, which this does not take. Write {column} "
                f"alone, or {function}({column}) as a term of its own."
            )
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
            what = f"{call.name}()" if call.name.isidentifier() else "This term"
            hint = hints.KEYWORDS.get(key) if call.name not in RESERVED else None
            raise call.error(f"{what} has no argument {key!r}. {hint or suggest(key, known)}")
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
