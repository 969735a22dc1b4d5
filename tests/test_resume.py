"""A chain of continued runs is one unbroken run, to the bit."""

import base64
import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dacore
from dacore import SpecError
from dacore.driver.blas import one_blas_thread
from dacore.driver.run import Run
from dacore.experiment import ledger
from dacore.experiment.footprint import output_bytes
from dacore.experiment.spec import parse_spec
from dacore.methods import METHODS
from dacore.output.fields import FIELDS
from dacore.output.packing import join, pack, unpack
from dacore.output.saved import FORMAT, SavedState
from dacore.spec.merging import merge
from dacore.spec.reading import load_document
from tests.test_conformance import CYCLES, documents

STORED = Path(__file__).with_name("stored")
TWIN = {"model": "lorenz63", "method": {"name": "etkf", "members": 5}, "cycles": 6}
RESERVOIR = {
    "model": {
        "name": "equations",
        "dt": 0.1,
        "equations": {"x": "rain - k * x + 0.2 * sin(t)", "y": "k * x - y"},
        "parameters": {"k": 0.5},
        "inputs": {"rain": {"column": "mm"}},
    },
    "initial": {"mean": {"x": 3, "y": 1}, "covariance": {"std": 0.5}},
    "estimate": {"k": {"std": 0.1, "positive": True}},
    "observations": {"clock": {"unit": "day"}, "error": {"std": 0.3}},
    "method": {"name": "enkf", "members": 8},
    "forecast_steps": 15,
}
WINDOWED = {"name": "4dvar", "window": 3}


def record():
    """Uneven dates, whose longest interval and second variable come late."""
    random, days = np.random.default_rng(0), [0, 1, 2, 3, 5, 6, 7, 8, 12, 13, 14, 15, 16, 18]
    table = pd.DataFrame(random.uniform(1, 3, (len(days), 3)), columns=["x", "y", "mm"])
    table.loc[:4, "y"] = table.loc[9, "x"] = np.nan
    return table.assign(date=pd.Timestamp("2026-02-20") + pd.to_timedelta(days, "D"))


def fit(table, **keys):
    return merge(RESERVOIR | keys, {"observations": {"table": table}})


def assert_is_unbroken(parts, whole):
    """Where two parts have a cycle or a step, the later one counts."""
    for name, expected in whole.arrays.items():
        along = {"time": "cycle", "model_step": "model_step"}.get(FIELDS[name].dims[0])
        if along is None:  # a forecast
            np.testing.assert_array_equal(parts[-1].arrays[name], expected, err_msg=name)
            continue
        rows = {}
        for part in (part.arrays for part in parts if name in part.arrays):
            rows |= zip(part[along].tolist(), part[name], strict=True)
        assert list(rows) == whole.arrays[along].tolist(), name
        np.testing.assert_array_equal(list(rows.values()), expected, err_msg=name)
    for key in ("estimates", "forecast"):
        assert parts[-1].summary.get(key) == whole.summary.get(key)


def stored(result):
    return SavedState.unpacked(result.state.packed())


CONTINUABLE = [
    one
    for one in documents(True)
    if one.id.startswith(("lorenz63", "lorenz96-", "equations", "shallow_water", "ikeda"))
    and not {"esmda", "ies"} & {*one.id.split("-")}
]


@pytest.mark.parametrize("document", CONTINUABLE)
def test_a_twin_goes_on_with_every_method(document):
    has_members = parse_spec(document).method.ensemble_size
    more = ["members", "ensemble_forecast"] if has_members else []
    document = document | {"diagnostics": ["trajectory", *more], "forecast_steps": 3}
    parts = [dacore.run(document | {"cycles": 1})]
    document = merge(document, {"observations": {"gaps": [{"first": 6, "last": 9, "keep": [1]}]}})
    for cycles in (7, 1, CYCLES - 9):
        parts.append(dacore.run(document | {"cycles": cycles, "resume": stored(parts[-1])}))
    assert_is_unbroken(parts, dacore.run(document))


