"""Convert RDBES, IMR, Reca or StoX files to tables and an analysis.toml that `caa run` takes."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "sources",
        nargs="+",
        metavar="SOURCE",
        help="RDBES tables or IMR's XML, as files, folders or zip files; Reca's .Rdata; or StoX's "
        "biotic and landing data. If wanted, also StoX's files of neighbours, age error and stock "
        "splitting parameters",
    )
    parser.add_argument(
        "--species", metavar="CODE", help="the AphiaID, needed if the data are of several species"
    )
    parser.add_argument(
        "-o", "--output", required=True, type=Path, metavar="DIR", help="the folder to write to"
    )


def run(args: argparse.Namespace) -> None:
    from caa._input.importers import import_files

    analysis = import_files(args.sources, args.output, args.species)
    samples, tonnes = analysis.samples, analysis.landings["weight"].sum() / 1000
    fish = samples["count"].sum() if "count" in samples else len(samples)
    key = "" if analysis.key is None else f"a key of {len(analysis.key):,} fish, "
    print(
        f"Imported {fish:,.0f} fish from {samples['unit'].nunique():,} units "
        f"({samples['age'].count():,} aged), {key}{len(analysis.weighed):,} weights "
        f"and {tonnes:,.1f} tonnes of landings.\n"
        f"The analysis is {args.output / 'analysis.toml'}."
    )
