"""The catch-at-age model with its weak priors, for NumPyro's NUTS. Called by compare.py.

It shares no code with caa, and covers what herring and blue whiting need: ``log(age)`` growth, at
most one fixed factor in a formula, and `iid` terms on columns that the landings have.

Random effects are non-centred, and fish enter through sufficient statistics. Unread ages are summed
out, and so are the unit effects on length and weight where there is a closed form. To suit a
diagonal mass matrix, covariates are centred, the constant is folded into the fixed factor, and
logits are measured from the commonest age. All chains share one compilation, which is timed.
"""

import re
import tomllib
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import worker
from jax.flatten_util import ravel_pytree
from numpyro.infer import MCMC, NUTS, init_to_value
from numpyro.infer.util import initialize_model
from scipy.stats import qmc

numpyro.enable_x64()
numpyro.enable_validation(False)

# Quasi-random units over which a cell's proportions are averaged. They are the same in every
# draw, since fresh ones would add noise that passes for effective draws.
NEW_UNITS = 1024


class Submodel:
    """The terms of a formula, as level numbers for sampled units and for landings."""

    def __init__(self, formula, fish, landings):
        self.name, terms = (side.strip() for side in formula.split("~"))
        self.unit = pd.factorize(fish["unit"])[0]
        self.units = fish.drop_duplicates("unit")
        both = pd.concat([self.units, landings])
        self.sampled, self.landed = slice(len(self.units)), slice(len(self.units), None)
        self.fixed, self.random = np.zeros(len(both), int), {}
        for term in terms.replace(" ", "").split("+"):
            if (match := re.fullmatch(r"iid\((\w+)\)", term)) and match[1] in landings:
                self.random[match[1]] = pd.factorize(both[match[1]])[0]
            elif term in landings and not self.fixed.any():
                self.fixed = pd.factorize(both[term])[0]
            elif term not in ("1", "log(age)", "log(length)"):
                raise NotImplementedError(f"the NumPyro model has no term like {term}")

    def sample_normals(self, term, *shape):
        return numpyro.sample(f"{self.name}.{term}_z", dist.Normal().expand(shape).to_event())

    def sample_random(self, sd_mean, shape=()):
        """The parameters of the random terms, and the standard deviation of the unit effect."""
        prior = dist.Exponential(1 / sd_mean)
        parameters = {"unit_sd": numpyro.sample(f"{self.name}.unit_sd", prior)}
        for column, level in self.random.items():
            parameters[f"{column}_sd"] = numpyro.sample(f"{self.name}.{column}_sd", prior)
            parameters[f"{column}_z"] = self.sample_normals(column, level.max() + 1, *shape)
        return parameters

    def sample_flat(self, key, *shape):
        """A parameter whose prior is added afterwards, as a factor."""
        flat = dist.ImproperUniform(dist.constraints.real, (), shape)
        return numpyro.sample(f"{self.name}.{key}", flat)

    def fixed_prior(self, levels, constant_sd, factor_sd):
        """The levels' mean is the constant, and what is left of them is the fixed factor."""
        constant = levels.mean(0)
        squares = jnp.sum((constant / constant_sd) ** 2)
        squares += jnp.sum(((levels - constant) / factor_sd) ** 2)
        numpyro.factor(f"{self.name}.fixed_prior", -squares / 2)

    def cell_means(self, parameters, rows):
        total = parameters["fixed"][self.fixed[rows]]
        for column, level in self.random.items():
            total += parameters[f"{column}_sd"] * parameters[f"{column}_z"][level[rows]]
        return total

    def unit_means(self, parameters):
        means = self.cell_means(parameters, self.sampled)
        return means + parameters["unit_sd"] * self.sample_normals("unit", *means.shape)

    def own(self, draw):
        """This submodel's parameters, out of a draw of all."""
        prefix = f"{self.name}."
        return {k.removeprefix(prefix): v for k, v in draw.items() if k.startswith(prefix)}


