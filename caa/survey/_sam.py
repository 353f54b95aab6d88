"""The survey file of the SAM assessment model."""

import re

import numpy as np

from caa.survey._design import Estimate


def survey_dat(estimates: list[Estimate], ages: list[int], name: str) -> str:
    """A fleet for each quarter, with an effort of 1 and -1 for the years that are missing."""
    # SAM knows a fleet's name by its first character, which must be a letter.
    name = re.sub(r"[^A-Za-z0-9.-]+", "_", name)
    name = name if name[:1].isalpha() else f"Survey_{name}"
    quarters = sorted({estimate.design.quarter for estimate in estimates})
    lines = [f"{name}: number per hour; age {ages[-1]} is a plus group", f"{100 + len(quarters)}"]
    for quarter in quarters:
        own = {e.design.year: e for e in estimates if e.design.quarter == quarter}
        times = np.concatenate([e.design.hauls["year_fraction"].dropna() for e in own.values()])
        # A survey can spill over New Year; such dates are kept out of its span.
        times = times[abs(times - (quarter - 0.5) / 4) < 0.5]
        start, end = (times.min(), times.max()) if len(times) else ((quarter - 1) / 4, quarter / 4)
        lines += [
            f"{name}_Q{quarter}",
            f"{min(own)} {max(own)}",
            f"1 1 {start:.3f} {end:.3f}",
            f"{ages[0]} {ages[-1]}",
        ]
        for year in range(min(own), max(own) + 1):
            values = own[year].value[-1] if year in own else np.full(len(ages), -1)
            lines.append(" ".join(f"{value:.7g}" for value in (1, *values)))
    return "\n".join(lines) + "\n"
