"""Networks that move from cycle to cycle."""

import numpy as np
import pytest

import dacore
from dacore.experiment.footprint import memory_bytes
from dacore.experiment.spec import parse_spec
from tests import typed

RING = {"model": {"name": "lorenz96", "size": 23}, "cycles": 600, "method": "free_run"}


def observed(spec=RING, **network):
    return ~np.isnan(dacore.run({**spec, "observations": network}).arrays["observations"])


def test_tracks_are_evenly_spaced_with_a_uniform_offset():
    places = np.nonzero(observed(tracks=5))[1].reshape(600, 5)
    offsets = places - [0, 4, 9, 13, 18]
    assert (offsets == offsets[:, :1]).all()
    np.testing.assert_allclose(np.bincount(offsets[:, 0]), [150] * 4, atol=40)


def test_tracks_cross_each_named_variable():
    seen = observed(
        {**RING, "model": {"name": "shallow_water", "size": 16}, "cycles": 9},
        tracks=4,
        variables=["h", "u"],
    )
    u, h, r = seen.reshape(9, 3, 16).transpose(1, 0, 2)
    assert (u == h).all() and (u.sum(axis=1) == 4).all() and not r.any()


def test_a_sample_is_drawn_afresh_from_the_selection():
    seen = observed(sample=3, indices={"step": 2})
    assert (seen.sum(axis=1) == 3).all() and not seen[:, 1::2].any()
    np.testing.assert_allclose(seen[:, ::2].sum(axis=0), 150, atol=45)
    assert len(np.unique(seen, axis=0)) > 150


@pytest.mark.parametrize(
    "error",
    [{"std": np.linspace(0.5, 2, 23)}, {"circulant": [1, 0.3]}],
    ids=["independent", "correlated"],
)
@pytest.mark.parametrize("network", [{"sample": 6}, {"tracks": 6}], ids=str)
@pytest.mark.parametrize("method", ["etkf", "3dvar", "4dvar"])
def test_a_moving_network_is_a_whole_one_with_values_missing(method, network, error):
    spec = {**RING, "cycles": 8, "method": method, "initial": {"mean": np.linspace(0, 8, 23)}}
    moving, whole = (
        dacore.run({**spec, "observations": {**one, "error": error}}).arrays
        for one in (network, {})
    )
    missing = np.isnan(moving["observations"])
    np.testing.assert_array_equal(moving["observations"][~missing], whole["observations"][~missing])
    values = np.where(missing, None, whole["observations"])
    given = dacore.run({**spec, "observations": {"values": values, "error": error}}).arrays
    np.testing.assert_array_equal(given["analysis"], moving["analysis"])


def test_the_footprint_counts_what_one_cycle_observes():
    spec = {
        "model": {**typed.SHEET, "size": [300, 300]},
        "method": {"name": "enkf", "localization": {"half_width": 5, "taper": "step"}},
    }
    assert memory_bytes(parse_spec({**spec, "observations": {"sample": 300}})) < 2**29
    with pytest.raises(dacore.SpecError, match="the memory"):
        parse_spec(spec)


@pytest.mark.parametrize(
    ("network", "words"),
    [
        (
            {"sample": 13, "indices": {"step": 2}},
            "observations.sample: there are only 12 to choose from",
        ),
        ({"tracks": 24}, "observations.tracks: there are only 23"),
        ({"tracks": 2, "indices": [1]}, "observations.indices: has no effect beside `tracks`"),
        ({"tracks": 2, "sample": 1}, "observations.sample: has no effect beside `tracks`"),
        (
            {"sample": 1, "values": [[0] * 23]},
            "observations.sample: has no effect on observations that are given",
        ),
        ({"sample": 0}, "observations.sample"),
    ],
)
def test_errors_name_the_key_and_the_remedy(network, words):
    with pytest.raises(dacore.SpecError, match=words):
        parse_spec({**RING, "observations": network})
