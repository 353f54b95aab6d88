"""docs/api.md lists the public surface, and these tests hold the package to it.

Each describes one part of the package as it is, in the page's notation. A line that only the page
has is a broken promise. One that only the package has is a new promise: list it, or hide it.
"""

import argparse
import dataclasses
import inspect
import pkgutil
import re
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest

import caa
from caa._api.model import sample
from caa._cli import COMMANDS, build_parser, main
from caa._settings import read_analysis
from caa._terms import registry
from caa._terms.parameters import _FAMILIES
from caa.study._fitting import SAMPLER

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")
PAGE = (Path(__file__).parents[1] / "docs" / "api.md").read_text("utf-8")


def assert_listed(heading, found):
    """The entries under a heading are the lines of its blocks; one runs on in a deep indent."""
    section = PAGE.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    text = "".join(re.findall(r"^```text\n(.*?)^```", section, re.MULTILINE | re.DOTALL))
    listed = {" ".join(line.split()) for line in re.sub(r"\n {4,}", " ", text).splitlines()} - {""}
    found = {" ".join(line.split()) for line in found}
    gone, unlisted = sorted(listed - found), sorted(found - listed)
    lines = ["Only in docs/api.md:", *gone, "", "Only in the package:", *unlisted]
    assert listed == found, "\n".join(lines)


def arguments(function):
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return str(inspect.Signature(parameters)).replace("'", '"')


def public(names):
    return sorted({name for name in names if not name.startswith("_")})


# Users get these from a function, so their constructors are private.
RESULTS = {
    *("Fit", "Catch", "Comparison", "Simulation", "GrowthFit", "YieldPerRecruit"),
    *("Coverage", "Calibration", "Designs", "Exchange", "Index", "SurveyFit"),
}


def describe_class(path, kind):
    bases = [base for base in kind.__mro__[1:-1] if not base.__name__.startswith("_")]
    called = kind.__name__ not in RESULTS and inspect.isfunction(kind.__init__)
    yield path + (arguments(kind) if called else "") + (f" < {bases[0].__name__}" if bases else "")
    names = [*dir(kind), *inspect.get_annotations(kind)]
    # The attributes that only instances have.
    for function in filter(inspect.isfunction, vars(kind).values()):
        with suppress(OSError):  # Those that a dataclass makes have no source.
            names += re.findall(r"\bself\.(\w+)", inspect.getsource(function))
    known = {name for base in bases for name in dir(base)}
    if called and dataclasses.is_dataclass(kind):
        known |= {field.name for field in dataclasses.fields(kind)}
    attributes = []
    for name in public(set(names) - known):
        member = getattr(kind, name, ...)
        if inspect.isfunction(member):
            yield f"{kind.__name__}.{name}{arguments(member)}"
        elif isinstance(member, bool | str | float | None):
            attributes.append(f"{name}={member!r}".replace("'", '"'))
        else:
            attributes.append(name)
    if attributes:
        yield f"{kind.__name__}: {', '.join(attributes)}"


def describe_module(module):
    own = {
        name
        for name, x in vars(module).items()
        if getattr(x, "__module__", "").partition(".")[0] == "caa"
    }
    for name in {*module.__all__, *public(own)}:
        path, x = f"{module.__name__}.{name}", getattr(module, name)
        if inspect.isclass(x):
            yield from describe_class(path, x)
        else:
            yield path + (arguments(x) if callable(x) else "")
    for name in public(
        found.name for found in pkgutil.iter_modules(vars(module).get("__path__", []))
    ):
        yield from describe_module(import_module(f"{module.__name__}.{name}"))


def test_python():
    assert_listed("Python", describe_module(caa))


def describe_argument(action):
    value = "|".join(map(str, action.choices)) if action.choices else action.metavar
    value = value or action.dest.upper()
    if isinstance(action.nargs, int):
        value = " ".join(value if isinstance(value, tuple) else [value] * action.nargs)
    if action.nargs == "+" or isinstance(action, argparse._AppendAction):
        value += "..."
    if action.default is not None and action.nargs != 0:
        value += f"={action.default}"
    text = f"{'/'.join(action.option_strings)} {value}".strip()
    return text if action.required else f"[{text}]"


def describe_commands(parser, name="caa"):
    words = [name]
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command, own in action.choices.items():
                yield from describe_commands(own, f"{name} {command}")
        elif action.dest != "help":
            words.append(describe_argument(action))
    yield " ".join(words)


def test_commands():
    assert_listed("Commands", describe_commands(build_parser(list(COMMANDS))))


