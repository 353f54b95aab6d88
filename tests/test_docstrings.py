"""Every public call has a numpydoc docstring, whose example runs beside the demo's files."""

import doctest
import inspect
import pydoc
import re
import shutil
import warnings
from importlib import import_module

import pytest

import caa
from caa._api.simulation.demo import write_demo
from caa._terms import registry

MODULES = [caa, *(import_module(f"caa.{name}") for name in caa._MODULES)]
EXPORTED = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
    if callable(getattr(module, name))
}
CLASSES = {name: x for name, x in EXPORTED.items() if inspect.isclass(x)}


def methods(kind):
    """Those that a class has, less the ones that a public base class documents."""
    bases = [base for base in kind.__mro__[1:] if base in CLASSES.values()]
    for name, member in inspect.getmembers(kind, inspect.isfunction):
        if not name.startswith("_") and not any(hasattr(base, name) for base in bases):
            yield name, member


CALLS = EXPORTED | {
    f"{path}.{name}": member for path, kind in CLASSES.items() for name, member in methods(kind)
}


def sections(call):
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(call.__doc__), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def entries(section):
    """The names in lines such as `a, b : int`."""
    lines = re.findall(r"^(\S.*?)(?: : .*)?$", section, re.MULTILINE)
    return {name.strip("* ") for line in lines for name in line.split(",")}


@pytest.mark.parametrize("name", CALLS)
def test_the_docstring_is_complete(name):
    call = CALLS[name]
    assert call.__doc__
    found = sections(call)
    assert ">>> " in found.get("Examples", "")
    # A class without a section of parameters is a result or a base class, which nobody calls.
    if inspect.isfunction(call) or "Parameters" in found:
        signature = inspect.signature(call)
        named = {
            x.name
            for x in signature.parameters.values()
            if x.name != "self" and x.kind not in (x.VAR_POSITIONAL, x.VAR_KEYWORD)
        }
        listed = entries(found.get("Parameters", ""))
        assert named <= listed <= set(signature.parameters)
        if inspect.isfunction(call) and signature.return_annotation not in (None, "None"):
            assert "Returns" in found


@pytest.mark.parametrize("name", CLASSES)
def test_help_and_source_of_a_class(name):
    kind = CLASSES[name]
    assert f"class {kind.__name__}" in inspect.getsource(kind)
    text = pydoc.render_doc(kind, renderer=pydoc.plaintext)
    assert kind.__doc__.splitlines()[0] in text
    assert [method for method, _ in methods(kind) if f"{method}(" not in text] == []


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    return write_demo(tmp_path_factory.mktemp("demo")).parent


@pytest.mark.parametrize("name", CALLS)
def test_the_example_runs(name, demo, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(demo, tmp_path / "demo"))
    # An example may register a term, which must not outlive it.
    monkeypatch.setattr(registry, "_registered", dict(registry._registered))
    names = {"caa": caa, "__name__": "__main__"}
    example = doctest.DocTestParser().get_doctest(CALLS[name].__doc__, names, name, None, 0)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    with warnings.catch_warnings():
        # The examples' chains are short.
        warnings.simplefilter("ignore", caa.DataWarning)
        result = runner.run(example, out=report.append)
    assert result.attempted and not result.failed, "".join(report)
