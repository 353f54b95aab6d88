"""Time caa's reading, fit and prediction on one analysis. Called by compare.py."""

import worker

import caa
from caa._settings import read_analysis


def estimate(analysis, **sampler):
    model = caa.Model(*analysis.formulas, **analysis.model)
    settings = {**analysis.sampler, **sampler, "cores": 1}
    fit = model.fit(analysis.samples, weights=analysis.weights, **settings)
    return fit.predict(analysis.landings)


def main():
    run = worker.arguments()
    analysis = read_analysis(run.analysis)
    estimate(analysis, chains=2, warmup=10, draws=10)  # so that late imports are not timed
    start = worker.clock()
    catch = estimate(analysis, chains=run.chains, warmup=run.warmup, draws=run.draws, seed=run.seed)
    seconds = worker.clock() - start
    draws = catch.draws()
    worker.write(run.output, seconds, draws["age"].values, draws)


if __name__ == "__main__":
    main()
