"""A set of parameters, moved on the real line."""

from collections.abc import Callable, Collection

from caa._kernels import metropolis
from caa._sampler.chain import Chain
from caa._terms.parameters import Parameters, constrain

Target = Callable[[], float]


class Walker(metropolis.Walker):
    """Parameters that take Metropolis steps in turn, once in `period` sweeps, unless `held`."""

    chain: Chain
    parameters: Parameters

    def __init__(
        self,
        chain: Chain,
        name: str,
        parameters: Parameters,
        period: int = 1,
        held: Collection[str] = (),
    ) -> None:
        super().__init__(chain, name, parameters, period, held, constrain)
