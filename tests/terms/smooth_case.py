"""Fish whose ages follow a curve in depth, and their posterior by NUTS.

With NumPyro installed, ``python tests/terms/smooth_case.py`` prints what test_smooth.py holds. The
model is written from docs/formulas.md, and shares no code with caa.
"""

import numpy as np
import pandas as pd
from scipy import interpolate, special

UNITS, EACH, AGES, SPLINES = 40, 25, 3, 8
# The last lies beyond the samples.
DEPTHS = np.array([120.0, 250.0, 380.0, 430.0])


def simulate():
    rng, depth = np.random.default_rng(1), np.linspace(100, 400, UNITS)
    logits = np.outer(np.sin(depth / 50), [-1, 0, 1]) + rng.normal(0, 0.4, (UNITS, AGES))
    counts = rng.multinomial(EACH, special.softmax(logits, axis=1))
    unit, age = np.arange(UNITS).repeat(EACH), np.tile([1, 2, 3], UNITS).repeat(counts.ravel())
    length = 20 * age**0.5 * rng.lognormal(0, 0.1, len(age))
    fish = {"unit": unit, "depth": depth[unit], "age": age, "length": length}
    return (
        depth,
        counts,
        pd.DataFrame({**fish, "weight": 1e-5 * length**3 * rng.lognormal(0, 0.1, len(age))}),
    )


def basis(x):
    knots = 100 + 300 / (SPLINES - 3) * np.arange(-3, SPLINES + 1)
    spline, inside = interpolate.BSpline(knots, np.eye(SPLINES), 3), np.clip(x, 100, 400)
    return spline(inside) + (x - inside)[:, None] * spline(inside, 1)


def main():
    import jax
    import numpyro
    from numpyro import distributions as dist
    from numpyro.diagnostics import effective_sample_size

    depth, counts, _ = simulate()
    bends = np.linalg.pinv(np.diff(np.eye(SPLINES), 2, axis=0))
    bends /= np.sqrt((bends**2).sum(axis=1).mean())
    line = np.arange(SPLINES) - (SPLINES - 1) / 2
    line /= line.std()

    def normal(name, *shape):
        return numpyro.sample(name, dist.Normal().expand(shape))

    def model():
        sd, unit = (numpyro.sample(name, dist.Exponential()) for name in ("sd", "unit"))
        tilt = numpyro.sample("tilt", dist.LogNormal(0, 1.5))
        beta = sd * (bends @ normal("bends", SPLINES - 2, AGES))
        beta += sd * tilt * line[:, None] * normal("line", AGES)
        logits = (
            5 * normal("constant", AGES) + basis(depth) @ beta + unit * normal("own", UNITS, AGES)
        )
        numpyro.sample("counts", dist.Multinomial(EACH, logits=logits), obs=counts)
        numpyro.deterministic("curve", basis(DEPTHS) @ (beta[:, 2] - beta[:, 0]))

    run = numpyro.infer.MCMC(
        numpyro.infer.NUTS(model, target_accept_prob=0.95),
        num_warmup=1000,
        num_samples=6000,
        progress_bar=False,
    )
    run.run(jax.random.PRNGKey(1), extra_fields=["diverging"])
    draws = run.get_samples()
    x = np.column_stack([*(np.log(draws[name]) for name in ("sd", "unit", "tilt")), draws["curve"]])
    print("divergences", run.get_extra_fields()["diverging"].sum())
    for row in x.mean(axis=0), x.std(axis=0), effective_sample_size(x[None]):
        print(row.astype(float).round(3).tolist())


if __name__ == "__main__":
    main()
