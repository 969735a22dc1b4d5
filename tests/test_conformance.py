"""What every registered method must do on every model that it supports."""

import numpy as np
import pytest

import dacore
from dacore.diagnostics.gain import is_ensemble_filter
from dacore.driver.blas import one_blas_thread
from dacore.driver.run import Run
from dacore.experiment.context import Context
from dacore.experiment.footprint import memory_bytes
from dacore.experiment.spec import parse_spec
from dacore.methods import METHODS
from dacore.models import MODELS
from dacore.output.packing import join, pack, unpack
from dacore.spec.limits import Limits
from dacore.spec.merging import merge
from tests import typed
from tests.problems import CYCLED
from tests.servers import numbers_of

SETTINGS = {
    "lorenz63": {"noise": {"std": 0.01}},
    "lorenz96": {"size": 12, "noise": {"std": 0.01}},
    "shallow_water": {"size": 16},
    "equations": typed.SHEET | {"noise": {"std": 0.01}},
    "lorenz96_two_scale": {"size": 5, "fast": 3, "noise": {"std": 0.001}},
    "lorenz05": {"size": 24, "smoothing": 2, "filter_width": 2, "noise": {"std": 0.01}},
    "kuramoto_sivashinsky": {"size": 16, "length": 22, "dt": 0.25, "noise": {"std": 0.01}},
    "ikeda": {"noise": {"std": 0.01}},
    "lotka_volterra": {"noise": {"std": 1e-4}},
    "qg": {"size": 5, "noise": {"std": 0.01}},
}
# Short spin-ups, and first errors that so short a run can show to shrink
SETUPS = {
    name: {
        "truth": {"spinup_steps": 40},
        "initial": {"covariance": {"std": std}},
        "observations": {"every": 2, "indices": {}, "error": {"std": std / 5}},
    }
    for name, std in {
        "lorenz96_two_scale": 0.1,
        "lorenz05": 0.3,
        "kuramoto_sivashinsky": 0.5,
        "lotka_volterra": 0.02,
        "qg": 0.2,
    }.items()
}
INSTRUMENT = {"observations": {"every": 1, "operator": typed.INSTRUMENT, "sample": 40}}
FITS = {
    "lorenz63": {
        "estimate": {"rho": {"std": 1, "drift": 0.1}, "beta": {"std": 0.2, "positive": True}},
        "model": {"bounds": {"z": [0, 42]}},
        "observations": {"error": {"std": 1, "relative": 0.05}},
    },
    "equations": {"estimate": {"F": {"std": 0.5, "drift": 0.1}}, **INSTRUMENT},
}
LOCAL = {"half_width": 3}
FILTER = {"rotate": True, "inflation": {"posterior": 1.03, "rtps": 0.2, "adaptive": True}}
OWN = {
    "enkf_n": {"inflation": {"posterior": 1.01, "rtps": 0.2}},
    "ekf": {"inflation": {"prior": 1.05, "posterior": 1.02}},
    "ienks": {"inflation": {"posterior": 1.03}},
    "lnetf": {"error_inflation": 1.5},
}
JITTER = {"shallow_water": 1e-4, "lorenz96_two_scale": 0.01, "lorenz05": 0.03, "qg": 0.01}
PERFECT_MODEL, WITH_ADJOINT = ("ienks", "esmda", "ies"), ("4dvar", "hybrid_4dvar", "ekf")
WITH_VARIANTS = "lorenz63", "lorenz96", "shallow_water", "equations"
VARIANTS = [
    {"name": "etks", "lag": 3},
    {"name": "letks", "lag": 2},
    {"name": "ienks", "mda": True},
    {"name": "ienks", "certainty": 1},
    {"name": "rhf", "localization": LOCAL},
    {"name": "lnetf", "localization": LOCAL},
    {"name": "eakf", "localization": LOCAL},
    {"name": "enkf", "localization": LOCAL},
    {"name": "4dvar", "constraint": "weak", "outer_loops": 2, "observe_window_start": True},
    {"name": "4dvar", "quasi_static": True, "control_at": "first_observation"},
    {
        "name": "hybrid_4dvar",
        "recenter": "window_start",
        "observe_window_start": True,
        "localization": LOCAL,
    },
    {
        "name": "4denvar",
        "constraint": "weak",
        "localization": {**LOCAL, "modes": 5},
        "quasi_static": True,
    },
]
CYCLES = 23  # so that the last window of 3 is short


