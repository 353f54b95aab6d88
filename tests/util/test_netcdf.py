import numpy as np
import xarray as xr

from caa._util.labelled import Labelled
from caa._util.netcdf import write_groups


def test_xarray_reads_back_what_was_written(tmp_path):
    rng = np.random.default_rng(1)
    # No chunk divides the second axis.
    large = rng.normal(size=(2, 1001, 301)).astype(np.float32)
    first = Labelled(
        {
            "large": (("chain", "draw", "level"), large, {"units": "kg"}),
            "packed": (("chain", "draw", "level"), large),
            "turned": (("level", "draw"), large[0].T.astype(float)),
            "flag": (("row",), np.arange(20_000) % 3 == 0),
            "gaps": (("name",), [np.nan, 1.0]),
            "none": (("chain", "empty"), np.zeros((2, 0))),
        },
        {"chain": [0, 1], "name": ["Tromsø", ""]},
        {"note": "å"},
    )
    packing = {"_FillValue": np.uint8(255), "scale_factor": np.float32(0.1)}
    first.data["packed"] += (packing | {"add_offset": large.min()},)
    second = Labelled({"x": (("row",), [1, 2, 3])})
    write_groups(tmp_path / "a.nc", {"seed": 2**62}, {"first": first, "second": second})
    with xr.open_datatree(tmp_path / "a.nc", engine="h5netcdf") as tree:
        assert tree.attrs == {"seed": 2**62}
        found = tree["first"].to_dataset().load()
        xr.testing.assert_identical(tree["second"].to_dataset(), second.to_xarray())
    xr.testing.assert_identical(found.drop_vars("packed"), first.to_xarray().drop_vars("packed"))
    assert 0.04 < abs(found["packed"] - large).max() < 0.0501
