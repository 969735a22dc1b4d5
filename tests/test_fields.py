"""Fields and maps of a grid with two axes, and files that name its cells."""

import functools

import numpy as np
import pytest

import dacore
from tests import typed

SPEC = {
    "model": {**typed.SHEET, "equations": {**typed.SHEET["equations"], "y": "x - y"}},
    "cycles": 6,
    "observations": {"variables": ["y"], "tracks": 4},
    "method": {"name": "letkf", "members": 5, "localization": {"half_width": 2}},
    "diagnostics": ["members"],
    "forecast_steps": 2,
}
result = functools.cache(lambda: dacore.run(SPEC))


def test_a_field_has_the_grids_axes():
    field, data = result().field("analysis", "y"), result().to_xarray()
    assert dict(field.sizes) == {"time": 6, "i": 3, "j": 10}
    assert data["analysis"].dims == ("time", "state")
    assert data["label"][30 + 2 * 10 + 7] == "y[2,7]"
    np.testing.assert_array_equal(field.sel(i=2, j=7), data["analysis"][:, 57])
    np.testing.assert_array_equal(field["cycle"], data["cycle"])
    assert result().field("members", "x").dims == ("time", "i", "j", "member")
    assert result().field("forecast", "x").dims == ("lead_step", "i", "j")


def test_fields_of_rings_scalars_and_quantities():
    def field(model, *names, **observations):
        return dacore.run(
            {"model": model, "method": "free_run", "cycles": 3, "observations": observations}
        ).field(*names)

    assert field("lorenz96", "truth").shape == (3, 40)
    assert field("lorenz63", "truth", "z").dims == ("time",)
    assert field(typed.SHEET, "observations", "bent", operator=typed.INSTRUMENT).shape == (3, 3, 10)


@pytest.mark.parametrize(
    ("names", "words"),
    [
        (["analysys", "x"], "name: .*did you mean 'analysis'"),
        (["rmse_analysis", "x"], "name: this run holds no field"),
        (["truth"], "variable: is required; choose from x, y"),
        (["truth", "z"], "variable: truth has no 'z'"),
    ],
)
def test_a_wrong_name_gets_the_right_ones(names, words):
    with pytest.raises(dacore.SpecError, match=words):
        result().field(*names)


@pytest.mark.parametrize("last", [None, 4])
def test_maps_show_the_last_cycle_with_its_observations(last):
    figures, row = result().figures(last=last), (last or 6) - 1
    truth, analysis, spread, seen = (
        result().field(name, "y").values[row]
        for name in ("truth", "analysis", "analysis_std", "observations")
    )
    for kind, expected in {
        "truth": truth,
        "analysis": analysis,
        "error": analysis - truth,
        "spread": spread,
    }.items():
        colours, marks = figures[f"map_{kind}_y"].data
        np.testing.assert_allclose(colours.z, expected, rtol=1e-6)
        assert sorted(zip(marks.y, marks.x, strict=True)) == list(
            zip(*np.nonzero(~np.isnan(seen)), strict=True)
        )
        assert len(figures[f"map_{kind}_x"].data) == 1  # as x is not observed


@pytest.mark.parametrize("suffix", ["csv", "nc"])
def test_a_download_is_read_back(tmp_path, suffix):
    result().save(path := tmp_path / f"run.{suffix}")
    again = dacore.run({**SPEC, "observations": {"file": path}, "initial": {"mean": np.ones(60)}})
    for name in ("observations", "truth"):
        np.testing.assert_array_equal(again.arrays[name], result().arrays[name])


def test_a_netcdf_field_is_read_along_its_axes(tmp_path):
    field = result().field("observations", "y").rename(i="lat", j="lon")
    field.transpose("lat", "time", "lon").to_netcdf(path := tmp_path / "y.nc", engine="h5netcdf")
    again = dacore.run({**SPEC, "observations": {"file": path}, "initial": {"mean": np.ones(60)}})
    np.testing.assert_array_equal(again.arrays["observations"], result().arrays["observations"])
    field[:1].isel(lat=[0] * 300, lon=[0] * 300).fillna(0).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(dacore.SpecError, match="more than 65,536 cells; list them"):
        dacore.run({**SPEC, "observations": {"file": path}})


@pytest.mark.parametrize(
    ("size", "text", "words"),
    [
        (
            [3, 10],
            'step,"x[3,0]"\n1,2\n',
            r"line 2: 'x\[3,0\]' is not on the grid, whose size is \[3, 10\]",
        ),
        (
            [3, 10],
            "step,index,value\n1,2.5,0\n",
            "line 2: a grid of two axes is observed at cells only",
        ),
        ([3, 10], "step,x[3]\n1,2\n", "the grid has two axes, so name a cell as"),
        (10, 'step,"x[1,2]"\n1,2\n', "is not on the grid"),
        (10, "step,index,value\n1,9.5,0\n", "line 2: the position lies past the grid's end"),
    ],
)
def test_places_off_the_grid_are_refused(tmp_path, size, text, words):
    (tmp_path / "o.csv").write_text(text)
    model = {"name": "equations", "size": size, "boundary": "zero", "equations": {"x": "-x"}}
    with pytest.raises(dacore.SpecError, match=words):
        dacore.run({"model": model, "method": "etkf", "observations": {"file": tmp_path / "o.csv"}})