def test_every_method_is_among_those():
    tried = {one.values[0]["method"]["name"] for one in CONTINUABLE}
    assert tried == METHODS.classes.keys() - {"esmda", "ies", "mcmc"}


@pytest.mark.parametrize("only_new_rows", [False, True])
@pytest.mark.parametrize(
    "method",
    [
        "enkf",
        "ekf",
        "particle",
        {"name": "etks", "lag": 3},
        {"name": "ienks", "window": 3, "iterations": 2},
        WINDOWED,
        {**WINDOWED, "observe_window_start": True},
        {"name": "hybrid_4dvar", "window": 4, "recenter": "window_start"},
        {"name": "4denvar", "window": 3},
    ],
    ids=str,
)
def test_a_dated_fit_with_an_input_goes_on_day_by_day(method, only_new_rows, tmp_path):
    table, path = record(), tmp_path / "state.nc"
    parts, ends = [dacore.run(fit(table[:2], method=method))], [2, 3, 4, 7, 8, 9, 10, 14]
    for start, stop in itertools.pairwise(ends):
        parts[-1].save(path)
        rows = table[start if only_new_rows else 0 : stop]
        parts.append(dacore.run(fit(rows, method=method, resume=path)))
        old = table[:start][["x", "y"]].count().sum()
        assert parts[-1].summary["resume"]["skipped_observations"] == (0 if only_new_rows else old)
        assert not parts[-1].summary["resume"]["old_rows_changed"]
    assert_is_unbroken(parts, dacore.run(fit(table, method=method)))


@pytest.mark.parametrize("method", ["etkf", {**WINDOWED, "observe_window_start": True}], ids=str)
@pytest.mark.parametrize("errors", ["correlated", "of the file", "values", "network"])
def test_other_observations_go_on(errors, method, tmp_path):
    values = np.random.default_rng(0).normal([0, 0, 25], 3, (11, 3))
    values[4, 1] = np.nan
    table = pd.DataFrame(values, columns=[*"xyz"]).assign(step=5 * np.arange(1, 12))

    def observations(stop):
        if errors == "values":
            return {"values": values[:stop, ::-1], "indices": [2, 1, 0]}
        if errors == "network":
            return {"tracks": 2, "error": {"circulant": [1, 0.3]}}
        if errors == "of the file":
            return {"table": table[:stop].assign(x_std=0.5 + table["step"] / 50, y_std=2, z_std=1)}
        return {"table": table[:stop], "error": {"circulant": [2, 0.5]}}

    def run(start, stop, **keys):
        spec = {"model": "lorenz63", "method": method, "observations": observations(stop)}
        given = {"cycles": stop - start} if errors == "network" else {}
        return dacore.run(spec | given | {"initial": {"mean": [0, 0, 25]}} | keys)

    parts = [run(0, 3)]
    for start, stop in ((3, 5), (5, 6), (6, 11)):
        parts.append(run(start, stop, resume=parts[-1]))
    assert_is_unbroken(parts, run(0, 11))


def test_a_random_walk_restarted_daily_spreads_as_it_must():
    model = {"name": "equations", "kind": "map", "equations": {"x": "x"}, "noise": {"std": 1}}
    spec = {
        "model": model,
        "method": {"name": "etkf", "members": 4000},
        "initial": {"covariance": {"std": 0}},
        "observations": {"every": 1, "error": {"std": 1e9}},
        "cycles": 1,
    }
    result = dacore.run(spec)
    for _ in range(15):
        result = dacore.run(spec | {"resume": result})
    assert result.arrays["cycle"].tolist() == [16]
    assert result.summary["spread_analysis"] == pytest.approx(4, rel=0.04)


