"""Run caa and its peers side by side, and print effective draws of catch-at-age per second.

Each program runs alone, in a process held to one core and one thread. Its time covers reading,
warm-up, sampling and prediction (for NumPyro, compiling too), but not imports or output files.
"Main" ages have at least 1% of the reference catch. A ratio is caa's rate over the peer's.
Each posterior is also checked against the reference, which Reca, with priors of its own, need not
match. NumPyro needs `pip install numpyro`; Reca needs Rscript and the R package Reca.
"""

import argparse
import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

HERE = Path(__file__).resolve().parent
SHARED = HERE.parents[3] / "shared"

RECA_FILES = {"cod": "cod_2015", "herring": "sild_u_pl_cov", "blue_whiting": "r43bugRstoxFDA"}
# A chain on cod takes Reca minutes, and NumPyro far longer.
CHAINS = {
    "cod": {"caa": 4, "reca": 1},
    "herring": {"caa": 4, "reca": 4, "numpyro": 4},
    "blue_whiting": {"caa": 4, "reca": 4, "numpyro": 4},
}
PEERS = ["reca", "numpyro"]

ONE_THREAD = {
    **{f"{pool}_NUM_THREADS": "1" for pool in ("OMP", "OPENBLAS", "MKL")},
    "VECLIB_MAXIMUM_THREADS": "1",
    "JAX_PLATFORMS": "cpu",
    "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false",
}

ROW = "{:<13}{:<8}{:>7}{:>8}{:>8}{:>9}{:>8}{:>7}{:>9}{:>9}{:>8}{:>8}  {}"
HEADER = [
    ",,,wall,CPU,ESS,ESS,worst,ESS/s,ESS/s,ratio,ratio,against",
    "data,program,chains,s,s,main,all,R-hat,main,all,main,all,the reference",
]


def installed(program):
    if program == "reca":
        check = ["Rscript", "-e", "library(Reca)"]
        return shutil.which("Rscript") and not subprocess.run(check, capture_output=True).returncode
    return importlib.util.find_spec(program) is not None


def command(program, data, output, chains, options):
    run = [output, chains, options.warmup, options.draws, options.seed]
    if program == "reca":
        file = SHARED / "data" / "native" / f"{RECA_FILES[data]}.Rdata"
        return ["Rscript", HERE / "run_reca.R", file, *run, "car" if data == "cod" else "iid"]
    analysis = SHARED / "data" / data / "analysis.toml"
    return [sys.executable, HERE / f"run_{program}.py", analysis, *run]


def run_program(program, data, chains, options):
    """The draws, the seconds and any remark of one program on one data set."""
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder)
        subprocess.run(
            [str(part) for part in command(program, data, output, chains, options)],
            cwd=output,
            env={**os.environ, **ONE_THREAD},
            capture_output=True,
            text=True,
            errors="replace",
            check=True,
        )
        note = output / "note.txt"
        return (
            pd.read_csv(output / "draws.csv"),
            pd.read_csv(output / "seconds.csv").iloc[0],
            f"; {note.read_text()}" if note.exists() else "",
        )


def mixing(draws):
    """Bulk effective sample size and rank-normalised R-hat of the number at each age."""
    number = draws.set_index(["age", "chain", "draw"])["number"].to_xarray()
    values = number.to_numpy()
    # R-hat needs two chains: a lone one is compared with itself, half against half.
    if number.sizes["chain"] == 1:
        half = number.sizes["draw"] // 2
        compared = values[..., : 2 * half].reshape(len(values), 2, half)
    else:
        compared = values
    columns = {"ess": array_stats.ess(values, method="bulk"), "rhat": array_stats.rhat(compared)}
    return pd.DataFrame(columns, index=number["age"].to_numpy())


