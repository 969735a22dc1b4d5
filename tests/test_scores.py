"""Summaries, diagnostics and estimated covariances, recomputed from the arrays."""

import numpy as np
import pytest
import scipy.signal

import dacore
from dacore.diagnostics.batch_means import BatchMeans
from dacore.driver.estimates import estimated_root
from dacore.driver.memory import Estimates
from dacore.driver.run import Run, _cycle_twin
from dacore.experiment.spec import parse_spec
from dacore.kernels.roots import as_matrix
from tests import plain

SPEC = {
    "model": {"name": "lorenz96", "size": 10},
    "cycles": 200,
    "burn_in": 30,
    "observations": {
        "every": 2,
        "indices": [7, 0, 1, 3, 4, 6, 8],
        "error": {"std": [1, 0.5, 1, 1, 2, 1, 1]},
    },
    "method": {"name": "etkf", "members": 12, "inflation": {"posterior": 1.08}},
    "regions": {"odd": {"start": 1, "step": 2}},
    "diagnostics": [
        "trajectory",
        "crps",
        "rank_histogram",
        "clustering",
        "forecast_skill",
        "members",
    ],
    "forecast_leads": 3,
    "forecast_steps": 5,
}


def rms(values):
    return np.sqrt((values**2).mean(axis=-1))


def test_the_summary_follows_from_the_arrays():
    result = dacore.run(SPEC)
    summary, data = result.summary, {name: array[30:] for name, array in result.arrays.items()}
    errors, members, truth = (
        data["analysis"] - data["truth"],
        data["members"],
        data["truth"][..., None],
    )
    innovations = data["observations"] - data["background"]
    farthest = ((members - data["analysis"][..., None]) ** 2).sum(axis=1).argmax(axis=1)
    expected = {
        "rmse_analysis": rms(errors).mean(),
        "rmse_background": rms(data["background"] - data["truth"]).mean(),
        "rmse_analysis_quartiles": np.percentile(rms(errors), [25, 50, 75]),
        "spread_analysis": rms(members.std(axis=2, ddof=1)).mean(),
        "rmse_trajectory": rms(data["trajectory"] - data["truth_trajectory"])[30:].mean(),
        "crps": np.abs(members - truth).mean()
        - np.abs(members[..., None] - members[:, :, None]).mean() / 2,
        "rank_histogram": np.bincount((members < truth).sum(axis=2).ravel(), minlength=13),
        "clustering": np.mean(
            [
                np.trace(np.cov(np.delete(x, j, 1))) / np.trace(np.cov(x))
                for x, j in zip(members, farthest, strict=True)
            ]
        ),
    }
    for name, value in expected.items():
        assert summary[name] == pytest.approx(value, rel=1e-10), name
    assert summary["regions"]["odd"]["rmse_analysis"] == pytest.approx(rms(errors[:, 1::2]).mean())
    assert summary["innovation"]["mean"] == pytest.approx(np.nanmean(innovations))
    assert summary["innovation"]["normalised_variance"] == pytest.approx(
        np.nanmean((innovations / data["observation_std"]) ** 2)
    )
    assert summary["innovation"]["consistency"] == pytest.approx(1, abs=0.15)
    model, analyses = plain.Lorenz96(10), result.arrays["analysis"]
    skill = [
        rms(plain.advance(model, analyses[30 - lead : -lead].T, 2 * lead).T - data["truth"]).mean()
        for lead in (1, 2, 3)
    ]
    assert summary["forecast_skill"] == pytest.approx(skill)
    np.testing.assert_allclose(result.arrays["forecast"][-1], plain.advance(model, analyses[-1], 5))


def test_window_ends_are_scored_apart():
    result = dacore.run(
        {"model": "lorenz63", "cycles": 11, "burn_in": 3, "method": {"name": "4dvar", "window": 3}}
    )
    assert result.summary["rmse_window_end"] == pytest.approx(
        result.arrays["rmse_analysis"][[5, 8, 10]].mean()
    )


def test_simulated_errors_have_their_covariance():
    error = [[1.0, 0.6], [0.6, 2.0]]
    spec = {
        "model": "lorenz63",
        "method": "free_run",
        "cycles": 30_000,
        "observations": {"indices": [2, 0], "error": {"matrix": error, "scale": 2}},
    }
    data = dacore.run(spec).arrays
    np.testing.assert_allclose(
        np.cov((data["observations"] - data["truth"])[:, [2, 0]].T), 2 * np.array(error), atol=0.1
    )


def test_the_standard_error_allows_for_autocorrelation():
    series = scipy.signal.lfilter(
        [1], [1, -0.9], np.random.default_rng(0).standard_normal((20_000, 40)), axis=0
    )
    batches = BatchMeans(20_000, 40)
    batches.add(0, np.ascontiguousarray(series))
    assert batches.standard_errors().mean() == pytest.approx(10 / 20_000**0.5, rel=0.1)


def test_losing_track_is_reported_with_its_cycle():
    spec = {"model": "lorenz96", "method": {"name": "etkf", "inflation": {"posterior": 1.03}}}
    assert not dacore.run(spec).summary["diverged"]
    lost = dacore.run({**spec, "method": {"name": "etkf", "members": 5}}).summary
    assert lost["diverged_reason"] == "lost_track" and lost["diverged_cycle"] < 10
    late = dacore.run(
        {**spec, "method": "3dvar", "observations": {"gaps": [{"first": 800, "last": 1000}]}}
    ).summary
    assert 800 <= late["diverged_cycle"] <= 900


