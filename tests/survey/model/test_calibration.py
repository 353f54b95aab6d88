"""The model against known truths, NUTS and held-out hauls. Run with -s to see the figures."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from caa._numerics.diagnostics import convergence
from caa.survey import Survey
from caa.survey._model.counts import count_fish
from caa.survey._model.likelihood import Likelihood
from caa.survey._model.posterior import Model

pytestmark = pytest.mark.slow


def test_parameters_come_back_and_intervals_cover(simulation):
    surveys, covered, found, converged = 60, [], [], []
    for seed in range(surveys):
        sim = simulation(seed, side=6, quarters=3, classes=5)
        fit = sim.survey.fit(draws=320, seed=seed)
        converged.append(fit.converged)
        table, truth = fit.at_length(), sim.index.ravel()
        covered.append((table["lower"] < truth) & (truth < table["upper"]))
        found.append(fit.parameters().set_index("parameter").assign(truth=pd.Series(sim.truth)))
    table = pd.concat(found).dropna().eval("covered = lower < truth < upper").groupby("parameter")
    summary = table.agg(
        truth=("truth", "first"), median=("estimate", "median"), covered=("covered", "mean")
    )
    error = stats.sem(np.mean(covered, axis=1))
    print(summary.round(2), f"\nThe index is covered {np.mean(covered):.3f} ± {error:.3f}")
    print("By length:", np.reshape(covered, (-1, 5)).mean(axis=0).round(2))
    assert all(converged)
    assert 0.85 <= np.mean(covered) <= 0.95
    assert (summary["covered"] > 0.9 - 3.5 * np.sqrt(0.9 * 0.1 / surveys)).all()


def test_the_likelihood_is_level_at_the_truth(simulation):
    """Its slope there has mean 0 if all the effects come from the model, however few the data."""
    own = {"intercept_sd": 1.3, "intercept_time_correlation": 0.6}
    own, slopes = own | {"intercept_length_correlation": 0.4}, []
    for seed in range(60):
        sim = simulation(seed, side=6, quarters=3, classes=5, intercepts=list(own.values()))
        model = sim.model()
        truth = np.array(model.parameters.point(sim.truth | own))
        model.objective(truth)
        slopes.append(model.bound_slope(truth))
    prior = optimize.approx_fprime(truth, lambda point: model.parameters.values(list(point))[1])
    errors = pd.Series((np.mean(slopes, axis=0) - prior) / stats.sem(slopes), model.parameters.free)
    print(errors.round(1))
    assert (errors.abs() < 3.5).all()


def test_ranges_come_back_in_a_larger_sea(simulation):
    surveys, modes, variances = 8, [], []
    for seed in range(surveys):
        sim = simulation(seed, side=10, quarters=3, classes=5)
        model = sim.model()
        peak = model.find_peak()
        modes.append(peak.mode)
        variances.append(peak.covariance.diagonal())
    mean = model.values(np.mean(modes, axis=0))
    truth = model.parameters.point(mean | sim.truth)
    errors = (np.mean(modes, axis=0) - truth) / np.sqrt(np.mean(variances, axis=0) / surveys)
    errors = pd.Series(errors, model.parameters.free)
    print(pd.DataFrame({"truth": sim.truth, "mean": mean, "errors": errors}).dropna().round(2))
    assert (errors.abs() < 3.5).all()


def nuts_index(sim):
    """Draws of the index from the same model, written again with dense, non-centred fields."""
    numpyro = pytest.importorskip("numpyro")
    numpyro.enable_x64()
    import jax
    import jax.numpy as jnp
    from numpyro import distributions as d

    places, times, classes = sim.shape
    place = np.array([sim.rectangles.index(name) for name in sim.counts.hauls["rectangle"]])
    time = sim.counts.hauls["quarter"].to_numpy() - 1
    eigenvalues, vectors = np.linalg.eigh(sim.laplacian)
    count = sim.counts.measured

    def decay(name, size):
        rho, lag = numpyro.sample(name, d.Uniform()), np.subtract.outer(range(size), range(size))
        return rho ** abs(lag) * (lag >= 0) * jnp.where(np.arange(size), jnp.sqrt(1 - rho**2), 1)

    def field(name, lengths):
        """The field less its mean over the sea, and the covariance of that mean."""
        phi = numpyro.sample(f"{name}_phi", d.Beta(1, 0.5))
        root = jnp.kron(decay(f"{name}_time", times), lengths)
        root *= numpyro.sample(f"{name}_sd", d.Exponential())
        z = numpyro.sample(name, d.Normal().expand([places - 1, root.shape[1]]))
        space = vectors[:, 1:] / jnp.sqrt(phi * eigenvalues[1:] + 1 - phi)
        return space @ z @ root.T, root @ root.T / (places * (1 - phi))

    def model():
        root = jnp.kron(decay("time", times), decay("length", classes))
        root *= numpyro.sample("sd", d.Exponential(1 / 3))
        gamma, of_gamma = field("gamma", jnp.ones((classes, 1)))
        delta, of_delta = field("delta", decay("delta_length", classes))
        # The data fix only the sum of all the means. Sampling them apart would make a long ridge.
        covariance = root @ root.T + 10**2 * np.kron(np.eye(times), np.ones((classes, classes)))
        level = numpyro.sample("level", d.MultivariateNormal(0, covariance + of_gamma + of_delta))
        log_mean = (level + gamma + delta).reshape(sim.shape)
        haul = numpyro.sample("haul", d.Normal().expand(count.shape))
        haul = numpyro.sample("haul_sd", d.Exponential()) * haul @ decay("haul_length", classes).T
        logit = (
            numpyro.sample("zero", d.Normal(-2, 1.5))
            + numpyro.sample("slope", d.Normal()) * sim.length
        )
        zero = jax.nn.sigmoid(logit)
        size = 1 / numpyro.sample("dispersion", d.Exponential())
        mean = jnp.exp(log_mean[place, time] + haul) * sim.counts.hours
        chance = d.NegativeBinomial2(mean, size).log_prob(count) + jnp.log1p(-zero)
        numpyro.factor(
            "counts", jnp.where(count == 0, jnp.logaddexp(chance, jnp.log(zero)), chance)
        )
        numpyro.deterministic("density", jnp.exp(log_mean) * (1 - zero))
        numpyro.deterministic("luck", jnp.exp(haul))

    kernel = numpyro.infer.NUTS(
        model, target_accept_prob=0.9, init_strategy=numpyro.infer.init_to_median
    )
    chain = numpyro.infer.MCMC(kernel, num_warmup=500, num_samples=3000, progress_bar=False)
    chain.run(jax.random.PRNGKey(0))
    assert chain.get_extra_fields()["diverging"].mean() < 0.01
    density, luck = (np.asarray(chain.get_samples()[name], float) for name in ("density", "luck"))
    index, rng = density.mean(axis=1), np.random.default_rng(0)
    for t in range(times):
        own = place[time == t]
        weight = density[:, own, t] / np.bincount(own)[own, None]
        weight /= weight.sum(axis=1, keepdims=True)
        mean = (weight * luck[:, time == t]).sum(axis=1)
        even = weight / (weight + (weight**2).sum(axis=1, keepdims=True) / 2)
        even /= np.linalg.norm(even, axis=1, keepdims=True)
        even *= np.linalg.norm(weight / (1 - np.minimum(weight, 0.5)), axis=1, keepdims=True)
        errors = even * (luck[:, time == t] / mean[:, None] - 1)
        freedom = 3 * (errors**2).sum(axis=1) ** 2 / (errors**4).sum(axis=1)
        sd = np.sqrt((errors**2).sum(axis=1) * freedom / (freedom - 2))
        index[:, t] *= mean * rng.lognormal(0, sd)
    return index.reshape(3000, -1)


def test_the_index_agrees_with_nuts(simulation):
    sim = simulation(100)
    exact = np.log(nuts_index(sim))
    assert convergence(exact[None])[0].min() > 1000
    ours = np.log(sim.survey.fit(draws=8000, seed=1).at_length()[["lower", "index", "upper"]])
    expected = np.quantile(exact, [0.05, 0.5, 0.95], axis=0).T
    errors = (ours.to_numpy() - expected) / exact.std(axis=0)[:, None]
    print("Errors in posterior sds, of the 5%, 50% and 95% points:\n", errors.round(2))
    # These keep a 90% interval's true level between 85% and 95%.
    assert abs(errors[:, 1]).max() < 0.25
    levels = ((ours["lower"].to_numpy() < exact) & (exact < ours["upper"].to_numpy())).mean(axis=0)
    print("The share of NUTS's draws within our intervals:", levels.round(3))
    assert ((levels > 0.85) & (levels < 0.95)).all()


def score_model(train, test, areas, length_field):
    """The log predictive probability of each held-out count, and the predicted mean."""
    model = Model(train, areas, length_field=length_field)
    posterior = model.sample(model.find_peak(), 1000, np.random.default_rng(1))
    values, length = model.values(posterior.peak.mode), np.tile(model.length, len(test.hauls))
    where = 0, areas.index.get_indexer(test.hauls["rectangle"])
    log_mean = (posterior.log_mean[where] + np.log(test.hours)).ravel()
    effects = model._settle(model.runs[0], values).mean
    present = (effects[model._grids[0]].sum(axis=0)[where] + np.log(test.hours)).ravel()
    variance = posterior.log_variance[where].ravel()
    sd = np.sqrt(variance + values["haul_sd"] ** 2)
    likelihood = Likelihood(test.measured.ravel(), length, values)
    nodes, weights = special.roots_hermitenorm(40)
    chances = [likelihood.derivatives(present + z * sd)[0] for z in nodes]
    score = special.logsumexp(chances, axis=0, b=weights[:, None] / weights.sum())
    return score, np.exp(log_mean + variance / 2)


def score_area_means(train, test):
    """A negative binomial about each area's mean, tuned on the held-out hauls to its advantage."""
    cpue = pd.DataFrame(train.measured / train.hours)
    means = cpue.groupby([train.hauls[name] for name in ("quarter", "area", "rectangle")]).mean()
    cells = pd.MultiIndex.from_frame(test.hauls[["quarter", "area"]])
    mean = means.groupby(["quarter", "area"]).mean().loc[cells].to_numpy() * test.hours

    def score(point):
        size, floor = np.exp(point)
        return stats.nbinom.logpmf(test.measured, size, size / (size + mean + floor)).ravel()

    return score(optimize.minimize(lambda x: -score(x).mean(), [-1, -4]).x), mean.ravel()


