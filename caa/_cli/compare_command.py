"""Fit an analysis with each growth function, and rank them by how they predict held-out units.

Writes comparison.csv, residuals.csv, catch_by_growth.csv, diagnostics.csv and comparison.png.
"""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("analysis", metavar="ANALYSIS", help="an analysis.toml, or the folder that holds one")
    add(
        "--growth",
        metavar="G",
        action="append",
        required=True,
        help='a curve as in a formula, such as "gompertz(age)"; give one --growth for each',
    )
    add("-o", "--output", metavar="OUT", required=True, help="the folder for the results")
    add(
        "--folds",
        metavar="N",
        type=int,
        default=10,
        help="parts to split the units into (default: 10)",
    )


def run(args: argparse.Namespace) -> None:
    from caa._api.comparison.compare import compare
    from caa._api.model import Model, prepare
    from caa._predict.summaries import check_plus_group
    from caa._settings import read_analysis
    from caa._util.files import write_csv, writing
    from caa._util.messages import recording

    analysis = read_analysis(args.analysis)
    model, output = Model(*analysis.formulas, **analysis.model), analysis.output
    if output.plus_group is not None:
        # The ages may come from the samples, and a wrong plus group should not wait for the fits.
        with recording(mute=True):
            ages = prepare(model, analysis.samples, analysis.weights, analysis.landings).layout.ages
        check_plus_group(output.plus_group, ages)
    with writing(args.output) as folder:
        comparison = compare(
            model,
            analysis.samples,
            weights=analysis.weights,
            growth=args.growth,
            landings=analysis.landings,
            folds=args.folds,
            **analysis.sampler,
        )
        shown = output.summary
        write_csv(comparison.ranking(), folder / "comparison.csv")
        write_csv(comparison.residuals(), folder / "residuals.csv")
        write_csv(comparison.catch_at_age(**shown), folder / "catch_by_growth.csv")
        write_csv(comparison.diagnostics(), folder / "diagnostics.csv")
        comparison.plot(**shown).savefig(folder / "comparison.png", dpi=150)
    print(f"{comparison}\n\nThe results are in {args.output}.")