def test_the_change_of_wing():
    truth = {"initial_state": [1.22, 0.412, 20.49], "spinup_steps": 0}
    result = dacore.run(
        {"model": "lorenz63", "method": "etkf", "cycles": 8, "truth": truth, "forecast_steps": 120}
    )
    step, x = (
        result.summary["forecast"]["truth_wing_change_step"],
        result.arrays["truth_forecast"][:, 0],
    )
    assert x[: step - 1].min() > 0 > x[step - 1]


def test_output_can_be_thinned_without_touching_the_scores():
    whole, thin = (
        dacore.run(SPEC),
        dacore.run({**SPEC, "output": {"fields": ["analysis"], "every": 7}}, block=10),
    )
    assert set(thin.arrays) == {"time", "cycle", "step", "analysis"}
    assert np.array_equal(thin.arrays["analysis"], whole.arrays["analysis"][6::7])
    assert thin.summary["rmse_analysis"] == whole.summary["rmse_analysis"]


def test_the_state_between_blocks_does_not_grow_with_the_cycles():
    def size(cycles):
        return sum(
            array.nbytes
            for array in Run(parse_spec({**SPEC, "cycles": cycles})).checkpoint().values()
        )

    assert size(10**8) < 1.1 * size(10**6) < 2**20


def estimate(model, **background):
    spec = parse_spec({"model": model, "method": {"name": "3dvar", "background": background}})
    lower = as_matrix(estimated_root(spec, spec.method.background, Estimates(), _cycle_twin))
    return lower @ lower.T


def test_estimated_covariances():
    climate = estimate("lorenz63", estimate="climatology", samples=50_000)
    assert np.diag(climate) == pytest.approx([62.8, 81.2, 74.3], rel=0.03)
    errors = estimate("lorenz63", estimate="forecast_error", samples=30_000)
    method = {"name": "3dvar", "background": {"matrix": errors}}
    data = dacore.run({"model": "lorenz63", "cycles": 30_000, "method": method}).arrays
    assert np.diag(errors) == pytest.approx(
        (data["background"] - data["truth"]).var(axis=0), rel=0.15
    )
    ring = {"name": "lorenz96", "size": 12}
    whole, distance = (
        estimate(ring, estimate="climatology"),
        plain.ring_distance(np.arange(12), np.arange(12), 12),
    )
    tapered = estimate(ring, estimate="climatology", half_width=2, scale=0.5)
    np.testing.assert_allclose(tapered, 0.5 * whole * plain.gaspari_cohn(distance / 2), atol=1e-10)
    averaged = np.array([whole[distance == d].mean() for d in range(7)])[distance]
    np.testing.assert_allclose(
        estimate(ring, estimate="climatology", homogeneous=True), averaged, atol=1e-10
    )


def test_runs_share_an_estimate():
    class Counting(Estimates):
        computed = 0

        def fetch(self, key, compute):
            self.computed += 1
            return compute()

    known = Counting()
    for repeat, scale in enumerate([0.1, 0.2, 0.3]):
        method = {"name": "3dvar", "background": {"estimate": "climatology", "scale": scale}}
        Run(parse_spec({"model": "lorenz63", "method": method}), repeat, estimates=known)
    assert known.computed == 1


def tracking_of(**changes):
    summary = dacore.run({"model": "lorenz96", "method": "3dvar", **changes}).summary
    return [summary[key] for key in ("diverged_cycle", "lost_share", "recovered_from")]


def test_a_few_wild_cycles_are_no_divergence():
    spec = {
        "model": "lorenz63",
        "cycles": 200,
        "observations": {"every": 25, "indices": [0], "error": {"variance": 8}},
        "method": {"name": "etkf", "members": 20, "inflation": {"posterior": 1.05}},
        "sweep": {"seed": list(range(20))},
    }
    assert not any(row["diverged"] for row in dacore.run_study(spec).rows)


@pytest.mark.parametrize("model", ["lorenz63", "lorenz96"])
@pytest.mark.parametrize("seed", range(3))
def test_healthy_lost_and_recovered_runs_are_told_apart(model, seed):
    def without(first, last):
        gaps = [{"first": first, "last": last}]
        return tracking_of(model=model, seed=seed, observations={"gaps": gaps})

    assert tracking_of(model=model, seed=seed) == [None, 0, None]
    lost_from, share, recovered = without(700, 1000)
    assert 700 < lost_from < 800
    assert (share, recovered) == (pytest.approx((1001 - lost_from) / 900), None)
    lost_from, share, (first, last) = without(300, 550)
    assert (lost_from, 300 < first < last - 50, 520 < last < 560) == (None, True, True)
    assert share == pytest.approx((last - first + 1) / 900)
    assert 200 < without(200, 900)[0] < 300  # it recovers, but too late for the score


def test_a_loss_after_a_recovery_is_dated_by_its_own_start():
    gaps = [{"first": 200, "last": 350}, {"first": 800, "last": 1000}]
    assert 800 < tracking_of(observations={"gaps": gaps})[0] < 850


def test_losing_track_shows_without_a_truth():
    twin = {
        "model": "lorenz96",
        "cycles": 400,
        "method": {"name": "etkf", "inflation": {"posterior": 1.03}},
    }
    arrays = dacore.run(twin).arrays
    values = np.vstack(
        [arrays["observations"][1:250], dacore.run(twin | {"seed": 1}).arrays["observations"][250:]]
    )
    given = {"observations": {"values": values}, "initial": {"mean": arrays["truth"][0]}}
    assert tracking_of(**twin | given | {"cycles": None})[0] == 250
