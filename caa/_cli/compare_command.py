"""Fit an analysis with each formula or curve, and rank them by how they predict held-out units.

Writes comparison.csv, scores_by_unit.csv, residuals.csv, diagnostics.csv, comparison.png, and
catch_by_model.csv or catch_by_growth.csv.
"""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("analysis", metavar="ANALYSIS", help="an analysis.toml, or the folder that holds one")
    compared = parser.add_mutually_exclusive_group(required=True)
    compared.add_argument(
        "--formula",
        metavar="F",
        action="append",
        help='replaces the formula for its response, such as "age ~ iid(area)"; give one for each',
    )
    compared.add_argument(
        "--growth",
        metavar="G",
        action="append",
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
    add(
        "--hold-out",
        metavar="COLUMN",
        default="unit",
        help="a column, such as boat, whose units are held out together (default: unit)",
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
            sources = analysis.samples, analysis.weights, analysis.landings
            ages = prepare(model, *sources, key=analysis.key).layout.ages
        check_plus_group(output.plus_group, ages)
    kind = "growth" if args.growth else "model"
    tables = "comparison", "scores_by_unit", "residuals", f"catch_by_{kind}", "diagnostics"
    names = [*(f"{name}.csv" for name in tables), "comparison.png"]
    with writing(args.output, always=names) as folder:
        comparison = compare(
            model,
            analysis.samples,
            weights=analysis.weights,
            growth=args.growth,
            formulas=args.formula,
            key=analysis.key,
            hold_out=args.hold_out,
            landings=analysis.landings,
            folds=args.folds,
            **analysis.sampler,
        )
        shown = output.summary
        write_csv(comparison.ranking(), folder / "comparison.csv")
        write_csv(comparison.by_unit(), folder / "scores_by_unit.csv")
        write_csv(comparison.residuals(), folder / "residuals.csv")
        write_csv(comparison.catch_at_age(**shown), folder / f"catch_by_{kind}.csv")
        write_csv(comparison.diagnostics(), folder / "diagnostics.csv")
        comparison.plot(**shown).savefig(folder / "comparison.png", dpi=150)
    print(f"{comparison}\n\nThe results are in {args.output}.")
