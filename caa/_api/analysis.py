"""An analysis.toml, read and checked as far as it can be without sampling."""

from dataclasses import replace

import numpy as np

from caa._api.model import Model, Prepared, prepare
from caa._input.data import Landings
from caa._input.tables.faults import Faults
from caa._model.dataset import Dataset
from caa._output.exports import check_exports
from caa._predict.summaries import by_columns, check_plus_group
from caa._settings import Analysis


def prepare_analysis(analysis: Analysis) -> Prepared:
    """Read the tables, and check them against the model and the outputs that are asked for."""
    model, output = Model(*analysis.formulas, **analysis.model), analysis.output
    specification = model._specification

    def check(dataset: Dataset | None, landings: Landings | None) -> None:
        with Faults() as faults:
            if ages := specification.ages or (dataset and dataset.ages[[0, -1]].tolist()):
                with faults.catching():
                    check_plus_group(output.plus_group, np.arange(ages[0], ages[1] + 1))
            if landings:
                with faults.catching():
                    by_columns(output.by, landings.table, bool(specification.stocks))
                lengths = "length" in specification.plans
                stocks = specification.stocks
                axes = replace(stocks, sexes=dataset.sexes).axes if stocks and dataset else {}
                check_exports(
                    output.formats,
                    output.year,
                    landings.table,
                    lengths=lengths,
                    ages=(ages[0], ages[1]) if ages else None,
                    classes=axes if dataset else None,
                    **output.options,
                )

    tables = analysis.samples, analysis.weights, analysis.landings
    return prepare(model, *tables, check, key=analysis.key, plus_group=output.plus_group)
