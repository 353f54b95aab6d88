"""Estimate catch-at-age as an analysis.toml describes.

Writes catch_at_age.csv, catch_at_length.csv, catch.nc, fit.nc and report.html, and whatever else
[output] asks for. Earlier results are replaced whole, and only if the run succeeds.
"""

from __future__ import annotations

import argparse
import os
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from caa._api.catch import Catch
    from caa._api.fit import Fit
    from caa._settings import Output

_BY, _AT_LENGTH = "catch_at_age_by.csv", "catch_at_length.csv"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("analysis", metavar="ANALYSIS", help="an analysis.toml, or the folder that holds one")
    add("-o", "--output", metavar="OUT", required=True, help="the folder for the results")


def run(args: argparse.Namespace) -> None:
    run_analysis(args.analysis, args.output)


def run_analysis(path: str | os.PathLike[str], out: str | os.PathLike[str]) -> None:
    """Check, sample, write the results to the folder `out`, and print the catch at age."""
    from caa._api.analysis import prepare_analysis
    from caa._api.model import sample
    from caa._output.exports import FILES
    from caa._settings import read_analysis
    from caa._util.files import writing
    from caa._util.messages import recording

    analysis = read_analysis(path)
    output = analysis.output
    # Within one recording, a note is shown only the first time.
    with recording():
        prepared = prepare_analysis(analysis)
        assert prepared.landings
        with writing(out, stale=(_BY, _AT_LENGTH, *FILES)) as folder:
            fit = sample(prepared, **analysis.sampler)
            catch = fit._predict(prepared.landings, [], output.plus_group, lengths=True)
            _write(fit, catch, output, folder)
    print(catch._text(**output.summary))
    print(f"\nSeed {fit.seed}. The results are in {out}; open {Path(out) / 'report.html'}.")


def _write(fit: Fit, catch: Catch, output: Output, folder: Path) -> None:
    from caa._output.exports import write_exports
    from caa._util.files import write_csv

    shown = output.summary
    write_csv(catch.at_age(**shown), folder / "catch_at_age.csv")
    if output.by:
        write_csv(catch.at_age(output.by, **shown), folder / _BY)
    if catch._layout.length:
        write_csv(catch.at_length(**shown), folder / _AT_LENGTH)
    write_exports(
        catch,
        folder,
        formats=output.formats,
        year=output.year,
        plus_group=output.plus_group,
        intercatch=output.intercatch,
    )
    catch.report(folder / "report.html", output.by, **shown)
    catch.save(folder / "catch.nc")
    fit.save(folder / "fit.nc")