def describe_prior(prior):
    if not isinstance(prior, caa.priors.Prior):
        return f"{prior:g}"
    family = next(name for name, kind in reversed(_FAMILIES.items()) if isinstance(prior, kind))
    words = [f'"{family}"'] * (family != "uniform") + [f"{x:g}" for x in dataclasses.astuple(prior)]
    return f"({', '.join(words)})"


def describe_terms():
    def with_priors(text, parameters):
        priors = ", ".join(f"{name}={describe_prior(x)}" for name, x in parameters.items())
        return f"{text}: {priors}" if priors else text

    for entry in registry.entries():
        if entry.source == registry.BUILT_IN:
            kind = entry.load()
            if issubclass(kind, caa.Growth):
                text = f"(age, {arguments(kind)[1:]}".replace(", )", ")")
                yield with_priors(entry.name + text, kind().parameters)
            else:
                yield with_priors(entry.name + arguments(kind), kind.parameters)
    plain = registry.make_growth("von_bertalanffy")[1].given
    for season in offered(registry.make_growth, 'von_bertalanffy(age, season="?")'):
        given = registry.make_growth(f'von_bertalanffy(age, season="{season}")')[1].given
        yield with_priors(f'season="{season}"', {k: x for k, x in given.items() if k not in plain})
    yield ", ".join(f"{name}()" for name in registry.RESERVED)
    for name, kind in _FAMILIES.items():
        yield f'("{name}", {", ".join(kind.__match_args__)})'


def test_formulas():
    assert_listed("Formulas", describe_terms())


def choices_in(message):
    found = re.search(r"Choose from ('.*')\.", message)
    assert found, message
    return re.findall(r"'(.*?)'", found[1])


def offered(function, *args, **options):
    """What the error offers in place of the argument "?"."""
    with pytest.raises(caa.InputError) as error:
        function(*args, **options)
    return choices_in(str(error.value))


UNITS = pd.DataFrame({"gear": ["a", "b"] * 4, "measured": 20, "aged": [10] * 7 + [0]})
LANDINGS = pd.DataFrame({"gear": ["a", "b"], "weight": 1000.0})
FORMULAS = [
    "age ~ iid(gear)",
    "length ~ log(age, sd=0.5) + constant(sd=1)",
    "weight ~ log(length, sd=1) + constant(sd=1)",
]
MODEL = caa.Model(*FORMULAS, ages=(1, 3))
SHORT = {"draws": 20, "warmup": 10, "chains": 1}
COMMON = f"""\
[sampler]
draws = 20
warmup = 10
chains = 1
[model]
formulas = {FORMULAS}
ages = [1, 3]
"""
ANALYSIS = f"""{COMMON}[data]
samples = "samples.csv"
landings = "landings.csv"
[output]
by = ["gear"]
year = 2020
formats = ["sam", "gadget", "intercatch"]
"""
STUDY = f"""{COMMON}[cells]
gear = ["a", "b"]
[[samples]]
count = 6
measured = 10
aged = 10
"""
DESIGN = """\
[sampler]
draws = 20
warmup = 10
[design]
fit = "fit.nc"
landings = "landings.csv"
units = 6
measured = 10
aged = 10
"""


@pytest.fixture(scope="module")
def simulation():
    return caa.simulate(MODEL, UNITS, LANDINGS, length_step=5, seed=1)


@pytest.fixture(scope="module")
def fit(simulation):
    return MODEL.fit(simulation.samples, **SHORT, cores=1, seed=1)


