"""The cost of a study: 400 replicates of one-covariate, all methods, should take 15 minutes."""

import pytest

import caa

REPLICATES = 20


@pytest.mark.filterwarnings("ignore::caa.DataWarning")
def test_one_covariate(benchmark):
    def run():
        return caa.study.run("one-covariate", REPLICATES, cores=2, progress=False)

    result = benchmark.pedantic(run, rounds=1)
    benchmark.extra_info["minutes_for_400"] = benchmark.stats["mean"] * 400 / REPLICATES / 60
    assert result.overall()["replicates"].tolist() == [REPLICATES] * 4
