"""One update of each filter against its formula, written with dense matrices."""

import numpy as np
import pytest
import scipy.linalg

import dacore
from tests import plain


class Case:
    """Observations at step 0, some between grid points and some repeated, so that no model runs."""

    def __init__(self, folder, size=19, members=6, count=11, spread=1.0):
        random = np.random.default_rng(size + members)
        self.size, self.count = size, members
        self.members = 3 + spread * random.standard_normal((size, members))
        self.places = np.sort(
            np.append(random.integers(0, size, count - 3), [0.25, size / 2 + 0.1, size - 0.4])
        )
        self.values, self.std = np.sort(random.normal(3, 1, count)), random.uniform(0.5, 1.5, count)
        self.operator = np.maximum(1 - plain.ring_distance(self.places, np.arange(size), size), 0)
        self.mean = self.members.mean(axis=1)
        self.x = self.members - self.mean[:, None]
        self.innovation = self.values - self.operator @ self.mean
        self.file = folder / "observations.csv"
        rows = zip(self.places, self.values, self.std, strict=True)
        self.file.write_text(
            "step,index,value,std\n" + "".join(f"0,{p},{v},{s}\n" for p, v, s in rows)
        )

    def run(self, method, **more):
        spec = {
            "model": {"name": "lorenz96", "size": self.size},
            "observations": {"file": self.file},
            "initial": {"members": self.members.T},
            "method": method,
            "diagnostics": ["members"] * (method["name"] != "3dvar"),
        }
        return dacore.run(spec, **more).arrays

    def updated(self, name, **options):
        return self.run({"name": name, **options})["members"][0]

    def taper(self, rows, half_width, shape=plain.gaspari_cohn):
        return shape(plain.ring_distance(rows, self.places, self.size) / half_width)

    def etkf(self, weights=1.0, x=None):
        x = self.x if x is None else x
        shift, transform = plain.transform(
            self.operator @ x, self.innovation, np.diag(weights / self.std**2)
        )
        return (self.mean + x @ shift)[:, None] + x @ transform


def close(actual, expected, tolerance=1e-11):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance)


def anomalies(members):
    return members - members.mean(axis=1, keepdims=True)


@pytest.fixture(params=[(19, 6, 11), (19, 21, 11), (9, 3, 5), (70, 70, 80)], ids=str)
def case(request, tmp_path):
    return Case(tmp_path, *request.param)


@pytest.fixture
def small(tmp_path):
    return Case(tmp_path)


def test_etkf(case):
    close(case.updated("etkf"), case.etkf())


@pytest.mark.parametrize(
    "spread", [1e-7, 1.0, 8.0, 3000.0], ids=["tiny", "series", "iteration", "eigensolver"]
)
@pytest.mark.parametrize("half_width", [0.8, 3.3])
def test_letkf(tmp_path, spread, half_width):
    case = Case(tmp_path, spread=spread)
    expected = [
        case.etkf(weights)[i]
        for i, weights in enumerate(case.taper(np.arange(case.size), half_width))
    ]
    close(
        case.updated("letkf", localization={"half_width": half_width}),
        expected,
        1e-11 * max(spread, 1) ** 2,
    )


@pytest.mark.parametrize(
    ("taper", "shape"),
    [("step", lambda z: 1.0 * (z <= 1)), ("gaussian", lambda z: np.exp(-(z**2) / 0.6) * (z <= 3))],
)
def test_other_tapers(small, taper, shape):
    expected = [
        small.etkf(weights)[i]
        for i, weights in enumerate(small.taper(np.arange(small.size), 2, shape))
    ]
    close(small.updated("letkf", localization={"half_width": 2, "taper": taper}), expected)


def test_an_unbounded_half_width_makes_the_letkf_the_etkf(case):
    close(case.updated("letkf", localization={"half_width": 1e12}), case.updated("etkf"))


