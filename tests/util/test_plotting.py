import io
import subprocess
import sys

import matplotlib as mpl

from caa._util.plotting import style, subplots


def test_labels_are_drawn_as_typed():
    labels = ["$x$", r"$\nonsense{$", "$a_b$"]
    figure, axes = subplots()
    axes[0, 0].bar(labels, [1, 100, 10000], label="$y$")
    axes[0, 0].set(yscale="log", title=r"$\worse{$")
    axes[0, 0].legend()
    page = io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        figure.savefig(page, format="svg", bbox_inches="tight")
    for label in [*labels, "$y$", "100"]:
        assert f">{label}</text>" in page.getvalue()
    assert "mathdefault" not in page.getvalue()


def test_a_figure_shows_in_a_notebook_and_changes_no_setting():
    before = mpl.rcParams.copy()
    with style():
        figure, axes = subplots(2, 3)
    assert axes.shape == (2, 3)
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert mpl.rcParams.copy() == before


def test_pyplot_is_not_loaded():
    code = (
        "import sys, caa._util.plotting as p; p.subplots()[0]._repr_png_();"
        "print('matplotlib.pyplot' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
