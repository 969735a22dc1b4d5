"""Verdicts and ties, on made-up runs whose right answer is known."""

import numpy as np
import pytest
from scipy import stats

import dacore
from dacore.presets import causes, presets
from dacore.presets.checks import Check, compare
from dacore.presets.page import Reproduction, page
from dacore.presets.sampling import Sample, share_interval
from dacore.study.plan import plan
from dacore.summary.rows import Outcome, summarise
from dacore.summary.tables import comparison_table, summary_table


def outcome(label, values, error=None, **more):
    def run(value):
        scores = {"rmse_analysis": value, "rmse_analysis_se": error, "versions": None, **more}
        lost = {"diverged": not value or value > 3, "diverged_cycle": 1}
        reason = "overflow" if value is None else None
        return scores | lost | {"diverged_reason": reason, "innovation": {"observation_error": 9}}

    return Outcome(0, label, {}, {"name": "etkf"}, dict(enumerate(map(run, values))))


def judged(outcomes, **claim):
    rows = summarise(outcomes, len(outcomes[0].summaries), [], "rmse_analysis")
    return compare([Check(claim="", label="a", **claim)], rows, outcomes, "rmse_analysis")[0]


STEADY, SCATTERED = [1.0, 1.01, 0.99, 1.0], [0.8, 1.2, 0.9, 1.1] * 5


@pytest.mark.parametrize(
    ("values", "claim", "verdict"),
    [
        (STEADY, {"near": 1.1}, "agrees"),
        (STEADY, {"near": 2.0}, "differs"),
        (STEADY, {"near": 1.25}, "undecided"),
        (SCATTERED, {"near": 1.5}, "differs"),
        (SCATTERED, {"near": 1.5, "single_run": True}, "undecided"),
        (STEADY, {"below": 2.0}, "agrees"),
        (STEADY, {"above": 2.0}, "differs"),
        ([1.0], {"near": 2.0}, "undecided"),
        ([1.0, 1.0, None], {"near": 1.0}, "undecided"),
        ([None] * 8, {"near": 1.0}, "differs"),
        ([9.0] * 3, {"fails": True}, "agrees"),
        ([9.0], {"fails": True}, "undecided"),
        (STEADY, {"fails": True}, "undecided"),
        (SCATTERED, {"fails": True}, "differs"),
        (np.linspace(1, 2, 400).tolist(), {"typical": 1.5}, "agrees"),
        (np.linspace(1, 2, 400).tolist(), {"typical": 1.98}, "undecided"),
        (np.linspace(1, 2, 400).tolist(), {"typical": 2.5}, "differs"),
        ([], {"near": 1.0}, "not run"),
    ],
)
def test_verdicts(values, claim, verdict):
    found = judged([outcome("a", values)], cause="why", **claim)
    assert (found["verdict"], bool(found["cause"])) == (
        verdict,
        verdict in ("differs", "undecided"),
    )


def test_an_order_is_judged_in_pairs_against_its_worst_rival():
    shifts = np.tile([0.01, 0.012], 10)
    runs = [
        outcome(name, (SCATTERED + k * shifts).tolist())
        for name, k in zip("abc", (0, 1, -1), strict=True)
    ]
    found = judged(runs, below=[{"label": "b"}])
    paired = stats.ttest_rel(SCATTERED, SCATTERED + shifts).confidence_interval()
    assert (found["verdict"], found["interval"]) == ("agrees", pytest.approx(list(paired)))
    assert judged(runs, below=[{"label": "b"}, {"label": "c"}])["verdict"] == "differs"


def test_a_single_run_is_judged_by_its_own_error():
    verdicts = [judged([outcome("a", [1.0], e)], near=1.5)["verdict"] for e in (0.01, 0.2)]
    assert verdicts == ["differs", "undecided"]


@pytest.mark.parametrize("by_median", [False, True])
def test_intervals_hold_the_truth_as_often_as_they_say(by_median):
    draws = np.random.default_rng(0).standard_normal((600, 10))
    samples = [Sample(dict(enumerate(row[:9])), None) for row in draws]
    ends = np.array([sample.interval(by_median) for sample in samples])
    assert ((ends[:, 0] < 0) & (ends[:, 1] > 0)).mean() == pytest.approx(0.955, abs=0.025)
    ends = np.array([sample.interval(of_one_run=True) for sample in samples])
    inside = (ends[:, 0] < draws[:, 9]) & (draws[:, 9] < ends[:, 1])
    assert inside.mean() == pytest.approx(0.95, abs=0.025)
    assert share_interval(3, 10) == pytest.approx(list(stats.binomtest(3, 10).proportion_ci()))


def test_unconverged_windows_stand_beside_the_score():
    runs = [outcome("a", STEADY, minimiser={"windows": 10, "unconverged": 6})]
    for table in (
        comparison_table([judged(runs, near=1.0)]),
        summary_table(summarise(runs, 4, [], "rmse_analysis")),
    ):
        assert dict(zip(*table, strict=True))["unconverged"] == "60%"


@pytest.mark.parametrize(
    ("rival", "tied", "words"),
    [
        ([1.02, 1.0, 0.98, 1.01], True, ["tie", "tie:"]),
        ([1.1, 1.11, 1.1, 1.1], False, ["best", "0.103"]),
    ],
)
def test_a_tie_has_no_winner(rival, tied, words):
    rows = summarise([outcome("a", STEADY), outcome("b", rival)], 4, [], "rmse_analysis")
    assert [(row["best"], row["tied"]) for row in rows] == [(True, tied), (False, tied)]
    header, *lines = summary_table(rows)
    assert [line[header.index("behind best")].split()[0] for line in lines] == words


def test_single_runs_tie_within_their_errors():
    runs = [
        outcome(name, [value], 0.02) for name, value in zip("abc", (1.0, 1.03, 1.2), strict=True)
    ]
    assert [row["tied"] for row in summarise(runs, 1, [], "rmse_analysis")] == [True, True, False]


def test_each_group_has_its_own_best():
    cases = [
        {"group": model, "model": model, "method": method}
        for model in ("lorenz63", "lorenz96")
        for method in ("free_run", "3dvar")
    ]
    rows = dacore.run_study({"cycles": 100, "cases": cases}).rows
    assert [row["best"] for row in rows] == [False, True, False, True]


def test_goodliff_2015_runs_ten_thousand_windows():
    for point in plan(presets()["goodliff2015"].document("full")).points:
        assert point.spec.last_step == 24 * 10_000
    for point in plan(presets()["goodliff2015_window_length"].document("full")).points:
        assert point.spec.length == point.spec.method.window * 10_000


def test_the_page_gives_each_cause_once():
    named = {check.cause for preset in presets().values() for check in preset.checks}
    assert named == {"", *causes().values()}
    preset = presets()["l63das"]
    comparison = [judged([outcome("a", STEADY)], near=x, cause="Why.") for x in (1.0, 2.0, 3.0)]
    text = page([Reproduction(preset, plan(preset.document("quick")), comparison, 1)], "dalab")
    assert (text.count("Why."), text.count("| **differs** |")) == (1, 2)