def agreement(draws, reference):
    """The verdict by the rule in the reference's README, and the share of the catch misplaced."""
    by_age = draws.groupby("age")
    mean, number = by_age.mean().reindex(reference.index), by_age["number"]

    def near(values, column, tolerance):
        return abs(values / reference[column] - 1) <= tolerance

    error = abs(mean["number"] - reference["number"])
    means_agree = (
        (error <= 0.25 * reference["sd"])
        & near(number.std(), "sd", 0.2)
        & near(mean["mean_length"], "mean_length", 0.01)
        & near(mean["mean_weight"], "mean_weight", 0.02)
    )
    medians_agree = (number.median() / reference["median"]).between(1 / 1.5, 1.5)
    agrees = means_agree.where(reference["sd"] < 0.4 * reference["number"], medians_agree)
    off = f"{error.sum(skipna=False) / reference['number'].sum():.1%} off"
    if agrees.all():
        return f"agrees, {off}"
    return f"differs at {(~agrees).sum()} of {len(agrees)} ages, {off}"


def figure(value):
    """Three significant digits or a whole number, never an exponent."""
    if value >= 100:
        return f"{value:.0f}"
    return np.format_float_positional(value, precision=3, fractional=False, trim="-")


def compare(data, programs, options):
    """Print a line for each program as it finishes. Return whether all of them ran."""
    reference = pd.read_csv(SHARED / "reference" / f"{data}.csv", index_col="age")
    main_ages = reference["number"] >= 0.01 * reference["number"].sum()
    rates, all_ran = {}, True
    for program in programs:
        if program not in CHAINS[data]:
            continue
        chains = getattr(options, f"{program}_chains") or CHAINS[data][program]
        try:
            draws, seconds, note = run_program(program, data, chains, options)
        except subprocess.CalledProcessError as failure:
            print(f"{program} failed on {data}:\n{failure.stderr[-2000:]}", file=sys.stderr)
            all_ran = False
            continue
        ages = mixing(draws)
        ess = np.array([ages["ess"][main_ages].min(skipna=False), ages["ess"].min(skipna=False)])
        rates[program] = ess / seconds[options.clock]
        has_ratio = program != "caa" and "caa" in rates
        line = ROW.format(
            data,
            program,
            chains,
            *map(figure, [seconds["wall"], seconds["cpu"], *ess]),
            f"{ages['rhat'].max(skipna=False):.2f}",
            *map(figure, rates[program]),
            *(map(figure, rates["caa"] / rates[program]) if has_ratio else ["", ""]),
            agreement(draws, reference) + note,
        )
        print(line, flush=True)
    return all_ran


def parse_options():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--data", nargs="+", choices=list(CHAINS), default=list(CHAINS))
    add("--peers", nargs="*", choices=PEERS, default=PEERS, help="with no names, caa runs alone")
    for program in ["caa", *PEERS]:
        usual = ", ".join(f"{n[program]} on {data}" for data, n in CHAINS.items() if program in n)
        add(f"--{program}-chains", type=int, metavar="N", help=f"default: {usual}")
    add("--warmup", type=int, default=500, help="per chain (default: %(default)s)")
    add("--draws", type=int, default=1000, help="per chain (default: %(default)s)")
    add("--seed", type=int, default=1)
    add("--clock", choices=["wall", "cpu"], default="wall", help="for rates (default: %(default)s)")
    if not (SHARED / "reference").is_dir():
        parser.error(f"the real data and reference results are not in {SHARED}")
    return parser.parse_args()


def main():
    options = parse_options()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})  # the programs inherit it
    else:
        print("This system cannot hold a process to one core: use --clock cpu.")
    programs = ["caa"]
    for peer in options.peers:
        if installed(peer):
            programs.append(peer)
        else:
            print(f"Skipping {peer}, which is not installed.")
    print(f"Chains of {options.warmup} + {options.draws} draws; rates by {options.clock} time.")
    for row in HEADER:
        print(ROW.format(*row.split(",")), flush=True)
    ran = [compare(data, programs, options) for data in options.data]
    return 0 if all(ran) else 1


if __name__ == "__main__":
    sys.exit(main())
