"""Sums between observations, inputs that are held or pulsed, noise formulas and cut priors."""

import numpy as np
import pytest
import scipy.stats as st

import dacore
from dacore.experiment.spec import parse_spec
from tests.servers import numbers_of
from tests.test_errors import example

SUMMING = {
    "name": "equations",
    "dt": 0.05,
    "equations": {"x": "-0.1 * x", "C": "x"},
    "accumulate": ["C"],
}
START = {"mean": {"x": 10, "C": 0}, "covariance": {"std": {"x": 3, "C": 0}}}
TIMES = np.array([1, 3, 4, 7.0])
SHARES = -10 * np.diff(np.exp(-0.1 * np.append(0, TIMES)))  # C at each time, for x(0) = 1


def counted(folder, header="time", times=TIMES, **keys):
    rows = "".join(f"{time},{12 * share}\n" for time, share in zip(times, SHARES, strict=False))
    (path := folder / "c.csv").write_text(f"{header},C\n{rows}")
    observations = {"file": str(path), "error": {"std": 1}} | keys
    return {"model": SUMMING, "observations": observations, "initial": START}


@pytest.mark.parametrize(
    "method",
    [
        "ekf",
        {"name": "4dvar", "window": 4, "background": {"std": {"x": 3, "C": 1}}},
        {"name": "mcmc", "draws": 4000},
    ],
    ids=str,
)
def test_a_sum_starts_again_after_each_row(method, tmp_path):
    result = dacore.run(counted(tmp_path) | {"method": method, "forecast_steps": 120})
    start = (10 / 9 + 12 * SHARES @ SHARES) / (1 / 9 + SHARES @ SHARES)
    exact = start * np.array([np.exp(-0.7), SHARES[-1]])
    np.testing.assert_allclose(
        result.arrays["analysis"][-1], exact, 1e-3 if "draws" in method else 1e-6
    )
    ahead = result.arrays["forecast"][[59, 119], 1]  # over the last interval, again and again
    np.testing.assert_allclose(ahead, exact[1] * np.exp([-0.3, -0.6]), 1e-3)


@pytest.mark.parametrize("method", ["etkf", "particle", "ienks", "esmda", "4denvar", "etks"])
def test_a_twin_and_its_members_count_between_observations(method):
    spec = {
        "model": SUMMING,
        "observations": {"every": 20, "variables": ["C"], "error": {"std": 0.1}},
    }
    truth = {"initial_state": [12, 0], "spinup_steps": 0, "model": {"dt": 0.05}}
    keys = {"truth": truth, "initial": START, "cycles": 4, "method": {"name": method}}
    keys["method"] |= {"members": 3000} if method == "particle" else {}
    arrays = dacore.run(spec | keys).arrays
    np.testing.assert_allclose(arrays["truth"][:, 1], -120 * np.diff(np.exp(-0.1 * np.arange(5))))
    np.testing.assert_allclose(arrays["analysis"][-1], arrays["truth"][-1], atol=0.2)


def test_the_first_row_counts_over_as_long_as_the_second(tmp_path):
    dates = ["2025-03-08", "2025-03-15", "2025-03-22"]
    spec = counted(tmp_path, "date", dates, clock={"unit": "day"}) | {"method": "ekf"}
    assert parse_spec(spec).observations.clock_keys.start == "2025-03-01"
    whole, parts = dacore.run(spec), dacore.run(spec | {"cycles": 2}).resume()
    np.testing.assert_array_equal(parts.arrays["analysis"][-1], whole.arrays["analysis"][-1])
    spec["observations"]["clock"]["start"] = dates[0]
    with pytest.raises(dacore.SpecError, match="where C is still 0"):
        dacore.run(spec)


def test_a_weekly_count_among_daily_rows_is_questioned(tmp_path):
    spec = counted(tmp_path) | {"method": "ekf"}
    assert not dacore.run(spec).summary["remarks"]
    (tmp_path / "c.csv").write_text("time,C\n1,\n2,\n3,25\n4,\n5,\n6,19\n")
    assert "has a value at only 2" in dacore.run(spec).summary["remarks"][0]


def driven(series, **model):
    equations = {"name": "equations", "dt": 0.1, "equations": {"x": "u"}, "inputs": {"u": series}}
    truth = {"initial_state": [0], "spinup_steps": 0}
    return {
        "model": equations | model,
        "truth": truth,
        "observations": {"every": 1},
        "cycles": 8,
        "method": "free_run",
    }


