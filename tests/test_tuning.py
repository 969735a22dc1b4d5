"""Tuning: that it finds the best, fairly, and alike here and on a server."""

import json

import numpy as np
import pytest
import scipy.optimize

import dacore
from dacore.driver.run import Run
from dacore.experiment.search import FIRST_TRUTH, Trial
from dacore.study import local, optimiser
from dacore.study.optimiser import best, next_trials
from dacore.study.plan import plan
from dacore.summary.tables import summary_table
from dastore import experiments, leases, runs, transitions, upkeep
from dastore.errors import Conflict
from dastore.estimates import StoredEstimates
from dastore.settings import Settings
from dastore.tokens import User
from daworker.batch import Execution
from tests.problems import CYCLED
from tests.test_store import database, submit, work_off  # noqa: F401

POSTERIOR, WIDTH = "method.inflation.posterior", "method.localization.half_width"
LETKF = {"model": "lorenz96", "cycles": 150, "method": {"name": "letkf", "members": 7}}
TUNED = {
    "model": "lorenz63",
    "cycles": 60,
    "repeats": 2,
    "tune": {"trials": 19},
    "cases": [
        {"method": {"name": "etkf"}, "sweep": {"method.members": [4, 6]}},
        {"method": {"name": "3dvar"}, "group": "static"},
        {"method": {"name": "3dvar"}, "tune": None},
        {"method": {"name": "free_run"}},
    ],
}


def search_of(**spec):
    return plan({**LETKF, **spec}).points[0].search


def searched(search, score):
    trials = []
    while asked := next_trials(search, trials):
        trials += [Trial(values, *score(*values.values())) for values in asked]
    return trials


def timeless(rows):
    return [{k: v for k, v in row.items() if k != "compute_seconds"} for row in rows]


def test_a_tuned_row_is_the_plain_run_at_its_values():
    study = dacore.run_study({**LETKF, "tune": {"trials": 16}, "repeats": 2})
    (row,) = study.rows
    sweep = {path: [value] for path, value in row["tuned"].items()}
    assert list(sweep) == [POSTERIOR, WIDTH]
    plain = dacore.run_study({**LETKF, "sweep": sweep, "repeats": 2}).rows[0]
    assert row["rmse_analysis"] == plain["rmse_analysis"] < 0.35
    assert study.runs[0].tuned == row["tuned"]
    assert study.trials().query("chosen").score.item() == row["tuning"]["score"]
    assert f"inflation.posterior={row['tuned'][POSTERIOR]}" in summary_table(study.rows)[1][1]
    assert "trials_1" in study.figures()


def test_the_search_never_meets_a_scored_truth(monkeypatch):
    repeats, progress = [], []
    monkeypatch.setattr(
        local,
        "Run",
        lambda spec, repeat, **more: repeats.append(repeat) or Run(spec, repeat, **more),
    )
    spec = {**LETKF, "tune": {"trials": 3, "cycles": 30}, "repeats": 2}
    dacore.run_study(spec, threads=1, progress=lambda *pair: progress.append(pair))
    assert repeats == [FIRST_TRUTH, FIRST_TRUTH + 1] * 3 + [0, 1]
    assert progress[-1] == (6 * 30 + 2 * 150,) * 2
    with pytest.raises(dacore.SpecError, match="first_repeat"):
        plan({**LETKF, "first_repeat": FIRST_TRUTH})


def test_the_likelihood_finds_the_kalman_filters_maximum():
    random, x, values = np.random.default_rng(0), 0.0, []
    for _ in range(400):
        x = 0.8 * x + random.normal(0, 0.5**0.5)
        values.append(x + random.normal(0, 0.3**0.5))

    def likelihood(q, r):
        mean, variance, total = 0.0, 1.0, 0.0
        for y in values:
            mean, variance = 0.8 * mean, 0.64 * variance + q
            total -= (np.log(2 * np.pi * (variance + r)) + (y - mean) ** 2 / (variance + r)) / 2
            mean, variance = (
                mean + variance / (variance + r) * (y - mean),
                variance * r / (variance + r),
            )
        return total

    exact = scipy.optimize.minimize(lambda logs: -likelihood(*np.exp(logs)), [0, 0])
    ranges = dict.fromkeys(["model.noise.variance", "observations.error.variance"], (0.02, 5))
    (row,) = dacore.run_study(
        {
            "model": {"name": "equations", "kind": "map", "equations": {"x": "0.8 * x"}},
            "observations": {"every": 1, "values": [[y] for y in values]},
            "initial": {"mean": [0], "covariance": {"variance": 1}},
            "method": "ekf",
            "burn_in": 0,
            "rank_by": "log_likelihood",
            "tune": {"over": ranges, "trials": 96},
        }
    ).rows
    assert row["log_likelihood"] == pytest.approx(likelihood(*row["tuned"].values()), abs=1e-8)
    assert row["log_likelihood"] == pytest.approx(-exact.fun, abs=0.01)
    assert list(row["tuned"].values()) == pytest.approx(np.exp(exact.x), rel=0.03)
    assert "tuned on the data that is scored" in row["hints"][-1]