def _with_settings(method, model):
    """Each method gets those of the usual keys that it has."""
    fields = METHODS.classes[method["name"]].model_fields
    usual = {"window": 3, "iterations": 2, "filter": {"name": "etkf", **FILTER}, **FILTER}
    if model == "qg":
        usual |= {"members": 8, "filter": {**usual["filter"], "members": 8}}
    for key, field in fields.items():
        if field.is_required() or "x-needed" in (field.json_schema_extra or {}):
            usual[key] = field.examples[0]
        elif "x-refused" in (field.json_schema_extra or {}):
            usual.pop(key, None)
    usual |= OWN.get(method["name"], {}) | method
    if "jitter_std" in fields:  # which is in the state's units
        usual["jitter_std"] = JITTER.get(model, 0.1)
    return {key: value for key, value in usual.items() if key in fields}


def documents(instruments):
    for model in SETTINGS:
        variants = VARIANTS if model in WITH_VARIANTS else []
        for method in [*({"name": name} for name in CYCLED), *variants]:
            name, title = method["name"], "-".join([model, method["name"], *list(method)[1:]])
            document = {
                "cycles": CYCLES,
                "model": {"name": model, **SETTINGS.get(model, {})},
                "method": _with_settings(method, model),
                **SETUPS.get(model, {}),
            }
            if name in PERFECT_MODEL:
                document["model"]["noise"] = None
            kind, linearises = MODELS.parse(document["model"]), name in WITH_ADJOINT
            if ("localization" in document["method"] and not kind.layout().gridded) or (
                linearises and not kind.has_adjoint
            ):
                continue
            yield pytest.param(document, id=title)
            if model == "equations" and instruments:
                yield pytest.param(document | INSTRUMENT, id=f"{title}-operator")
            if model in FITS and METHODS.classes[name].learns_parameters and instruments:
                screens = {"outlier_threshold": 2} if "observe_window_start" not in method else {}
                fit = merge(document, merge(FITS[model], {"observations": screens}))
                if name in PERFECT_MODEL:
                    fit["estimate"] = {
                        key: {**one, "drift": 0} for key, one in fit["estimate"].items()
                    }
                yield pytest.param(fit, id=f"{title}-fit")


every_problem = pytest.mark.parametrize("document", list(documents(True)))
observed_directly = pytest.mark.parametrize("document", list(documents(False)))


def assert_same(result, other):
    assert numbers_of(result.summary) == numbers_of(other.summary)
    assert result.arrays.keys() == other.arrays.keys()
    for name, array in result.arrays.items():
        np.testing.assert_array_equal(array, other.arrays[name], err_msg=name)


@every_problem
@one_blas_thread()  # as in `dacore.run`, and in a worker
def test_blocks_and_resuming_change_nothing(document):
    method = parse_spec(document).method
    ensemble = ["crps", "members", "ensemble_forecast"] * bool(method.ensemble_size)
    ensemble += ["rank_histogram", "clustering"] * bool(ensemble and not method.carries_weights)
    ensemble += ["observation_impact", "dfs"] * is_ensemble_filter(method)
    ensemble += ["dfs"] * (method.name in ("ekf", "3dvar")) + ["desroziers"] * method.assimilates
    document = {
        **document,
        "diagnostics": ["trajectory", "forecast_skill", "lyapunov", *ensemble],
        "lyapunov_count": 2,
        "forecast_leads": 3,
        "forecast_steps": 4,
    }
    document = merge(document, {"observations": {"gaps": [{"first": 6, "last": 9, "keep": [1]}]}})
    whole = dacore.run(document)
    assert whole.summary["cycles"] == CYCLES
    assert_same(dacore.run(document, block=7), whole)
    chunks, run = [], Run(whole.spec)
    while not run.finished:
        chunks.append(next(run.blocks(1)))
        saved, run = pack(run.checkpoint()), Run(whole.spec)
        run.restore(unpack(saved))
    summary, last = run.conclude()
    assert_same(dacore.Result(whole.spec, summary, join([*chunks, last])), whole)
    assert_same(dacore.run(whole.spec.model_dump(mode="json")), whole)
    assert (
        dacore.run({**document, "seed": 1}).summary["rmse_analysis"]
        != whole.summary["rmse_analysis"]
    )


