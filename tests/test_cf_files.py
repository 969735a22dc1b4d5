"""NetCDF by the CF conventions, as it is read and as it is written."""

import json
import re
import shutil
import subprocess

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dacore
from dacore.experiment.spec import parse_spec
from dacore.spec.merging import merge
from dacore.study.plan import plan
from tests.conftest import need
from tests.test_agency_files import MODEL, advice, series

RING = {"name": "lorenz96", "size": 8}
FIELD = np.arange(24.0).reshape(3, 8)


@pytest.fixture
def spec_of(tmp_path):
    def made(variables, model=MODEL, attributes=None, **keys):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.nc"
        xr.Dataset(variables, attrs=attributes).to_netcdf(path, engine="h5netcdf")
        observations = {"file": str(path), "error": {"std": 1}, **keys}
        return {"model": model, "method": "etkf", "observations": observations}

    return made


@pytest.mark.parametrize(
    ("units", "times"),
    [
        ("hours since 2000-01-01 06", [0, 1]),
        ("hours since 2000-1-1 6:0:0.0", [0, 1]),
        ("hours since 2000-01-01T08:00:00+02:00", [0, 1]),
        ("hr since 2000-01-01 00:00:00 -6:00", [0, 1]),
        ("hours since 2000-01-01 00:00 -0600", [0, 1]),
        ("days since 20000101", [6 / 24, 7 / 24]),
        ("hours since 20000101T060000Z", [0, 1]),
        ("weeks since 1999-12-25", [1 + 6 / 168, 1 + 7 / 168]),
        ("nanoseconds since 2000-01-01 06:00:00", [0, 3600 * 10**9]),
    ],
)
def test_the_units_of_time(spec_of, units, times):
    variables = {"time": ("time", times, {"units": units}), "x": ("time", [1.0, 2.0])}
    spec = spec_of(variables, clock={"unit": "hour", "start": "2000-01-01"})
    assert series(spec) == ([6, 7], [1, 2])


def test_units_that_cannot_be_read_are_no_plain_numbers(spec_of):
    spec = spec_of({"time": ("time", [1], {"units": "moons since 2000-01-01"}), "x": ("time", [1])})
    with pytest.raises(dacore.SpecError, match="'moons since 2000-01-01'"):
        parse_spec(spec)


@pytest.mark.parametrize(
    ("dim", "places", "attributes", "cells"),
    [
        ("location", np.arange(8) / 8, {}, range(8)),
        ("lon", np.arange(8) * 0.5, {"units": "degrees_east"}, range(8)),
        ("cell", np.arange(1, 9), {}, range(8)),
        ("cell", np.arange(8)[::-1], {}, range(7, -1, -1)),
        ("cell", [1, 5], {}, [1, 5]),
        ("location", [0.25, 0.5], {}, [2, 4]),
    ],
)
def test_a_coordinate_is_not_taken_for_indices(spec_of, dim, places, attributes, cells):
    values = FIELD[:, : len(places)]
    variables = {"step": ("step", [1, 2, 3]), dim: (dim, places, attributes)}
    found = dacore.run(spec_of(variables | {"x": (("step", dim), values)}, RING)).arrays
    assert (found["observations"][:, list(cells)] == values).all()


def test_places_that_are_not_the_cells_are_asked_about(spec_of):
    variables = {"step": ("step", [1, 2, 3]), "km": ("km", [2.0, 3.0], {"units": "km"})}
    spec = spec_of(variables | {"x": (("step", "km"), FIELD[:, :2])}, RING)
    followed = merge(spec, {"observations": {"columns": advice(spec, "columns")}})
    assert series(followed) == ([1, 2, 3], [0, 8, 16])


NAMES = "station", ["a", "b"], {"cf_role": "timeseries_id"}
STATIONS = {
    "contiguous": {
        "count": ("station", [3, 2], {"sample_dimension": "obs"}),
        "time": ("obs", [1, 2, 3, 4, 5]),
        "x": ("obs", [1.0, 2, 3, 7, 8]),
    },
    "indexed": {
        "owner": ("obs", [0, 1, 0, 1, 0], {"instance_dimension": "station"}),
        "time": ("obs", [1, 1, 2, 2, 3]),
        "x": ("obs", [1.0, 7, 2, 8, 3]),
    },
    "orthogonal": {
        "time": ("time", [1, 2, 3]),
        "x": (("station", "time"), [[1.0, 2, 3], [7, 8, 9]]),
    },
    "incomplete": {
        "time": (("station", "obs"), [[1, 2, 3], [2, 4, np.nan]]),
        "x": (("station", "obs"), [[1, 2, 3], [7, 8, np.nan]]),
    },
}


@pytest.mark.parametrize("layout", STATIONS)
def test_stations_are_never_merged(spec_of, layout):
    spec = spec_of(STATIONS[layout] | {"name": NAMES, "lat": ("station", [50.0, 60.0])})
    assert (
        series(merge(spec, {"observations": {"where": advice(spec, "where")}})) == ([1, 2, 3],) * 2
    )
    points = plan(spec | {"sweep": advice(spec, "sweep")}).points
    assert [point.spec.timeline.value[0] for point in points] == [1, 7]


def flagged(values, meanings, **attributes):
    return {
        "time": ("time", [1, 2, 3, 4], {"bounds": "limits"}),
        "limits": (("time", "two"), np.ones((4, 2))),
        "time_bnds": (("time", "two"), np.ones((4, 2))),
        "x": ("time", [1.0, 2, 3, 4], {"ancillary_variables": "check"}),
        "check": ("time", np.int8(values), {"flag_meanings": meanings, **attributes}),
    }