def test_the_stochastic_filter_has_the_kalman_covariance_on_average(tmp_path):
    case = Case(tmp_path, 6, 20_000, 5)
    prior = np.cov(case.members)
    gain = plain.gain(prior, case.operator, np.diag(case.std**2))
    close(np.cov(case.updated("enkf")), prior - gain @ case.operator @ prior, 0.03)


def test_inflation_and_relaxation_in_their_order(small):
    prior = 1.3 * small.x
    updated = small.etkf(x=prior)
    mean, x = updated.mean(axis=1, keepdims=True), anomalies(updated)
    factors = {"prior": 1.3, "posterior": 1.1}
    close(
        small.updated("etkf", inflation={**factors, "rtpp": 0.4}),
        mean + 1.1 * (0.6 * x + 0.4 * prior),
    )
    relaxed = 0.3 + 0.7 * prior.std(axis=1, keepdims=True) / x.std(axis=1, keepdims=True)
    close(small.updated("etkf", inflation={**factors, "rtps": 0.7}), mean + 1.1 * relaxed * x)


def test_rotation_keeps_mean_and_covariance(case):
    rotated, still = case.updated("etkf", rotate=True), case.etkf()
    close(rotated.mean(axis=1), still.mean(axis=1))
    close(np.cov(rotated), np.cov(still))
    assert np.abs(rotated - still).max() > 0.1


def test_adaptive_inflation_is_miyoshis(tmp_path):
    case = Case(tmp_path, 40, 6, 9, spread=0.3)
    weights, r = case.taper(np.arange(40), 1.5), case.std**2
    p, a, b = (
        weights.sum(axis=1),
        weights @ (case.innovation**2 / r),
        weights @ ((case.operator @ case.x).var(axis=1, ddof=1) / r),
    )
    with np.errstate(all="ignore"):
        gain = 0.05**2 / (0.05**2 + 2 / p * ((b + p) / b) ** 2)
        expected = np.where(p > 1e-12, np.clip(1 + gain * ((a - p) / b - 1), 1, 2), 1)
    method = {"name": "letkf", "localization": {"half_width": 1.5}, "inflation": {"adaptive": True}}
    close(case.run(method)["inflation"][0], expected)
    assert expected.max() > 1 == expected.min()


@pytest.mark.parametrize("size", [19, 200], ids=["gain", "conjugate gradients"])
def test_3dvar_and_the_hybrid_gain(tmp_path, size):
    case, background = Case(tmp_path, size), {"circulant": [1.0, 0.4, 0.1], "scale": 2.0}
    matrix = 2 * scipy.linalg.circulant([1.0, 0.4, 0.1, *[0] * (size - 5), 0.1, 0.4])
    gain = plain.gain(matrix, case.operator, np.diag(case.std**2))
    close(
        case.run({"name": "3dvar", "background": background})["analysis"][0],
        case.mean + gain @ case.innovation,
        1e-9,
    )
    filtered = case.etkf()
    shift = 0.7 * gain @ (case.values - case.operator @ filtered.mean(axis=1))
    close(
        case.updated("hybrid_gain", background=background, ensemble_weight=0.3),
        filtered + shift[:, None],
        1e-9,
    )


@pytest.mark.parametrize("name", ["hybrid_4dvar", "4denvar"])
@pytest.mark.parametrize("modes", [None, 7])
def test_localised_ensemble_covariance(small, name, modes):
    values, vectors = np.linalg.eigh(
        plain.gaspari_cohn(plain.ring_distance(*[np.arange(19)] * 2, 19) / 2.5)
    )
    values[: -(modes or 19)] = 0
    covariance, options = vectors * values @ vectors.T * np.cov(small.members), {}
    if name == "hybrid_4dvar":
        covariance, options = 0.6 * covariance + 0.4 * 0.25 * np.eye(19), {"ensemble_weight": 0.6}
    method = {
        "name": name,
        "localization": {"half_width": 2.5, "modes": modes},
        "tolerance": 1e-10,
        **options,
    }
    gain = plain.gain(covariance, small.operator, np.diag(small.std**2))
    close(small.run(method)["analysis"][0], small.mean + gain @ small.innovation, 1e-8)
