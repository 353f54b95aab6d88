"""The ways to resample hauls and aged fish."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from caa._util.arrays import Array, Index
from caa.survey._design import Design

_PAIR = 2 - 1e-9
"""The effective number of hauls that a stratum needs to show a variance."""
_FEWEST_CLUSTERS = 5
"""With n hauls the bootstrap gives (n − 1) / n of the variance, which is too little below this."""
_FAR = 1e5
"""Kilometres beyond any real distance."""


class Pools:
    """Sampling with replacement within strata, where a lone member has stand-ins.

    Half the time, a member that is alone in its stratum is replaced by one of its stand-ins.
    """

    def __init__(self, strata: Index, stand_ins: dict[int, Index]) -> None:
        members = np.argsort(strata, kind="stable")
        self.start = np.searchsorted(strata[members], strata)
        self.size = np.bincount(strata)[strata]
        pools, end = [members], len(members)
        for lone, others in stand_ins.items():
            if len(others):
                pools.append(np.r_[np.full(len(others), lone), others])
                self.start[lone], self.size[lone] = end, 2 * len(others)
                end += 2 * len(others)
        self.members = np.concatenate(pools)

    def draw(self, rng: np.random.Generator) -> Index:
        """For each member, the one that takes its place."""
        return self.members[self.start + (rng.random(len(self.size)) * self.size).astype(np.intp)]


def alone(strata: Index) -> list[int]:
    return np.flatnonzero(np.bincount(strata)[strata] == 1).tolist()


class Clusters:
    """Draws the aged fish of whole hauls within each area, because a haul's fish are alike.

    A fish is drawn on its own if its haul is -1, or if its area has too few hauls to show a spread.
    """

    def __init__(self, fish: Index, area: Index, haul: Index) -> None:
        hauls = np.bincount(np.unique([area, haul], axis=1)[0])
        own = (haul < 0) | (hauls[area] < _FEWEST_CLUSTERS)
        label = np.where(own, haul.max() + 1 + np.arange(len(haul)), haul)
        _, first, self.cluster = np.unique(label, return_index=True, return_inverse=True)
        self.fish, self.pools = fish, Pools(area[first], {})

    def draw(self, rng: np.random.Generator) -> Index:
        times = np.bincount(self.pools.draw(rng), minlength=len(self.pools.size))
        return self.fish.repeat(times[self.cluster], axis=1)


@dataclass(frozen=True)
class WithinClasses:
    """Draws aged fish within length classes."""

    fish: Index
    pools: Pools

    def draw(self, rng: np.random.Generator) -> Index:
        drawn = self.fish.take(self.pools.draw(rng), axis=1)
        # A stand-in from the nearest class lends only its age to the lone fish.
        lent = np.flatnonzero(drawn[2] != self.fish[2])
        drawn[:3, lent] = self.fish[:3, lent]
        return drawn


@dataclass(frozen=True)
class Redrawn:
    """The procedures of Breivik (2018): each haul's place is taken by a drawn haul."""

    pools: Pools
    shares: Array

    def means(self, by_haul: Array, rng: np.random.Generator) -> Array:
        """One replicate of the groups' means of a table with a row for each haul."""
        return self.shares @ by_haul[self.pools.draw(rng)]

    def doubt(self, by_haul: Array) -> None:
        return None


