"""Cases, sweeps, repeats, their summary, and the presets."""

import csv
import io
import weakref

import numpy as np
import pytest
import scipy.stats

import dacore
from dacore.experiment.context import Context
from dacore.experiment.spec import parse_spec
from dacore.figures import comparison_figure
from dacore.presets import presets
from dacore.presets.checks import compare
from dacore.study.local import execute
from dacore.study.plan import Expansion, plan
from dacore.study.stored import Outline, overlay, stored
from dacore.summary.rows import to_csv
from dastore.settings import Settings
from tests import typed

STUDY = {
    "model": "lorenz63",
    "cycles": 60,
    "method": {"name": "etkf", "inflation": {"posterior": 1.02}},
    "cases": [
        {"label": "=ETKF", "sweep": {"method.members": [4, 10]}},
        {"method": {"name": "3dvar", "background": {"variance": 2}}},
    ],
    "sweep": {"observations.every": [4, 12]},
    "repeats": 3,
}


def test_rows_come_in_the_specs_order_with_their_statistics():
    result = dacore.run_study(STUDY)
    order = [(row["label"], *row["parameters"].values()) for row in result.rows]
    assert order == [
        ("=ETKF", 4, 4),
        ("=ETKF", 4, 10),
        ("=ETKF", 12, 4),
        ("=ETKF", 12, 10),
        ("3dvar", 4),
        ("3dvar", 12),
    ]
    errors = np.reshape([run.summary["rmse_analysis"] for run in result.runs], (6, 3))
    for row, own in zip(result.rows, errors, strict=True):
        rivals = errors[[one[1] == row["parameters"]["observations.every"] for one in order]]
        best = rivals[rivals.mean(axis=1).argmin()]
        assert [row["rmse_analysis"], row["rmse_analysis_median"]] == pytest.approx(
            [own.mean(), np.median(own)]
        )
        assert row["rmse_analysis_ci"] == pytest.approx(
            scipy.stats.ttest_1samp(own, 0).confidence_interval()
        )
        if not row["best"]:
            assert row["difference_from_best_ci"] == pytest.approx(
                scipy.stats.ttest_rel(own, best).confidence_interval()
            )
    assert len(set(errors.ravel())) == 18
    assert dacore.run(result.runs[7].spec).summary["rmse_analysis"] == errors.ravel()[7]
    assert result.summary()["method.members"].tolist()[:2] == [4, 10]
    assert next(csv.DictReader(io.StringIO(to_csv(result.rows))))["label"] == "'=ETKF"
    assert {"ranking", "lines_1", "heat_map_1"} <= result.figures().keys()
    tuned = dacore.run_study({**STUDY, "best_over": ["method.members"]}).rows
    assert [row["rmse_analysis"] for row in tuned[:2]] == pytest.approx(
        errors.mean(axis=1)[:4].reshape(2, 2).min(axis=1)
    )
    assert len(tuned) == 4


def test_overflows_and_failures_are_counted_and_never_averaged_away():
    spec = {"model": "lorenz63", "method": "free_run", "cycles": 20, "repeats": 12}
    cases = [{"initial": {"covariance": {"std": 350}}}, {"model": {"dt": 1}}, {}]
    wild, unstable, calm = dacore.run_study({**spec, "cases": cases}).rows
    assert 0 < wild["overflowed"] == wild["diverged_count"] < 12
    assert wild["rmse_analysis"] is wild["rmse_analysis_ci"] is wild["difference_from_best"] is None
    assert wild["rmse_analysis_undiverged"] > 0
    assert (unstable["failed"], unstable["succeeded"], calm["best"]) == (12, 0, True)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"sweep": {"method.members": [5]}},
            r"method.members: unknown key.*cases.1, method.members = 5",
        ),
        ({"sweep": {"cycles": [5, 0]}}, r"cycles: .*cases.0 '=ETKF', cycles = 0"),
        ({"sweep": {"cycles": []}}, "sweep.cycles"),
        ({"sweep": {"repeats": [1]}}, "whole study"),
        ({"sweep": {"cycles, seed": [1]}}, "lists of 2"),
        ({"best_over": ["method.member"]}, "did you mean 'method.members'"),
        ({"repeats": 10**9}, "limit"),
        (
            {"best_over": ["method.members"], "observations": {"values": [[1, 2, 3]] * 60}},
            "no truth",
        ),
    ],
)
def test_errors_name_the_case_and_path(changes, words):
    with pytest.raises(dacore.SpecError, match=words):
        plan(STUDY | changes)


def test_joined_paths_move_together():
    points = plan(
        {
            "model": "lorenz63",
            "method": "4dvar",
            "sweep": {"observations.every, method.window": [[2, 6], [4, 3]]},
        }
    ).points
    assert [(p.spec.observations.every, p.spec.method.window) for p in points] == [(2, 6), (4, 3)]