def test_output_and_scores_cover_the_new_cycles():
    spec = TWIN | {"output": {"every": 4}, "diagnostics": ["forecast_skill"], "forecast_leads": 2}
    first, whole = dacore.run(spec), dacore.run(spec | {"cycles": 46, "burn_in": 6})
    second = first.resume(cycles=40)
    assert second.arrays["cycle"].tolist() == list(range(8, 47, 4))
    assert (second.summary["cycles"], second.spec.burn_in) == (40, 0)
    for key in ("rmse_analysis", "rmse_analysis_se", "log_likelihood", "forecast_skill"):
        assert second.summary[key] == whole.summary[key]
    assert second.frame(12).analysis.tolist() == second.arrays["analysis"][1].tolist()
    assert second.figures()["errors"].data[0].x[0] == second.arrays["time"][0]
    with pytest.raises(SpecError, match="from 7 to 46"):
        second.frame(6)


def test_an_unfinished_window_is_done_again_and_says_so():
    second = dacore.run(TWIN | {"method": WINDOWED, "cycles": 8}).resume(cycles=4)
    assert second.arrays["cycle"].tolist() == list(range(7, 13))
    assert second.summary["resume"]["repeated_cycles"] == 2
    assert "Cycles 7 to 8 are done again" in second.summary["remarks"][0]


def test_rows_that_wait_for_their_values_are_used_when_those_come():
    """As with a forecast of the rain. The last day's rain is late, too."""
    table, early = record(), record()[:10]
    early.loc[6:, ["x", "y"]], early.loc[5:, "mm"], early.loc[8, "mm"] = np.nan, np.nan, np.nan
    first = dacore.run(fit(early))
    second = first.resume(observations={"table": table})
    assert second.arrays["cycle"][0] == 6 and not second.summary["resume"]["old_rows_changed"]
    assert_is_unbroken([first, second], dacore.run(fit(table)))


def test_a_smoother_goes_on_when_a_far_empty_row_is_withdrawn():
    table, method = record(), {"name": "etks", "lag": 2}
    far = table[-1:].assign(x=np.nan, y=np.nan)
    first = dacore.run(fit(pd.concat([table[:2], far]), method=method))
    second, whole = first.resume(observations={"table": table[:4]}), fit(table[:4], method=method)
    np.testing.assert_array_equal(
        second.arrays["trajectory"], dacore.run(whole).arrays["trajectory"]
    )


@pytest.mark.parametrize("method", ["enkf", WINDOWED, {"name": "etks", "lag": 2}], ids=str)
@pytest.mark.parametrize("rows", [slice(8), slice(3, 5), slice(0)], ids=str)
def test_a_file_with_no_new_rows_is_no_error(rows, method, tmp_path):
    table = record()
    first = dacore.run(fit(table[:8], method=method))
    idle = first.resume(observations={"table": table[rows]})
    assert "There are no new observations after 2026-02-28 (cycle 8)." in idle.summary["remarks"]
    assert idle.summary["estimates"] == first.summary["estimates"]
    assert not idle.summary["causes"] and not idle.summary["resume"]["old_rows_changed"]
    np.testing.assert_array_equal(idle.arrays["forecast"], first.arrays["forecast"])
    for suffix in ("csv", "json", "npz", "nc"):
        idle.save(tmp_path / f"idle.{suffix}")
    idle.figures(), idle.to_xarray(), idle._repr_html_()
    last = dacore.run(fit(table, method=method, resume=tmp_path / "idle.nc"))
    assert_is_unbroken([first, idle, last], dacore.run(fit(table, method=method)))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda t: t.assign(x=t["x"].mask(t.index == 2, 7)), "observations have changed at 2026-02-22."),
        (lambda t: t.assign(y=t["y"].fillna(1)), "at 5 old times, first at 2026-02-20."),
        (lambda t: t.drop(index=3), "observations have changed at 2026-02-23."),
        (lambda t: t.assign(mm=t["mm"].mask(t.index == 1, 0)), "input rain has changed at 2026-02-21."),
        (lambda t: pd.concat([t[:1].assign(date=pd.Timestamp("2026-02-10")), t]), "changed at 2026-02-10."),
    ],
)  # fmt: skip
def test_a_changed_old_row_is_reported_and_not_used(change, words):
    table = record()
    first = dacore.run(fit(table[:8], method=WINDOWED))
    second = first.resume(observations={"table": change(table)})
    assert words in second.summary["remarks"][0] and second.summary["resume"]["old_rows_changed"]
    assert_is_unbroken([first, second], dacore.run(fit(table, method=WINDOWED)))


