import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from caa import InputError
from caa._terms.formula import Call, parse_call, parse_formula, write_call
from caa._util import limits

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=120)

letters = st.characters(exclude_categories=["C", "Z"], exclude_characters="`'") | st.just(" ")
names = st.sampled_from(["gear", "år", "a.b", "Gear type", "1", "True"]) | st.text(
    letters, min_size=1, max_size=6
)
numbers = st.integers(-(10**20), 10**20) | st.floats(allow_nan=False, allow_infinity=False)
values = st.recursive(
    numbers | st.booleans() | st.text(letters, max_size=6),
    lambda inner: st.lists(inner, max_size=3).map(tuple),
    max_leaves=5,
)
calls = st.builds(
    Call,
    st.just("fixed") | names,
    st.lists(names | numbers, max_size=3).map(tuple),
    st.dictionaries(names, values, max_size=2),
)
PIECES = [*"()[],:=+-*|~`'\" 1.e", "age", "iid", "gear", "sd", "0.5", "1e999", "\n", "é", "\0"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("gear", Call("fixed", ("gear",))),
        ("quarter:gear", Call("fixed", ("quarter", "gear"))),
        ("iid(quarter : gear:area)", Call("iid", ("quarter", "gear", "area"))),
        ("iid(`Gear (type) + 1`)", Call("iid", ("Gear (type) + 1",))),
        ("iid(område,)", Call("iid", ("område",))),
        ("f(x, a=-1e-3, b=+2, c=True)", Call("f", ("x",), {"a": -0.001, "b": 2, "c": True})),
        ("f(s='a', t=b, u=[0, (.5,)])", Call("f", (), {"s": "a", "t": "b", "u": (0, (0.5,))})),
    ],
)
def test_calls(text, expected):
    assert parse_call(text) == expected


@pytest.mark.parametrize("text", ["age ~ 1 + a + b", "age~a+1+b", "\tage ~ a\r\n\xa0+ b +1"])
def test_the_constant_and_white_space_change_nothing(text):
    assert parse_formula(text) == parse_formula("age ~ a + b")


@seeded
@given(st.lists(calls, min_size=1, max_size=3), st.sampled_from(["+", " + ", "\n+ 1 +\t"]))
def test_what_is_written_is_read_back(written, plus):
    texts = [write_call(call) for call in written]
    formula = parse_formula(f"age ~ {plus.join(texts)}")
    # The text tells 1 from 1.0 and True, which equality does not.
    assert list(formula.calls) == written
    assert [write_call(call) for call in formula.calls] == [c.text for c in formula.calls] == texts


@settings(seeded, max_examples=400)
@given(st.sampled_from(["", "age ~ ", "age ~ f(", "age ~ f(a="]), st.lists(st.sampled_from(PIECES)))
def test_any_text_is_a_formula_or_an_input_error(start, pieces):
    try:
        formula = parse_formula(start + "".join(pieces))
    except InputError as error:
        if "the limit is" not in str(error):
            _, source, carets, problem = str(error).split("\n")
            assert set(carets.lstrip()) == {"^"} and len(carets) <= len(source) + 1 and problem
    else:
        assert all(parse_call(call.text) == call for call in formula.calls)


@pytest.mark.parametrize(
    ("text", "marked", "advice"),
    [
        ("age gear", "gear", "'~' after the response"),
        ("age ~ quarter / gear", "/", "(1|port/boat)"),
        ("age ~ gear - 1", "-", "cannot be removed"),
        ("age ~ iid(Gear type)", "type", "backticks"),
        ("age ~ iid(`gear)", "`", "Close the backtick"),
        ("age ~ iid(gear, sd=1, `sd`=2)", "`sd`", "given twice"),
        ("age ~ iid(gear, sd=1e999)", "1e999", "too large"),
        ("age ~ linear(iid(depth))", "(", "cannot be nested"),
        ("age ~ iid(gear", "", "',' or ')'"),
    ],
)
def test_errors_point_at_the_place(text, marked, advice):
    with pytest.raises(InputError) as caught:
        parse_formula(text)
    _, source, carets, problem = str(caught.value).split("\n")
    assert source[carets.index("^") : len(carets)] == marked
    assert advice in problem


def test_python_is_not_evaluated():
    with pytest.raises(InputError):
        parse_formula("age ~ iid(gear, sd=1/2)")
    assert parse_call("print('1 + 1')") == Call("print", ("1 + 1",))


def test_a_formula_is_text():
    with pytest.raises(InputError, match="A formula is text"):
        parse_formula(["age ~ 1"])


def test_the_limit_on_length():
    longest = "age ~ f(a=" + "0" * (limits.FORMULA_LENGTH - 12) + "7)"
    assert parse_formula(longest).calls[0].keywords == {"a": 7}
    with pytest.raises(InputError, match="Characters in a formula"):
        parse_formula(f"{longest} ")


@seeded
@given(st.integers(1, 2000))
def test_the_limit_on_nesting(depth):
    text = f"f(a={'(' * (depth - 1)}1{')' * depth}"
    if depth <= limits.FORMULA_NESTING:
        assert repr(parse_call(text).keywords["a"]).count("(") == depth - 1
    else:
        with pytest.raises(InputError, match="Nested brackets"):
            parse_call(text)
