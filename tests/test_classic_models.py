"""The models from the literature, against their equations written out in NumPy."""

import functools

import numpy as np
import pytest
import scipy.fft
import scipy.integrate

import dacore
from dacore.driver import free_runs, memory
from dacore.driver.memory import Estimates
from dacore.driver.run import Run
from dacore.experiment.spec import parse_spec
from dacore.models import MODELS
from dacore.output.packing import join
from tests import plain
from tests.stepping import advanced

RANDOM = functools.partial(np.random.default_rng, 0)
SMALL_OCEAN = {"name": "qg", "size": 41, "hyperviscosity": 1e-9}


def assert_steps_by(model, rate, x):
    model = MODELS.parse(model)
    expected = plain.rk4(rate, x, model.dt)[0]
    np.testing.assert_allclose(advanced(model, x, 1), expected, rtol=0, atol=1e-12)
    np.testing.assert_allclose(
        advanced(model, np.c_[-x, x, 0 * x], 1)[:, 1], expected, rtol=0, atol=1e-12
    )


def test_two_scales():
    def rate(state):
        x, v = state[:5], state[5:].reshape(3, 5).T.ravel()
        dx = (
            np.roll(x, 1) * (np.roll(x, -1) - np.roll(x, 2))
            - x
            + 20
            - 0.5 * 10 / 8 * v.reshape(5, 3).sum(axis=1)
        )
        dv = (
            80 * np.roll(v, -1) * (np.roll(v, 1) - np.roll(v, -2))
            - 10 * v
            + 0.5 * 10 / 8 * np.repeat(x, 3)
        )
        return np.append(dx, dv.reshape(5, 3).T)

    assert_steps_by(
        {"name": "lorenz96_two_scale", "size": 5, "fast": 3, "h": 0.5, "b": 8},
        rate,
        RANDOM().standard_normal(20),
    )


