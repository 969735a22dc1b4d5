"""mcmc against exact posteriors, and as every other method is used."""

import json
import logging
import socket

import numpy as np
import pytest
import scipy.stats as st
import xarray as xr

import dacore
from dacore.diagnostics.convergence import effective_size, r_hat
from dacore.driver.run import Run
from dacore.experiment.footprint import memory_bytes, output_bytes
from dacore.experiment.spec import parse_spec
from dacore.output.packing import join, pack, unpack
from dacore.spec.merging import assign
from dastore import leases, schema, upkeep
from dastore.database import Database
from dastore.estimates import StoredEstimates
from daworker.batch import Execution
from tests.problems import OUTBREAK
from tests.released.surface import settings_in
from tests.servers import numbers_of, until
from tests.test_errors import FITS, STILL, example, observing
from tests.test_footprint import peak_of
from tests.test_store import submit

DECAY = example("bounded_prior", method={"name": "mcmc"}, forecast_steps=10)
MEAN_REVERTING = example("long_record", cycles=40, method={"name": "mcmc", "draws": 500})


def on_grid(log_posterior, *axes):
    """The mean and std along each axis, and the log evidence."""
    points = np.meshgrid(*axes, indexing="ij")
    logs = log_posterior(*points)
    w = np.exp(logs - logs.max())
    means = [(one * w).sum() / w.sum() for one in points]
    stds = [np.sqrt(((x - m) ** 2 * w).sum() / w.sum()) for x, m in zip(points, means, strict=True)]
    cell = np.prod([axis[1] - axis[0] for axis in axes])
    return means, stds, logs.max() + np.log(w.sum() * cell)


def assert_agrees(summary, names, exact):
    """Within four of the sampler's own standard errors."""
    found = [(summary["estimates"] | summary["start"])[name] for name in names]
    for one, mean, std in zip(found, *exact[:2], strict=True):
        assert one["ess"] > 300 and one["r_hat"] < 1.02
        assert one["mean"] == pytest.approx(mean, abs=4 * std / one["ess"] ** 0.5)
        assert one["std"] == pytest.approx(std, rel=4 / one["ess"] ** 0.5)
    assert summary["log_likelihood"] == pytest.approx(exact[2], abs=0.15)


def kalman_likelihood(values, m, keep, q, r, mean=10.0, variance=25.0):
    total = 0.0
    for value in values:
        mean, variance = m + keep * (mean - m), keep**2 * variance + q**2
        total, gain = (
            total + st.norm.logpdf(value, mean, np.sqrt(variance + r**2)),
            variance / (variance + r**2),
        )
        mean, variance = mean + gain * (value - mean), (1 - gain) * variance
    return total


def test_a_rate_and_a_start_have_the_posterior_of_quadrature():
    result = dacore.run(DECAY)
    times, values = result.arrays["time"], result.arrays["observations"][:, 0]

    def log_posterior(k, start):
        path = start[..., None] * np.exp(-k[..., None] * times)
        priors = st.truncnorm.logpdf(k, -8 / 3, 4, 0.4, 0.15) + st.norm.logpdf(start, 9, 2)
        return st.norm.logpdf(values, path, 0.1).sum(axis=-1) + priors

    axes = np.linspace(0.26, 0.34, 120), np.linspace(9, 11, 120)
    assert_agrees(result.summary, "kx", on_grid(log_posterior, *axes))
    draws, last = result.posterior(), result.forecast_table().iloc[-1]
    ahead = draws["x(0)"] * np.exp(-draws["k"] * last.time)
    np.testing.assert_allclose([last.low, last.high], np.quantile(ahead, [0.025, 0.975]), 0.03)
    assert result.summary["estimates"]["k"]["interval"] == list(
        np.quantile(draws["k"], [0.025, 0.975])
    )


