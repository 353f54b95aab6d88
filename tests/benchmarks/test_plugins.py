"""What a term costs as a plugin, against the same term built in."""

import time

import numpy as np
import pandas as pd

import caa
from caa._terms.registry import lending


class Outside(caa.Term):
    """`iid` as a newcomer would write it, with dense matrices."""

    exchangeable = True

    def setup(self, table):
        self.levels = sorted(set(table[self.columns[0]]))

    def design(self, table):
        return np.equal.outer(table[self.columns[0]].to_numpy(), self.levels)

    def precision(self):
        return np.eye(len(self.levels))


def test_iid_as_a_plugin(benchmark):
    rng = np.random.default_rng(1)
    units = pd.DataFrame({"boat": [f"B{i:03}" for i in rng.integers(100, size=200)], "aged": 50})
    landings = pd.DataFrame({"weight": [1e6]})
    fish = caa.simulate(caa.Model("age ~ iid(boat)"), units, landings, seed=1).samples
    seconds, summaries = {"iid": [], "outside": []}, {}

    def both():
        for name, times in seconds.items():
            began = time.process_time()
            model = caa.Model(f"age ~ {name}(boat)")
            fit = model.fit(fish, draws=300, warmup=100, chains=1, cores=1, seed=1)
            times.append(time.process_time() - began)
            summaries[name] = fit.summary().to_numpy()

    with lending("outside", Outside):
        benchmark.pedantic(both, rounds=5)
    ratio = float(np.median(np.divide(seconds["outside"], seconds["iid"])))
    benchmark.extra_info["plugin_over_built_in"] = ratio
    print(f"\nThe plugin takes {ratio:.2f} times the CPU time of the built-in term.")
    np.testing.assert_array_equal(summaries["outside"], summaries["iid"])