@pytest.mark.parametrize("score", ["log_likelihood", "innovation_rms"])
def test_scores_without_a_truth_rank_the_right_way(score):
    sweep = {POSTERIOR: [1.0, 1.05, 1.6], WIDTH: [4]}
    study = dacore.run_study(
        {**LETKF, "sweep": sweep, "rank_by": score, "repeats": 2, "cycles": 500}
    )
    assert [row["best"] for row in study.rows] == [False, True, False]
    assert min(row["difference_from_best"] for row in study.rows) == 0
    assert "ranking" in study.figures()


@pytest.mark.parametrize("name", sorted(set(CYCLED) - {"free_run"}))
def test_every_method_names_its_own_ranges(name):
    search = search_of(method=name, tune="auto")
    assert all(one.low < search.start[one.path] < one.high for one in search.dimensions)


def test_scales_integers_and_the_first_trial_follow_from_the_keys():
    over = {
        POSTERIOR: [1, 1.3],
        WIDTH: [1, 16],
        "method.members": [4.0, 9],
        "method.inflation.rtpp": [0.2, 1],
    }
    search = search_of(tune={"over": over})
    assert [one[3:] for one in search.dimensions] == [
        ("inflation", False),
        ("log", False),
        ("log", True),
        ("linear", False),
    ]
    assert list(search.start.values()) == [1.0457, 4, 7, 0.6]
    trials = searched(search, lambda *values: (sum(values), 0))
    assert len(trials) == 48
    assert {type(trial.values["method.members"]) for trial in trials} == {int}
    few = search_of(method="etkf", tune={"over": {"method.members": [4, 9]}})
    assert [trial.values["method.members"] for trial in searched(few, lambda n: (n, 0))] == [
        4,
        5,
        6,
        7,
        8,
        9,
    ]


@pytest.mark.parametrize("swept", [WIDTH, "method.localization"])
def test_auto_leaves_a_swept_key_alone_and_follows_the_kind_of_inflation(swept):
    method = {"name": "letkf", "inflation": {"rtps": 0.5}}
    search = search_of(method=method, tune="auto", sweep={swept: [2, 4]})
    assert search.start == {"method.inflation.rtps": 0.5}


@pytest.mark.parametrize("seed", range(5))
def test_a_lucky_trial_beyond_the_cliff_is_not_chosen(seed):
    """The error falls with the inflation, but below 1.05 two runs in three diverge."""
    luck = np.random.default_rng(seed)

    def score(factor):
        return (4.0, 1) if factor < 1.05 and luck.random() < 2 / 3 else (factor**2 / 5, 0)

    search = search_of(method="etkf", seed=seed, tune={"over": {POSTERIOR: [1, 1.5]}})
    assert 1.05 <= best(search, searched(search, score)).values[POSTERIOR] < 1.12


