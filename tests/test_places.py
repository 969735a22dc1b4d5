"""`analyse` on the sphere, with levels, labels, land and failed members."""

import numpy as np
import pytest
import xarray as xr

import dacore

RANDOM = np.random.default_rng(0)
LATITUDES, LONGITUDES = np.linspace(-90, 90, 7), np.arange(0, 360, 30.0)
CELLS = np.stack(np.meshgrid(LATITUDES, LONGITUDES, indexing="ij"), axis=-1).reshape(-1, 2)
SITES = np.array([[89, 10], [-90, 77], [5, 179], [-3, -179], [20, -1], [40, 359.5], [0, 90]])
MEMBERS, VALUES = RANDOM.standard_normal((12, len(CELLS))), RANDOM.standard_normal(len(SITES))
PREDICTED = MEMBERS[:, ::12] + RANDOM.standard_normal((12, 7))
LETKF = {"name": "letkf", "localization": {"half_width": 4000}}


def gaspari_cohn(z):
    z = np.clip(z, 1e-300, 2)
    near = 1 - 5 / 3 * z**2 + 5 / 8 * z**3 + z**4 / 2 - z**5 / 4
    far = 4 - 5 * z + 5 / 3 * z**2 + 5 / 8 * z**3 - z**4 / 2 + z**5 / 12 - 2 / (3 * z)
    return np.maximum(np.where(z <= 1, near, far), 0)


def great_circles(a, b):
    (lat, lon), (other_lat, other_lon) = np.radians(a.T)[:, :, None], np.radians(b.T)
    haversine = np.sin((lat - other_lat) / 2) ** 2
    haversine += np.cos(lat) * np.cos(other_lat) * np.sin((lon - other_lon) / 2) ** 2
    return 2 * 6371 * np.arcsin(np.sqrt(haversine))


def plain_letkf(weights):
    X, Y, result = MEMBERS - MEMBERS.mean(0), PREDICTED - PREDICTED.mean(0), np.empty(MEMBERS.shape)
    for cell, own in enumerate(weights):
        values, V = np.linalg.eigh(11 * np.eye(12) + Y * own @ Y.T)
        mean = V / values @ V.T @ (Y * own) @ (VALUES - PREDICTED.mean(0))
        result[:, cell] = (
            MEMBERS[:, cell].mean() + (mean + V * np.sqrt(11 / values) @ V.T) @ X[:, cell]
        )
    return result


def on_sphere(members=MEMBERS, predicted=PREDICTED, method=LETKF, cells=CELLS, sites=SITES, **keys):
    return dacore.analyse(
        members, predicted, VALUES, {"std": 1}, method, cells, sites, geometry="sphere", **keys
    )


@pytest.mark.parametrize("first_longitude", [0, -180])
def test_distances_are_great_circles_over_the_poles_and_the_date_line(first_longitude):
    cells = CELLS.copy()
    cells[:, 1] = (cells[:, 1] - first_longitude) % 360 + first_longitude
    expected = plain_letkf(gaspari_cohn(great_circles(CELLS, SITES) / 4000))
    np.testing.assert_allclose(on_sphere(cells=cells), expected, atol=1e-11)


def test_a_gain_is_tapered_by_the_same_distances():
    X, Y = MEMBERS - MEMBERS.mean(0), PREDICTED - PREDICTED.mean(0)
    on_cells, on_sites = (gaspari_cohn(great_circles(one, SITES) / 4000) for one in (CELLS, SITES))
    K = on_cells * (X.T @ Y) @ np.linalg.inv(on_sites * (Y.T @ Y) + 11 * np.eye(7))
    expected = MEMBERS + (VALUES - PREDICTED.mean(0) - Y / 2) @ K.T
    np.testing.assert_allclose(on_sphere(method=LETKF | {"name": "denkf"}), expected, atol=1e-11)


def test_a_level_has_its_own_half_width():
    levels, heights = np.arange(len(CELLS)) % 3, np.linspace(0, 2, len(SITES))
    z = np.hypot(great_circles(CELLS, SITES) / 4000, (levels[:, None] - heights) / 1.5)
    cells, sites = np.column_stack([CELLS, levels]), np.column_stack([SITES, heights])
    found = on_sphere(cells=cells, sites=sites, level_half_width=1.5)
    np.testing.assert_allclose(found, plain_letkf(gaspari_cohn(z)), atol=1e-11)
    assert (cells[:, 2] == levels).all()


