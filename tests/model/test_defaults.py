import warnings

import numpy as np
import pandas as pd
import pytest

import caa

AGE = "age ~ quarter + iid(gear) + trend(boat) + haulsize(size)"


def test_an_age_formula_alone_gets_the_flexible_model():
    assert caa.Model(AGE).formulas == [
        'age ~ quarter + iid(gear, over_age="ar2") + trend(boat) + haulsize(size) + '
        'unit(over_age="ar2")',
        "length ~ log(age) + bends() + quarter + iid(gear) + haulsize(size) + fish(by=age)",
        "weight ~ log(length) + quarter + iid(gear) + haulsize(size)",
    ]


@pytest.mark.parametrize(
    ("formulas", "options"),
    [
        (["length ~ quarter + iid(gear)"], {}),
        (["weight ~ quarter + iid(gear)"], {}),
        ([], {"priors": "report"}),
        ([], {"length_only": "full"}),
        ([], {"defaults": "report"}),
    ],
)
def test_anything_of_the_reports_keeps_the_released_model(formulas, options):
    assert caa.Model(AGE, *formulas, **options).formulas == [
        AGE,
        "length ~ log(age) + quarter + iid(gear)",
        "weight ~ log(length) + quarter + iid(gear)",
    ]


def test_flexible_fills_in_only_what_is_left_out():
    age = 'age ~ iid(gear, over_age="independent") + unit(sd=0.5)'
    model = caa.Model(age, "length ~ gompertz(age) + fish()", defaults="flexible")
    assert model.formulas[:2] == [
        'age ~ iid(gear, over_age="independent") + unit(sd=0.5, over_age="ar2")',
        "length ~ gompertz(age) + fish()",
    ]
    assert "length_only 'key'" in repr(model)


def test_a_flexible_models_formulas_give_it_again_or_a_warning():
    model = caa.Model(AGE)
    with pytest.warns(caa.DataWarning, match='defaults = "flexible"'):
        caa.Model(*model.formulas)
    assert repr(caa.Model(*model.formulas, defaults="flexible")) == repr(model)


@pytest.mark.parametrize(
    ("aged", "defaults", "warned"), [(10, None, True), (10, "report", False), (20, None, False)]
)
def test_the_reports_model_is_warned_of_where_it_was_not_chosen_and_matters(aged, defaults, warned):
    model = caa.Model("age ~ 1", "length ~ log(age)", ages=(1, 3), defaults=defaults)
    units = pd.DataFrame({"measured": np.full(8, 20), "aged": aged})
    samples = caa.simulate(model, units, pd.DataFrame({"weight": [1e4]}), seed=1).samples
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.fit(samples, draws=1, warmup=0, chains=1, cores=1, seed=1)
    assert any('defaults = "flexible"' in str(x.message) for x in caught) == warned


def test_notes_are_logged_but_not_printed_without_progress(caplog):
    model = caa.Model("age ~ 1", ages=(1, 2))
    units = pd.DataFrame({"measured": np.full(8, 20), "aged": 20})
    wider = caa.Model("age ~ 1", ages=(1, 3))
    samples = caa.simulate(wider, units, pd.DataFrame({"weight": [1e4]}), seed=1).samples
    for progress, level in (False, "INFO"), (True, "WARNING"):
        caplog.clear()
        with caplog.at_level("INFO", "caa"):
            model.fit(samples, draws=1, warmup=0, chains=1, cores=1, seed=1, progress=progress)
        (record,) = (x for x in caplog.records if "join the oldest" in x.getMessage())
        assert (record.levelname, record.advice.level) == (level, "note")
