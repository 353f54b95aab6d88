"""Convert Reca or StoX files to CSV tables and an analysis.toml that `caa run` takes."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "sources",
        nargs="+",
        metavar="SOURCE",
        help="Reca's .Rdata, or StoX's biotic and landing data; and, if wanted, StoX's files of "
        "neighbours, age error and stock splitting parameters",
    )
    parser.add_argument(
        "-o", "--output", required=True, type=Path, metavar="DIR", help="the folder to write to"
    )


def run(args: argparse.Namespace) -> None:
    from caa._input.importers import import_files

    analysis = import_files(args.sources, args.output)
    samples, tonnes = analysis.samples, analysis.landings["weight"].sum() / 1000
    print(
        f"Imported {len(samples):,} fish from {samples['unit'].nunique():,} units "
        f"({samples['age'].count():,} aged), {len(analysis.weighed):,} weights "
        f"and {tonnes:,.1f} tonnes of landings.\n"
        f"The analysis is {args.output / 'analysis.toml'}."
    )
