"""Fit a growth curve to ages and lengths, and find the yield per recruit if asked.

Writes parameters.csv, diagnostics.csv, likelihood.csv, length_at_age.csv and growth.png.
"""

import argparse

from caa._util.messages import InputError

_FILES = ("parameters.csv", "diagnostics.csv", "likelihood.csv", "length_at_age.csv", "growth.png")
_YIELD_FILES = ("yield_per_recruit.csv", "reference_points.csv", "yield_per_recruit.png")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a table with one row per fish")
    add("-o", "--output", metavar="OUT", required=True, help="the folder for the results")
    add(
        "--curve",
        metavar="G",
        default="von_bertalanffy(age)",
        help="as in a formula (default: %(default)s)",
    )
    add("--age", metavar="COLUMN", default="age", help="age in years, taken as given")
    add("--length", metavar="COLUMN", default="length", help="length, in any unit")
    add(
        "--time",
        metavar="COLUMN",
        help="add the time of capture: a fraction of the year, date, month or quarter",
    )
    add("--count", metavar="COLUMN", help="fish per row (default: count, if there is one)")
    add("--by", metavar="COLUMN", help="fit each group, such as sex, on its own")
    add("--error", choices=("lognormal", "normal"), default="lognormal", help="normal is additive")
    add("--interval", metavar="P", type=float, default=0.9, help="its probability (default: 0.9)")
    add("--draws", metavar="N", type=int, default=1000, help="per chain (default: 1000)")
    add("--chains", metavar="N", type=int, default=4, help="(default: 4)")
    add("--seed", metavar="N", type=int, help="the same seed gives the same draws")
    add = parser.add_argument_group(
        "yield per recruit", "Values by age start at age 0, and the last holds for older fish."
    ).add_argument
    add("--mortality", metavar="M", type=float, nargs="+", help="natural mortality per year")
    add("--weight", metavar=("A", "B"), type=float, nargs=2, help="weight = A * length ** B")
    add("--selectivity", metavar="R", type=float, nargs="+", help="(default: 0 0 1)")
    add("--plus-group", metavar="AGE", type=int, help="the age from which fish stop growing")


def run(args: argparse.Namespace) -> None:
    from caa import growth
    from caa._util.arguments import check_interval
    from caa._util.files import write_csv, writing

    def given(*names: str) -> dict:
        return {name: getattr(args, name) for name in names if getattr(args, name) is not None}

    fishery = given("mortality", "weight", "selectivity", "plus_group")
    if fishery and not {"mortality", "weight"} <= set(fishery):
        raise InputError("Yield per recruit needs both --mortality and --weight. Give them.")
    check_interval(args.interval)
    options = given("age", "length", "time", "count", "by", "error", "draws", "chains", "seed")
    with writing(args.output, stale=_YIELD_FILES, always=_FILES) as folder:
        fit = growth.fit(args.file, args.curve, **options)
        settings = {"curve": args.curve, "error": args.error, "seed": fit.seed}
        write_csv(fit.parameters(interval=args.interval), folder / "parameters.csv")
        write_csv(fit.diagnostics(), folder / "diagnostics.csv")
        write_csv(fit.likelihood().assign(**settings), folder / "likelihood.csv")
        write_csv(fit.length_at_age(interval=args.interval), folder / "length_at_age.csv")
        fit.plot(interval=args.interval).savefig(folder / "growth.png", dpi=150)
        shown: list[object] = [fit]
        if fishery:
            yields = fit.yield_per_recruit(**fishery)
            curve, points, figure = (folder / name for name in _YIELD_FILES)
            write_csv(yields.at_effort(interval=args.interval), curve)
            write_csv(yields.reference_points(interval=args.interval), points)
            yields.plot(interval=args.interval).savefig(figure, dpi=150)
            shown.append(yields)
    print(*shown, f"Seed {fit.seed}. The results are in {args.output}.", sep="\n\n")
