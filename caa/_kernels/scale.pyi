from collections.abc import Callable, Sequence

from caa._kernels.metropolis import Derived, Proposal, Walker
from caa._kernels.table import Table
from caa._util.arrays import Array, Index

def rescale(
    effects: Array,
    information: Array,
    pull: Array,
    precision: float,
    new_precision: float,
    change: Array,
) -> float: ...
def learning_share(sweep: int) -> float: ...

class Scale:
    information: Array
    centre: Array
    slope: Array
    weights: Array
    period: int
    def __init__(
        self,
        walker: Walker,
        sd: str,
        turns: Sequence[tuple[str, Proposal]],
        effects: Array,
        table: Table,
        ages: Derived | None,
        levels: tuple[Index, Index, Derived] | None,
        spread: Callable[[Array], Array] | None,
    ) -> None: ...
    def step(self) -> None: ...