def test_counts_and_their_dispersion(tmp_path):
    counts = st.nbinom(3, 3 / 23).rvs(60, random_state=1)
    error = {"distribution": "negative_binomial", "dispersion": 5}
    estimate = {"observations.error.dispersion": {"std": 5}}
    initial = {"mean": [15], "covariance": {"std": 10}}
    result = dacore.run(
        observing(tmp_path, counts, error, method="auto", estimate=estimate, initial=initial)
    )

    def log_posterior(k, mean):
        priors = st.truncnorm.logpdf(k, -1, np.inf, 5, 5) + st.norm.logpdf(mean, 15, 10)
        return (
            st.nbinom.logpmf(counts, k[..., None], (k / (k + mean))[..., None]).sum(axis=-1)
            + priors
        )

    exact = on_grid(log_posterior, np.linspace(0.5, 15, 150), np.linspace(10, 30, 100))
    assert_agrees(result.summary, [*estimate, "x"], exact)
    ends = [result.arrays[f"prediction_{end}"][:, 0] for end in ("low", "high")]
    assert np.mean((ends[0] <= counts) & (counts <= ends[1])) > 0.88 and ends[1].mean() < 60


def test_two_modes_get_their_shares():
    observations = {"operator": {"y": "x^2"}, "error": {"std": 0.1}, "every": 1, "values": [[6]]}
    initial = {"mean": [0.2], "covariance": {"std": 1}}
    result = dacore.run(
        {"model": STILL, "observations": observations, "initial": initial, "method": "mcmc"}
    )
    share = 1 / (1 + np.exp(-0.4 * 6**0.5))
    assert float((result.posterior()["x(0)"] > 0).mean()) == pytest.approx(share, abs=0.04)


@pytest.mark.parametrize("chosen", [None, {"name": "particle", "members": 150}], ids=str)
def test_with_noise_it_is_the_kalman_filter_s_likelihood_on_a_grid(chosen):
    spec = assign(MEAN_REVERTING, "method.filter", chosen)
    spec["estimate"] = spec["estimate"] | {"model.noise.std": {"std": 0.5, "positive": True}}
    result = dacore.run(spec | {"forecast_steps": 30})
    values, keep = (
        result.arrays["observations"][:, 0],
        sum((-0.3) ** n / [1, 1, 2, 6, 24][n] for n in range(5)),
    )
    of_noise = st.lognorm(np.log(1.25) ** 0.5, scale=1.25**-0.5)

    def log_posterior(m, q):
        return (
            kalman_likelihood(values, m, keep, q, 1) + st.norm.logpdf(m, 8, 5) + of_noise.logpdf(q)
        )

    exact = on_grid(log_posterior, np.linspace(5, 15, 100), np.linspace(0.1, 3, 100))
    assert result.spec.method.filter.name == (chosen or {"name": "ekf"})["name"]
    assert_agrees(result.summary, spec["estimate"], exact)
    (_, q), (of_m, of_q), last = *exact[:2], result.forecast_table().iloc[-1]
    std = np.sqrt(of_m**2 + (q**2 + of_q**2) / (1 - keep**2))
    assert last.high - last.low == pytest.approx(3.92 * std, rel=0.15)


def test_a_python_model_gives_the_same_posterior():
    model = dacore.FunctionModel(
        step=lambda x, dt, k: x * np.exp(-k * dt), variables=["x"], dt=1, parameters={"k": 0.4}
    )
    spec = DECAY | {
        "model": model,
        "method": {"name": "mcmc", "chains": 2, "draws": 400},
        "forecast_steps": 0,
    }
    found, typed = (dacore.run(one).summary["estimates"]["k"] for one in (spec, DECAY))
    assert found["mean"] == pytest.approx(typed["mean"], abs=0.3 * typed["std"])


