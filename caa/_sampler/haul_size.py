"""Haul size: its own submodel, and its residual as a covariate of the others."""

from collections.abc import Sequence

import numpy as np

from caa._model.layout import Layout
from caa._sampler.chain import Chain
from caa._sampler.proportions import Proportions
from caa._sampler.regression import Regression


class HaulSize:
    """As in the report, only the recorded sizes inform this submodel.

    A residual that was not recorded is drawn given what the other submodels say of it.
    """

    def __init__(
        self,
        chain: Chain,
        layout: Layout,
        regression: Regression,
        others: Sequence[Proportions | Regression],
    ) -> None:
        self.chain, self.regression, self.log_size = chain, regression, layout.log_haul_size
        self.missing = np.isnan(self.log_size)
        self.users = [
            (other, layout.haul_units(other.submodel))
            for other in others
            if other.submodel.plan.haul_size
        ]
        self.residuals = chain.array("haulsize.residuals", np.zeros(len(self.log_size)))

    def refresh(self) -> None:
        for user, units in self.users:
            user.set_haul_size(self.residuals[units])

    def step(self) -> None:
        self.regression.step()
        residuals = self.log_size - self.regression.coefficients()[:, 0]
        if self.missing.any():
            precision = np.full(len(residuals), self.regression.noise.values["unit.sd"] ** -2)
            pull = np.zeros(len(residuals))
            for user, units in self.users:
                evidence = user.haul_size_evidence(self.residuals[units])
                precision[units] += evidence[0]
                pull[units] += evidence[1]
            z = self.chain.rng.standard_normal(len(residuals))
            residuals = np.where(self.missing, pull / precision + z / np.sqrt(precision), residuals)
        for user, units in self.users:
            if isinstance(user, Regression):
                user.hold_intercepts((residuals - self.residuals)[units])
        self.residuals[:] = residuals
        self.refresh()
