"""The samples beside what the model would give for new units with the same covariates."""

import numpy as np
import pandas as pd
from scipy import special

from caa._model.gaussian import GaussianSubmodel
from caa._model.layout import Layout
from caa._model.observations import classify, fish_weights
from caa._model.submodel import exact_age
from caa._output.checks.units import Sizes, logits
from caa._predict.effects import Draws
from caa._util.arguments import tails
from caa._util.arrays import Array

_MOSTLY_READ = 0.9
_BINS = 20
_LOGITS, _LOGITS_AT_ONCE = 2_000_000, 100_000
_FISH_PER_DRAW = 40
_BAND = ["lower", "middle", "upper"]


def age_shares(
    layout: Layout, draws: Draws, rng: np.random.Generator, interval: float
) -> pd.DataFrame:
    """The share read as each age, averaged over units: `observed`, then `lower, middle, upper`.

    Where few fish are read they are often picked by length, so such units are best left out.
    """
    fish, ages = layout.dataset.samples.fish, layout.ages
    weight, aged = (fish["count"] * fish_weights(fish)).to_numpy(), fish["age"].notna().to_numpy()
    unit, counts = fish["unit"].to_numpy(), np.zeros((len(layout.age.units), len(ages)))
    np.add.at(
        counts, (unit[aged], fish["age"].to_numpy()[aged].astype(int) - ages[0]), weight[aged]
    )
    read = counts.sum(axis=1)
    if not read.any():
        return pd.DataFrame(columns=["age", "observed", *_BAND], dtype=float)
    chosen = (read > 0) & (read >= _MOSTLY_READ * np.bincount(unit, weight, len(read)))
    chosen = chosen if chosen.any() else read > 0
    n = np.ceil(read[chosen]).astype(int)
    # Surveys of very many units get fewer draws, to bound the time.
    size = len(read) * layout.age.classes
    draws = {name: x[:: -(-len(x) // max(_LOGITS // size, 20))] for name, x in draws.items()}
    reading = np.hstack(layout.dataset.age_error.mean(axis=1)).T

    def replicate(batch: slice) -> Array:
        some = {name: x[batch] for name, x in draws.items()}
        centre = logits(layout, some)[:, chosen]
        centre += layout.age.unit_noise(some, centre.shape[1], rng)
        share = special.softmax(centre, axis=2) @ reading
        drawn = rng.multinomial(n, share / share.sum(axis=2, keepdims=True))
        return (1 / n) @ drawn / len(n)

    step, count = max(_LOGITS_AT_ONCE // size, 1), len(draws["age.unit.sd"])
    replicates = np.concatenate([replicate(slice(i, i + step)) for i in range(0, count, step)])
    observed = (counts[chosen] / read[chosen, None]).mean(axis=0)
    lower, middle, upper = np.quantile(replicates, _levels(interval), axis=0)
    return pd.DataFrame(
        {"age": ages, "observed": observed, "lower": lower, "middle": middle, "upper": upper}
    )


def sizes(
    layout: Layout, response: str, draws: Draws, rng: np.random.Generator, interval: float
) -> list[pd.DataFrame]:
    """For each stock, quantiles of length or weight in classes `x` of its regressor.

    `lower, middle, upper` are the model's, and `observed_lower` and so on those of the fish.
    """
    submodels, dataset = layout.length if response == "length" else layout.weight, layout.dataset
    fish = ((response == "weight" and dataset.weights) or dataset.samples).fish
    fish = fish.dropna(subset=[submodels[0].regressor, response])
    stock, _ = classify(fish, layout.specification.stocks)
    return [
        _quantiles(layout, submodel, fish[stock == s], draws, rng, _levels(interval))
        for s, submodel in enumerate(submodels)
    ]


def _levels(interval: float) -> list[float]:
    lower, upper = tails(interval)
    return [lower, 0.5, upper]


def _quantiles(
    layout: Layout,
    submodel: GaussianSubmodel,
    fish: pd.DataFrame,
    draws: Draws,
    rng: np.random.Generator,
    levels: list[float],
) -> pd.DataFrame:
    if fish.empty:
        return pd.DataFrame(columns=["x", *_BAND, *(f"observed_{x}" for x in _BAND)], dtype=float)
    unit, x, y = (fish[c].to_numpy() for c in ("unit", submodel.regressor, submodel.plan.response))
    weight, by_age = fish["count"].to_numpy(float), submodel.regressor == "age"
    classes = x if by_age else np.digitize(x, np.linspace(x.min(), x.max(), _BINS + 1)[1:-1])
    members = [np.flatnonzero(classes == c) for c in np.unique(classes)]
    shape = len(draws[submodel.constant.name]), _FISH_PER_DRAW
    picked = np.stack([rng.choice(m, shape, p=weight[m] / weight[m].sum()) for m in members], 1)
    exact = exact_age(x, submodel.units["year_fraction"].to_numpy()[unit]) if by_age else x
    points, point = np.unique(exact[picked], return_inverse=True)
    model, point = Sizes(layout, submodel, draws, points), point.reshape(picked.shape)
    nodes = submodel.node_weights
    node = rng.choice(len(nodes), (*picked.shape, 1), p=nodes / nodes.sum())
    means = np.array([model.mean(d, unit[picked[d]], point[d]) for d in range(len(picked))])
    group = np.clip(x[picked].astype(int) - layout.ages[0], 0, len(layout.ages) - 1)
    fish_sd = model.fish_sd[np.arange(len(picked))[:, None, None], group if by_age else 0]
    noise = np.hypot(model.unit_sd[:, None, None], fish_sd) * rng.standard_normal(picked.shape)
    replicates = np.exp(np.take_along_axis(means, node, axis=-1)[..., 0] + noise)
    table = pd.DataFrame({"x": [np.average(x[m], weights=weight[m]) for m in members]})
    table[_BAND] = np.quantile(replicates, levels, axis=(0, 2)).T
    table[[f"observed_{name}" for name in _BAND]] = np.array(
        [np.quantile(y[m], levels, weights=weight[m], method="inverted_cdf") for m in members]
    )
    return table
