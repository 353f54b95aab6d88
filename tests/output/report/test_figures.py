import numpy as np
import pytest

import caa
from caa._output.report.ticks import stamp_ticks


def test_numbers_are_those_of_the_table(catch):
    shown = {"plus_group": 11, "interval": 0.5}
    figure, table = catch.plot("area", **shown), catch.at_age("area", **shown)
    titles = [ax.get_title(loc="left") for ax in figure.axes]
    assert titles[::3] == [f"area {area}, <b>coast" for area in (1, 2, 10, 30)]
    bars = np.concatenate([ax.patches[0].get_data().values[::2] for ax in figure.axes])
    lines = np.concatenate([ax.collections[0].get_segments() for ax in figure.axes])
    np.testing.assert_allclose(bars, table["number"])
    np.testing.assert_allclose(lines[..., 1], table[["lower", "upper"]])
    assert [x.get_text() for x in figure.axes[0].get_xticklabels()] == ["8", "9", "10", "11+"]


def test_mean_weights_are_those_of_the_table(catch):
    points = np.concatenate([line.get_ydata() for line in catch.plot(kind="size").axes[1].lines])
    np.testing.assert_allclose(points, catch.at_age()["mean_weight"][:10])


def test_correlations_are_those_of_the_draws(catch):
    draws = np.log(catch.draws()["number"].to_numpy().reshape(-1, 10))
    shown = catch.plot(kind="correlation").axes[0].images[0].get_array()
    np.testing.assert_allclose(shown, np.corrcoef(draws.T), atol=1e-9)


def test_coverage_has_levels_in_numeric_order(catch):
    ax = catch.plot(kind="coverage").axes[1]
    assert [label.get_text() for label in ax.get_xticklabels()] == ["1", "2", "10", "30"]
    landed, sampled, _ = (bars.get_data().values[::2] for bars in ax.patches)
    np.testing.assert_allclose(landed, [0.5, 0.1, 0.2, 0.2])
    np.testing.assert_allclose(sampled, [1 / 3, 1 / 3, 1 / 3, 0])


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize(
    ("kind", "by"), [("length", "gear"), ("size", "gear"), ("residuals", "gear"), ("effects", None)]
)
def test_nothing_is_cut_off_at_the_edges(catch, kind, by):
    figure = catch.plot(by, kind=kind)
    figure.draw_without_rendering()
    drawn = figure.get_tightbbox()
    assert (drawn.min >= -0.01).all()
    assert (drawn.max <= figure.get_size_inches() + 0.01).all()


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize("kind", ["design_based", "correlation", "coverage", "effects"])
def test_stamped_ticks_look_like_matplotlibs_own(catch, kind):
    plain, stamped = catch.plot(kind=kind), catch.plot(kind=kind)
    stamp_ticks(stamped)
    assert not len(stamped.axes[0].get_xticks())
    for figure in plain, stamped:
        figure.canvas.draw()
    assert bytes(stamped.canvas.buffer_rgba()) == bytes(plain.canvas.buffer_rgba())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "efects"}, "Did you mean 'effects'"),
        ({"by": "effects"}, "Did you mean kind='effects'"),
        ({"by": "gear", "kind": "fit"}, "takes no `by`"),
        ({"by": 13}, "Give the name of a column"),
        ({"interval": 90}, "such as 0.9"),
    ],
)
def test_faults(catch, arguments, message):
    with pytest.raises(caa.InputError, match=message):
        catch.plot(**arguments)
