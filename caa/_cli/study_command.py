"""Test the intervals on simulated data or on your own samples, or compare sampling designs.

Writes summary.csv (by age), overall.csv, estimates.csv and study.png; with --calibrate,
calibration.csv, ranks.csv and study.png; with --halves, halves.csv. Finished replicates are kept in
OUT/checkpoints, so the same command resumes a study that was stopped, and a larger N adds to it.
"""

import argparse
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from caa._util.messages import InputError

_FILES = ("summary.csv", "overall.csv", "estimates.csv", "calibration.csv", "ranks.csv")
_HALVES = "halves.csv"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "study",
        metavar="STUDY",
        help="a TOML file, or a built-in study such as flatfish or one-covariate",
    )
    add("-o", "--output", metavar="OUT", required=True, type=Path, help="the folder for results")
    add(
        "--replicates",
        metavar="N",
        type=int,
        help="(default: 400, 100 splits, or 20 of each design)",
    )
    add(
        "--method",
        dest="methods",
        metavar="M",
        action="append",
        help="model, model-aged, bootstrap or bootstrap-aged; may be repeated (default: all)",
    )
    add("--calibrate", action="store_true", help="rank a truth that is drawn from the priors")
    add(
        "--halves",
        metavar="COLUMN",
        nargs="?",
        const="unit",
        help="STUDY is an analysis.toml: fit random halves of its samples, split by unit or COLUMN",
    )
    add("--seed", metavar="N", type=int, help="(default: 1)")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--cores", metavar="N", type=int, help="local processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")


@contextmanager
def _cluster(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install distributed") from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r}: {error}\n"
            "Give the address that `dask scheduler` prints."
        ) from None
    with client:
        yield client.get_executor(pure=False)


@contextmanager
def _started(args: argparse.Namespace, always: list[str]) -> Iterator[tuple[Path, dict[str, Any]]]:
    """The folder to write to, and the keywords that every study takes."""
    from caa._util.files import writing

    given = {name: getattr(args, name) for name in ("replicates", "methods", "seed", "cores")}
    options = {name: x for name, x in given.items() if x is not None}
    with (
        writing(args.output, stale=(*_FILES, _HALVES), always=always) as folder,
        _cluster(args.scheduler) as executor,
    ):
        yield folder, options | {"executor": executor, "checkpoints": args.output / "checkpoints"}


def _halves(args: argparse.Namespace) -> None:
    from caa import Model, study
    from caa._settings import read_analysis
    from caa._util.files import write_csv

    if args.calibrate or args.methods:
        raise InputError("--halves takes neither --calibrate nor --method. Leave them out.")
    analysis = read_analysis(args.study)
    with _started(args, [_HALVES]) as (folder, options):
        table = study.split_halves(
            Model(*analysis.formulas, **analysis.model),
            *(analysis.samples, analysis.landings, analysis.weights),
            key=analysis.key,
            by=args.halves,
            plus_group=analysis.output.plus_group,
            **options,
        )
        write_csv(table, folder / _HALVES)
    print("The halves' differences over what they claim (about 1 if the intervals are honest):")
    print(table.to_string(index=False, float_format="{:.2f}".format))
    print(f"\nThe results are in {args.output}.")


def run(args: argparse.Namespace) -> None:
    from caa import study
    from caa._util.files import write_csv
    from caa.study._scenario import NAMES
    from caa.study._settings import read_design

    if args.halves is not None:
        return _halves(args)
    own = args.study not in NAMES and Path(args.study).is_file()
    plan = read_design(args.study) if own else None
    if plan and args.calibrate:
        raise InputError("A [design] cannot be calibrated. Leave --calibrate out.")
    if args.methods and (plan or args.calibrate):
        raise InputError("Only a coverage study has methods. Leave --method out.")
    with _started(args, ["study.png"]) as (folder, options):
        result: Any
        if args.calibrate:
            result = study.calibrate(args.study, **options)
            tables = {"calibration": result.summary(), "ranks": result.ranks}
        else:
            result = study.design(**plan, **options) if plan else study.run(args.study, **options)
            tables = {"summary": result.summary(), "overall": result.overall()}
            tables["estimates"] = result.estimates
        for name, table in tables.items():
            write_csv(table, folder / f"{name}.csv")
        result.plot().savefig(folder / "study.png", dpi=150)
    print(f"{result}\n\nThe results are in {args.output}.")
