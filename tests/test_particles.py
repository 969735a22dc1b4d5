"""The filters that assume no Gaussian, and the finite-size ones, against plain NumPy."""

import numpy as np
import pytest
import scipy.linalg
import scipy.stats

import dacore
from dacore.driver.run import Run
from dacore.driver.streams import Streams
from dacore.experiment.spec import parse_spec
from dacore.spec.reading import load_document
from tests import plain, typed

RANDOM = np.random.default_rng(1)
N, CELLS, SEEN = 11, 10, np.array([0, 1, 3])
MEMBERS = 2 + RANDOM.standard_normal((N, CELLS))
Y, STD = np.array([2.9, 1.2, 2.2]), np.array([0.5, 0.8, 0.6])
TAPER = plain.gaspari_cohn(plain.ring_distance(np.arange(CELLS), SEEN, CELLS) / 1.4)
LOCAL = {"localization": {"half_width": 1.4}}


@pytest.fixture
def spec(tmp_path):
    """One analysis of MEMBERS, at step 0."""
    rows = [f"0,{i},{y},{std}" for i, y, std in zip(SEEN, Y, STD, strict=True)]
    (tmp_path / "y.csv").write_text("\n".join(["step,index,value,std", *rows]))
    return {
        "model": {"name": "lorenz96", "size": CELLS},
        "initial": {"members": MEMBERS},
        "observations": {"file": tmp_path / "y.csv"},
    }


def analysed(spec, **method):
    """The members afterwards, and the output."""
    run = Run(parse_spec(load_document({**spec, "method": method})))
    (chunk,) = run.blocks()
    return run.assimilator.state["members"].T, chunk


def weights(taper, factor=1):
    w = np.exp(-0.5 * ((Y - MEMBERS[:, SEEN]) / (factor * STD)) ** 2 @ taper)
    return w / w.sum()


def parents(w, u):
    return np.searchsorted(w.cumsum(), (u + np.arange(N)) / N)


@pytest.mark.parametrize("local", [{}, LOCAL], ids=["global", "local"])
def test_lnetf(spec, local):
    expected, sizes = MEMBERS.copy(), []
    for cell, taper in enumerate(TAPER if local else np.ones(TAPER.shape)):
        if taper.any():
            w, v = weights(taper, 1.3), MEMBERS[:, cell]
            values, vectors = np.linalg.eigh(np.diag(w) - np.outer(w, w))
            root = vectors[:, 1:] * np.sqrt(N * values[1:]) @ vectors[:, 1:].T
            expected[:, cell], sizes = w @ v + root @ v, [*sizes, 1 / (w @ w)]
    members, output = analysed(spec, name="lnetf", error_inflation=1.3, **local)
    np.testing.assert_allclose(members, expected, atol=1e-9)
    assert output["effective_size"] == pytest.approx([np.mean(sizes)])


def test_local_particle(spec):
    random, expected = Streams.of(0, 0).method, MEMBERS.copy()
    u = random.random()
    for cell in np.flatnonzero(TAPER.any(axis=1)):
        children = np.bincount(parents(weights(TAPER[cell]), u), minlength=N)
        spare = np.repeat(np.arange(N), np.maximum(children - 1, 0))
        expected[children == 0, cell] = MEMBERS[spare, cell]
    expected += 0.1 * random.standard_normal((CELLS, N)).T
    members, output = analysed(spec, name="local_particle", jitter_std=0.1, **LOCAL)
    np.testing.assert_allclose(members, expected, atol=1e-12)
    means = [weights(taper) @ v for taper, v in zip(TAPER, MEMBERS.T, strict=True)]
    np.testing.assert_allclose(output["analysis"][0], means)


def test_the_bootstrap_filter_weighs_and_resamples(spec):
    w, u = weights(np.ones(3)), Streams.of(0, 0).method.random()
    members, output = analysed(spec, name="particle", resample_below=1, jitter=0)
    np.testing.assert_array_equal(members, MEMBERS[parents(w, u)])
    np.testing.assert_allclose(output["analysis"][0], w @ MEMBERS)
    np.testing.assert_allclose(
        output["analysis_std"][0] ** 2, np.diag(np.cov(MEMBERS.T, aweights=w))
    )
    assert output["effective_size"] == pytest.approx([1 / (w @ w)])
    jittered = analysed(spec, name="particle", resample_below=1)[0]
    is_only_child = np.bincount(parents(w, u))[parents(w, u)] == 1
    assert ((jittered == members).all(axis=1) == is_only_child).all()
    kept = analysed(spec, name="particle", resample_below=0.99 / (w @ w) / N)[0]
    np.testing.assert_array_equal(kept, MEMBERS)


def test_the_jitter_has_the_weighted_covariance(spec):
    spec["initial"] = {"mean": np.full(CELLS, 2), "covariance": {"circulant": [1, 0.4]}}
    method = {"name": "particle", "members": 20_000, "resample_below": 1}
    copies, output = analysed(spec, **method, jitter=0)
    noise = analysed(spec, **method, jitter=2)[0] - copies
    expected = (2 * 20_000 ** (-1 / (CELLS + 4))) ** 2 * np.cov(copies.T)
    np.testing.assert_allclose(np.cov(noise[noise.any(axis=1)].T), expected, atol=0.04)
    np.testing.assert_allclose(copies.mean(axis=0), output["analysis"][0], atol=0.02)