class Proportions(Submodel):
    """Multinomial logits of the ages in each unit."""

    def __init__(self, formula, fish, landings, ages):
        super().__init__(formula, fish, landings)
        read = fish["age"].notna().to_numpy()
        self.counts = np.zeros((len(self.units), len(ages)))
        np.add.at(self.counts, (self.unit[read], fish["age"][read].to_numpy(int) - ages[0]), 1)
        self.commonest = self.counts.sum(0).argmax()

    def start(self):
        totals = self.counts.sum(0) + 0.5
        contrasts = np.delete(np.log(totals / totals.max()), self.commonest)
        return {"age.contrasts": np.tile(contrasts, (self.fixed.max() + 1, 1))}

    def sample(self):
        """Add the read ages' likelihood, and return log proportions over (unit, age)."""
        n_ages = self.counts.shape[1]
        contrasts = self.sample_flat("contrasts", self.fixed.max() + 1, n_ages - 1)
        fixed = jnp.insert(contrasts, self.commonest, 0.0, axis=1)
        self.fixed_prior(fixed - fixed.mean(1, keepdims=True), constant_sd=5, factor_sd=2)
        # Softmax ignores a sum over ages, so the random effects need no constraint.
        parameters = self.sample_random(sd_mean=1, shape=(n_ages,))
        parameters["fixed"] = numpyro.deterministic("age.fixed", fixed)
        log_p = jax.nn.log_softmax(self.unit_means(parameters))
        numpyro.factor("age.read", jnp.sum(self.counts * log_p))
        return log_p

    def predict(self, draw, normals):
        """Mean proportions over (landing, age), as two matrix products."""
        parameters = self.own(draw)
        cell = jax.nn.softmax(self.cell_means(parameters, self.landed))
        unit = jnp.exp(parameters["unit_sd"] * normals)
        return cell * ((1 / (cell @ unit.T)) @ unit) / len(normals)


class Regression(Submodel):
    """A line of y on x, with an intercept for each unit. Fish with no x are left to the caller."""

    def __init__(self, formula, fish, landings, x, y):
        super().__init__(formula, fish, landings)
        known = x.notna().to_numpy()
        unit, x, y = self.unit[known], x[known].to_numpy(), y[known].to_numpy()
        self.centre, self.mean = x.mean(), y.mean()
        x = x - self.centre
        by_unit = partial(np.bincount, unit, minlength=len(self.units))
        self.n = by_unit()
        self.x, self.y = (by_unit(values) / np.maximum(self.n, 1) for values in (x, y))
        dx, dy = x - self.x[unit], y - self.y[unit]
        self.xx, self.xy, self.yy = dx @ dx, dx @ dy, dy @ dy

    def start(self):
        slope = self.xy / self.xx
        values = {
            "fixed": np.full(self.fixed.max() + 1, self.mean),
            "slope": slope,
            "fish_sd": np.sqrt((self.yy - slope * self.xy) / self.n.sum()),
            **{f"{term}_sd": 0.03 for term in [*self.random, "unit"]},
        }
        return {f"{self.name}.{key}": value for key, value in values.items()}

    def sample(self, keep_units=False):
        """Add the likelihood, and return the intercepts by unit, the slope and the fish's sd.

        The unit effects are integrated out, which allows longer steps, unless `keep_units`.
        """
        slope = numpyro.sample(f"{self.name}.slope", dist.Normal(0, 100))
        sd = numpyro.sample(f"{self.name}.fish_sd", dist.Exponential(1))
        fixed = self.sample_flat("fixed", self.fixed.max() + 1)
        self.fixed_prior(fixed - slope * self.centre, constant_sd=100, factor_sd=1)
        parameters = {"fixed": fixed, **self.sample_random(sd_mean=0.1)}
        if keep_units:
            intercepts, variance = self.unit_means(parameters), jnp.full(len(self.n), sd**2)
        else:
            intercepts = self.cell_means(parameters, self.sampled)
            variance = sd**2 + self.n * parameters["unit_sd"] ** 2
        within = (self.yy - 2 * slope * self.xy + slope**2 * self.xx) / sd**2
        between = self.n * (self.y - intercepts - slope * self.x) ** 2 / variance
        log_determinant = self.n.sum() * jnp.log(sd**2) + jnp.log(variance / sd**2).sum()
        numpyro.factor(f"{self.name}.fish", -(within + between.sum() + log_determinant) / 2)
        return intercepts, slope, sd

    def predict(self, draw, x, x_variance=0.0):
        """The mean of y over (landing, age), and its variance among all of a landing's fish."""
        parameters = self.own(draw)
        slope = parameters["slope"]
        mean = self.cell_means(parameters, self.landed)[:, None] + slope * (x - self.centre)
        return mean, slope**2 * x_variance + parameters["unit_sd"] ** 2 + parameters["fish_sd"] ** 2