@pytest.mark.parametrize("name", ["letkf", "eakf", "enkf"])
def test_land_and_failed_members_stay_nan_and_change_nothing(name):
    method, sea = LETKF | {"name": name}, np.arange(len(CELLS)) % 5 > 0
    members = np.where(sea, np.insert(MEMBERS, [2, 5], 1.0, axis=0), np.nan)
    predicted = np.insert(PREDICTED, [2, 5], 1.0, axis=0)
    members[2], predicted[6, 3] = np.nan, np.inf
    with pytest.warns(UserWarning, match="2 of 14 members are not finite"):
        found = on_sphere(members, predicted, method | {"members": 14})
    assert np.isnan(found[[2, 6]]).all() and np.isnan(found[:, ~sea]).all()
    expected = on_sphere(method=method)[:, sea]
    np.testing.assert_allclose(np.delete(found, [2, 6], axis=0)[:, sea], expected, atol=1e-11)


def test_an_observation_that_no_member_predicts_is_left_out_and_counted():
    with pytest.warns(UserWarning, match="1 of 7 observations are predicted by no member"):
        found = on_sphere(predicted=np.where(np.arange(7) == 2, np.nan, PREDICTED))
    weights = gaspari_cohn(great_circles(CELLS, SITES) / 4000) * (np.arange(7) != 2)
    np.testing.assert_allclose(found, plain_letkf(weights), atol=1e-11)


def test_labelled_arrays_are_matched_by_their_labels_and_come_back_labelled():
    grid = {"member": np.arange(12) + 1, "lat": LATITUDES, "lon": LONGITUDES}
    field = xr.DataArray(MEMBERS.reshape(12, 7, 12), grid, attrs={"units": "K"})
    sites = {
        "station": list("abcdefg"),
        "lat": ("station", SITES[:, 0]),
        "lon": ("station", SITES[:, 1]),
    }
    values = xr.DataArray(VALUES, sites, "station")
    predicted = xr.DataArray(PREDICTED, {"member": grid["member"], "station": sites["station"]})
    shuffled = predicted[::-1, ::-1].T
    given = xr.Dataset(
        {
            "t": field.transpose("lon", "member", "lat"),
            "u": 2 * field,
            "depth": field[0].drop_vars("member"),
        }
    )
    found = dacore.analyse(given, shuffled, values, {"std": 1}, LETKF, geometry="sphere")
    expected = field.copy(data=on_sphere().reshape(field.shape))
    xr.testing.assert_allclose(
        found, given.assign(t=expected.transpose(*given.t.dims), u=2 * expected)
    )
    names = "lat", "lon"
    one = dacore.analyse(
        field, predicted, values, {"std": 1}, LETKF, names, names, geometry="sphere"
    )
    xr.testing.assert_identical(one, expected)
    with pytest.raises(dacore.SpecError, match="other labels along 'station'"):
        dacore.analyse(
            field, predicted.assign_coords(station=list("abcdefz")), values, {"std": 1}, "etkf"
        )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"cells": CELLS[:, ::-1]}, "positions: holds the latitude 120"),
        ({"periods": [None, 360]}, "periods: has no effect on a sphere"),
        ({"level_half_width": 2}, "positions: has 2 axes"),
        ({"method": "etkf", "cells": None, "sites": None}, "geometry: has no effect"),
        ({"threads": 0}, "threads: must be"),
    ],
)
def test_a_refusal(keys, words):
    with pytest.raises(dacore.SpecError, match=words):
        on_sphere(**keys)


@pytest.mark.parametrize("half_width", [300, 4000])
@pytest.mark.filterwarnings("ignore:1 of 7 observations")
def test_many_members_and_few_observations(half_width):
    """They are analysed in the observations' space. Short arcs take a series."""
    members, cells = RANDOM.standard_normal((30, len(CELLS))), CELLS * half_width / 4000
    sites, predicted = SITES * half_width / 4000, 3 * members[:, ::12]
    X, Y, expected = members - members.mean(0), predicted - predicted.mean(0), []
    for cell, own in enumerate(gaspari_cohn(great_circles(cells, sites) / half_width)):
        values, V = np.linalg.eigh(29 * np.eye(30) + Y * own @ Y.T)
        mean = V / values @ V.T @ (Y * own) @ (VALUES - predicted.mean(0))
        expected.append((mean + V * np.sqrt(29 / values) @ V.T) @ X[:, cell])
    found = on_sphere(
        members, predicted, {"name": "letkf", "localization": half_width}, cells, sites
    )
    np.testing.assert_allclose(found - members.mean(0), np.transpose(expected), atol=1e-11)
