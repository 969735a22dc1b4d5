"""`esmda` and `ies` from a specification, with parameters that are fields."""

import numpy as np
import pytest

import dacore
from dacore.driver.run import Run
from dacore.errors import SpecError
from dacore.experiment.spec import parse_spec
from dacore.models.random_fields import random_fields
from dacore.spec.grid import Grid
from dacore.spec.mesh import as_mesh
from dacore.spec.reading import load_document
from tests.conftest import library
from tests.test_places import great_circles
from tests.test_positions import GLOBE, model

CELLS, SEEN = np.arange(20.0), [2, 7, 8, 15]
VALUES = np.array([1.0, -0.5, 0.2, 2.0])
FIELD = {"std": 1, "correlation_length": 3}


def copy_of_k(x, dt, k, offset):
    return 0 * x + k + offset


def spec(method, prior=FIELD, kind=dacore.FunctionModel, k=0.0, **keys):
    parameters = {"k": k, "offset": 0.0}
    return {
        "model": kind(step=copy_of_k, positions=CELLS, parameters=parameters, **keys),
        "method": method,
        "estimate": {"k": prior},
        "initial": {"mean": [0.0] * 20, "covariance": {"std": 0.0}},
        "observations": {"every": 1, "indices": SEEN, "values": [VALUES], "error": {"std": 0.3}},
    }


def exact(offset_variance=0):
    B = np.exp(-((CELLS[:, None] - CELLS) ** 2) / 18)
    inverse = np.linalg.inv(B[np.ix_(SEEN, SEEN)] + offset_variance + 0.09 * np.eye(4))
    gain, of_offset = B[:, SEEN] @ inverse, offset_variance * inverse.sum(0) @ VALUES
    return gain @ VALUES, np.sqrt(np.diag(B - gain @ B[SEEN])), of_offset


@pytest.mark.parametrize(
    "method",
    [
        {"name": "esmda"},
        {"name": "esmda", "localization": 60},
        {"name": "esmda", "localization": {"by": "correlation"}},
        {"name": "ies", "iterations": 2},
        {"name": "denkf"},
        {"name": "letkf", "localization": 60},
    ],
    ids=str,
)
def test_a_field_and_a_number_reach_the_exact_posterior(method):
    document = spec(method | {"members": 400}, vectorized=True, vectorized_parameters=True)
    document["estimate"] = {"offset": {"std": 0.5}} | document["estimate"]
    result, (mean, std, offset) = dacore.run(document), exact(0.25)
    error = 4 / np.sqrt(400)  # four standard errors, for a deviation of 1
    assert np.abs(result.field("field_mean").values - mean).max() < 2 * error
    assert result.summary["estimates"].keys() == {"offset"}
    assert result.summary["estimates"]["offset"]["mean"] == pytest.approx(offset, abs=error)
    if method["name"] != "denkf":  # whose spread is too wide by design
        np.testing.assert_allclose(result.arrays["field_std"][0], std, rtol=error)
    assert {"field_k", "parameters"} <= result.figures().keys()


@pytest.mark.parametrize("name", ["jax", "torch", "vectorized"])
def test_every_kind_of_python_model_gets_its_field(name):
    kind = dacore.FunctionModel
    if name != "vectorized":
        kind = library(name) and getattr(dacore, f"{name.capitalize()}Model")
    method, keys = (
        {"name": "esmda", "members": 10},
        {"vectorized": True} if name == "vectorized" else {},
    )
    found = dacore.run(spec(method, kind=kind, k=CELLS / 10, **keys)).arrays
    plain = dacore.run(spec(method, k=CELLS / 10)).arrays
    np.testing.assert_allclose(found["field_members"], plain["field_members"], atol=1e-12)
    np.testing.assert_allclose(found["field_prior"][0], CELLS / 10, atol=1e-12)


@pytest.mark.parametrize("where", ["ring", "sphere"])
def test_random_fields_have_their_correlation(where):
    if where == "ring":
        mesh, length = as_mesh(Grid.of(20)), 2.5
        apart = np.abs(CELLS[:, None] - CELLS)
        apart = np.minimum(apart, 20 - apart)
    else:
        mesh, length = model().layout().mesh, 3000
        apart = 2 * 6371 * np.sin(great_circles(*[GLOBE.reshape(-1, 2)] * 2) / (2 * 6371))
    fields = random_fields(mesh, length, 3000, np.random.default_rng(0))
    np.testing.assert_allclose(np.cov(fields), np.exp(-(apart**2) / (2 * length**2)), atol=0.1)


@pytest.mark.parametrize("prior", [{"positive": True}, {"bounds": [0.5, 1.5]}], ids=str)
def test_a_field_keeps_to_its_range(prior):
    result = dacore.run(spec({"name": "esmda", "members": 30}, FIELD | prior, k=1.0))
    low, high = prior.get("bounds", (1e-9, np.inf))
    members = result.arrays["field_members"]
    assert low <= members.min() < 0.6 and 1.4 < members.max() <= high


@pytest.mark.parametrize("name", ["esmda", "ies"])
def test_a_checkpoint_after_each_pass_changes_no_bit(name):
    document = spec({"name": name, "members": 8, "iterations": 3})
    document["observations"] = {"every": 1, "indices": SEEN, "outlier_threshold": 1.5}
    document |= {"cycles": 3, "truth": {"model": {"parameters": {"k": 3 * np.sin(CELLS)}}}}
    parsed, whole = parse_spec(load_document(document)), dacore.run(document)
    run, progress = Run(parsed), []
    while not (chunk := next(run.blocks())):
        saved, run = run.checkpoint(), Run(parsed)
        run.restore(saved)
        progress.append(run.progress)
    summary, last = run.conclude()
    assert len(progress) >= 3 and (np.diff(progress) > 0).all()
    for key, array in (chunk | last).items():
        np.testing.assert_array_equal(array, whole.arrays[key], key)
    assert summary["misfit"] == whole.summary["misfit"] and len(summary["misfit"]) == 4
    assert summary["outliers"] > 0 and summary["fields"]["k"].keys() > {"rmse", "prior_rmse"}


def test_a_filter_forecasts_with_its_field_and_is_continued():
    document = spec({"name": "letkf", "members": 10, "localization": 5}) | {"forecast_steps": 1}
    first = dacore.run(document)
    np.testing.assert_allclose(first.arrays["forecast"][-1], first.arrays["field_mean"][0])
    both = document | {"observations": document["observations"] | {"values": [VALUES, VALUES + 1]}}
    whole, later = dacore.run(both), dacore.run(both | {"resume": first})
    assert (later.arrays["field_members"] == whole.arrays["field_members"]).all()


def test_a_name_alone_is_enough():
    for method in ("auto", "esmda", "ies"):
        result = dacore.run(spec(method))
        assert result.spec.method.members == 100 and result.summary["misfit"][-1] < 3
        assert np.abs(result.arrays["field_mean"][0] - exact()[0]).max() < 0.5


@pytest.mark.parametrize(
    ("document", "words"),
    [
        (spec("particle"), "cannot learn a field"),
        (spec("esmda", FIELD | {"drift": 1}), "drift: is not offered"),
        (spec("esmda", FIELD | {"positive": True}), "needs one above 0"),
        (spec("esmda", k=np.zeros(3)), "has 3 values"),
        (spec("esmda", {"std": 1}, k=np.zeros(20)), "add `correlation_length`"),
        ({"model": "lorenz96", "method": "esmda", "estimate": {"forcing": FIELD}}, "one number"),
    ],
)
def test_mistakes_are_named(document, words):
    with pytest.raises(SpecError, match=words):
        dacore.run(document)