@pytest.mark.parametrize(
    "variables",
    [
        flagged([1, 4, 2, 3], "pass not_evaluated suspect fail", flag_values=[1, 2, 3, 4]),
        flagged(
            [0, 1, 0, 2],
            "quality_good sensor_nonfunctional outside_valid_range",
            flag_values=[0, 1, 2],
        ),
        flagged([0, 3, 1, 2], "interpolated memory_fault", flag_masks=[1, 2]),
    ],
)
def test_flagged_values_and_bounds_are_left_out(spec_of, variables):
    assert series(spec_of(variables)) == ([1, 3], [1, 3])


def test_a_flag_of_unknown_meaning_is_asked_about(spec_of):
    variables = flagged([0, 1, 0, 1], "good iced", flag_values=[0, 1])
    with pytest.raises(dacore.SpecError, match="marks values of 'x' as 'iced'"):
        parse_spec(spec_of(variables))
    assert series(spec_of(variables, where={"check": 0})) == ([1, 3], [1, 3])


def test_darts_states_as_a_truth(spec_of):
    def truth(members, **keys):
        states = np.stack([FIELD + member for member in range(members)], axis=1)
        variables = {
            "time": ("time", np.arange(3) / 12, {"units": "days", "calendar": "none"}),
            "location": ("location", np.arange(8) / 8),
            "state": (("time", "member", "location"), states),
            "state_priorinf_mean": (("time", "location"), FIELD),
        }
        given = {"file": spec_of(variables)["observations"]["file"], **keys}
        spec = {"model": RING, "method": "etkf", "cycles": 2, "observations": {"every": 2}}
        return parse_spec(spec | {"truth": given}).truth_table

    assert truth(1).steps.tolist() == [0, 2, 4] and (truth(1).states == FIELD).all()
    with pytest.raises(dacore.SpecError, match=re.escape("`where: {member: 0}`")):
        truth(3)
    assert (truth(3, where={"member": 2}).states == FIELD + 2).all()


@pytest.mark.parametrize("suffix", ["nc", "csv"])
@pytest.mark.parametrize(
    ("observed", "keys"),
    [(["x"], {}), (["x", "y0"], {"variables": "x"}), (["x", "y0"], {"columns": {"x": "x"}})],
)
def test_a_two_scale_download_observes_one_scale(tmp_path, suffix, observed, keys):
    model = {"name": "lorenz96_two_scale", "size": 8, "fast": 2}
    rich = {"model": model, "method": "free_run", "cycles": 3}
    first = dacore.run(rich | {"observations": {"every": 10, "variables": observed}})
    first.save(path := tmp_path / f"rich.{suffix}")
    spec = {"model": RING, "method": "etkf", "observations": {"file": str(path), **keys}}
    found = dacore.run(spec).arrays
    for name in ("observations", "truth"):
        assert (found[name] == first.arrays[name][:, :8]).all()


@pytest.fixture
def in_360_days(spec_of):
    clock = {"units": "days since 2001-02-27", "calendar": "360_day"}
    variables = {"time": ("time", range(3), clock), "x": ("time", [1.0, 2, 3])}
    spec = spec_of(
        variables, MODEL | {"parameters": {"k": 1}, "equations": {"x": "k"}}, clock={"unit": "day"}
    )
    spec["initial"] = {"mean": {"x": 1}}
    return dacore.run(
        spec | {"name": "Année 一", "forecast_steps": 2, "estimate": {"k": {"std": 1}}}
    )


def test_every_day_of_another_calendar_keeps_its_date(in_360_days, tmp_path):
    dates = [cftime.Datetime360Day(2001, 2, day) for day in (27, 28, 29)]
    for suffix in ("nc", "csv", "json"):
        in_360_days.save(tmp_path / f"run.{suffix}")
    assert list(xr.load_dataset(tmp_path / "run.nc").date.values) == dates
    assert list(in_360_days.to_xarray().date.values) == dates
    assert pd.read_csv(tmp_path / "run.csv").date.tolist() == [one.isoformat() for one in dates]
    assert json.loads((tmp_path / "run.json").read_text())["lead_date"][-2][:10] == "2001-02-30"
    assert in_360_days.forecast_table().date.iloc[-2] == cftime.Datetime360Day(2001, 2, 30)


def downloads(dated, folder):
    twin = {"model": RING, "method": "etkf", "cycles": 4, "forecast_steps": 2}
    rich = {"diagnostics": ["trajectory", "crps"], "observations": {"operator": {"q": "x^2"}}}
    for name, result in {"dated": dated, "twin": dacore.run(twin | rich)}.items():
        result.save(path := folder / f"{name}.nc")
        yield path


def test_a_download_can_be_copied_to_the_classic_format(in_360_days, tmp_path):
    need(shutil.which("nccopy"), "nccopy")
    for path in downloads(in_360_days, tmp_path):
        subprocess.run(["nccopy", "-k", "classic", path, copy := tmp_path / "copy.nc"], check=True)
        data = xr.load_dataset(path)
        xr.testing.assert_equal(xr.load_dataset(copy, engine="scipy"), data)
        assert "coordinates" not in data.attrs and {"cycle", "label"} <= {*data.analysis.coords}


def test_the_ioos_checker_objects_only_to_model_time(in_360_days, tmp_path):
    need(shutil.which("compliance-checker"), "compliance-checker")
    command = ["compliance-checker", "--test", "cf:1.8", *downloads(in_360_days, tmp_path)]
    report = subprocess.run(command, capture_output=True, text=True).stdout
    # It wants dates along any dimension of that name, and programs rely on model time there.
    assert {line for line in report.splitlines() if line.startswith("*")} == {
        "* Coordinate variable 'time' should have standard_name='time', found: 'None'"
    }
