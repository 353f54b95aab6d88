"""Input sample sizes: how many independent fish would tell as much as the posterior does."""

from caa._output.exports.groups import ratio
from caa._util.arrays import Array

OF_AGES = "sum p(1 - p) / sum var(p), over the posterior of the proportions p"
OF_LENGTHS = "the variance of length among fish / the posterior variance of their mean length"


def size_of_ages(number: Array) -> float:
    """The size of a multinomial sample whose proportions vary as much as these draws do.

    This is the effective sample size of McAllister and Ianelli (1997), with the posterior's
    variance for their squared residuals. `number` has the draws on its first axis.
    """
    share = _shares(number.reshape(len(number), -1))
    mean = share.mean(axis=0)
    return _size(mean @ (1 - mean), share.var(axis=0).sum())


def size_of_lengths(number: Array, lengths: Array) -> float:
    """The size of a random sample whose mean length varies as much as that of these draws.

    This is the effective sample size of Pennington and Vølstad (1994). `size_of_ages` would give
    many times the fish measured, since the model smooths away the noise of each length bin.
    `number` lies over (draw, length).
    """
    share = _shares(number)
    means = share @ lengths
    return _size(share.mean(axis=0) @ (lengths - means.mean()) ** 2, means.var())


def _shares(number: Array) -> Array:
    return ratio(number, number.sum(axis=1, keepdims=True))


def _size(of_one_fish: float, of_estimate: float) -> float:
    return round(float(of_one_fish / of_estimate), 1) if of_estimate > 0 else 0.0
