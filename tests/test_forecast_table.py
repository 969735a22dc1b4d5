"""The forecast as a table, the same from Python, the command line and a server."""

import json

import numpy as np
import pandas as pd
import pytest

import dacore
from tests.test_api import SMALL

pytestmark = pytest.mark.xdist_group("server")
RATE, STD, ROWS = 0.1, 2.0, np.arange(11)
COUNTS = np.round(100 * np.exp(-RATE * ROWS) + np.random.default_rng(0).normal(0, STD, 11), 2)
CLOCKS = {
    "year": (1990 + ROWS, {}),
    "time": (ROWS, {}),
    "date": (pd.date_range("2025-02-20", periods=11), {"unit": "day"}),
}


def decay(folder, clock="year", **keys):
    times, options = CLOCKS[clock]
    pd.DataFrame({clock: times, "x": COUNTS}).to_csv(path := folder / "decay.csv", index=False)
    return {
        "model": {"name": "equations", "equations": {"x": f"-{RATE} * x"}, "dt": 0.25},
        "observations": {"file": str(path), "error": {"std": STD}, "clock": options},
        "initial": {"mean": [100], "covariance": {"std": 1000}},
        "method": {"name": "etkf", "members": 2000},
        "forecast_steps": 12,
    } | keys


def test_the_range_is_that_of_least_squares_on_a_linear_model(tmp_path):
    table = dacore.run(decay(tmp_path)).forecast_table()
    assert list(table) == ["time", "variable", "median", "low", "high"]
    assert list(table.time) == list(2000 + 0.25 * np.arange(1, 13))
    shape, ahead = np.exp(-RATE * ROWS), np.exp(-RATE * (table.time - 1990))
    start, std = shape @ COUNTS / (shape @ shape), STD / np.linalg.norm(shape)
    for column, deviations in (("median", 0), ("low", -1.96), ("high", 1.96)):
        # A 2.5% quantile of 2,000 draws is uncertain by 0.06 deviations.
        np.testing.assert_allclose((table[column] / ahead - start) / std, deviations, atol=0.2)


@pytest.mark.parametrize(("clock", "last"), [("year", 2003), ("time", 13), ("date", 13)])
def test_every_interface_gives_the_same_table(server, client, tmp_path, clock, last):
    spec = decay(tmp_path, clock, method={"name": "etkf", "members": 20}, output={"every": 4})
    local, remote = dacore.run(spec).forecast_table(), client.submit(spec).wait(progress=False)
    pd.testing.assert_frame_equal(remote.forecast_table(), local)
    assert local.time.iloc[-1] == last
    assert clock != "date" or local.date.iloc[-1] == pd.Timestamp("2025-03-05")
    (tmp_path / "s.json").write_text(json.dumps(spec))
    printed = server.cli("run", tmp_path / "s.json", "--forecast", tmp_path / "a.csv").stdout
    server.cli("download", remote.id, "--forecast", "-o", tmp_path / "b.csv")
    assert (tmp_path / "a.csv").read_bytes() == (tmp_path / "b.csv").read_bytes()
    for text in (printed, remote.report(tmp_path / "r.html").read_text()):
        assert "This shows 3 of 12 times." in text
        assert f"{local['median'].iloc[-1]:.4g} ({local.low.iloc[-1]:.4g} to" in text


def test_a_continued_run_counts_on(tmp_path):
    spec = SMALL | {"forecast_steps": 4, "diagnostics": ["ensemble_forecast"]}
    whole, parts = dacore.run(spec), dacore.run(spec | {"cycles": 25}).resume(cycles=15)
    pd.testing.assert_frame_equal(parts.forecast_table(), whole.forecast_table())
    assert whole.forecast_table().time.iloc[-1] == 3.24


def test_a_single_forecast_claims_no_range(client):
    spec = SMALL | {"method": "3dvar", "forecast_steps": 2}
    result = dacore.run(spec)
    for table in (result.forecast_table(), client.submit(spec).wait().forecast_table()):
        assert list(table.variable) == list("xyzxyz") and table.low.isna().all()
        np.testing.assert_array_equal(table["median"], result.arrays["forecast"].ravel())


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ({}, "forecast_steps"),
        ({"forecast_steps": 2, "output": {"fields": ["scores"]}}, "add `extras`"),
    ],
)
def test_without_a_forecast_the_remedy_is_named(server, client, tmp_path, keys, remedy):
    for run in (dacore.run(SMALL | keys), client.submit(SMALL | keys).wait()):
        with pytest.raises(Exception, match=remedy):
            run.forecast_table()
    (tmp_path / "s.json").write_text(json.dumps(SMALL | keys))
    refused = server.cli("run", tmp_path / "s.json", "--forecast", tmp_path / "a.csv")
    assert refused.returncode == 2 and remedy in refused.stderr
