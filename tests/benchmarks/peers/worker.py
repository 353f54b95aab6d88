"""What the Python programs of the comparison share: their arguments, clock and output.

Every program, run_reca.R too, is called with INPUT OUTPUT CHAINS WARMUP DRAWS SEED, and leaves
draws.csv and seconds.csv in the folder OUTPUT.
"""

import argparse
import os
import time
from pathlib import Path

import numpy as np
import pandas as pd


def arguments():
    parser = argparse.ArgumentParser()
    parser.add_argument("analysis", type=Path)
    parser.add_argument("output", type=Path)
    for name in ("chains", "warmup", "draws", "seed"):
        parser.add_argument(name, type=int)
    return parser.parse_args()


def clock():
    """Wall and CPU seconds, the CPU time of finished child processes included."""
    used = os.times()
    cpu = time.process_time() + used.children_user + used.children_system
    return np.array([time.perf_counter(), cpu])


def write(output, seconds, ages, catch):
    """Save the seconds, and the arrays of `catch`, each over (chain, draw, age)."""
    chains, draws, _ = catch["number"].shape
    index = pd.MultiIndex.from_product(
        [range(chains), range(draws), ages], names=["chain", "draw", "age"]
    )
    columns = {name: np.ravel(catch[name]) for name in ("number", "mean_length", "mean_weight")}
    pd.DataFrame(columns, index).to_csv(output / "draws.csv")
    pd.DataFrame([seconds], columns=["wall", "cpu"]).to_csv(output / "seconds.csv", index=False)
