"""True values for every parameter: given, realistic, or drawn from the priors."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from caa._model.block import Block
from caa._model.gaussian import GaussianSubmodel
from caa._model.layout import Layout
from caa._model.posterior import variables
from caa._model.precision import Precision
from caa._model.submodel import Submodel
from caa._terms.parameters import Parameters
from caa._util.arrays import Array
from caa._util.messages import InputError, listing, suggest

# Standard deviations of a term's effects, of units and of fish, near those of Northeast Arctic cod.
_SPREADS = {
    "age": (0.3, 0.5, np.nan),
    "length": (0.03, 0.04, 0.08),
    "weight": (0.03, 0.04, 0.1),
    "haulsize": (0.3, 0.7, np.nan),
}
_AGE_RHO = 0.7
_OTHERS = {"unit.age_rho": _AGE_RHO, "fish.age_slope": -0.2, "fish.age_curvature": 0.0}
_CONDITION, _TYPICAL_HAUL = 1e-5, 2000.0


def true_values(layout: Layout, given: Any, rng: np.random.Generator) -> dict[str, Array]:
    """Each of the model's variables, in the shape of one draw. `given` is as in `caa.simulate`."""
    prior = isinstance(given, str) and given == "prior"
    if not (prior or isinstance(given, Mapping | None)):
        raise InputError(f'parameters is {given!r}. Give values by name, or "prior".')
    return _Chooser(layout, {} if prior or given is None else given, rng, prior).choose()


def scalars(values: Mapping[str, Array], prefix: str, parameters: Parameters) -> dict[str, float]:
    """A group of parameters under their short names, the fixed ones too."""
    return parameters.fixed | {name: float(values[f"{prefix}.{name}"]) for name in parameters.free}


def draw_effects(
    precision: Precision,
    own: Mapping[str, float],
    shape: tuple[int, ...],
    rng: np.random.Generator,
    block: Block | None = None,
) -> Array:
    """Effects from the term's precision and constraints, and its `block`'s structure over ages."""
    z = rng.standard_normal((precision.rank, int(np.prod(shape[1:]))))
    if block and block.over_age:
        z = block.over_age.correlate(z, len(block.ages), own)
    if precision.rank:
        z = precision.factor(own)[2].perturb(z)
    return own["sd"] * (precision.basis @ z).reshape(shape)