def test_correlated_errors(tmp_path):
    R, values = [[1, 0.8], [0.8, 1]], [[1.0, 2.0], [0.5, None]]
    spec = {
        "model": STILL | {"equations": {"x": "0", "y": "0"}},
        "observations": {"every": 1, "values": values, "error": {"matrix": R}},
        "initial": {"mean": [0, 0], "covariance": {"matrix": [[4, -1], [-1, 4]]}},
        "burn_in": 0,
    }
    exact = dacore.run(spec | {"method": "ekf"})
    moments = exact.arrays["analysis"][-1], exact.arrays["analysis_std"][-1]
    assert_agrees(
        dacore.run(spec | {"method": "mcmc"}).summary,
        "xy",
        (*moments, exact.summary["log_likelihood"]),
    )


def test_intervals_hold_parameters_that_are_drawn_from_the_prior():
    random, places = np.random.default_rng(0), []
    for seed in range(40):
        truth = {
            "beta": 0.45 * random.lognormal(-0.0241, 0.2195),
            "gamma": 0.22 * random.lognormal(-0.0252, 0.2244),
        }
        spec = example(
            "weekly_counts", method={"name": "mcmc", "chains": 2, "draws": 300}, seed=seed, cycles=8
        )
        spec["observations"] = {
            "every": 28,
            "variables": ["cases"],
            "error": {"distribution": "poisson"},
        }
        state = [9990, random.normal(10, 0.5), 0]
        spec["truth"] = {"initial_state": state, "spinup_steps": 0, "model": {"parameters": truth}}
        places.append(float((dacore.run(spec).posterior()["beta"] < truth["beta"]).mean()))
    assert st.kstest(places, "uniform").pvalue > 0.01
    assert sum(0.025 < place < 0.975 for place in places) >= 34


@pytest.mark.parametrize("length", [1000, 101])
@pytest.mark.parametrize("keep", [-0.5, 0, 0.9, 0.999])
def test_r_hat_and_the_effective_size_are_those_of_arviz(keep, length):
    import arviz

    draws = np.random.default_rng(1).standard_normal((4, length))
    for k in range(1, length):
        draws[:, k] += keep * draws[:, k - 1]
    draws = draws.round(1)  # as a chain repeats its values
    assert r_hat(draws) == pytest.approx(arviz.rhat(draws), rel=1e-9)
    assert effective_size(draws) == pytest.approx(arviz.ess(draws), rel=1e-9)


def test_its_draws_open_in_arviz(tmp_path):
    import arviz

    result = dacore.run(DECAY)
    table = arviz.summary(result.posterior(), round_to="none")
    assert table.loc["k", "ess_bulk"] == pytest.approx(result.summary["estimates"]["k"]["ess"])
    saved = xr.load_dataset(result.save(tmp_path / "a.nc") or tmp_path / "a.nc")
    assert arviz.rhat(saved[["posterior"]]).posterior.item() == pytest.approx(
        table.loc["k", "r_hat"]
    )


@pytest.mark.parametrize(
    "spec",
    [DECAY, assign(MEAN_REVERTING, "method", {"draws": 20, "chains": 2})],
    ids=["exact", "filtered"],
)
def test_the_draws_depend_on_neither_threads_nor_checkpoints(spec, monkeypatch):
    whole = dacore.run(spec, threads=2)
    monkeypatch.setattr("dacore.driver.run._BLOCK_SECONDS", 1e-9)
    run, shares = Run(parse_spec(spec)), []
    while not (chunk := next(run.blocks())):
        shares.append(run.progress)
        saved, run = pack(run.checkpoint()), Run(parse_spec(spec))
        run.restore(unpack(saved))
    summary, last = run.conclude()
    assert numbers_of(summary) == numbers_of(whole.summary)
    np.testing.assert_equal(join([chunk, last]), whole.arrays)
    assert shares == sorted(shares) and len(set(shares)) > 5


def followed(spec, words):
    (advice, *_) = dacore.run_study(spec).rows[0]["advice"]
    assert advice["text"].startswith("Do not trust") and words in advice["text"]
    for path, value in (advice["change"] or {}).items():
        spec = assign(spec, path, value)
    return spec