def test_an_edge_and_a_hopeless_range_are_named():
    def hints(method, over):
        spec = {**LETKF, "method": method, "tune": {"over": over, "trials": 24}}
        return " ".join(dacore.run_study(spec).rows[0]["hints"])

    assert "scale, 0.4, lies at the high end" in hints(
        "3dvar", {"method.background.scale": [0.1, 0.4]}
    )
    assert "No trial held" in hints({"name": "etkf", "members": 3}, {POSTERIOR: [1, 1.01]})


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"tune": True}, "must be `auto`"),
        ({"tune": {"over": {POSTERIOR: [1.3, 1]}}}, r"must be \[low, high\]"),
        ({"tune": {"over": {"method.rotate": [False, True]}}}, "use `sweep`"),
        ({"tune": {"over": {"method.inflaton.prior": [1, 2]}}}, "did you mean 'inflation'"),
        ({"tune": {"over": {"method.members": [1, 9]}}}, "at 1, in tune"),
        ({"tune": {"over": {"seed": [1, 9]}}}, "sets the problem"),
        ({"tune": {"over": {"model.forcing": [7, 9]}}}, "truth.model.forcing"),
        ({"tune": {"over": {"model.noise.std": [0.1, 1]}}}, "truth.model.noise"),
        ({"tune": {"over": {"observations.error.std": [0.1, 1]}}}, "simulated observations"),
        ({"tune": {"over": {"initial.covariance.std": [0.1, 1]}}}, "simulated truth"),
        ({"tune": {"over": {POSTERIOR: [1, 2]}}, "sweep": {POSTERIOR: [1]}}, "swept or tuned"),
        (
            {"tune": {"over": {WIDTH: [1, 5]}}, "sweep": {"method.localization": [2]}},
            "swept or tuned",
        ),
        (
            {"tune": {"cycles": 20}, "observations": {"gaps": [{"first": 90, "last": 99}]}},
            "too short",
        ),
        ({"tune": {"cycles": 151}}, "at most 150"),
        ({"tune": "auto", "method": "free_run"}, "no key left"),
        ({"tune": {"trials": 1000, "repeats": 1000}}, "use fewer trials"),
        ({"tune": {"over": {"method.members": [2, 10**6]}}}, "the limit is"),
        ({"rank_by": "log_likelihood", "method": "3dvar"}, "use innovation_rms"),
        ({"rank_by": "log_likelihood", "method": "esmda"}, "use innovation_rms"),
        ({"rank_by": "innovation_rms", "observations": {"outlier_threshold": 3}}, "leaves out"),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(dacore.SpecError, match=words):
        plan({**LETKF, "method": "etkf", **changes})


def test_a_model_is_tuned_against_a_nature_that_stays():
    spec = {**LETKF, "method": "3dvar", "truth": {"model": {"forcing": 8}}}
    result = dacore.run({**spec, "tune": {"over": {"model.forcing": [4, 14]}, "trials": 24}})
    assert result.spec.model.forcing == result.tuned["model.forcing"] == pytest.approx(8, abs=0.6)


def test_a_function_filter_is_tuned():
    def nudge(step, share):
        return step.members + share * (step.values - step.predicted)

    method = dacore.FunctionFilter(analyse=nudge, members=3, parameters={"share": 0.9})
    over = {"method.parameters.share": [0.0, 1.0]}
    result = dacore.run({**LETKF, "method": method, "tune": {"over": over, "trials": 16}})
    assert 0.1 < result.tuned["method.parameters.share"] < 0.5


def stored_rows(database, experiment):  # noqa: F811
    described = experiments.get(database, experiment)
    assert (described["status"], described["progress"]) == ("succeeded", 1)
    assert described["runs"]["succeeded"] == described["runs"]["total"] == 10
    return timeless(experiments.study(database, described).rows)


def test_the_queue_gives_the_local_result_whatever_befalls_it(database):  # noqa: F811
    """Workers die, finish out of turn, and are cancelled, at random."""
    experiment, random, held = submit(database, "ada", **TUNED), np.random.default_rng(0), []
    ada, estimates = User("ada", False), StoredEstimates(database)
    with pytest.raises(Conflict, match="not tuned yet"):
        runs.require_settings(runs.get(database, f"{experiment}-0"))
    for turn in range(1000):
        counts = experiments.get(database, experiment)["runs"]
        assert min(counts.values()) >= 0
        assert sum(counts.values()) == 2 * counts["total"] == 20
        if counts["succeeded"] == 10:
            break
        if turn % 7 == 6:
            transitions.cancel(database, experiment, ada)
            assert leases.claim(database, "late", 60) is None
            assert experiments.get(database, experiment)["status"] == "cancelled"
            transitions.retry(database, experiment, ada, 1000)
        elif turn % 7 == 2 and leases.claim(database, "doomed", -1):
            upkeep.expire_leases(database)
        held += filter(None, (leases.claim(database, "alive", 60) for _ in range(3)))
        for _ in range(min(len(held), 3)):
            claim = held.pop(random.integers(len(held)))
            Execution(claim, database, Settings(), estimates, lambda: False).execute()
    local_study = dacore.run_study(TUNED)
    assert stored_rows(database, experiment) == timeless(local_study.rows)
    assert [run["tuned"] for run in runs.listing(database, experiment, None, 99)] == [
        run.tuned for run in local_study.runs
    ]