class CatchAtAge:
    """The three submodels of one analysis.toml."""

    def __init__(self, path):
        settings = tomllib.loads(path.read_text(encoding="utf-8"))
        tables = {
            name: pd.read_csv(path.parent / file, dtype={"area": str})
            for name, file in settings["data"].items()
        }
        fish, self.landings = tables["samples"], tables["landings"]
        weighed = tables.get("weights", fish).dropna(subset="weight")
        youngest, oldest = settings["model"]["ages"]
        self.ages = np.arange(youngest, oldest + 1)
        fish["age"] = fish["age"].clip(youngest, oldest)

        age, length, weight = settings["model"]["formulas"]
        self.age = Proportions(age, fish, self.landings, self.ages)
        log_age = np.log(fish["age"] + fish["year_fraction"])
        self.length = Regression(length, fish, self.landings, log_age, np.log(fish["length"]))
        self.weight = Regression(
            weight, weighed, self.landings, np.log(weighed["length"]), np.log(weighed["weight"])
        )

        unread = fish.assign(unit=self.age.unit)[fish["age"].isna()]
        self.unread = unread.value_counts(["unit", "length", "year_fraction"]).reset_index()
        if len(unread) and settings["model"].get("length_only") != "full":
            raise NotImplementedError('NUTS needs a joint density: length_only = "full"')

    def log_ages(self, table):
        return np.log(self.ages + table[["year_fraction"]].to_numpy())

    def start(self):
        return {**self.age.start(), **self.length.start(), **self.weight.start()}

    def model(self):
        log_p = self.age.sample()
        intercepts, slope, sd = self.length.sample(keep_units=len(self.unread) > 0)
        self.weight.sample()
        if len(self.unread):
            unit, length, count = (self.unread[c].to_numpy() for c in ("unit", "length", "count"))
            mean = intercepts[unit, None] + slope * (
                self.log_ages(self.unread) - self.length.centre
            )
            joint = log_p[unit] - ((np.log(length)[:, None] - mean) / sd) ** 2 / 2
            numpyro.factor("unread", count @ (jax.nn.logsumexp(joint, axis=1) - jnp.log(sd)))

    def predict(self, draw, normals):
        """Catch-at-age in one draw (section A.7 of the ECA 4.0 technical report)."""
        proportion = self.age.predict(draw, normals)
        log_length, length_variance = self.length.predict(draw, self.log_ages(self.landings))
        log_weight, weight_variance = self.weight.predict(draw, log_length, length_variance)
        length = jnp.exp(log_length + length_variance / 2)
        weight = jnp.exp(log_weight + weight_variance / 2)
        fish = self.landings["weight"].to_numpy() / jnp.sum(proportion * weight, axis=1)
        number = fish[:, None] * proportion
        total = number.sum(0)
        return {
            "number": total,
            "mean_length": (number * length).sum(0) / total,
            "mean_weight": (number * weight).sum(0) / total,
        }


def rough_variance(name):
    """A first mass matrix. With the identity, early warm-up takes longer than all the draws."""
    submodel, parameter = name.split(".")
    if submodel != "age" and parameter in ("fixed", "slope", "fish_sd"):
        return 1e-4
    return 1.0 if submodel == "age" and parameter.endswith("_z") else 0.05


def estimate(analysis, run, key, normals):
    """Sample and predict. NUTS moves one flat vector, which it handles faster than a dict."""
    strategy = init_to_value(values=analysis.start())

    def chain(keys):
        initial, potential, constrain, _ = initialize_model(
            keys[0], analysis.model, init_strategy=strategy, validate_grad=False
        )
        start, unravel = ravel_pytree(initial.z)
        variances, _ = ravel_pytree(
            {name: jnp.full(z.shape, rough_variance(name)) for name, z in initial.z.items()}
        )
        kernel = NUTS(
            potential_fn=lambda flat: potential(unravel(flat)), inverse_mass_matrix=variances
        )
        mcmc = MCMC(kernel, num_warmup=run.warmup, num_samples=run.draws, progress_bar=False)
        mcmc.run(keys[1], init_params=start, extra_fields=("num_steps",))
        catch = jax.lax.map(
            lambda flat: analysis.predict(constrain(unravel(flat)), normals), mcmc.get_samples()
        )
        return catch, mcmc.get_extra_fields()

    # MCMC's own sequential chains would each be compiled again.
    return jax.lax.map(chain, jax.random.split(key, (run.chains, 2)))


def main():
    run = worker.arguments()
    start = worker.clock()
    analysis = CatchAtAge(run.analysis)
    normals = qmc.MultivariateNormalQMC(np.zeros(len(analysis.ages)), seed=run.seed)
    inputs = jax.random.key(run.seed), normals.random(NEW_UNITS)
    compiled = jax.jit(partial(estimate, analysis, run)).lower(*inputs).compile()
    _, compiling = worker.clock() - start
    catch, steps = jax.device_get(compiled(*inputs))
    worker.write(run.output, worker.clock() - start, analysis.ages, catch)
    (run.output / "note.txt").write_text(
        f"{compiling:.0f} s to compile, {steps['num_steps'].mean():.0f} steps a draw, "
        f"{steps['diverging'].sum()} divergent"
    )


if __name__ == "__main__":
    main()