def test_it_says_when_it_cannot_be_trusted(caplog):
    assert not dacore.run(followed(assign(DECAY, "method.draws", 60), "more draws")).summary[
        "causes"
    ]
    few = {"filter": {"name": "particle", "members": 8}, "draws": 20, "chains": 2}
    assert (
        followed(assign(MEAN_REVERTING, "method", few), "varies by")["method"]["filter"]["members"]
        > 15
    )
    with caplog.at_level(logging.WARNING, "dacore"):
        dacore.run(
            {
                "model": "lorenz63",
                "cycles": 250,
                "method": {"name": "mcmc", "chains": 2, "draws": 50},
            }
        )
    assert "Do not trust" in caplog.text


def test_overflows_are_rejected_and_counted():
    summary = dacore.run(example("failed_members", method={"name": "mcmc"})).summary
    assert summary["sampler"]["overflows"] > 0 and not summary["causes"]
    hopeless = example(
        "failed_members", method={"name": "mcmc"}, estimate__k={"mean": 1e6, "std": 1}
    )
    with pytest.raises(dacore.SpecError, match="for every draw"):
        dacore.run(hopeless)


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [
        ("observations.outlier_threshold", 4, "student_t"),
        ("estimate.k.drift", 0.1, "remove `drift`"),
        ("method.filter", "ekf", "no effect without model.noise"),
        ("diagnostics", ["crps"], "for a cycled method"),
        ("estimate", {"observations.error.dof": {"std": 1}}, "give it a number"),
        ("estimate", {"model.noise.std": {"std": 1}}, "there is no model.noise"),
        ("estimate", {"model.dt": {"std": 1}}, "a path must lie in"),
    ],
)
def test_what_it_cannot_do_is_refused(path, value, words):
    with pytest.raises(dacore.SpecError, match=words):
        parse_spec(assign(DECAY, path, value))


def test_auto_chooses_it_for_a_fit_that_allows_it():
    def chosen(path="name", value=""):
        return parse_spec(assign(DECAY | {"method": "auto"}, path, value)).method.name

    assert chosen() == "mcmc"
    assert chosen("observations.outlier_threshold", 4) == chosen("method.members", 50) == "enkf_n"
    with pytest.raises(dacore.SpecError, match="use mcmc"):
        parse_spec(DECAY | {"method": "etkf", "estimate": {"observations.error.std": {"std": 1}}})


@pytest.mark.xdist_group("server")
def test_on_a_server_and_the_command_line(server, client, tmp_path):
    local, experiment = dacore.run(DECAY), client.submit(DECAY).wait()
    xr.testing.assert_equal(experiment.runs[0].posterior(), local.posterior())
    assert {"posterior", "pairs", "traces", "forecast"} <= experiment.figures().keys()
    for name in ("posterior", "pairs", "traces", "series"):
        assert (
            server.http.get(f"/v1/experiments/{experiment.id}/figures/{name}").content[:4]
            == b"%PDF"
        )
    for kind in ("csv", "json", "npz", "nc"):
        assert experiment.runs[0].download(tmp_path / f"a.{kind}").stat().st_size
    (tmp_path / "s.json").write_text(json.dumps(DECAY))
    printed = server.cli("run", tmp_path / "s.json").stdout
    assert "R-hat" in printed and "x at the start" in printed
    long = client.submit(example("long_record", method={"name": "mcmc", "draws": 10**5}))
    until(lambda: 0 < long.refresh().progress < 1)
    long.cancel()
    until(lambda: long.refresh().status == "cancelled")


