"""Fits and catches as NetCDF files, without pickle. docs/architecture.md has the format."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from caa._input.data import Landings, Samples
from caa._model.dataset import Dataset
from caa._model.layout import Layout
from caa._model.posterior import SAMPLED_SHARES, Posterior, variables
from caa._model.rounding import packing
from caa._model.specification import Specification
from caa._sampler.chain import Snapshot
from caa._sampler.sweep import Schedule
from caa._terms import registry
from caa._util.files import replacing
from caa._util.labelled import Labelled
from caa._util.messages import Advice, InputError, recording
from caa._version import __version__

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 2
PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class StoredFit:
    posterior: Posterior
    notes: list[Advice]
    schedule: Schedule
    ends: list[Snapshot]


@dataclass(frozen=True)
class StoredCatch:
    posterior: Posterior
    notes: list[Advice]
    catch: xr.Dataset
    landings: Landings
    averaged: dict[str, Any]


def save_fit(path: PathLike, fit: StoredFit) -> None:
    arrays = [np.concatenate([x.ravel() for x in end.arrays.values()]) for end in fit.ends]
    index = {
        "schedule": asdict(fit.schedule),
        "sweep": fit.ends[0].sweep,
        "shapes": {name: x.shape for name, x in fit.ends[0].arrays.items()},
        "random": [end.random for end in fit.ends],
    }
    state = Labelled({"state": (("chain", "value"), arrays)}, attrs={"index": json.dumps(index)})
    posterior = fit.posterior.labelled()
    for name, attrs in packing(fit.posterior.layout, fit.posterior.draws).items():
        posterior.data[name] += (attrs,)
    groups = {"posterior": posterior, "sampler": state}
    _write(path, "fit", fit.posterior, fit.notes, groups)


def save_catch(
    path: PathLike,
    posterior: Posterior,
    notes: list[Advice],
    catch: Labelled,
    landings: Landings,
    averaged: Mapping[str, Any],
) -> None:
    """The parameters go along, so that any breakdown can be made later.

    Effects that prediction averages over are many, and only checks need them: `averaged` has a few
    draws of each.
    """
    kept = {name: x for name, x in posterior.draws.items() if name not in averaged}
    few = {k: ([f"{k}.axis{i}" for i in range(x.ndim)], x) for k, x in averaged.items()}
    groups = {
        "posterior": catch,
        "parameters": Posterior(posterior.layout, kept, posterior.seed).labelled(),
        "averaged": Labelled(few),
        "landings": _from_table(landings.table, landings.name),
    }
    _write(path, "catch", posterior, notes, groups)


def _write(
    path: PathLike,
    kind: str,
    posterior: Posterior,
    notes: list[Advice],
    groups: dict[str, Labelled],
) -> None:
    from caa._util.netcdf import write_groups

    specification, dataset = posterior.layout.specification, posterior.layout.dataset
    model = {
        "formulas": specification.formulas,
        "ages": [int(dataset.ages[0]), int(dataset.ages[-1])],
        "neighbours": dataset.neighbours,
        "priors": specification.priors,
        "length_only": specification.length_only,
        "stocks": specification.stocks and specification.stocks.settings(),
        "delta_age": specification.delta_age,
        "defaults": specification.defaults,
        "sex": specification.sex,
        "parts": specification.parts,
        "columns": dict(specification.reading.columns),
        "units": dict(specification.reading.units),
    }
    attrs = {
        "kind": f"caa {kind}",
        "format_version": FORMAT_VERSION,
        "caa_version": __version__,
        "seed": posterior.seed,
        "model": json.dumps(model),
        "sexes": json.dumps(dataset.sexes),
        "plugins": json.dumps(specification.plugins()),
        "notes": json.dumps(notes),
        "advice": json.dumps([vars(advice) for advice in notes]),
    }
    dims = ("true_stock", "certainty", "read_age", "true_age")
    groups["age_error"] = Labelled({"chance": (dims, dataset.age_error)})
    if posterior.sampled is not None:
        margins = ("chain", "draw", "margin", "class"), posterior.draws[SAMPLED_SHARES]
        units = ("moment", "unit", "class"), posterior.sampled
        groups["sampled"] = Labelled({"margins": margins, "units": units})
    tables = {"samples": dataset.samples, "weights": dataset.weights, "key": dataset.key}
    for name, table in tables.items():
        if table:
            groups[f"{name}_units"] = _from_table(table.units, table.name)
            groups[f"{name}_fish"] = _from_table(table.fish, table.name)
    with replacing(path) as scratch:
        write_groups(scratch, attrs, groups)


def _from_table(table: pd.DataFrame, name: str) -> Labelled:
    """Labels are stored as codes, and names in an attribute, since they may hold any character."""
    columns, data = [], dict[str, tuple[Any, ...]]()
    for i, column in enumerate(table):
        values, labels = table[column].to_numpy(), None
        if values.dtype == object:
            values, found = pd.factorize(values, use_na_sentinel=False)
            labels = list(found)
        columns.append({"name": column, "labels": labels})
        data[f"column{i}"] = ("row",), values
    return Labelled(data, attrs={"name": name, "columns": json.dumps(columns)})


def _to_table(group: xr.Dataset) -> pd.DataFrame:
    table = {}
    for i, column in enumerate(json.loads(group.attrs["columns"])):
        values = group[f"column{i}"].to_numpy()
        if column["labels"] is not None:
            values = np.array(column["labels"], dtype=object)[values]
        table[column["name"]] = pd.Series(values, dtype=values.dtype)
    return pd.DataFrame(table)


def read(path: PathLike) -> StoredFit | StoredCatch:
    import xarray as xr

    path = Path(path).expanduser()
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a file in it, such as {path / 'fit.nc'}.")
    if not path.is_file():
        raise InputError(f"There is no file {path}. Give the path of a saved fit or catch.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="sort") as tree:
            attrs = dict(tree.attrs)
            _check_header(path, attrs)
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
        with recording(mute=True):
            return _restore(path, attrs, groups)
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is cut short, damaged, or no file of caa's ({type(error).__name__}: {error}). "
            "Copy it again, or run the analysis again."
        ) from error


def _check_header(path: PathLike, attrs: dict[Any, Any]) -> None:
    if attrs.get("kind") not in ("caa fit", "caa catch"):
        raise InputError(f"{path} is no fit or catch. Give a file that caa saved.")
    if attrs["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {attrs['format_version']}, from caa "
            f"{attrs['caa_version']}. This is caa {__version__}, which reads up to "
            f"{FORMAT_VERSION}. Upgrade caa."
        )
    known = {entry.name for entry in registry.entries() if entry.source != registry.BUILT_IN}
    for name, source in json.loads(attrs["plugins"]).items():
        if name not in known:
            remedy = (
                "Install it" if source.startswith("the package") else "Run its definition first"
            )
            raise InputError(f"{path} uses {name}(...), which comes from {source}. {remedy}.")


def _restore(
    path: PathLike, attrs: dict[Any, Any], groups: dict[str, xr.Dataset]
) -> StoredFit | StoredCatch:
    # Format 1 knew only the report's model.
    model = {"defaults": "report"} | json.loads(attrs["model"])
    layout = _layout(model, tuple(json.loads(attrs.get("sexes", "[]"))), groups)
    for name, source in layout.specification.plugins().items():
        if name not in json.loads(attrs["plugins"]):
            raise InputError(
                f"{path} was fitted with the built-in {name}(...), which {source} now replaces. "
                "Uninstall or rename that plugin."
            )
    is_fit, draws = attrs["kind"] == "caa fit", {}
    saved = groups["posterior" if is_fit else "parameters"]
    for name, variable in variables(layout).items():
        if is_fit or name in saved:
            if any(list(saved[axis].to_numpy()) != list(x) for axis, x in variable.axes.items()):
                raise InputError(
                    f"{path}: the term {name} now has other levels than when it was fitted. "
                    "Install the version of its plugin that made the file."
                )
            draws[name] = saved[name].to_numpy().reshape(*saved[name].shape[:2], *variable.shape)
    sampled = None
    if "sampled" in groups:
        draws[SAMPLED_SHARES], sampled = (
            groups["sampled"][x].to_numpy() for x in ("margins", "units")
        )
    posterior, notes = Posterior(layout, draws, int(attrs["seed"]), sampled), _advice(attrs)
    if not is_fit:
        landings = Landings(_to_table(groups["landings"]), groups["landings"].attrs["name"])
        averaged = {str(name): x.to_numpy() for name, x in groups["averaged"].items()}
        return StoredCatch(posterior, notes, groups["posterior"], landings, averaged)
    index = json.loads(groups["sampler"].attrs["index"])
    cuts = np.cumsum([np.prod(shape, dtype=int) for shape in index["shapes"].values()])
    ends = []
    for state, random in zip(groups["sampler"]["state"].to_numpy(), index["random"], strict=True):
        parts = zip(index["shapes"].items(), np.split(state, cuts[:-1]), strict=True)
        arrays = {name: x.reshape(shape) for (name, shape), x in parts}
        ends.append(Snapshot(arrays, random, index["sweep"]))
    return StoredFit(posterior, notes, Schedule(**index["schedule"]), ends)


def _advice(attrs: dict[Any, Any]) -> list[Advice]:
    if "advice" in attrs:
        return [Advice(**fields) for fields in json.loads(attrs["advice"])]
    # Format 1 kept only the sentences.
    return [
        Advice(
            "warning" if text.startswith("Warning: ") else "note",
            text.removeprefix("Warning: "),
            kind="convergence" if "`draws`" in text or "draws = " in text else "",
        )
        for text in json.loads(attrs["notes"])
    ]


def _layout(model: dict[str, Any], sexes: tuple[str, ...], groups: dict[str, xr.Dataset]) -> Layout:
    ages = np.arange(model["ages"][0], model["ages"][1] + 1)
    errors = groups["age_error"]["chance"].to_numpy()
    if not (errors == np.eye(len(ages))).all():
        frames = [[pd.DataFrame(x, index=ages, columns=ages) for x in stock] for stock in errors]
        if model["stocks"]:
            names = (name for name in model["stocks"] if name != "column")
            for name, pair in zip(names, frames, strict=False):
                model["stocks"][name]["age_error"] = pair
        else:
            model["age_error"] = frames[0][0]

    def table(name: str) -> Samples:
        units, fish = groups[f"{name}_units"], groups[f"{name}_fish"]
        return Samples(_to_table(units), _to_table(fish), units.attrs["name"])

    weights, key = (table(x) if f"{x}_fish" in groups else None for x in ("weights", "key"))
    dataset = Dataset(table("samples"), weights, ages, model["neighbours"], errors, key, sexes)
    return Layout(Specification(**model), dataset)
