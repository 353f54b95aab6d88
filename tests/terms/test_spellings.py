"""The spellings of lme4, brms and mgcv."""

from dataclasses import replace

import pytest

import caa
from caa._terms import registry
from caa._terms.bends import Bends
from caa._terms.formula import parse_formula, write_call

SPELLINGS = {
    "(1|boat)": "iid(boat)",
    "(1 | port / boat)": "iid(port) + iid(port:boat)",
    "(1|port) + (1|port/boat)": "iid(port) + iid(port:boat)",
    "(1|boat/unit) + (1|unit)": "iid(boat)",
    "(1|factor(year):area, sd=0.5)": "iid(year:area, sd=0.5)",
    "(depth|gear)": "(1 + depth|gear)",
    "(depth - 1|gear)": "(0 + depth|gear)",
    "(-1+log(depth)|gear:area)": "(0 + log(depth)|gear:area)",
    "(1 + depth||gear)": "iid(gear) + (0 + depth|gear)",
    "a*b": "a + b + a*b",
    "a + b + a:b": "a + b + a*b",
    "a*b*c": "a + b + c + a*b + a*c + b*c + a*b*c",
    "a*b + a*c": "a + b + a*b + c + a*c",
    "factor(a)*log(x)": "factor(a) + log(x) + a*log(x)",
    "a*sqrt(x)": "a + sqrt(x) + a*sqrt(x)",
    "linear(log(x), sd=2) + linear(sqrt(y))": "log(x, sd=2) + linear(sqrt(y))",
    "s(log(x)) + s(lon,lat,k=9) + s(t, period=1)": "s(log(x)) + s(lon, lat, k=9) + s(t, period=1)",
}


@pytest.mark.parametrize(("text", "meaning"), SPELLINGS.items())
def test_a_spelling_is_written_back_as_the_same_terms(text, meaning):
    calls = parse_formula(f"age ~ {text}").calls
    assert " + ".join(map(write_call, calls)) == meaning
    for texts in [meaning], [call.text for call in calls]:
        assert parse_formula(f"age ~ {' + '.join(texts)}").calls == calls
    assert len(caa.Model(f"age ~ {text}")._specification.plans["weight"].terms) == len(calls)


@pytest.mark.parametrize("text", ["(0 + log(x)|g)", "(x|g)", "s(x, y)"])
def test_keywords_can_be_added(text):
    (call,) = parse_formula(f"age ~ {text}").calls
    call = replace(call, keywords={"over_age": "ar1"})
    assert parse_formula(f"age ~ {write_call(call)}").calls == (call,)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("poly(depth, 2)", "write s(x)"),
        ("I(depth^2)", "column of its own"),
        ("offset(log(effort))", "Write log(x)"),
        ("f(area, model='besag', graph=g)", "icar(area)"),
        ("f(year, hyper=list(prec=1))", "exponential(x)"),
        ("te(lon, lat)", "s(lon, lat)"),
        ("s(month, bs='cc')", "period=12"),
        ("s(depth, by=gear)", "(1 + depth|gear)"),
        ("s(a, b, c)", "one column or two"),
        ("s(age)", "spline(age)"),
        ("(age|boat)", "trend(boat)"),
        ("(a + b|boat)", "||"),
        ("1|boat", "(1|boat)"),
        ("gear:linear(depth)", "gear*linear(depth)"),
        ("gear*iid(boat)", "iid(quarter:gear)"),
        ("0 + gear", "always present"),
        ("log(depth + 1)", "column of its own"),
        ("iid(log(depth))", "as a term of its own"),
        ("haulsize(log(catch))", "haulsize(catch)"),
    ],
)
def test_what_we_lack_says_what_to_write(text, advice):
    with pytest.raises(caa.InputError) as caught:
        caa.Model(f"age ~ {text}")
    assert advice in str(caught.value).split("\n")[-1]


@pytest.mark.parametrize("name", ["s", "cohort", "factor", "sqrt", "poly"])
def test_a_plugin_keeps_its_name_against_a_later_built_in(name):
    class Theirs(caa.Term):
        pass

    before = registry.entries()
    with registry.lending(name, Theirs):
        specification = caa.Model(f"age ~ {name}(a, b)")._specification
        assert isinstance(specification.plans["age"].terms[0].term, Theirs)
        assert name in specification.plugins()
    assert registry.entries() == before


def test_a_plugin_does_not_enter_the_default_model_by_its_name():
    class Theirs(caa.Term):
        pass

    with registry.lending("bends", Theirs):
        model = caa.Model("age ~ quarter")
        for same in model, caa.Model(*model.formulas, defaults="flexible"):
            assert isinstance(same._specification.plans["length"].terms[0].term, Bends)
            assert not same._specification.plugins()
        assert "bends" in caa.Model("age ~ bends(boat)")._specification.plugins()


@pytest.mark.parametrize("priors", ["weak", "report"])
def test_the_default_curve_keeps_its_penalty_under_any_priors(priors):
    model = caa.Model("age ~ quarter", defaults="flexible", priors=priors)
    assert model._specification.plans["length"].terms[0].parameters.given["sd"] == 1