def test_the_crps_and_a_later_start_use_the_weights(tmp_path):
    method = {"name": "particle", "members": 300, "resample_below": 0}
    spec = {"model": "lorenz63", "method": method, "cycles": 3, "diagnostics": ["crps", "members"]}
    result = dacore.run(spec)
    x, w, truth = (result.arrays[name][-1] for name in ("members", "weights", "truth"))
    crps = np.abs(x - truth[:, None]) @ w - np.abs(x[..., None] - x[:, None]) @ w @ w / 2
    assert result.arrays["crps"][-1] == pytest.approx(crps.mean())
    for suffix in (".nc", ".csv"):
        result.save(path := tmp_path / f"a{suffix}")
        start = parse_spec({**spec, "initial": {"file": str(path)}}).initial_states.values
        np.testing.assert_allclose(start.mean(axis=0), x @ w, atol=0.05)


@pytest.mark.parametrize("local", [{}, LOCAL], ids=["global", "local"])
def test_rhf(spec, local):
    expected, q = MEMBERS.copy(), scipy.stats.norm.ppf
    u = np.arange(1, N + 1) / (N + 1)
    for k, i in enumerate(SEEN):
        hx, s = expected[:, i], expected[:, i].std(ddof=1)
        z = np.sort(hx)
        L = np.exp(-0.5 * ((Y[k] - z) / STD[k]) ** 2)
        p = np.array([L[0], *(L[1:] + L[:-1]) / 2, L[-1]])
        p /= p.sum()
        C = p.cumsum()[:-1]
        moved = np.interp(u, C, z)
        moved[u < C[0]] = z[0] + s * (q(u[u < C[0]] / (p[0] * (N + 1))) - q(u[0]))
        moved[u > C[-1]] = z[-1] - s * (q((1 - u[u > C[-1]]) / (p[-1] * (N + 1))) - q(u[0]))
        slopes = np.cov(expected.T)[i] / s**2 * (TAPER[:, k] if local else 1)
        expected = expected + np.outer(moved[hx.argsort().argsort()] - hx, slopes)
    np.testing.assert_allclose(analysed(spec, name="rhf", **local)[0], expected, atol=1e-11)


@pytest.mark.parametrize("certainty", [1, 2])
def test_the_finite_size_filters(spec, certainty):
    X = (MEMBERS - MEMBERS.mean(axis=0)).T
    S, d = X[SEEN] / STD[:, None], (Y - MEMBERS.mean(axis=0)[SEEN]) / STD
    m = (1 - 1 / N**2) ** (np.mean((N - 1) / (np.linalg.eigvalsh(S.T @ S) + N - 1)) / 2)
    w = np.zeros(N)
    for _ in range(200):
        A = S.T @ S + certainty * m * N / (certainty * (1 + 1 / N) / m + w @ w) * np.eye(N)
        w = np.linalg.solve(A, S.T @ d)
    expected = (
        MEMBERS.mean(axis=0) + (X @ (w[:, None] + scipy.linalg.sqrtm((N - 1) * np.linalg.inv(A)))).T
    )
    for method in ({"name": "enkf_n"}, {"name": "ienks", "iterations": 100}):
        members, output = analysed(spec, **method, certainty=certainty)
        np.testing.assert_allclose(members, expected, atol=1e-9)
        np.testing.assert_allclose(output["analysis"][0], expected.mean(axis=0), atol=1e-9)


def test_a_collapse_gets_a_hint_and_a_figure():
    def study(model, **method):
        return dacore.run_study(
            {"model": model, "method": {"name": "particle", **method}, "cycles": 100}
        )

    collapsed, sound = study("lorenz96", members=30), study("lorenz63", members=500, jitter=1.5)
    assert "particles collapsed" in " ".join(collapsed.rows[0]["hints"])
    assert "inflation" not in " ".join(collapsed.rows[0]["hints"])
    assert collapsed.rows[0]["effective_size_min"] < 2 < 100 < sound.rows[0]["effective_size"]
    assert "collapsed" not in " ".join(sound.rows[0]["hints"])
    assert "effective_size" in sound.runs[0].figures()


NOISY = {"name": "lorenz63", "noise": {"std": 0.1}}
CORRELATED = {"observations": {"error": {"circulant": [1, 0.2]}}}


@pytest.mark.parametrize(
    ("method", "more", "words"),
    [
        ({"name": "enkf_n", "inflation": {"adaptive": True}}, {}, "finds its own"),
        ({"name": "enkf_n", **LOCAL}, {}, "enkf_n is global"),
        ({"name": "ekf", "inflation": {"rtps": 0.5}}, {}, "inflation.rtps"),
        ("ekf", {"model": "shallow_water"}, "ekf needs a tangent"),
        ("ekf", {"model": typed.lorenz96(6000)}, "ekf holds a dense"),
        ("ekf", {"diagnostics": ["crps"]}, "ekf has none"),
        ("ienks", {"model": NOISY}, "ienks assumes a perfect"),
        ("esmda", {"model": NOISY}, "esmda assumes a perfect"),
        ("esmda", {"estimate": {"forcing": {"std": 1, "drift": 1}}}, "esmda assumes constant"),
        ({"name": "ienks", "mda": True, "certainty": 1}, {}, "certainty.*mda"),
        ("particle", {"diagnostics": ["rank_histogram"]}, "particle's are not"),
        ({"name": "local_particle", "rotate": True, **LOCAL}, {}, "rotate: local_particle"),
        ({"name": "local_particle", **LOCAL}, CORRELATED, "local_particle cannot"),
        ({"name": "lnetf", **LOCAL}, CORRELATED, "lnetf cannot"),
        ("rhf", CORRELATED, "rhf needs independent"),
        ({"name": "etkf", "lag": 2}, {}, "method.lag"),
        ({"name": "hybrid_gain", "filter": "particle"}, {}, "must be a filter"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_makes_no_sense_is_refused_by_name(method, more, words):
    with pytest.raises(dacore.SpecError, match=words):
        parse_spec({"model": "lorenz96", "method": method, **more})
