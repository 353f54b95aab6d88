"""Write simulated samples, landings and an analysis.toml to a folder, and run the analysis."""

import argparse
import sys
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "directory",
        nargs="?",
        default=Path("caa-demo"),
        type=Path,
        metavar="DIR",
        help="the folder to write to (default: caa-demo); the results go in DIR/results",
    )


def run(args: argparse.Namespace) -> None:
    from caa._api.simulation.demo import write_demo
    from caa._cli.run_command import run_and_print

    analysis = write_demo(args.directory)
    print(f"Wrote simulated data and {analysis}. Running it.", file=sys.stderr)
    run_and_print(analysis, args.directory / "results")