@pytest.mark.parametrize(("K", "width"), [(6, 4), (5, 3), (2, 1), (1, 1)])
def test_lorenz05(K, width):
    def at(f, offset):
        return np.roll(f, -offset)

    def summed(f, reach, weight, primed):
        return sum(
            weight(i) * at(f, i) / (1 + (primed and abs(i) == reach))
            for i in range(-reach, reach + 1)
        )

    def rate(z):
        alpha, beta = (
            (3 * width**2 + 3) / (2 * width**3 + 4 * width),
            (2 * width**2 + 1) / (width**4 + 2 * width**2),
        )
        X = summed(z, width, lambda i: alpha - beta * abs(i), True)
        Y, W = z - X, summed(X, K // 2, lambda i: 1 / K, K % 2 == 0)
        long = summed(at(W, -K) * at(X, K), K // 2, lambda i: 1 / K, K % 2 == 0) - at(
            W, -2 * K
        ) * at(W, -K)
        mixed = at(Y, -1) * at(X, 1) - at(Y, -2) * at(X, -1)
        return long + 100 * at(Y, -1) * (at(Y, 1) - at(Y, -2)) + 2.5 * mixed - X - 10 * Y + 15

    z = RANDOM().normal(5, 0.3, 37)
    assert_steps_by(
        {"name": "lorenz05", "size": 37, "smoothing": K, "filter_width": width}, rate, z
    )
    if K == 1:
        np.testing.assert_allclose(rate(z), plain.Lorenz96(37).rate(z) + 7)


def test_the_largest_sizes_are_accepted():
    species = {"growth": [1] * 40, "interaction": np.eye(40).tolist()}
    for model in (
        {"name": "lorenz96_two_scale", "fast": 64},
        {"name": "lotka_volterra", **species},
    ):
        assert parse_spec({"model": model, "method": "4dvar"}).model.kernels().adjoint


def test_lotka_volterra_of_another_size():
    r, A = RANDOM().uniform(0.5, 1.5, 3), RANDOM().uniform(0, 1, (3, 3))
    model = {"name": "lotka_volterra", "growth": r.tolist(), "interaction": A.tolist()}
    assert_steps_by(model, lambda x: r * x * (1 - A @ x), np.array([0.1, 0.5, 0.3]))


def test_ikeda():
    z = 0.3 - 0.2j
    z = 1 + 0.8 * z * np.exp(1j * (0.4 - 6 / (1 + abs(z) ** 2)))
    np.testing.assert_allclose(
        advanced(MODELS.parse({"name": "ikeda", "u": 0.8}), [0.3, -0.2], 1), [z.real, z.imag]
    )


def test_kuramoto_sivashinsky_converges_to_its_equation():
    k = 2 * np.pi / 50 * np.append(np.arange(16), 0)

    def rate(_, u):
        return np.fft.irfft((k**2 - k**4) * np.fft.rfft(u) - 0.5j * k * np.fft.rfft(u * u))

    models = {
        steps: MODELS.parse(
            {"name": "kuramoto_sivashinsky", "size": 32, "length": 50, "dt": 2 / steps}
        )
        for steps in (40, 80)
    }
    u = models[40].first_state(RANDOM())
    assert np.abs(np.fft.rfft(u)[[0, -1]]).max() < 1e-13
    exact = scipy.integrate.solve_ivp(rate, (0, 2), u, "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]
    coarse, fine = (
        np.linalg.norm(advanced(model, u, steps) - exact) for steps, model in models.items()
    )
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.2)


def test_qg():
    n, D = 17, 1 / 16

    def inside(f):
        return np.pad(f[1:-1, 1:-1], 1)

    def across(f, axis):
        return (np.roll(f, -1, axis) - np.roll(f, 1, axis)) / (2 * D)

    def lap(f):
        return inside(sum(np.roll(f, s, axis) - f for s in (1, -1) for axis in (0, 1))) / D**2

    def psi_of(q):
        cosines = 2 * np.cos(np.pi * D * np.arange(1, n - 1))
        return np.pad(
            scipy.fft.idstn(
                scipy.fft.dstn(q[1:-1, 1:-1], 1) / ((cosines + cosines[:, None] - 4) / D**2 - 1600),
                1,
            ),
            1,
        )

    def rate(q):
        p = psi_of(q)
        px, py, qx, qy = across(p, 1), across(p, 0), across(q, 1), across(q, 0)
        J = (px * qy - py * qx + across(p * qy - q * py, 1) + across(q * px - p * qx, 0)) / 3
        wind = 2 * np.pi * np.sin(2 * np.pi * D * np.arange(n))[:, None]
        return inside(
            -px - 1e-5 * J - wind - 1e-3 * lap(p) + 1e-5 * lap(lap(p)) - 1e-8 * lap(lap(lap(p)))
        )

    psi = RANDOM().standard_normal((n, n))
    expected = psi_of(plain.rk4(rate, lap(inside(psi)) - 1600 * inside(psi), 1.25)[0])
    model = MODELS.parse(
        {
            "name": "qg",
            "size": n,
            "bottom_friction": 1e-3,
            "viscosity": 1e-5,
            "hyperviscosity": 1e-8,
        }
    )
    np.testing.assert_allclose(
        advanced(model, psi.ravel(), 1), expected.ravel(), rtol=0, atol=1e-12
    )


@pytest.mark.parametrize(
    ("model", "method", "cycles"),
    [
        ("lorenz96_two_scale", "etkf", 200),
        ("lorenz05", "letkf", 30),
        ("kuramoto_sivashinsky", "letkf", 200),
        ("ikeda", "etkf", None),
        ("lotka_volterra", "etkf", 500),
    ],
)
def test_defaults_track_the_truth(model, method, cycles):
    summary = dacore.run({"model": model, "method": method, "cycles": cycles}, threads=1).summary
    assert not summary["diverged"]
    assert summary["rmse_analysis"] < summary["innovation"]["observation_error"]


class Recording(Estimates):
    """A new process's memory, over a store that lasts."""

    def __init__(self, store):
        super().__init__()
        self.load, self.save = store.get, store.__setitem__


def test_a_second_run_does_not_repeat_the_spin_up(monkeypatch):
    model = {**SMALL_OCEAN, "noise": {"std": 1e-4}}
    spec, store = (
        parse_spec({"model": model, "method": {"name": "letkf", "members": 3}, "cycles": 2}),
        {},
    )
    first = join(Run(spec, estimates=Recording(store)).blocks())
    steps, original = [], free_runs.path_of
    monkeypatch.setattr(
        free_runs, "path_of", lambda *given: steps.append(given[2].sum()) or original(*given)
    )
    second = join(Run(spec, estimates=Recording(store)).blocks())
    assert steps == [800]  # the members' spacing, which is too short to keep
    for name, array in first.items():
        np.testing.assert_array_equal(second[name], array)


def test_spin_ups_last_on_disk_and_a_damaged_one_is_made_again(monkeypatch, tmp_path):
    monkeypatch.setattr(memory, "cache_directory", lambda: tmp_path)
    monkeypatch.setattr(memory, "_DISK_BYTES", 2.5 * 2**20)

    def kept(key, value):
        return Estimates().spin_up(key, lambda: {"path": np.array(value)})["path"]

    assert (kept("a", 1), kept("a", 2)) == (1, 1)
    next(tmp_path.iterdir()).write_bytes(b"torn")
    assert kept("a", 3) == 3
    assert [kept(key, 4) for key in "bcde"] == [4] * 4
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"model": {"name": "ikeda", "integrator": "rk4"}}, "model.integrator: .*remove it"),
        (
            {"model": {"name": "kuramoto_sivashinsky", "integrator": "rk4"}},
            "model.integrator: .*remove it",
        ),
        (
            {"model": {"name": "kuramoto_sivashinsky", "size": 33}},
            "model.size: must be a multiple of 2",
        ),
        ({"model": {"name": "ikeda", "dt": 0.5}}, "model.dt: a step applies the map once"),
        (
            {"model": {"name": "lotka_volterra", "growth": [1, 1]}},
            "model.interaction: .*give 2 rows of 2 numbers",
        ),
        ({"model": {"name": "lorenz05", "size": 40}}, "model.smoothing: .*use at most 19"),
        (
            {"model": {"name": "qg", "noise": {"circulant": [1]}}},
            "model.noise.circulant: qg takes no covariance",
        ),
        (
            {"model": "qg", "method": {"name": "3dvar", "background": {"estimate": "climatology"}}},
            "method.background.estimate: qg takes no",
        ),
    ],
)
def test_errors_name_the_key_and_the_remedy(changes, words):
    with pytest.raises(dacore.SpecError, match=words):
        parse_spec({"method": "etkf", **changes})
