"""The design-based estimator: raised length frequencies through an age-length key.

`tallies` sums the fish by unit, `pools` says which units stand for each cell of the landings, and
`estimator` raises them under any weighting of the units, which is all that a resample is.
`opinion` sets it up as a model's second opinion.
"""

from caa._predict.design_based.estimator import Estimator, summarise
from caa._predict.design_based.opinion import SecondOpinion
from caa._predict.design_based.tallies import Tables

__all__ = ["Estimator", "SecondOpinion", "Tables", "summarise"]