@every_problem
def test_meets_the_same_truth_and_beats_a_free_run(document):
    # Chaos outgrows a long window, and on Ikeda's map any.
    name = document["method"]["name"]
    short = {"esmda": {"cycles": 2}, "ies": {"cycles": 2}, "ienks": {"method": {"window": 1}}}.get(
        name, {}
    )
    document = merge(document, short)
    own, free = (
        dacore.run(document),
        dacore.run({**document, "method": "free_run", "estimate": None}),
    )
    for array in ("truth", "observations"):
        np.testing.assert_array_equal(own.arrays[array], free.arrays[array])
    if name not in ("esmda", "ies") or document["model"]["name"] != "ikeda":
        is_better = own.summary["rmse_analysis"] < free.summary["rmse_analysis"]
        assert is_better == own.spec.method.assimilates
    if document["model"]["name"] == "shallow_water":
        assert own.arrays["analysis"][:, 32:].min() >= 0


@observed_directly
def test_a_gap_is_the_same_as_missing_values_and_leaves_the_forecast_alone(document):
    gaps = [{"first": 4, "last": 9}, {"first": 12, "last": 14, "keep": [0]}]
    start = {"mean": dacore.run(document).arrays["truth"][0]}
    gapped = dacore.run(merge(document, {"initial": start, "observations": {"gaps": gaps}}))
    seen = gapped.arrays["observations"]
    seen = seen[:, ~np.isnan(seen).all(axis=0)]
    assert np.isnan(seen).all(axis=1).sum() == 6
    values = {"values": np.where(np.isnan(seen), None, seen)}
    given = dacore.run(
        merge(document, {"truth": {"spinup_steps": None}, "initial": start, "observations": values})
    )
    np.testing.assert_array_equal(given.arrays["analysis"], gapped.arrays["analysis"])
    if gapped.spec.method.window_length < CYCLES:
        np.testing.assert_allclose(
            gapped.arrays["analysis"][6:9], gapped.arrays["background"][6:9], atol=1e-12
        )
    assert given.summary["rmse_analysis"] is None
    assert given.summary["innovation"] == gapped.summary["innovation"]


@observed_directly
def test_irregular_observations(document, tmp_path):
    """At step 0, at uneven times, repeated, between grid points, and with changing errors."""
    regular = dacore.run(
        {**document, "cycles": 12, "observations": {**document.get("observations", {}), "every": 1}}
    )
    truth, std = regular.arrays["truth"], float(np.nanmin(regular.arrays["observation_std"]))
    layout = regular.spec.model.layout()
    between, third = 0.5 * (layout.gridded and len(layout.grid.shape) == 1), min(2, layout.size - 1)
    rows = [
        (0, 0, std),
        (0, 1, std),
        (1, third, std),
        (1, third, 2 * std),
        (5, 1 + between, std),
        (6, 0, 3 * std),
        (11, 1, std),
    ]
    lines = [f"{step},{place},{truth[step, int(place)]},{error}" for step, place, error in rows]
    results = []
    for order, block in ((lines, None), (lines[::-1], 1)):
        (tmp_path / "o.csv").write_text("\n".join(["step,index,value,std", *order]))
        spec = {
            **document,
            "cycles": None,
            "truth": {},
            "initial": {**document.get("initial", {}), "mean": truth[0]},
            "diagnostics": ["trajectory"],
        }
        results.append(
            dacore.run({**spec, "observations": {"file": tmp_path / "o.csv"}}, block=block)
        )
    assert_same(*results)
    assert results[0].arrays["step"].tolist() == [0, 1, 5, 6, 11]
    assert results[0].summary["innovation"]["count"] == len(rows)
    assert np.isfinite(results[0].arrays["trajectory"]).all()


@every_problem
def test_overflow_is_a_result(document):
    size = MODELS.parse(document["model"]).layout().size
    huge = 1e160 if document["model"]["name"] == "ikeda" else 1e30  # a map that only contracts
    document = merge(document, {"model": {"bounds": None}})
    result = dacore.run({**document, "initial": {"mean": huge * np.arange(1, size + 1)}})
    assert result.summary["diverged"]
    assert result.summary["diverged_reason"] == "overflow"
    assert result.summary["rmse_analysis"] is None
    assert result.to_xarray().sizes["time"] == result.summary["diverged_cycle"] - 1


@every_problem
def test_the_footprint_counts_what_a_run_holds(document):
    spec = parse_spec(document)
    held = sum(array.nbytes for array in Run(spec).assimilator.state.values())
    assert held < memory_bytes(spec)
    with pytest.raises(dacore.SpecError, match="memory"):
        parse_spec(document, Context(Limits(memory_bytes=memory_bytes(spec) - 1)))
