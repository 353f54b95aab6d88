"""Tables of what the replicates gave."""

import numpy as np
import pandas as pd

from caa._util.messages import warn
from caa.study._fitting import LEAST_ESS, MOST_RHAT, converged
from caa.study._replicates import Outcomes

_VALUES = ("truth", "number", "sd", "lower", "upper", "ess", "rhat")
# Whether the intervals for total numbers and for mean age held the truth, where a study asks.
HELD = ("total_held", "mean_age_held")
_MEASURES = ("coverage", "width", "bias", "rmse")


def mean_and_error(x: pd.Series) -> tuple[float, float]:
    return float(x.mean()), float(x.astype(float).std() / np.sqrt(max(len(x), 1)))


def counts(estimates: pd.DataFrame) -> tuple[int, int, int]:
    """The replicates with an estimate, the unconverged among them, and those that failed."""
    each = estimates.drop_duplicates("replicate")
    failed = int((each["error"] != "").sum())
    return len(each) - failed, int((~each["converged"]).sum()) - failed, failed


def report_unconverged(part: str, found: list[Outcomes]) -> None:
    count = sum(not (isinstance(x := outcomes[part], str) or converged(x)) for outcomes in found)
    if count:
        warn(
            f"{part}: in {count} of {len(found)} replicates an age had an effective sample size "
            f"under {LEAST_ESS} or R-hat over {MOST_RHAT}. They stay in the results; more `draws` "
            "would make them fewer.",
            kind="convergence",
        )


def estimates_table(found: list[Outcomes], classes: pd.Index, label: str) -> pd.DataFrame:
    """A row for each part, replicate and class. `label` names the column of parts."""
    parts, blank = list(found[0]), [np.nan] * len(classes)
    keys = pd.MultiIndex.from_product([parts, range(len(found))], names=[label, "replicate"])
    table = keys.to_frame(index=False).merge(classes.to_frame(index=False), how="cross")
    outcomes = [outcomes[part] for part in parts for outcomes in found]
    records = [{} if isinstance(x, str) else x for x in outcomes]
    for name in (*_VALUES, *(x for x in HELD if any(x in record for record in records))):
        table[name] = np.ravel([record.get(name, blank) for record in records])
    table["converged"] = np.repeat([bool(x) and converged(x) for x in records], len(classes))
    table["error"] = np.repeat([x if isinstance(x, str) else "" for x in outcomes], len(classes))
    for part in parts:
        report_unconverged(part, found)
    return table


def summarise(estimates: pd.DataFrame, label: str) -> pd.DataFrame:
    """Each measure, and its Monte Carlo error, by part and class."""
    keys, rows = [name for name in (label, "sex", "stock", "age") if name in estimates], []
    for values, group in estimates.groupby(keys, sort=False):
        x = group[group["error"] == ""]
        miss = x["number"] - x["truth"]
        square, square_se = mean_and_error(miss**2)
        rmse = np.sqrt(square)
        measures = [
            mean_and_error(x["truth"].between(x["lower"], x["upper"])),
            mean_and_error(x["upper"] - x["lower"]),
            mean_and_error(miss),
            (rmse, square_se / (2 * rmse) if rmse else 0.0),
        ]
        means, errors = zip(*measures, strict=True)
        rows.append((*values, *means, len(x), *errors, x["truth"].mean(), *counts(group)[1:]))
    errors = tuple(f"{name}_se" for name in _MEASURES)
    names = [*keys, *_MEASURES, "replicates", *errors, "truth", "unconverged", "failed"]
    table = pd.DataFrame(rows, columns=names)
    for name in table.filter(["stock", "sex"]):
        # The first columns are the same with and without stocks and sexes.
        column = table.pop(name)
        table.insert(list(table).index("replicates") + 1, name, column)
    return table