def test_the_nile_s_two_variances():
    """Their likelihood is greatest at 1469.1 and 15099 (Durbin and Koopman 2012, section 2.10)."""
    spec = {
        "model": STILL | {"noise": {"variance": 1000}},
        "observations": {
            "file": FITS.parent / "nile.csv",
            "columns": {"x": "volume"},
            "error": {"variance": 10_000},
        },
        "initial": {"mean": [1120], "covariance": {"std": 1e4}},
        "estimate": {
            name: {"std": 1e6} for name in ("model.noise.variance", "observations.error.variance")
        },
        "method": {"name": "mcmc", "draws": 500},
    }
    result = dacore.run(spec)
    flows = result.arrays["observations"][:, 0]

    def log_posterior(q, r):
        first = st.norm.logpdf(flows[0], 1120, np.sqrt(1e8 + r))
        priors = st.norm.logpdf(q, 1000, 1e6) + st.norm.logpdf(r, 1e4, 1e6) + np.log(4)
        return first + priors + kalman_likelihood(flows[1:], 0, 1, q**0.5, r**0.5, flows[0], r)

    q, r = np.meshgrid(np.arange(1400, 1550), np.arange(15_000, 15_200, 2))
    best = log_posterior(q, r).argmax()
    assert (q.flat[best], r.flat[best]) == pytest.approx((1469.1, 15099), abs=2)
    exact = on_grid(log_posterior, np.linspace(20, 20_000, 300), np.linspace(2000, 35_000, 100))
    assert_agrees(result.summary, spec["estimate"], exact)


def test_a_mistyped_count_is_named_and_its_hint_gives_the_true_rates():
    errors = {"error": {"distribution": "poisson"}, "outlier_threshold": None}
    spec = OUTBREAK | {"observations": OUTBREAK["observations"] | errors, "method": "auto"}
    advice = next(one for one in dacore.run_study(spec).rows[0]["advice"] if "line" in one["text"])
    assert "98 in line 14" in advice["text"]
    found = dacore.run(assign(spec, *advice["change"].popitem())).summary["estimates"]
    for name, truth in (("beta", 0.6), ("gamma", 0.25)):
        assert found[name]["interval"][0] < truth < found[name]["interval"][1]


@pytest.mark.parametrize(
    "spec",
    [example("relative_error", method={"name": "mcmc"}), assign(DECAY, "method.draws", 30_000)],
    ids=["rows", "draws"],
)
def test_the_footprint_counts_its_draws_and_paths(spec):
    parsed = parse_spec(spec)
    stored = sum(one.nbytes for one in dacore.run(spec).arrays.values())
    assert peak_of(parsed) <= memory_bytes(parsed) + 2**20
    assert 0.5 * output_bytes(parsed) < stored <= 1.1 * output_bytes(parsed)


def test_counts_that_scatter_too_widely_are_sent_to_the_negative_binomial(tmp_path):
    counts, initial = (
        st.nbinom(3, 3 / 23).rvs(60, random_state=1),
        {"mean": [15], "covariance": {"std": 10}},
    )
    spec = observing(tmp_path, counts, {"distribution": "poisson"}, method="mcmc", initial=initial)
    for path, value in dacore.run_study(spec).rows[0]["advice"][0]["change"].items():
        spec = assign(spec, path, value)
    (row,) = dacore.run_study(spec).rows
    low, high = row["estimates"]["observations.error.dispersion"]["interval"]
    assert low < 3 < high and not row["hints"]


def test_a_worker_lends_it_the_cores_of_its_idle_neighbours(tmp_path):
    schema.migrate(database := Database(settings := settings_in(tmp_path)))
    host = socket.gethostname()
    for name in (f"{host}:1", f"{host}:2", f"{host}:3", "elsewhere:1"):
        upkeep.report_presence(database, name)
    submit(database, "ada", model="lorenz63", cycles=3, method="mcmc")
    claim = leases.claim(database, f"{host}:1", 60)
    execution = Execution(claim, database, settings, StoredEstimates(database), lambda: False)
    execution.sampler, execution.renewed = Run(parse_spec(claim.specs[0])).assimilator.sampler, 0
    execution.beat()
    assert execution.sampler.threads == 3