def test_held_out_hauls(north_sea, datras):
    survey = Survey(north_sea, 126436, datras / "rectangles.csv", quarter=1)
    counts = count_fish(survey.hauls, survey._catches, 50)
    areas = survey._areas[survey._areas["area"].isin(survey.hauls["area"])]
    held = np.random.default_rng(1).random(len(survey.hauls)) < 0.2
    train, test = counts.take(~held), counts.take(held)
    results = {
        "area means": score_area_means(train, test),
        "no length field": score_model(train, test, areas, length_field=False),
        "model": score_model(train, test, areas, length_field=True),
    }
    scores, errors = {}, {}
    for name, (score, mean) in results.items():
        scores[name] = score.reshape(held.sum(), -1).sum(axis=1)
        miss = np.log1p(mean / test.hours.ravel()) - np.log1p(test.measured / test.hours).ravel()
        errors[name] = np.sqrt(np.mean(miss**2))
        print(
            f"{name}: {held.sum()} hauls, score {scores[name].mean():.2f}, error {errors[name]:.3f}"
        )
    for other in ("area means", "no length field"):
        gain = scores["model"] - scores[other]
        print(f"Gain over {other}: {gain.mean():.2f} ± {stats.sem(gain):.2f}")
        assert gain.mean() > 2 * stats.sem(gain)
        assert errors["model"] < errors[other]


@pytest.mark.parametrize(
    ("file", "species", "quarter"),
    [("ns_ibts_1991", 126417, 1), ("ns_ibts_1991", 126444, 1), ("ie_igfs_2018", 126437, 4)],
    ids=["herring", "Norway pout", "haddock"],
)
def test_the_index_of_a_patchy_species_is_near_the_area_means(datras, file, species, quarter):
    survey = Survey(datras / f"{file}.zip", species, quarter=quarter)
    means = survey.index_at_length(seed=1).query("`index` > 0.01 * `index`.sum()")
    both = means.merge(survey.fit(draws=320, seed=1).at_length(), on="length")
    print("\nModel / area means:", (both["index_y"] / both["index_x"]).round(2).tolist())
    widths = [np.log(both[f"upper_{x}"] / both[f"lower_{x}"]) for x in "yx"]
    print("Widths of their intervals:", (widths[0] / widths[1]).round(2).tolist())
    assert (abs(both["index_y"] - both["index_x"]) < both["sd"]).all()
