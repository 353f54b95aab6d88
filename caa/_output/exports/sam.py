"""SAM's catch numbers and catch weights in Lowestoft format, and the covariance of log catch."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from caa._output.exports.groups import Grouping, decimal, row_years
from caa._util.messages import note, warn

FILES = ("cn.dat", "cn_*.dat", "cw.dat", "cw_*.dat", "log_cn_covariance*.csv")


def export(grouping: Grouping) -> dict[str, str]:
    files = {}
    for ending, table in grouping.tables("at_age"):
        number, weight = (
            table.groupby(["year", "age"])[column].first().unstack()
            for column in ("number", "mean_weight")
        )
        files[f"cn{ending}.dat"] = lowestoft("Catch in numbers (thousands)", 2, number / 1000)
        files[f"cw{ending}.dat"] = lowestoft("Mean weight in the catch (kg)", 3, weight)
        if len(number) == 1:
            note(
                "cn.dat and cw.dat hold one year. Add their rows to the assessment's own files: "
                "SAM's read.ices needs two years or more."
            )
        elif np.ptp(number.index) >= len(number):
            note("In cn.dat and cw.dat, the years between those of the landings are NA.")
    for ending, draws in grouping.draws():
        years = row_years(draws.groups, grouping.year)
        matrices = {
            year: log_covariance(draws.number[:, years == year].sum(axis=1)) for year in set(years)
        }
        files[f"log_cn_covariance{ending}.csv"] = covariance_table(matrices, list(draws.ages))
        if len(draws.number) <= len(draws.ages):
            warn("With no more draws than ages, the covariance of log catch is singular.")
    return files


def lowestoft(title: str, index: int, values: pd.DataFrame) -> str:
    """A file of years down and ages across. `index` is 2 for catch numbers, 3 for weights."""
    years = range(values.index.min(), values.index.max() + 1)
    # The first 1 is for sexes combined, the last for a full table of years and ages.
    header = [title, f"1 {index}", f"{years[0]} {years[-1]}"]
    header += [f"{values.columns[0]} {values.columns[-1]}", "1"]
    rows = [
        " ".join("NA" if np.isnan(value) else decimal(value) for value in row)
        for row in values.reindex(years).to_numpy()
    ]
    return "\n".join([*header, *rows, ""])


def log_covariance(number: np.ndarray) -> np.ndarray:
    """The covariance between ages of log catch, from draws over (draw, age); NaN with no catch."""
    if len(number) < 2 or not number.any():
        return np.full((number.shape[1],) * 2, np.nan)
    # An age that was never seen can underflow to 0 in a draw.
    floor = number[number > 0].min()
    return np.atleast_2d(np.cov(np.log(np.maximum(number, floor)), rowvar=False))


def covariance_table(matrices: Mapping[int, np.ndarray], ages: Sequence[int]) -> str:
    """A matrix for each year of cn.dat, one below the other."""
    lines = [",".join(["year", "age", *map(str, ages)])]
    for year in range(min(matrices), max(matrices) + 1):
        matrix = matrices.get(year, np.full((len(ages),) * 2, np.nan))
        for age, row in zip(ages, matrix, strict=True):
            # In full, since rounding can leave a nearly singular matrix indefinite.
            cells = ("NA" if np.isnan(value) else repr(float(value)) for value in row)
            lines.append(",".join([str(year), str(age), *cells]))
    return "\n".join([*lines, ""])