def test_a_large_study_keeps_scores_only_unless_told():
    assert (
        plan({**STUDY, "repeats": 9}).output_bytes
        == 0
        < plan({**STUDY, "repeats": 9, "output": {"fields": ["scores"]}}).output_bytes
    )
    assert plan(STUDY).output_bytes > 0


REVERSED = {**typed.LORENZ63, "equations": dict(reversed(typed.LORENZ63["equations"].items()))}
DOCUMENTS = {
    "study": STUDY,
    "one run": {"model": "shallow_water", "method": "4denvar"},
    "kinds": {
        "model": "lorenz63",
        "method": "3dvar",
        "sweep": {"method.background": [{"std": 1}, {"estimate": "climatology"}]},
    },
    "models": {
        "method": "etkf",
        "cases": [{"model": m} for m in ("lorenz96", "shallow_water", typed.LORENZ63, REVERSED)],
    },
    "order": {"method": "etkf", "cases": [{"model": typed.LORENZ63}, {"model": REVERSED}]},
    "names": {
        "model": "lorenz96",
        "method": {"name": "etkf", "members": 5},
        "sweep": {"method.name": ["enkf", "eakf"]},
    },
    "indices": {
        "model": "lorenz96",
        "method": "etkf",
        "sweep": {"model.size": [8, 9], "observations.indices": [[1], {"step": 2}]},
    },
    "replaced": {
        "model": "lorenz63",
        "method": "3dvar",
        "cases": [{"method": "etkf"}],
        "repeats": 2,
    },
}


@pytest.mark.parametrize("name", [*DOCUMENTS, *presets()])
def test_the_stored_documents_give_the_same_study(name):
    study = plan(
        DOCUMENTS.get(name) or presets()[name].document("full"), Context(Settings().limits)
    )
    documents = stored(study)
    for point, again, own in zip(
        study.points, plan(documents.spec).points, documents.own, strict=True
    ):
        expected = point.spec.model_dump_json()
        assert (
            again.spec.model_dump_json()
            == expected
            == parse_spec(overlay(documents.shared, own)).model_dump_json()
        )


# The ocean's spin-up alone takes minutes.
@pytest.mark.parametrize("name", [name for name in presets() if "ocean" not in name])
def test_every_preset_runs_at_a_tiny_size(name):
    preset = presets()[name]
    tiny = {"tune": {"trials": 2, "repeats": 1, "cycles": 5}} if "tune" in preset.spec else {}
    tiny |= {"cycles": 5, "burn_in": 0} if tiny else {}
    study = plan({**preset.document("quick"), "repeats": 1, **tiny})
    for point in study.points:
        point.spec.cycles, point.spec.burn_in = 5, 0
    result = execute(study)
    comparison = compare(preset.checks, result.rows, result.outcomes, study.design.rank_by)
    assert not result.errors
    assert all(
        check["verdict"] != "not run" and check["obtained"] is not None for check in comparison
    )
    assert bool(comparison_figure(comparison)) == any(
        check.near or check.typical for check in preset.checks
    )


def test_hints():
    def hint(**method):
        return " ".join(
            dacore.run_study({"model": "lorenz96", "method": {"name": "etkf", **method}}).rows[0][
                "hints"
            ]
        )

    assert hint(inflation={"posterior": 1.02}) == ""
    assert "lost track" in hint(members=5)
    noisy = {
        "model": "lorenz96",
        "truth": {"model": {"noise": {"std": 0.1}}},
        "method": {"name": "etkf", "inflation": {"posterior": 1.04}},
    }
    assert "far below the error" in dacore.run_study(noisy).rows[0]["hints"][0]


def test_a_server_outlines_a_large_sweep_in_little_memory(monkeypatch):
    monkeypatch.setattr("dacore.study.plan._MOST_REMEMBERED", 10)
    monkeypatch.setattr("dacore.study.stored._AT_A_TIME", 7)
    sweep = {"model.forcing": [7, 8, 9], "observations.every": [1, 2], "seed": list(range(10))}
    document = {"model": "lorenz96", "method": "etkf", "sweep": sweep}
    held, expand = [], Expansion._point

    def watched(*arguments):
        held.append(sum(known() is not None for known in specs))
        specs.append(weakref.ref((expanded := expand(*arguments))[0].spec))
        return expanded

    specs, whole = [], plan(document)
    monkeypatch.setattr(Expansion, "_point", watched)
    documents = Outline(document, Context()).documents
    assert max(held) < 25
    for point, own in zip(whole.points, documents.own, strict=True):
        assert parse_spec(overlay(documents.shared, own)) == point.spec