def test_the_oldest_rows_are_still_checked_once_they_share_a_checksum(monkeypatch):
    monkeypatch.setattr(ledger, "_MOST_SPANS", 3)
    table = record()
    second = dacore.run(fit(table[:5])).resume(observations={"table": table[:9]})
    assert len(second.state.arrays["ledger.first"]) == 3
    for rows, is_changed in ((table, False), (table[4:], False), (table.drop(index=1), True)):
        summary = second.resume(observations={"table": rows}).summary
        assert summary["resume"]["old_rows_changed"] == is_changed
    assert "at or before 2026-02-27" in summary["remarks"][0]


def test_the_state_does_not_grow_with_the_run_and_is_counted():
    results = [dacore.run(TWIN | {"cycles": n, "output": {"fields": []}}) for n in (10, 5000)]
    short, long = ({k: a.shape for k, a in one.state.arrays.items()} for one in results)
    assert short == long
    for method in ("ekf", "ienks", {"name": "etks", "lag": 4}, "hybrid_4dvar", "particle"):
        spec = {"model": "lorenz96", "method": method, "cycles": 2, "output": {"fields": []}}
        result = dacore.run(spec)
        held = sum(a.nbytes for name, a in result.state.arrays.items() if name != "streams")
        assert held <= output_bytes(result.spec) < 3 * held


def test_settings_may_change_where_the_state_keeps_its_shape():
    first = dacore.run(TWIN | {"seed": 4})
    changes = {"method": {"name": "etkf", "inflation": {"prior": 2}}, "model": "lorenz63"}
    plain = first.resume(cycles=1)
    wide = dacore.run(changes | {"resume": first, "cycles": 1, "observations": {"indices": [0]}})
    assert (wide.spec.method.members, wide.spec.seed) == (5, 4)
    np.testing.assert_array_equal(wide.arrays["truth"], plain.arrays["truth"])
    np.testing.assert_allclose(wide.arrays["background_std"], 2 * plain.arrays["background_std"])
    assert first.resume(cycles=2, observations={"every": 3}).arrays["step"].tolist() == [51, 54]


def test_a_study_may_go_on_from_one_state():
    first = dacore.run(TWIN)
    study = dacore.run_study(TWIN | {"resume": first, "sweep": {"method.inflation.prior": [1, 2]}})
    assert study.rows[0]["rmse_analysis"] == first.resume(cycles=6).summary["rmse_analysis"]
    with pytest.raises(SpecError, match=r"output\.state: true"):
        study.runs[0].resume()