class Rescaled:
    """Random shares for the hauls, whose means are the shares that the estimate gives them.

    A stratum is a rectangle, or several neighbours if they have too few hauls. It keeps its total
    share, which a Dirichlet distribution divides among its hauls (Rubin 1981). For parts p, a
    concentration of 1 / Σp² − 2 makes the replicates' variance unbiased. With two hauls that is 0,
    and one of them gets it all, as in the rescaled bootstrap of Rao and Wu (1988).
    """

    def __init__(self, design: Design) -> None:
        self.shape = design.shares.shape
        found = [(g, own) for g, row in enumerate(design.shares) for own in strata(design, row)]
        sizes = np.array([len(own) for _, own in found])
        # An entry is a haul in a group, and a stratum's entries stand together.
        self.stratum = np.repeat(np.arange(len(found)), sizes)
        self.starts = sizes.cumsum() - sizes
        self.stratum_group = np.array([g for g, _ in found])
        self.group = self.stratum_group[self.stratum]
        self.haul = np.concatenate([own for _, own in found])
        share = design.shares[self.group, self.haul]
        self.total = np.add.reduceat(share, self.starts)
        self.part = share / self.total[self.stratum]
        self.concentration = np.maximum(1 / np.add.reduceat(self.part**2, self.starts) - 2, 1e-9)
        self.lone = sizes == 1
        self._shapes = self.part * self.concentration[self.stratum]

    def shares(self, rng: np.random.Generator) -> Array:
        """One replicate of each haul's share of each group's mean."""
        # The logarithm of a gamma variate, which itself would underflow at a small shape.
        logs = np.log(rng.gamma(self._shapes + 1))
        logs -= rng.exponential(size=len(logs)) / self._shapes
        parts = np.exp(logs - np.maximum.reduceat(logs, self.starts)[self.stratum])
        scale = self.total / np.add.reduceat(parts, self.starts)
        # A group's only haul has nothing to be compared with, and is given a CV of 1.
        scale[self.lone] *= rng.exponential(size=self.lone.sum())
        shares = np.zeros(self.shape)
        shares[self.group, self.haul] = parts * scale[self.stratum]
        return shares

    def means(self, by_haul: Array, rng: np.random.Generator) -> Array:
        """One replicate of the groups' means of a table with a row for each haul."""
        return self.shares(rng) @ by_haul

    def doubt(self, by_haul: Array) -> Array:
        """Σ v² / (ν + 2) over each group's strata, with variances v on ν degrees of freedom."""
        average = sparse.csr_array((self.part, (self.stratum, np.arange(len(self.part)))))
        values, freedom = by_haul[self.haul], self.concentration[:, None] + 1
        means = average @ values
        spread = np.where(
            self.lone[:, None], means**2, average @ (values - means[self.stratum]) ** 2
        )
        variance = self.total[:, None] ** 2 * spread / freedom
        doubt = np.zeros((self.shape[0], by_haul.shape[1]))
        np.add.at(doubt, self.stratum_group, variance**2 / (freedom + 2))
        return doubt


def strata(design: Design, shares: Array) -> list[Index]:
    """The hauls that have a share, by rectangle. One with too few joins the nearest in its area."""
    hauls = np.flatnonzero(shares)
    share, area = shares[hauls], design.area[hauls]
    label = np.unique(design.rectangle[hauls], return_inverse=True)[1]
    for own in range(label.max() + 1):
        while (inside := label == own).any() and not inside.all():
            if share[inside].sum() ** 2 >= _PAIR * (share[inside] ** 2).sum():
                break
            distance = design.distance[hauls[inside]][:, hauls].clip(max=_FAR).mean(axis=0)
            distance += 2 * _FAR * ~np.isin(area, area[inside])
            others, position, size = np.unique(
                label[~inside], return_inverse=True, return_counts=True
            )
            mean = np.bincount(position, distance[~inside]) / size
            label[label == others[np.lexsort((size, mean.round()))[0]]] = own
    return [hauls[label == own] for own in np.unique(label)]


def haul_resampler(design: Design, procedure: str) -> Redrawn | Rescaled:
    if procedure == "rescaled":
        return Rescaled(design)
    within = design.area if procedure == "simple" else design.rectangle
    stand_ins = {}
    for haul in alone(within):
        order = np.lexsort((design.distance[haul], design.area != design.area[haul]))
        stand_ins[haul] = order[order != haul][:1]
    return Redrawn(Pools(within, stand_ins), design.shares)
