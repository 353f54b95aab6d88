import subprocess
import sys
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import caa
from caa._cli import main
from caa._terms import registry
from caa.priors import Uniform

QUICK = {"draws": 10, "warmup": 10, "chains": 1, "cores": 1, "seed": 1}
PLUGIN = "import caa\n\nclass Mine(caa.Term):\n    '''My own effects.'''\n"


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    registry.entries()
    monkeypatch.setattr(registry, "_registered", dict(registry._registered))
    yield
    registry._installed.cache_clear()


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lay a package out as pip does; return the folder of its metadata."""
    monkeypatch.syspath_prepend(tmp_path)
    modules = []

    def install(module, name, code=PLUGIN):
        (tmp_path / f"{module}.py").write_text(code)
        (metadata := tmp_path / f"{module}-1.0.dist-info").mkdir()
        (metadata / "entry_points.txt").write_text(f"[caa.terms]\n{name} = {module}:Mine\n")
        registry._installed.cache_clear()
        modules.append(module)
        return metadata

    yield install
    for module in modules:
        sys.modules.pop(module, None)


@pytest.fixture(scope="module")
def fish():
    rng, unit = np.random.default_rng(1), np.arange(12).repeat(10)
    age = rng.integers(1, 5, len(unit))
    length = 20 * (age + 0.5) ** 0.5 * rng.lognormal(0, 0.08, len(unit))
    weight = 1e-5 * length**3 * rng.lognormal(0, 0.05, len(unit))
    gear = np.array(list("abcd"))[unit % 4]
    return pd.DataFrame(dict(unit=unit, gear=gear, age=age, length=length, weight=weight))


def listed(capsys):
    assert main(["terms"]) == 0
    return " ".join(capsys.readouterr().out.split())


@pytest.mark.filterwarnings("ignore:Catch at age")
def test_iid_written_outside_gives_the_same_draws(fish):
    @caa.register("outside")
    class Outside(caa.Term):
        exchangeable = True

        def setup(self, table):
            self.levels = sorted(set(table[self.columns[0]]))

        def design(self, table):
            return np.equal.outer(table[self.columns[0]].to_numpy(), self.levels)

        def precision(self):
            return np.eye(len(self.levels))

    ours, theirs = (caa.Model(f"age ~ {x}(gear)").fit(fish, **QUICK) for x in ("iid", "outside"))
    for name, draws in ours.posterior.items():
        assert_array_equal(theirs.posterior[name.replace("iid", "outside")], draws)
    for landed in {"gear": ["a", "new"], "weight": 1e3}, {"weight": [1e3]}:
        assert_array_equal(*(fit.predict(pd.DataFrame(landed)).at_age() for fit in (ours, theirs)))


def test_running_a_definition_again_replaces_it():
    for version in 1, 2:

        @caa.register("mine")
        class Mine(caa.Term):
            number = version

    assert registry.find("mine").load().number == 2


@pytest.mark.parametrize("name", ["two words", "unit", caa.Term])
def test_names_that_a_formula_cannot_use(name):
    with pytest.raises(caa.InputError, match="cannot name a term"):
        caa.register(name)


def test_only_terms_and_curves_register():
    with pytest.raises(caa.InputError, match=r"no subclass of caa\.Term"):
        caa.register("mine")(pd.DataFrame)


@pytest.mark.parametrize(
    ("base", "members", "advice"),
    [
        (caa.Term, {"__init__": lambda self, column: None}, r"super\(\).__init__"),
        (caa.Term, {"parameters": {"rho": (0, 1)}}, r"has \(0, 1\) for rho"),
        (
            caa.Term,
            {"parameters": {"rho": 0.5}, "precision": lambda self, r: None},
            r"\(self, rho\)",
        ),
        (caa.Growth, {}, "Write its method `g`"),
        (caa.Growth, {"parameters": {"k": 0.5}, "g": lambda self, age: age}, r"\(self, age, k\)"),
        (caa.Growth, {"parameters": {"sd": 0.5}, "g": lambda self, age, sd: age}, "Rename it"),
    ],
)
def test_an_authors_slips_are_named_before_any_data_are_read(base, members, advice):
    caa.register("mine")(type("Mine", (base,), {"__module__": __name__, **members}))
    with pytest.raises(caa.InputError, match=f"The class Mine .*{advice}"):
        caa.Model("age ~ 1", f"length ~ mine({'gear' if base is caa.Term else 'age'})")


def test_an_entry_point_is_imported_when_it_is_used(install, capsys):
    install("my_plugin", "mine")
    caa.Model("age ~ iid(gear)")
    assert "my_plugin" not in sys.modules
    assert caa.Model("age ~ mine(gear)").formulas[2] == "weight ~ log(length) + mine(gear)"
    text = listed(capsys)
    assert "mine(column) the package my-plugin My own effects." in text
    assert text.index("iid(column) built in") < text.index("Growth") < text.index("gompertz(age)")


def test_a_package_may_use_the_decorator_too(install):
    install("my_plugin", "mine", PLUGIN.replace("class", "@caa.register('mine')\nclass"))
    registry.find("mine").load()
    assert registry.find("mine").source == "the package my-plugin"


@pytest.mark.parametrize(
    ("code", "reason"),
    [
        ("import not_installed", "ModuleNotFoundError: No module named 'not_installed'"),
        ("def", "SyntaxError"),
        ("raise SystemExit(1)", "SystemExit"),
        ("", "AttributeError"),
        ("Mine = 3", "is no subclass"),
    ],
)
def test_a_broken_plugin_breaks_nothing_else(install, capsys, code, reason):
    install("bad_plugin", "bad", code)
    install("my_plugin", "mine")
    caa.Model("age ~ iid(gear) + mine(area)")
    usable, faults = listed(capsys).split("Not usable")
    assert "mine(column)" in usable
    assert "'bad' from the package bad-plugin" in faults and reason in faults
    with pytest.raises(caa.InputError, match=f"bad-plugin.*{reason}"):
        caa.Model("age ~ bad(gear)")


def test_a_clash_names_both_sources(install, capsys):
    install("one_plugin", "mine")
    install("two_plugin", "mine")
    for source in "the package one-plugin", "the package two-plugin":
        with pytest.raises(caa.InputError, match=f"'mine' has two sources.*{source}"):
            caa.Model("age ~ mine(gear)")
        assert source in listed(capsys).split("Not usable")[1]
    with pytest.raises(caa.InputError, match=r"the class \S+Mine and built in"):

        @caa.register("iid")
        class Mine(caa.Term):
            pass

    assert registry.find("iid").source == "built in"


def test_an_unknown_name_gets_the_nearest():
    with pytest.raises(caa.InputError, match=r"\^{9}\nThere is no term 'idd'. Did you mean 'iid'"):
        caa.Model("age ~ idd(gear)")


def test_a_fit_whose_plugin_is_absent_says_what_to_install(install, fish, tmp_path):
    metadata = install("my_plugin", "mine")
    with registry.lending("scripted", type("Scripted", (caa.Term,), {})):
        fit = caa.Model("age ~ mine(gear)", "weight ~ scripted(gear)").fit(fish, **QUICK)
        fit.save(path := tmp_path / "fit.nc")
        assert caa.load(path).formulas == fit.formulas
    with pytest.raises(caa.InputError, match=r"scripted\(...\).*Run its definition first"):
        caa.load(path)
    (metadata / "entry_points.txt").unlink()
    registry._installed.cache_clear()
    with pytest.raises(caa.InputError, match=r"mine\(...\).*package my-plugin. Install it"):
        caa.load(path)


@pytest.mark.parametrize("formula", ["age ~ bent(gear)", "weight ~ bent(gear)"])
@pytest.mark.parametrize("limit", [0.0, 0.7], ids=["from the start", "while sampling"])
def test_an_indefinite_precision_names_its_term(fish, formula, limit):
    @caa.register("bent")
    class Bent(caa.Term):
        parameters: ClassVar = {"rho": Uniform(0, 1)}

        def precision(self, rho):
            return np.diag([1, 1, 1, 1 if rho < limit else -1])

    formulas = [formula] if formula.startswith("age") else ["age ~ 1", formula]
    with pytest.raises(caa.InputError, match=r"bent\(gear\)\n +\^{10}\n.*not positive definite at"):
        caa.Model(*formulas, defaults="report").fit(fish, **QUICK | {"draws": 100})


def test_a_curve_that_is_not_finite_is_named(fish):
    @caa.register("late")
    class Late(caa.Growth):
        def g(self, age):
            return np.log(age - 2)

    with pytest.raises(caa.InputError, match=r"late\(age\)\n +\^{9}\n.*not finite at age 1.5"):
        caa.Model("age ~ 1", "length ~ late(age)").fit(fish, **QUICK)


SCRIPT = """
import numpy as np
import caa, caa._util.parallel

caa._util.parallel._start_method = lambda: "loky"
POWER = 0.5

@caa.register("mine")
class Mine(caa.Term):
    pass

@caa.register("root")
class Root(caa.Growth):
    def g(self, age):
        return POWER * np.log(age)

model = caa.Model("age ~ mine(gear)", "length ~ root(age) + installed(gear)")
one, two = (model.fit("fish.csv", draws=5, warmup=5, chains=2, seed=1, cores=n) for n in (1, 2))
print(one.posterior.identical(two.posterior))
"""


def test_classes_from_a_script_and_a_package_reach_spawned_workers(
    install, fish, tmp_path, monkeypatch
):
    """The script has no guard on __main__, so a worker that ran it again would print again."""
    install("my_plugin", "installed")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    fish.to_csv(tmp_path / "fish.csv", index=False)
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    assert done.stdout.split() == ["True"], done.stderr