@pytest.mark.parametrize(
    ("between", "expected"),
    [("hold", [0.2, 0.4, 0.6, 1.1, 1.6, 2.1, 2.1, 2.1]), ("pulse", [2, 2, 2, 7, 7, 7, 7, 7])],
)
def test_no_stage_sees_the_next_value_early(between, expected):
    series = {"times": [0, 0.3, 0.6], "values": [2, 5, 0], "between": between}
    np.testing.assert_allclose(dacore.run(driven(series)).arrays["truth"][:, 0], expected)
    with pytest.raises(dacore.SpecError, match="25 falls between steps"):
        dacore.run(driven(series | {"times": [0, 0.25, 0.6]}))


def test_the_tangent_and_adjoint_hold_an_input_too():
    series = {"times": [0, 0.3, 0.6], "values": [2, -5, 1], "between": "hold"}
    spec = driven(series, equations={"x": "u * x"}) | {
        "initial": {"mean": [1], "covariance": {"std": 1}}
    }
    keys = [{"name": "ekf"}, {"name": "4dvar", "window": 8, "background": {"std": 1}}]
    ekf, var = (dacore.run(spec | {"method": one}).arrays["analysis"][-1] for one in keys)
    members = {"initial": {"members": [[0], [1], [2]]}, "method": "etkf"}
    np.testing.assert_allclose(
        [ekf, var], [dacore.run(spec | members).arrays["analysis"][-1]] * 2, 1e-5
    )


def test_doses_give_the_true_rate():
    found = dacore.run(example("dose_rows", model__inputs__dose__between="pulse")).summary
    assert found["estimates"]["k"]["mean"] == pytest.approx(0.2, abs=0.005) and not found["causes"]


@pytest.mark.xdist_group("server")
def test_an_input_may_have_a_file_of_its_own_on_the_observations_clock(tmp_path, client):
    (rain := tmp_path / "rain.csv").write_text(
        "day;mm\n28.02.2025;9\n01.03.2025;1,5\n03.03.2025;4\n"
    )
    (level := tmp_path / "level.csv").write_text("date,x\n2025-03-01,0\n2025-03-02,1\n")
    spec = driven({"file": str(rain), "column": "mm", "between": "hold"}, dt=1)
    observations = {"file": str(level), "clock": {"unit": "day"}, "error": {"std": 1}}
    spec |= {"observations": observations, "truth": {}, "cycles": None, "initial": {"mean": [0]}}
    local = dacore.run(spec := spec | {"forecast_steps": 2})
    np.testing.assert_allclose(local.forecast_table()["median"], [3, 7])
    remote = client.submit(spec).wait()
    assert numbers_of(remote.runs[0].summary) == numbers_of(local.summary)
    assert remote.runs[0].rerun().wait().status == "succeeded"


@pytest.mark.parametrize("method", ["ekf", {"name": "etkf", "members": 4000}], ids=str)
def test_noise_may_be_a_formula(method):
    model = {
        "name": "equations",
        "dt": 1,
        "equations": {"x": "0", "y": "0", "z": "0"},
        "parameters": {"a": 0.1},
    }
    noise = {"std": {"x": "a * sqrt(y) * t", "z": 0.5}}
    spec = {
        "model": model | {"noise": noise},
        "observations": {"every": 3, "values": [[None] * 3]},
        "initial": {"mean": [0, 4, 0], "covariance": {"std": 0}},
        "method": method,
    }
    expected = [0.2 * np.sqrt(1 + 4 + 9), 0, 0.5 * np.sqrt(3)]
    std = dacore.run(spec).arrays["analysis_std"][0]
    np.testing.assert_allclose(std, expected, 1e-12 if method == "ekf" else 0.04)
    with pytest.raises(dacore.SpecError, match=r"model\.noise\.std\.x"):
        dacore.run(spec | {"model": model | {"noise": {"std": {"x": "a * sqrt(w)"}}}})


@pytest.mark.parametrize("method", ["etkf", "ekf", "4dvar", "particle", "esmda", "mcmc"])
def test_an_estimate_stays_within_its_bounds(method):
    spec = example("bounded_prior", estimate__k__bounds=[0.32, 1], method={"name": method})
    found = dacore.run(spec).summary["estimates"]["k"]
    assert 0.32 <= found["interval"][0] <= found["mean"] + 1e-12 < 0.36


def test_members_are_drawn_from_the_cut_prior():
    nothing = {"every": 1, "values": [[None]]}
    spec = example("bounded_prior", estimate__k__bounds=[0.4, None]) | {"observations": nothing}
    found, law = dacore.run(spec).summary["estimates"]["k"], st.halfnorm(0.4, 0.15)
    assert [found["mean"], found["std"]] == pytest.approx([law.mean(), law.std()], rel=0.01)
    with pytest.raises(dacore.SpecError, match=r"initial\.covariance"):
        dacore.run(example("unknown_start"))
