"""The files that pass between dalab and a program."""

import sys

import netCDF4
import numpy as np
import pytest
import xarray as xr

import dacore
from dacore.programs import exchange
from dacore.spec.grid import Grid
from dacore.spec.layout import Layout
from dacore.study.plan import plan

LINE, PLANE = Layout.on(["x"], Grid.of(3)), Layout.on(["h"], Grid.of([2, 3]))
LAND = np.array([[True, False, False], [False, False, True]])
# It halves h, and adds a slope. Land must still hold its fill value, and `depth` must be there.
SEA = """
import shutil, sys, netCDF4
shutil.copy(sys.argv[1], sys.argv[2])
with netCDF4.Dataset(sys.argv[2], "r+") as data:
    assert data["h"][:].mask.sum() == 2 and data["depth"].units == "m"
    data["h"][:] = data["h"][:] / 2 + data["depth"][:]
"""


def restart(path, values=None, kind="f8", format="NETCDF4", **attributes):
    with netCDF4.Dataset(path, "w", format=format) as data:
        for name, length in (("time", None), ("lat", 2), ("lon", 3)):
            data.createDimension(name, length)
        h = data.createVariable(
            "h", kind, ("time", "lat", "lon"), fill_value=attributes.pop("fill", None)
        )
        h.setncatts(attributes)
        h[0] = np.ma.array(np.arange(6.0).reshape(2, 3) if values is None else values, mask=LAND)
        data.createVariable("depth", "f8", ("lat", "lon"))[:] = np.arange(6).reshape(2, 3)
        data["depth"].units = "m"
    return path


def test_text_keeps_every_bit(tmp_path):
    state = np.array([0.1 + 0.2, -1e-308, 2 / 3 * 1e300])
    exchange.write_text(tmp_path / "x", state)
    assert len((tmp_path / "x").read_text().splitlines()) == 3
    assert exchange.read_text(tmp_path / "x", LINE).tolist() == state.tolist()


@pytest.mark.parametrize(
    "content",
    [b"1.5\r\n-2\r\n1e-120\r\n", b"  1.5000D+00  -0.2d1\n 0.1-119", "1.5\n-2\n\n1e-120".encode("utf-8-sig"), "1.5\n-2\n1E-120".encode("utf-16")],
)  # fmt: skip
def test_text_is_read_as_programs_write_it(tmp_path, content):
    (tmp_path / "x").write_bytes(content)
    assert exchange.read_text(tmp_path / "x", LINE).tolist() == [1.5, -2, 1e-120]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "has 0 numbers"),
        (b"1,5\n2\n3", "'1,5' in place of number 1"),
        (b"1\n******\n3", "in place of number 2"),
        (b"x\n1\n2\n3", "'x'"),
        (b"1\n2\nInfinity", r"infinity at x\[2\]"),
        (b"CDF\x01", "format: netcdf"),
        (b"1\n" * 10**5, "far too many"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_other_text_is_refused(tmp_path, content, words):
    (tmp_path / "x").write_bytes(content)
    with pytest.raises(exchange.Unusable, match=words):
        exchange.read_text(tmp_path / "x", LINE)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"fill": -999.0, "format": "NETCDF3_CLASSIC"},
        {"fill": np.nan},
        {"kind": "f4", "missing_value": np.float32(1e20), "format": "NETCDF3_64BIT_DATA"},
        {"scale_factor": 2.0, "add_offset": 1.0},
        {"valid_range": [0.0, 6.0]},
    ],
    ids=str,
)
def test_masked_cells_and_all_else_are_left_alone(tmp_path, keys):
    path = restart(tmp_path / "r.nc", **keys)
    first = exchange.read_first_netcdf(path, PLANE)
    np.testing.assert_array_equal(first, [np.nan, 1, 2, 3, 4, np.nan])
    before = xr.load_dataset(path, mask_and_scale=False)
    mask = exchange.write_netcdf(path, 10 * np.arange(6.0), PLANE, is_new=False)
    np.testing.assert_array_equal(exchange.read_netcdf(path, PLANE, mask), 10 * first)
    after = xr.load_dataset(path, mask_and_scale=False)
    xr.testing.assert_identical(after.drop_vars("h"), before.drop_vars("h"))
    np.testing.assert_array_equal(after["h"].values[0, LAND], before["h"].values[0, LAND])


