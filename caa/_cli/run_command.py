"""Estimate catch-at-age as an analysis.toml describes.

Writes catch_at_age.csv, catch_at_length.csv, design_based.csv, checks.csv, catch.nc, fit.nc and
report.html, and whatever else [output] asks for. Earlier results are replaced whole, and only if
the run succeeds.
"""

import argparse
import os
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("analysis", metavar="ANALYSIS", help="an analysis.toml, or the folder that holds one")
    add("-o", "--output", metavar="OUT", required=True, help="the folder for the results")


def run(args: argparse.Namespace) -> None:
    run_and_print(args.analysis, args.output)


def run_and_print(path: str | os.PathLike[str], out: str | os.PathLike[str]) -> None:
    """Write the results to the folder `out`, and print the catch at age and the verdict."""
    from caa._api.run import run_analysis
    from caa._output.checks.verdict import verdict
    from caa._settings import read_analysis

    analysis = read_analysis(path)
    catch = run_analysis(analysis, out)
    print(catch._text(**analysis.output.summary))
    seed = catch._prediction.posterior.seed
    print(f"\nSeed {seed}. The results are in {out}; open {Path(out) / 'report.html'}.")
    print(f"\n{verdict(catch, analysis.output.plus_group).text()}")
