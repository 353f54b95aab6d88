"""Report every fault in an analysis, what was read and assumed, and samples against landings.

Nothing is sampled or written.
"""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "analysis", metavar="ANALYSIS", help="an analysis.toml, or the folder that holds one"
    )


def run(args: argparse.Namespace) -> None:
    from caa._api.analysis import prepare_analysis
    from caa._model import design
    from caa._output.checks import coverage
    from caa._settings import read_analysis
    from caa._util.messages import recording

    with recording() as notes:
        prepared = prepare_analysis(read_analysis(args.analysis))
    layout, landings = prepared.layout, prepared.landings
    assert landings
    cells = coverage.coverage(layout, landings, coverage.cell_columns(layout, landings))
    counted = landings.given()["weight"].isna().any()
    amount = landings.describe() if counted else f"{cells['tonnes'].sum():,.1f} tonnes"
    landed = f"{amount} landed in {len(landings.table):,} rows"
    table = cells.assign(
        tonnes=cells["tonnes"].map("{:,.1f}".format), share=cells["share"].map("{:.1%}".format)
    ).reset_index(allow_duplicates=True)
    lack = (cells["tonnes"] > 0) * (1 * (cells["aged units"] == 0) + (cells["units"] == 0))
    table[""] = lack.map({0: "", 1: "no ages", 2: "no samples"}).to_numpy()
    warnings = sum(text.startswith("Warning") for text in notes)
    print(
        "Read",
        *(f"  {line}" for line in (*coverage.describe_samples(layout), landed)),
        "\nDesign",
        *(f"  {line}" for line in design.describe(layout, landings)),
        "\nModel",
        *layout.specification.describe(layout.ages),
        "\nSamples against landed weight",
        *(line.rstrip() for line in table.to_string(index=False).splitlines()),
        f"\n{coverage.describe(cells)}",
        f"No faults{f', and {warnings} warning' + 's' * (warnings > 1) if warnings else ''}.",
        sep="\n",
    )