@pytest.mark.parametrize(
    ("changes", "field", "words"),
    [
        ({"model": "ikeda"}, "model", "the saved run had x, y, z"),
        ({"model": {"dt": 0.02}}, "model.dt", "is 0.02, but in the saved run it was 0.01"),
        ({"method": {"members": 6}}, "method.members", "is 6, but in the saved run it was 5"),
        ({"method": "enkf"}, "method.name", "is enkf, but in the saved run it was etkf"),
        ({"method": {"inflation": {"adaptive": True}}}, "method.inflation.adaptive", "was false"),
        ({"method": "esmda"}, "resume", "whole record at once"),
        ({"estimate": {"rho": {"std": 1}}}, "estimate", "the saved run estimated nothing"),
        ({"seed": 3}, "seed", "random streams go on"),
        ({"repeats": 2}, "repeats", "one truth"),
        ({"tune": "auto"}, "tune", "tuned values"),
        ({"burn_in": 6}, "burn_in", "remove it"),
        ({"observations": {"values": [[1, 2, 3]]}}, "observations", "twin experiment"),
    ],
)
def test_a_state_that_does_not_fit_is_refused_with_the_difference(changes, field, words):
    with pytest.raises(SpecError) as caught:
        dacore.run_study(merge(TWIN, changes) | {"resume": dacore.run(TWIN)})
    assert caught.value.faults[0].field == field and words in str(caught.value)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"observations": {"clock": {"unit": "hour"}}}, "clock.unit: is hour"),
        ({"observations": {"clock": {"start": "2026-02-19"}}}, "saved run's, 2026-02-20"),
        ({"observations": {"table": record().assign(date=range(14))}}, "saved run's gave dates"),
        ({"estimate": {"k": {"positive": False}}}, "estimate.k.positive: is false"),
        ({"cycles": 4}, "only 0 new observation times"),
        ({"initial": {"mean": [1, 2]}}, "initial: has no effect"),
        ({"truth": {"initial_state": [1, 2]}}, "truth: the saved run simulated none"),
    ],
)
def test_so_is_another_clock_or_a_key_without_effect(changes, words):
    with pytest.raises(SpecError, match=words):
        dacore.run(fit(record()[:5])).resume(changes)


def test_rows_without_a_clock_must_begin_at_the_first_cycle():
    values = np.random.default_rng(0).normal(size=(8, 3))
    first = dacore.run(TWIN | {"cycles": None, "observations": {"values": values[:5]}})
    with pytest.raises(SpecError, match="give all rows from the first"):
        first.resume(observations={"values": values[5:]})
    table = pd.DataFrame(values[5:], columns=[*"xyz"]).assign(cycle=[6, 7, 8])
    by_table = first.resume(observations={"table": table})
    by_values = first.resume(observations={"values": values})
    np.testing.assert_array_equal(by_table.arrays["analysis"], by_values.arrays["analysis"])


def test_what_holds_no_state_says_why(tmp_path):
    overflowing = merge(TWIN, {"method": {"inflation": {"posterior": 1e200}}})
    for spec, words in ((TWIN | {"method": "esmda"}, "whole record"), (overflowing, "overflowed")):
        with pytest.raises(SpecError, match=words):
            dacore.run(spec).resume()
    result = dacore.run(TWIN)
    for name in ("a.npz", "a.csv", "a.nc"):
        result.save(tmp_path / name)
    xr.load_dataset(tmp_path / "a.nc").drop_attrs().to_netcdf(tmp_path / "resaved.nc")
    whole, packed = (tmp_path / "a.nc").read_bytes(), base64.b64encode(result.state.packed())
    (tmp_path / "cut.nc").write_bytes(whole[:3000])
    (tmp_path / "flipped.nc").write_bytes(whole.replace(packed[200:208], b"A" * 8))
    newer = SavedState(result.state.facts | {"format": FORMAT + 1}, result.state.arrays)
    (tmp_path / "newer.nc").write_bytes(newer.as_netcdf())
    for name, words in {
        "a.npz": "a NetCDF download",
        "a.csv": "a NetCDF download",
        "resaved.nc": "holds no state",
        "cut.nc": "download it again",
        "flipped.nc": "download it again",
        "newer.nc": "upgrade dalab",
        "absent.nc": "cannot read",
    }.items():
        with pytest.raises(SpecError, match=f"resume.file: .*{words}"):
            dacore.run(TWIN | {"resume": tmp_path / name})


