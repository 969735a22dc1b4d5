"""One local update on two axes, with a half-width for each thing observed, against dense matrices."""

import math

import numpy as np
import pytest

import dacore
from dacore.driver.estimates import estimated_root
from dacore.driver.memory import Estimates
from dacore.experiment.spec import parse_spec
from dacore.kernels.roots import as_matrix
from dacore.observing.localization import ModalLocalization
from dacore.spec.covariance import Covariance
from dacore.spec.grid import Grid
from dacore.spec.layout import Layout
from tests import plain
from tests.test_filters import anomalies, close

WIDTHS = {"u": 1.1, "v": 2.6}
OPERATOR = {"v": "u * v[i+1,j-1]", "u": "tanh(u)"}  # quantities may share the variables' names


class Case:
    """The model changes nothing, and its variables are observed directly or through an operator."""

    def __init__(self, shape, boundaries, operator=None):
        random, cells = np.random.default_rng(0), math.prod(shape)
        self.members = random.standard_normal((2 * cells, 7))
        chosen = np.sort(random.choice(cells, cells // 3, replace=False))
        u, v = self.members.reshape(2, *shape, 7)
        beside = plain.beside(v, (1, -1, 0), [*boundaries, "zero"])
        fields = {"v": u * beside, "u": np.tanh(u)} if operator else {"u": u, "v": v}
        self.seen = np.vstack([field.reshape(cells, 7)[chosen] for field in fields.values()])
        self.values, self.std = (
            random.standard_normal(len(self.seen)),
            random.uniform(0.5, 1.5, len(self.seen)),
        )
        self.distances = plain.grid_distances(shape, boundaries)
        widths = np.repeat([WIDTHS[name] for name in fields], len(chosen))
        weights = plain.gaspari_cohn(self.distances[:, np.tile(chosen, 2)] / widths)
        self.on_state, self.on_seen = np.tile(weights, (2, 1)), weights[np.tile(chosen, 2)]
        what = {"operator": operator} if operator else {"variables": ["u", "v"]}
        self.spec = {
            "model": {
                "name": "equations",
                "kind": "map",
                "size": shape,
                "boundary": boundaries,
                "equations": {"u": "u", "v": "v"},
            },
            "observations": {
                **what,
                "every": 1,
                "indices": chosen,
                "values": [self.values],
                "error": {"std": self.std},
            },
            "initial": {"members": self.members.T},
            "diagnostics": ["members"],
        }

    def updated(self, name, threads=1, **local):
        method = {"name": name, "localization": {"half_width": WIDTHS, **local}}
        return dacore.run({**self.spec, "method": method}, threads=threads).arrays["members"][0]


@pytest.fixture(
    params=[
        ([6, 19], ["periodic", "periodic"]),
        ([6, 19], ["periodic", "periodic"], OPERATOR),
        ([14, 5], ["zero", "mirror"], OPERATOR),
        ([3, 16], ["zero", "mirror"]),
    ],
    ids=["torus", "torus-operator", "box-operator", "box"],
)
def case(request):
    return Case(*request.param)


def test_letkf(case):
    expected, innovation = [], case.values - case.seen.mean(axis=1)
    for row, weights in zip(case.members, case.on_state, strict=True):
        shift, transform = plain.transform(
            anomalies(case.seen), innovation, np.diag(weights / case.std**2)
        )
        expected.append(row.mean() + (row - row.mean()) @ (shift[:, None] + transform))
    close(case.updated("letkf"), expected)


def test_serial_filter(case):
    rows, weights = np.vstack([case.members, case.seen]), np.vstack([case.on_state, case.on_seen])
    for i, (value, r) in enumerate(zip(case.values, case.std**2, strict=True)):
        seen = rows[len(case.members) + i].copy()
        if (s := seen.var(ddof=1)) == 0:  # the operator reads only beyond a zero boundary
            continue
        adjusted = (seen.mean() * r + value * s) / (s + r) + np.sqrt(r / (s + r)) * (
            seen - seen.mean()
        )
        rows += np.outer(
            weights[:, i] * (anomalies(rows) @ (seen - seen.mean())) / (6 * s), adjusted - seen
        )
    close(case.updated("eakf"), rows[: len(case.members)])


def test_gain_filter(case):
    x, y = anomalies(case.members), anomalies(case.seen)
    gain = (
        case.on_state
        * (x @ y.T / 6)
        @ np.linalg.inv(case.on_seen * (y @ y.T / 6) + np.diag(case.std**2))
    )
    innovation = case.values - case.seen.mean(axis=1)
    close(case.updated("denkf"), case.members + gain @ (innovation[:, None] - y / 2), 1e-9)


@pytest.mark.parametrize("name", ["letkf", "eakf", "denkf"])
def test_only_the_named_variables_are_updated(case, name):
    u, v = case.updated(name, variables=["u"]).reshape(2, -1, 7) - case.members.reshape(2, -1, 7)
    assert np.abs(v).max() < 1e-14 < 0.1 < np.abs(u).max()


@pytest.mark.parametrize(
    ("shape", "modes"),
    [([5, 6], None), ([5, 6], 9), ([30, 37], 12)],
    ids=["all", "dense", "Lanczos"],
)
def test_modes_of_the_taper(shape, modes):
    boundaries = ["zero", "mirror"]
    values, vectors = np.linalg.eigh(
        plain.gaspari_cohn(plain.grid_distances(shape, boundaries) / 2.5)
    )
    values[: -(modes or len(values))] = 0
    root = ModalLocalization(half_width=2.5, modes=modes).root(
        Layout.on(["u"], Grid.of(shape, boundaries))
    )
    close(root.T @ root, vectors * values @ vectors.T, 1e-9)


def test_threads_change_nothing_where_cells_are_factorised():
    case = Case([30, 37], ["zero", "mirror"])
    case.spec["observations"]["error"] = {"std": 1e-3}
    alone = case.updated("letkf")
    assert np.array_equal(case.updated("letkf", threads=2), alone)


@pytest.mark.parametrize(
    ("method", "words"),
    [
        (
            {"name": "letkf", "localization": {"half_width": {"u": 2}}},
            "half_width: has no value for 'v'; add one",
        ),
        (
            {"name": "letkf", "localization": {"half_width": {**WIDTHS, "w": 2}}},
            "half_width: 'w' is not observed",
        ),
        (
            {"name": "4denvar", "localization": {"half_width": WIDTHS}},
            "half_width: .*give one number",
        ),
    ],
)
def test_half_widths_must_match_what_is_observed(method, words):
    with pytest.raises(dacore.SpecError, match=words):
        dacore.run({**Case([3, 16], ["zero", "mirror"]).spec, "method": method})


@pytest.mark.parametrize("boundaries", [["zero", "mirror"], ["zero", "periodic"]], ids=str)
def test_an_estimate_is_tapered_by_distance_on_the_grid(boundaries):
    model = {
        "name": "equations",
        "kind": "map",
        "size": [3, 9],
        "boundary": boundaries,
        "equations": {"u": "0.5 * u", "v": "u"},
        "noise": {"std": 1},
    }
    spec = parse_spec({"model": model, "method": "3dvar"})

    def covariance(**taper):
        wanted = Covariance(estimate="climatology", samples=200, every=1, **taper)
        root = as_matrix(estimated_root(spec, wanted, Estimates(), None))
        return root @ root.T

    weights = plain.gaspari_cohn(plain.grid_distances([3, 9], boundaries) / 1.5)
    close(covariance(half_width=1.5), covariance() * np.tile(weights, (2, 2)))
