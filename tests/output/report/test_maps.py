import numpy as np
import pandas as pd
import pytest

import caa

RECTANGLES = ["37F0", "37F1", "38F0", "38F1"]


@pytest.fixture(scope="module")
def catch(catch_of):
    """Four rectangles, one of them unsampled, over three years."""
    units = pd.DataFrame({"rectangle": RECTANGLES[:3] * 3 + ["37F0"] * 3, "year": [2001, 2002] * 6})
    landings = pd.DataFrame(
        {"rectangle": RECTANGLES, "year": [2001, 2002, 2004, 2004], "weight": [4e3, 3e3, 2e3, 1e3]}
    )
    neighbours = {"37F0": ["37F1", "38F0"], "38F1": ["37F1", "38F0"]}
    model = caa.Model("age ~ car(rectangle) + iid(year)", ages=(1, 4), neighbours=neighbours)
    return catch_of(model, units, landings)


def test_the_map_has_the_landings_and_the_samples(catch):
    ax = catch.plot(kind="map").axes[0]
    areas, circles = ax.collections
    np.testing.assert_allclose(areas.get_array(), [4, 3, 2, 1])
    np.testing.assert_allclose(circles.get_sizes() / circles.get_sizes()[0], [1, 0.5, 0.5, 0])
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[1.5, 54.75]])


def test_area_effects_follow_the_mean_age(catch):
    shown = catch.plot(kind="area_effects").axes[0].collections[0].get_array()
    effect = catch._prediction.posterior.flat["age.car(rectangle)"].mean(axis=0)
    assert shown.argmax() == (effect @ (np.arange(4) - 1.5)).argmax()
    folded = catch.plot(kind="area_effects", plus_group=2).axes[0].collections[0].get_array()
    np.testing.assert_allclose(folded, shown)


def test_bubbles_are_each_years_shares(catch):
    sizes = catch.plot(kind="cohorts").axes[0].collections[1].get_sizes().reshape(3, 4)
    number = catch.at_age("year")["number"].to_numpy().reshape(3, 4)
    np.testing.assert_allclose(sizes / sizes[0].sum(), number / number.sum(axis=1, keepdims=True))


def test_the_report_takes_polygons_and_names_the_areas_that_lack_one(catch, tmp_path):
    square = "POLYGON(({0} 0, {1} 0, {1} 1, {0} 1, {0} 0))"
    lines = [f"{name}\t{square.format(i, i + 1)}" for i, name in enumerate(RECTANGLES[:3])]
    (tmp_path / "areas.txt").write_text("\n".join(lines))
    catch.report(tmp_path / "report.html", polygons=tmp_path / "areas.txt")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for text in "samples by rectangle", "effect of each rectangle", "Year classes", "1.00 tonnes":
        assert text in page
    (tmp_path / "areas.txt").write_text(f"north\t{square.format(0, 1)}")
    with pytest.raises(caa.InputError, match="No column of landings has the areas"):
        catch.plot(kind="map", polygons=tmp_path / "areas.txt")
