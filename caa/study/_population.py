"""A scenario, checked and ready to simulate."""

import os
from dataclasses import replace
from typing import Any

from caa._api.model import Model
from caa._api.simulation.hauls import Protocol
from caa._api.simulation.parameters import true_values
from caa._api.simulation.simulate import SamplingFrame, Simulation, check_protocol
from caa._predict.summaries import check_plus_group
from caa._util.arguments import check_interval
from caa._util.messages import InputError, suggest
from caa._util.seeds import stream
from caa.study._fitting import check_sampler, model_settings, self_contained
from caa.study._scenario import NAMES, Scenario, built_in
from caa.study._settings import read_scenario
from caa.study._trial import TRIALS


def find_scenario(given: str | os.PathLike[str] | Scenario) -> Scenario:
    if isinstance(given, Scenario):
        return given
    if isinstance(given, str) and given in NAMES:
        return built_in(given)
    if isinstance(given, str | os.PathLike) and os.path.isfile(given):  # noqa: PTH113
        return read_scenario(given)
    if isinstance(given, str) and given in TRIALS:
        raise InputError(f"{given!r} has no prior to draw from. Run it as a coverage study.")
    choices = suggest(str(given), [*NAMES, *TRIALS])
    raise InputError(f"{str(given)!r} is neither a TOML file nor a built-in study. {choices}")


class Population:
    def __init__(self, given: str | os.PathLike[str] | Scenario) -> None:
        scenario = find_scenario(given)
        if not isinstance(scenario.model, Model):
            raise InputError("A scenario's first argument must be a caa.Model.")
        specification = scenario.model._specification
        self.frame = SamplingFrame(specification, scenario.units, scenario.landings)
        self.scenario = replace(scenario, interval=check_interval(scenario.interval))
        self.protocol = Protocol(scenario.length_step, scenario.stratum_width, scenario.parts)
        check_protocol(self.protocol, self.frame.layout, scenario.key)
        check_plus_group(scenario.plus_group, self.frame.layout.ages)
        self.model = self_contained(specification, self.frame.layout)
        self.sampler = check_sampler(scenario.sampler)

    def settings(self) -> dict[str, Any]:
        frame = self.frame
        return {
            **model_settings(self.model, frame.layout),
            **vars(self.protocol),
            # Only if set, so that earlier checkpoints keep their names.
            **({"key": True} if self.scenario.key else {}),
            "units": [frame.units, frame.measured, frame.aged],
            "landings": frame.landings,
            "parameters": self.scenario.parameters,
            "sampler": self.sampler,
        }

    def simulate(self, seed: int) -> Simulation:
        values = true_values(self.frame.layout, self.scenario.parameters, stream(seed, 2))
        return self.frame.simulate(values, self.protocol, seed, self.scenario.key)
