"""What the checks of terms and of growth functions share."""

import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from caa._api.fit import Fit, load
from caa._api.model import Model
from caa._terms import registry
from caa._terms.formula import Call, parse_call, write_call
from caa._terms.growth import Growth
from caa._terms.parameters import Parameters, quantile, unconstrain
from caa._terms.term import Term
from caa._util.messages import InputError, recording, suggest

# Posterior standard deviations from the truth. Far enough that chance seldom fails a right term.
TOO_FAR = 4.5


class Failure(Exception):
    """What a check found."""


def require(holds: Any, problem: str) -> None:
    if not holds:
        raise Failure(problem)


def close(a: Any, b: Any) -> bool:
    """Equal but for rounding, relative to the largest entry."""
    a, b = np.asarray(a, dtype=float), np.asarray(b, dtype=float)
    reach = 1e-7 * np.abs(b[np.isfinite(b)]).max(initial=1e-5)
    return a.shape == b.shape and np.allclose(a, b, rtol=0, atol=reach, equal_nan=True)


def at(values: Mapping[str, float]) -> str:
    return " at " * bool(values) + ", ".join(f"{key} = {x:.4g}" for key, x in values.items())


@contextmanager
def called(subject: Any, base: type[Term] | type[Growth], argument: str) -> Iterator[Call]:
    """A call that names the subject: text as in a formula, a class, or an instance."""
    if isinstance(subject, str):
        bare = subject.strip().isidentifier()
        call = parse_call(f"{subject.strip()}({argument})" if bare else subject)
        if not issubclass(registry.kind_of(call), base):
            other = "check_growth" if base is Term else "check_term"
            raise call.error(f"This is no caa.{base.__name__}. Use {other}.")
        yield call
        return
    if isinstance(subject, base):
        kind, arguments = _like(subject), getattr(subject, "columns", (argument,))
    elif isinstance(subject, type) and issubclass(subject, base):
        kind, arguments = subject, (argument,)
    else:
        raise InputError(
            f"{subject!r} is no caa.{base.__name__}. Give a subclass, an instance, or text as in a "
            "formula."
        )
    name = f"checked_{kind.__name__}"
    with registry.lending(name, kind):
        yield parse_call(write_call(Call(name, tuple(arguments))))


def _like(instance: Any) -> Any:
    """A class whose instances are copies of this one."""

    def copy_state(self: Any, *columns: str) -> None:
        vars(self).update(deepcopy(vars(instance)))

    kind = type(instance)
    return type(kind.__name__, (kind,), {"__init__": copy_state, "__module__": kind.__module__})


def run_checks(
    call: Call,
    case: Any,
    known: Mapping[str, Callable[[Any], None]],
    chosen: Iterable[str] | None,
    stated: Mapping[str, Callable[[Any], None]],
) -> None:
    """Stop at the first failure, since each check counts on those before it.

    The checks of what the author has `stated` are always made, and before any that fits a model.
    """
    names = list(known if chosen is None else [chosen] if isinstance(chosen, str) else chosen)
    for name in names:
        if name not in known:
            raise InputError(f"There is no check {name!r}. {suggest(name, known)}")
    checks = {name: check for name, check in known.items() if name in names}
    fitting = {name: checks.pop(name) for name in ("saving", "recovery") if name in checks}
    for name, check in [*checks.items(), *stated.items(), *fitting.items()]:
        heading = f"{call.text.removeprefix('checked_')} fails the check of {name}"
        try:
            with recording(mute=True):
                check(case)
        except Failure as failure:
            raise AssertionError(f"{heading}. {failure}") from None
        except Exception as error:
            raise AssertionError(f"{heading}, with {type(error).__name__}: {error}") from error


def values_near(parameters: Parameters, wanted: Mapping[str, float]) -> dict[str, float]:
    return parameters.values(parameters.near(wanted))[0]


def spread_of(parameters: Parameters, rng: np.random.Generator) -> list[dict[str, float]]:
    """Values across the priors: each parameter at several quantiles, in its own random order."""
    grid = {
        name: [quantile(prior, p) for p in rng.permutation([0.02, 0.15, 0.35, 0.6, 0.85, 0.98])]
        for name, prior in parameters.free.items()
    }
    rows = [dict(zip(grid, row, strict=True)) for row in zip(*grid.values(), strict=True)]
    return [values_near(parameters, row) for row in [{}, *rows]]


def sample(model: Model, fish: pd.DataFrame, seed: int, draws: int = 300) -> Fit:
    settings: dict[str, Any] = {"chains": 1, "cores": 1, "progress": False}
    return model.fit(fish, draws=draws, warmup=draws // 2, seed=seed, **settings)


def require_saving(model: Model, fish: pd.DataFrame, landings: pd.DataFrame, seed: int) -> None:
    """A fit must survive the way to a worker process, and to a file."""
    fit = sample(model, fish, seed, draws=10)
    with tempfile.TemporaryDirectory() as folder:
        fit.save(Path(folder) / "fit.nc")
        loaded = load(Path(folder) / "fit.nc")
    copies = {"pickling": cloudpickle.loads(cloudpickle.dumps(fit)), "loading": loaded}
    expected = fit.predict(landings).at_age()["number"]
    require(np.isfinite(expected).all(), "The catch that it predicts is not finite.")
    for way, other in copies.items():
        require(
            close(other.predict(landings).at_age()["number"], expected),
            f"The catch changes on {way} a fit. Make `setup` depend on its arguments alone.",
        )


def require_parameters(
    fit: Fit, prefix: str, parameters: Parameters, truth: Mapping[str, float]
) -> None:
    """Judged on the scale that the sampler moves on, where posteriors are closest to normal."""
    for name, prior in parameters.free.items():
        draws = fit._posterior.flat[f"{prefix}.{name}"]
        z = np.array([unconstrain(prior, x) for x in draws])
        require(
            abs(z.mean() - unconstrain(prior, truth[name])) < TOO_FAR * z.std(),
            f"Data simulated with {prefix}.{name} = {truth[name]:.3g} give {draws.mean():.3g} ± "
            f"{draws.std():.2g}.",
        )