class _Chooser:
    def __init__(
        self, layout: Layout, given: Mapping[str, Any], rng: np.random.Generator, prior: bool
    ) -> None:
        self.layout, self.rng, self.prior = layout, rng, prior
        self.variables = variables(layout)
        self.values = {name: self._read(name, given[name]) for name in given}

    def _read(self, name: str, value: Any) -> Array:
        if name not in self.variables:
            raise InputError(
                f"parameters: there is no {name!r} to set. {suggest(str(name), self.variables)}"
            )
        variable = self.variables[name]
        if set(getattr(value, "coords", ())) >= set(variable.axes) > set():
            for axis, labels in variable.axes.items():
                if absent := [x for x in labels if x not in value.indexes[axis]]:
                    raise InputError(f"parameters: {name} has no value for {listing(absent)}.")
            value = value.sel(variable.axes).transpose(..., *variable.axes)
        size = int(np.prod(variable.shape))
        try:
            x = np.array(value, dtype=float)
        except (TypeError, ValueError):
            x = np.array(np.nan)
        shapes = tuple(map(len, variable.axes.values())), variable.shape
        if not (
            np.isfinite(x).all() and (x.size == 1 or _squeezed(x.shape) in map(_squeezed, shapes))
        ):
            axes = " by ".join(f"{len(x)} ({axis})" for axis, x in variable.axes.items())
            raise InputError(
                f"parameters: {name} needs {f'{axes} numbers' if axes else 'a number'}."
            )
        return np.resize(x, size).reshape(variable.shape)

    def choose(self) -> dict[str, Array]:
        layout = self.layout
        for submodel in layout.submodels:
            effect, unit, fish = _SPREADS[submodel.plan.response]
            typical = {"unit.sd": unit, "fish.sd": fish, **_OTHERS}
            self._scalars(submodel.name, submodel.plan.noise, typical)
            if isinstance(submodel, GaussianSubmodel):
                self._curve(submodel)
            elif not self.prior:
                self.values.setdefault("age.constant", self._catch_curve()[None])
            for block in submodel.blocks:
                self._effects(submodel, block, effect)
        if stocks := layout.specification.stocks:
            usual = [0.8 if all(s.types) else float(bool(s.types[0])) for s in stocks.members]
            usual *= len(stocks.sexes) or 1
            share = self.rng.random(len(usual)) if self.prior else np.array(usual)
            share = self.values.setdefault("stocks.certain", share)
            if ((share < 0) | (share > 1)).any():
                raise InputError("parameters: stocks.certain needs shares from 0 to 1.")
        return {name: self.values[name] for name in self.variables}

    def _scalars(
        self, prefix: str, parameters: Parameters, usual: Mapping[str, float]
    ) -> dict[str, float]:
        near = parameters.values(parameters.near(usual))[0]
        for short, prior in parameters.free.items():
            name = f"{prefix}.{short}"
            if name not in self.values:
                try:
                    self.values[name] = np.array(
                        prior.sample(self.rng) if self.prior else near[short]
                    )
                except (ValueError, NotImplementedError):
                    raise InputError(
                        f"The prior of {name} cannot be drawn from. Give it a proper one."
                    ) from None
            elif not prior.lower <= self.values[name] <= prior.upper:
                raise InputError(
                    f"parameters: {name} is {self.values[name]:g}. "
                    f"Give a value from {prior.lower:g} to {prior.upper:g}."
                )
        return scalars(self.values, prefix, parameters)

    def _effects(self, submodel: Submodel, block: Block, usual: float) -> None:
        own = self._scalars(block.name, block.parameters, {"sd": usual, "age_rho": _AGE_RHO})
        if block.name in self.values:
            effects = self.values[block.name]
        else:
            # A fixed term's sd says what we do not know, not how much fish differ.
            if not (self.prior or block.term.random or "sd" in block.parameters.free):
                own["sd"] = min(own["sd"], usual)
            with block.blamed():
                shape = self.variables[block.name].shape
                effects = draw_effects(block.precision, own, shape, self.rng, block)
        if submodel is self.layout.age and not (block in submodel.low_rank or block.by_age):
            effects = effects - effects.mean(axis=1, keepdims=True)
        if np.abs(block.precision.constraints @ effects).max(initial=0) > 1e-4:
            raise InputError(
                f"parameters: {block.name} breaks its term's constraints. "
                "Give effects that sum to zero over the levels."
            )
        self.values[block.name] = effects

    def _catch_curve(self) -> Array:
        """Logits of rising selection and steady mortality; each further stock is a little rarer."""
        x = np.linspace(0, 1, len(self.layout.ages))
        curve = -5 * x - np.logaddexp(0, -16 * (x - 0.27))
        return np.concatenate(
            [curve - s * (0.9 - x) for s in range(len(self.layout.stocks) or 1)], dtype=float
        )

    def _curve(self, submodel: GaussianSubmodel) -> None:
        """Growth parameters, constant and slope that come close to a cod's."""
        prefix, parameters = f"{submodel.name}.growth", submodel.growth_parameters
        ages, constant = self.layout.ages, submodel.constant.name
        if self.prior:
            self._scalars(prefix, parameters, {})
            return
        if not submodel.growth:
            self.values.setdefault(constant, np.log([_TYPICAL_HAUL]))
            return
        by_length = submodel.plan.response == "length"
        stock = (self.layout.length if by_length else self.layout.weight).index(submodel)
        x = np.linspace(ages[0] + 0.3, ages[-1] + 1, 30)
        length = 120 * 0.9**stock * -np.expm1(-2 * (x + 0.5) / (ages[-1] + 2))
        size = length if by_length else _CONDITION * length**3
        if submodel.regressor == "length":
            x = length
        unknown = any(f"{prefix}.{name}" not in self.values for name in parameters.free)
        start = submodel.curves.for_all(submodel.growth.start(x, size)) if unknown else {}
        g = submodel.finite_curve(x, self._scalars(prefix, parameters, start), np.zeros(1, np.intp))
        g, slope = g @ submodel.node_weights, np.ones(1)
        if submodel.slope:
            slope = self.values.setdefault(submodel.slope.name, np.polyfit(g, np.log(size), 1)[:1])
        self.values.setdefault(constant, np.mean(np.log(size) - slope * g, keepdims=True))


def _squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(size for size in shape if size != 1)