def test_a_choice_that_keeps_killing_its_worker_fails_its_runs(database):  # noqa: F811
    experiment = submit(database, "ada", **TUNED)
    while leases.claim(database, "doomed", -1):
        upkeep.expire_leases(database)
    assert experiments.get(database, experiment)["runs"]["failed"] == 10
    transitions.retry(database, experiment, User("ada", False), 1000)
    work_off(database)
    assert stored_rows(database, experiment) == timeless(dacore.run_study(TUNED).rows)


def test_from_the_client_and_the_command_line(server, client, tmp_path):
    expected, experiment = dacore.run_study(TUNED), client.submit(TUNED).wait()
    assert timeless(experiment.summary_document()["rows"]) == timeless(expected.rows)
    assert experiment.trials().equals(expected.trials())
    retried = expected.trials()["further_truths"].sum()
    assert experiment.data["trial_counts"] == {"total": 114 + retried, "ended": 114 + retried}
    assert client.validate(TUNED)["trial_runs"] == 114 + 3 * 12 * 2 > 114 + retried > 114
    assert {"trials_1", "trials_3"} <= experiment.figures().keys()
    again = experiment.runs[0].rerun().wait().runs[0]
    assert again.summary["rmse_analysis"] == expected.runs[0].summary["rmse_analysis"]
    assert dacore.run_study(experiment.spec).trials().equals(expected.trials())
    (tmp_path / "a.json").write_text(json.dumps(TUNED))
    assert "background.scale=" in server.cli("run", tmp_path / "a.json").stdout


@pytest.mark.parametrize("over", [{POSTERIOR: [1, 1.3]}, {WIDTH: [1, 9], "method.members": [4, 9]}])
@pytest.mark.parametrize("count", [8, 16, 300])
def test_no_setting_is_tried_twice(over, count):
    search = search_of(tune={"over": over, "trials": count})
    trials = searched(search, lambda *values: (sum(values), 0))
    assert len({tuple(trial.values.values()) for trial in trials}) == len(trials) == count


def test_a_search_that_is_taken_up_by_another_process_asks_the_same():
    search = search_of(tune={"trials": 120})
    trials = searched(search, lambda factor, width: ((factor - 1.1) ** 2 + (width - 3) ** 2 + 1, 0))
    optimiser._courses.clear()
    assert next_trials(search, trials[:112]) == [trial.values for trial in trials[112:]]


def noisy_search(seed, noise, **tune):
    """The best factor is 1.1. Returns the search's choice, and the truths that it met."""
    search = search_of(method="etkf", seed=seed, tune={"over": {POSTERIOR: [1, 1.5]}, **tune})
    random, trials, truths = np.random.default_rng(seed), [], []
    while asked := next_trials(search, trials):
        for values, first in zip(asked, search.first_truths(trials, asked), strict=True):
            scores = (
                1
                + 0.1 * np.log((values[POSTERIOR] - 0.99) / 0.11) ** 2
                + random.normal(0, noise, 2)
            )
            trials.append(Trial(values, scores.mean(), 0, None, scores.tolist()))
            truths.append((values[POSTERIOR], first))
    return best(search, trials).values[POSTERIOR], truths


def test_more_truths_are_spent_only_where_chance_decides():
    assert len(noisy_search(0, 1e-5)[1]) == 48
    truths = noisy_search(0, 0.05)[1]
    assert 48 < len(set(truths)) == len(truths) <= 48 + 32

    def regret(**tune):
        chosen = np.array([noisy_search(seed, 0.1, **tune)[0] for seed in range(60)])
        return np.mean(np.log((chosen - 0.99) / 0.11) ** 2)

    assert regret(trials=12, retrials=64) < 0.7 * regret(trials=12, retrials=0)