@pytest.mark.parametrize(
    "name", ["analysis", "records.left", "records.counts", "method.past_times"]
)
def test_indices_that_compiled_code_would_trust_are_checked(name):
    spec = fit(record()[:5], method={"name": "etks", "lag": 2})
    state = dacore.run(spec).state
    spoilt = state.arrays[name][:-1] if name == "analysis" else state.arrays[name] + 10**6
    with pytest.raises(SpecError, match="damaged"):
        dacore.run(spec | {"resume": SavedState(state.facts, state.arrays | {name: spoilt})})


def test_a_failed_save_leaves_the_earlier_state(tmp_path, monkeypatch):
    (first := dacore.run(TWIN)).save(path := tmp_path / "state.nc")
    before, second = path.read_bytes(), first.resume(cycles=2)
    monkeypatch.setattr(SavedState, "add_to", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        second.save(path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_a_download_as_the_initial_file_says_what_starts_again(tmp_path):
    dacore.run(TWIN).save(path := tmp_path / "a.nc")
    result = dacore.run(TWIN | {"initial": {"file": path}})
    assert result.arrays["cycle"][0] == 1
    assert "start again" in (remark := result.summary["remarks"][0]) and "`resume`" in remark


@one_blas_thread()
def test_a_continued_run_survives_checkpoints_with_the_state_that_it_leaves():
    table = record()
    first = dacore.run(fit(table[:4], method=WINDOWED))
    whole = first.resume(observations={"table": table})
    chunks, run = [], Run(whole.spec)
    while not run.finished:
        chunks.append(next(run.blocks(1)))
        saved, run = pack(run.checkpoint()), Run(whole.spec)
        run.restore(unpack(saved))
    np.testing.assert_equal(join([*chunks, run.conclude()[1]]), whole.arrays)
    np.testing.assert_equal(vars(run.saved_state()), vars(whole.state))


SAMPLES = {
    "smoother": fit(record()[:8], method={"name": "etks", "lag": 2, "members": 4}),
    "hybrid": fit(record()[:8], method={"name": "hybrid_4dvar", "window": 3}),
    "twin": {
        "model": {"name": "lorenz96", "size": 8, "noise": {"std": 0.1}},
        "method": {"name": "enkf", "members": 6, "inflation": {"adaptive": True}},
        "observations": {"sample": 5},
        "cycles": 4,
    },
    **{name: TWIN | {"method": name} for name in ("ekf", "ienks", "particle", "4denvar", "3dvar")},
}


def continued_sample(name, path):
    rest = {"observations": {"table": record()[8:]}} if "estimate" in SAMPLES[name] else {}
    return dacore.run(merge(SAMPLES[name], rest) | {"resume": path})


@pytest.mark.parametrize("path", sorted(STORED.glob("states/*.nc")), ids=lambda path: path.stem)
def test_a_state_that_a_release_saved_goes_on_as_it_did(path):
    result = continued_sample(path.stem.partition("-")[2], path)
    expected = np.load(path.with_suffix(".npy"))
    np.testing.assert_allclose(result.arrays["analysis"], expected, 1e-6, 1e-8)


def test_the_present_format_has_its_samples():
    kept = {path.stem for path in STORED.glob("states/*.nc")}
    assert {f"{FORMAT}-{name}" for name in SAMPLES} <= kept


def test_a_file_names_its_state_relative_to_itself(tmp_path):
    dacore.run(TWIN).save(tmp_path / "monday.nc")
    (spec := tmp_path / "s.yaml").write_text("{model: lorenz63, method: etkf, resume: monday.nc}")
    assert load_document(spec)["resume"] == {"file": str(tmp_path / "monday.nc")}
    assert dacore.run(spec).arrays["cycle"][0] == 7


if __name__ == "__main__":  # after a change of the format; it never replaces a sample
    for sample, document in SAMPLES.items():
        target = STORED / "states" / f"{FORMAT}-{sample}.nc"
        with target.open("xb") as file:
            file.write(dacore.run(document).state.as_netcdf())
        np.save(target.with_suffix(".npy"), continued_sample(sample, target).arrays["analysis"])
