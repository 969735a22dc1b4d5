"""Rows are compared only where they meet the same problem, and show how they differ."""

import logging

import pytest

import dacore
from dacore.presets import presets
from dacore.presets.checks import compare
from dacore.study.cautions import cautions
from dacore.summary.tables import summary_table
from tests.broken import given, with_sentinel

SHORT = {"model": "lorenz63", "cycles": 100}
CASES = [{"method": {"name": "enkf_n"}}, {"method": "3dvar"}, {"method": "free_run"}]
ACROSS = SHORT | {"cases": CASES, "sweep": {"observations.every": [4, 8, 16]}, "repeats": 2}


def winners(spec):
    return [row["point"] for row in dacore.run_study(spec).rows if row["best"] and row["rivals"]]


def test_each_interval_has_its_own_winner(client):
    study = dacore.run_study(ACROSS)
    for rows in (study.rows, client.submit(ACROSS).wait().summary_document()["rows"]):
        assert [row["point"] for row in rows if row["best"]] == [0, 1, 2]
        behind = rows[5]["rmse_analysis"] - rows[2]["rmse_analysis"]
        assert rows[5]["difference_from_best"] == pytest.approx(behind)
    titles = [one.layout.title.text for name, one in study.figures().items() if "ranking" in name]
    assert titles == [f"Ranking at observations.every={every}" for every in (4, 8, 16)]


@pytest.mark.parametrize(
    ("changes", "count"),
    [
        ({"sweep": {"model.rho": [28, 40]}}, 0),
        ({"sweep": {"model.rho": [28, 40]}, "truth": {"model": {"rho": 28}}}, 1),
        ({"sweep": {"truth.model.rho": [28, 30]}}, 0),
        ({"sweep": {"seed": [1, 2]}}, 0),
        ({"sweep": {"observations.error.std": [1, 2]}}, 0),
        ({"sweep": {"cycles": [50, 100]}}, 0),
        ({"cases": [{}, {"model": "ikeda"}]}, 0),
        ({"sweep": {"method.members": [5, 9], "observations.error.std": [1, 2]}}, 2),
        ({"cases": CASES, "sweep": {"observations.every": [4, 8]}, "best_over": "observations.every"}, 1),
    ],
)  # fmt: skip
def test_what_makes_another_problem(changes, count):
    assert len(winners(SHORT | {"method": "enkf_n"} | changes)) == count


def test_beliefs_about_given_data_make_no_other_problem():
    sweep = {"observations.error.std": [0.5, 1.4, 5], "model.rho": [20, 28]}
    assert winners(given() | {"sweep": sweep, "rank_by": "log_likelihood"}) == [3]


def test_rows_without_rivals_are_not_ranked():
    study = dacore.run_study(SHORT | {"method": "enkf_n", "sweep": {"observations.every": [8, 4]}})
    assert "behind best" not in summary_table(study.rows)[0]
    assert not any("best" in one.text for one in study.figures()["ranking"].layout.annotations)
    two = {"method.members": [5, 20], "observations.every": [4, 8, 16]}
    marks = (
        dacore.run_study(SHORT | {"method": "enkf_n", "sweep": two}).figures()["heat_map_1"].data
    )
    assert {x for mark in marks if "best" in (mark.name or "") for x in mark.x} == {"4", "8", "16"}


def test_a_case_that_drops_the_base_s_members_is_warned_of_and_shown(client, caplog):
    cases = [{"method": name} for name in ("etkf", "enkf", "3dvar", "hybrid_gain")]
    spec = SHORT | {"method": {"name": "etkf", "members": 5}, "cases": cases}
    with caplog.at_level(logging.WARNING):
        rows = dacore.run_study(spec).rows
    warnings = client.validate(spec)["warnings"]
    assert [text.split()[0] for text in warnings] == ["cases.1", "cases.3"]
    assert "members: 5" in warnings[0] and warnings[0] in caplog.text
    assert [line[1] for line in summary_table(rows)] == [
        "settings", "members=5", "members=20", "", "filter.members=20",
    ]  # fmt: skip
    assert not cautions(spec | {"cases": [{"method": {"name": "enkf", "members": 5}}]})
    assert cautions(spec | {"cases": [], "sweep": {"method": ["etkf", "enkf"]}})


def test_a_likelihood_without_its_outliers_is_not_ranked_in_silence():
    spec = given(with_sentinel) | {"sweep": {"observations.outlier_threshold": [None, 4]}}
    whole, screened = (" ".join(row["hints"]) for row in dacore.run_study(spec).rows)
    assert "log-likelihood leaves out" in screened and "log-likelihood" not in whole


@pytest.mark.parametrize("repeats", [1, 2, 3])
def test_one_score_has_one_interval(repeats):
    preset = presets()["sakov2008"]
    study = dacore.run_study(
        preset.document("quick") | {"cycles": 300, "burn_in": 50, "repeats": repeats}
    )
    found = [
        one
        for one in compare(preset.checks, study.rows, study.outcomes, "rmse_analysis")
        if one["published"]
    ]
    by_score = {round(row["rmse_analysis"], 9): row for row in study.rows}
    pairs = [
        (one, row)
        for one in found
        if (row := by_score.get(round(one["obtained"], 9))) and one["interval"]
    ]
    assert pairs
    for one, row in pairs:
        half = 2 * row["rmse_analysis_se"]
        own = row["rmse_analysis_ci"] or [row["rmse_analysis"] - half, row["rmse_analysis"] + half]
        assert one["interval"] == pytest.approx(own)