@pytest.fixture
def inputs(simulation, fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulation.samples.to_csv("samples.csv", index=False)
    LANDINGS.to_csv("landings.csv", index=False)
    fit.save("fit.nc")
    files = {"analysis": ANALYSIS.replace("\n", "\nseed = 1\ncores = 1\n", 1)}
    for name, text in (files | {"study": STUDY, "design": DESIGN}).items():
        Path(f"{name}.toml").write_text(text, "utf-8")


def test_settings(inputs, capsys):
    def keys(name, table):
        """Those that are offered for an unknown key in a table of this file."""
        text, unknown = Path(f"{name}.toml").read_text("utf-8"), '"?" = 1\n'
        header = f"[[{table}]]\n" if table == "samples" else f"[{table}]\n"
        if not table:
            text = unknown + text
        else:
            text = (
                text.replace(header, header + unknown)
                if header in text
                else text + header + unknown
            )
        Path("probe.toml").write_text(text, "utf-8")
        assert main(["run" if name == "analysis" else "study", "probe.toml", "-o", "out"]) == 2
        return choices_in(capsys.readouterr().err)

    # The user names the keys of these.
    free = {"columns", "cells", "parameters"}
    inner = {"analysis": ["output.intercatch"], "study": [], "design": ["design.costs"]}
    found = []
    for name, more in inner.items():
        for table in [*keys(name, ""), *more]:
            if table == "units":
                known = offered(caa.Model, "age ~ 1", units={"?": "cm"})
            else:
                known = ["..."] if table in free else keys(name, table)
            found.append(f"{name} [{table}] {', '.join(known)}")
    stocks = {"column": "type", "a": {"certain": "1", "?": 1}}
    found.append(f"stocks.NAME: {', '.join(offered(caa.Model, 'age ~ 1', stocks=stocks))}")
    found.append(f"A study's sampler: {', '.join(f'{key}={x}' for key, x in SAMPLER.items())}")
    assert_listed("Settings", found)


def test_the_command_has_the_defaults_of_python(inputs):
    assert sample.__kwdefaults__.items() <= caa.Model.fit.__kwdefaults__.items()
    assert read_analysis(".").output.summary == {"plus_group": None, "interval": 0.9}


def test_choices(inputs, fit):
    Path("probe.toml").write_text(ANALYSIS.replace("gadget", "?"), "utf-8")
    found = {
        "priors": offered(caa.Model, "age ~ 1", priors="?"),
        "length_only": offered(caa.Model, "age ~ 1", length_only="?"),
        "units.length": offered(caa.Model, "age ~ 1", units={"length": "?"}),
        "units.weight": offered(caa.Model, "age ~ 1", units={"weight": "?"}),
        "formats": offered(read_analysis, "probe.toml"),
        "kind": offered(fit.predict(LANDINGS).plot, kind="?"),
        "scenario": offered(caa.study.run, "?"),
        "methods": offered(caa.study.run, "study.toml", methods=["?"]),
        "TERM_CHECKS": caa.testing.TERM_CHECKS,
        "GROWTH_CHECKS": caa.testing.GROWTH_CHECKS,
    }
    assert_listed("Choices", (f"{name}: {', '.join(known)}" for name, known in found.items()))


RUNS = {
    "run": "analysis.toml",
    "compare": "analysis.toml --growth log --folds 2",
    "growth": "samples.csv --curve log --draws 20 --chains 1 --seed 1 --mortality 1 --weight 1 3",
    "study": "study.toml --replicates 1 --method bootstrap",
    "study --calibrate": "study.toml --replicates 1",
    "study [design]": "design.toml --replicates 1",
    "survey": "exchange.csv --species 126436 --plus-group 2 --replicates 16 --seed 1 --model "
    "--length-step 500",
}


def test_files(inputs, monkeypatch):
    # Drawing takes most of the time, and the figures have tests of their own.
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path, **__: path.touch())
    monkeypatch.setattr("caa._output.report.page._image", lambda *_: "")
    caa.survey.simulate(".", quarters=[1], seed=1)
    found = []
    for number, (name, words) in enumerate(RUNS.items()):
        command = name.removesuffix(" [design]").split()
        assert main([*command, *words.split(), "-o", f"out{number}"]) == 0
        others = []
        for path in sorted(Path(f"out{number}").glob("[!.]*")):
            if path.suffix == ".csv" and path.name != "intercatch.csv":
                columns = ", ".join(pd.read_csv(path, nrows=0))
                found.append(
                    f"{name} {path.name}: " + re.sub(r"(, (age_?)?\d+)+$", ", ...", columns)
                )
            else:
                others.append(path.name)
        found.append(f"{name} {', '.join(others)}")
    assert_listed("Files", found)


def test_tables(inputs, simulation, fit):
    tables = MODEL, simulation.samples, LANDINGS
    growth = caa.growth.fit(simulation.samples, "log", draws=2, chains=1, seed=1)
    caa.survey.simulate(".", quarters=[1], seed=1)
    exchange = caa.survey.read_exchange("exchange.csv")
    survey = caa.survey.Survey(exchange, 126436)
    found = {
        "Fit.summary": fit.summary().reset_index(),
        "Fit.check_lengths": fit.check_lengths(),
        "Catch.draws": fit.predict(LANDINGS).draws(lengths=True),
        "Simulation.catch": simulation.catch,
        "GrowthFit.draws": [*growth.draws().columns[:2], "..."],
        "GrowthFit.residuals": growth.residuals(),
        "age_length_key": caa.study.age_length_key(*tables, replicates=2, seed=1),
        "hidden_ages": caa.study.hidden_ages(*tables, splits=[], **SHORT, cores=1, seed=1),
        "Exchange.species": exchange.species(),
        "Exchange.hauls": exchange.hauls,
        "Survey.hauls": survey.hauls,
        "Survey.index_at_length": survey.index_at_length(replicates=2, seed=1),
    }
    assert_listed("Tables", (f"{name}: {', '.join(table)}" for name, table in found.items()))