def test_a_file_that_does_not_fit_is_refused(tmp_path):
    path, nowhere = restart(tmp_path / "r.nc"), np.zeros(6, bool)
    for layout, mask, words in (
        (PLANE, nowhere, r"missing value, where its input had none, at h\[0,0\] and 1 more"),
        (
            Layout.on(["h"], Grid.of([3, 2])),
            None,
            r"h\(time = 1, lat = 2, lon = 3\), but `size` is \[3, 2\]",
        ),
        (Layout.on(["u"], Grid.of([2, 3])), None, "no variable u; it holds h, depth"),
    ):
        with pytest.raises(exchange.Unusable, match=words):
            exchange.read_netcdf(path, layout, mask)
    for path, words in (
        (restart(tmp_path / "nan.nc", np.full((2, 3), np.nan)), "NaN or infinity at h"),
        (restart(tmp_path / "whole.nc", kind="i2"), "as int16"),
        (__file__, "cannot be used as NetCDF"),
    ):
        with pytest.raises(exchange.Unusable, match=words):
            exchange.read_netcdf(path, PLANE, None)


def test_a_file_that_was_cut_short_is_refused(tmp_path):
    exchange.create_netcdf(path := tmp_path / "r.nc", PLANE)
    exchange.write_netcdf(path, np.ones(6), PLANE, is_new=True)
    assert exchange.read_netcdf(path, PLANE, None).tolist() == [1] * 6
    path.write_bytes(path.read_bytes()[:-16])
    with pytest.raises(exchange.Unusable, match="cut short"):
        exchange.read_netcdf(path, PLANE, None)


@pytest.fixture
def sea(bench):
    (bench.folder / "sea.py").write_text(SEA)
    return {
        "name": "program",
        "command": [sys.executable, str(bench.folder / "sea.py"), "{input}", "{output}"],
        "format": "netcdf",
        "variables": ["h"],
        "size": [2, 3],
        "boundary": "zero",
        "restart": str(restart(bench.folder / "first.nc")),
    }


def test_a_masked_run_scores_as_one_of_its_sea_alone(sea):
    members = np.random.default_rng(0).standard_normal((3, 6))
    values = [[99.0, 1, 2, 3, 4, 99], [99.0, 2, 3, 4, 5, 99]]

    def run(model, kept):
        return dacore.run({
            "model": model,
            "method": "etkf",
            "observations": {"every": 1, "values": np.array(values)[:, kept].tolist()},
            "initial": {"members": members[:, kept].tolist()},
            "truth": {"initial_state": np.arange(6.0)[kept].tolist(), "spinup_steps": 0},
            "diagnostics": ["crps", "rank_histogram", "trajectory"],
            "forecast_steps": 1,
        })  # fmt: skip

    alone = dacore.FunctionModel(step=lambda h, dt: h / 2 + np.arange(1, 5), size=4, dt=1.0)
    masked, expected = run(sea, slice(None)), run(alone, slice(1, 5))
    for score in (
        "rmse_analysis",
        "spread_background",
        "log_likelihood",
        "innovation",
        "crps",
        "rank_histogram",
        "forecast",
    ):
        assert masked.summary[score] == pytest.approx(expected.summary[score]), score
    for name in ("analysis", "truth", "observations", "forecast"):
        np.testing.assert_allclose(masked.arrays[name][:, 1:5], expected.arrays[name])
        assert np.isnan(masked.field(name).values[:, LAND]).all()
    assert "masks 2 of" in masked.summary["remarks"][0]
    for name in masked.figures():
        masked.plot(name)


def test_a_restart_file_is_the_start_and_needs_no_spin_up(sea, bench):
    spec = {"model": sea, "method": "free_run", "cycles": 1}
    assert plan(spec).launches.total == 2
    np.testing.assert_array_equal(dacore.run(spec).arrays["truth"][0, 1:5], [1.5, 3, 4.5, 6])
    for member in range(3):
        restart(bench.folder / f"m{member}.nc", np.full((2, 3), 2.0 * member))
    spec = {
        "model": sea | {"restart": str(bench.folder / "m{member}.nc")},
        "diagnostics": ["members"],
    }
    spec |= {"observations": {"values": [[None] * 6]}, "method": {"name": "etkf", "members": 3}}
    assert dacore.run(spec).arrays["members"][0, 1].tolist() == [1, 2, 3]
    with pytest.raises(dacore.SpecError, match=r"m3\.nc; use fewer members"):
        plan(spec | {"method": "etkf"})


def test_a_mask_that_only_the_first_launch_shows(sea, bench):
    program = [
        sys.executable,
        "-c",
        "import shutil, sys; shutil.copy(*sys.argv[1:])",
        sea.pop("restart"),
        "{output}",
    ]
    spec = {"model": sea | {"command": program}, "method": "3dvar", "initial": {"mean": [0.0] * 6}}
    with pytest.raises(dacore.SpecError, match="cells that the program masks"):
        dacore.run(spec | {"observations": {"values": [[1.0] * 6]}})
    result = dacore.run(spec | {"observations": {"values": [[None, 3.0, *[None] * 4], [1.0] * 6]}})
    assert result.summary["innovation"]["count"] == 5
