"""Stated limits on input. Each is well above real use; past one, we refuse before allocating."""

from caa._util.messages import InputError

FILE_BYTES = 500_000_000
"""Bytes in one input file, after unpacking."""
ROWS = 5_000_000
"""Rows in one table."""
COLUMNS = 20_000
"""Columns in one table."""
CELLS = 200_000_000
"""Rows times columns in one table; a quarter of that in a spreadsheet."""
AGES = 200
"""Age groups in a model."""
LEVELS = 100_000
"""Levels of one term, and units in one table."""
COUNT = 10_000_000
"""Fish that one row of samples stands for."""
FORMULA_LENGTH = 5_000
"""Characters in a formula."""
FORMULA_NESTING = 10
"""Depth of brackets in a formula."""
DRAW_BYTES = 4_000_000_000
"""Bytes of draws that a fit or a prediction keeps."""


def require(amount: float, limit: int, what: str, remedy: str) -> None:
    """Refuse an amount past its limit. `what` names the things counted: "Rows in fish.csv"."""
    if amount > limit:
        shown = f"{amount:,}" if isinstance(amount, int) else f"{amount:,.0f}"
        raise InputError(f"{what}: {shown}, and the limit is {limit:,}.\n{remedy}")
