"""Models with positions, and observations with coordinates, in a specification."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.interpolate import RegularGridInterpolator

import dacore
from dacore.datasets.interpolation import cells_around
from dacore.driver.replay import Replay
from dacore.errors import SpecError
from dacore.experiment.spec import parse_spec
from dacore.figures.cycles import filmed
from dacore.spec.reading import load_document
from tests.test_places import gaspari_cohn, great_circles

RANDOM = np.random.default_rng(1)
LAT, LON = np.arange(-75.0, 90, 30), np.arange(0.0, 360, 30)
GLOBE = np.stack(np.meshgrid(LAT, LON, indexing="ij"), axis=-1)
SITES = np.array([[10, 345], [-20, -179], [50, 181], [3, 44], [3.5, 44], [74, -1], [-60, 100.0]])
VALUES, MEMBERS = RANDOM.standard_normal(len(SITES)), RANDOM.standard_normal((12, 72))
LOCAL = {"localization": {"half_width": 4000}}


def still(x, dt):
    return x


def model(positions=GLOBE, **keys):
    keys = {"geometry": "sphere", "variables": ["sst"], "dt": 1.0} | keys
    return dacore.FunctionModel(step=still, positions=positions, **keys)


def reports(sites=SITES, values=VALUES, time=1, names=("lat", "lon")):
    columns = {"time": time, "station": [f"s{k}" for k in range(len(sites))], "sst": values}
    return pd.DataFrame(columns | dict(zip(names, np.transpose(sites), strict=True)))


def spec(method, table=None, members=MEMBERS, observations=None, **keys):
    given = observations or {"table": reports() if table is None else table}
    parts = {"observations": given | {"error": {"std": 0.5}}, "initial": {"members": members}}
    return {"model": model(), "method": method, **parts} | keys


def bilinear(sites):
    """H, from SciPy on a grid that is continued around the Earth."""
    basis = np.eye(72).reshape(6, 12, 72)[:, np.arange(13) % 12]
    return RegularGridInterpolator((LAT, np.append(LON, 360)), basis)(
        np.column_stack([sites[:, 0], sites[:, 1] % 360])
    )


H = bilinear(SITES)
ON_CELLS, ON_SITES = (
    gaspari_cohn(great_circles(one, SITES) / 4000) for one in (GLOBE.reshape(-1, 2), SITES)
)
P = np.cov(MEMBERS.T)
D = VALUES - H @ MEMBERS.mean(0)


def analysis(document):
    return dacore.run(document).arrays["analysis"][-1]


def weights(built, places):
    mesh = built.layout().mesh
    around = cells_around(mesh, np.asarray(places, float))
    matrix = np.zeros((len(places), mesh.cells))
    np.add.at(matrix, (np.arange(len(places))[:, None], around.cells), around.weights)
    return matrix


@pytest.mark.parametrize(
    "method",
    ["etkf", "ensrf", "denkf", "enkf", "etks", "ienks", "ies", {"name": "esmda", "iterations": 1}],
    ids=str,
)
def test_a_global_method_gives_the_kalman_mean(method):
    gain = P @ H.T @ np.linalg.inv(H @ P @ H.T + 0.25 * np.eye(7))
    np.testing.assert_allclose(analysis(spec(method)), MEMBERS.mean(0) + gain @ D, atol=1e-7)


@pytest.mark.parametrize(
    "method",
    [
        {"name": "ekf"},
        {"name": "4dvar", "background": {"matrix": P + 1e-9 * np.eye(72)}},
        {"name": "4denvar"},
        {"name": "hybrid_4dvar", "ensemble_weight": 1, **LOCAL},
    ],
    ids=lambda method: method["name"],
)
def test_so_do_those_that_linearise(method):
    built = model(tangent=lambda x, dx, dt: dx, adjoint=lambda x, g, dt: g)
    cells = GLOBE.reshape(-1, 2)
    B = P * (gaspari_cohn(great_circles(cells, cells) / 4000) if "localization" in method else 1)
    expected = MEMBERS.mean(0) + B @ H.T @ np.linalg.solve(H @ B @ H.T + 0.25 * np.eye(7), D)
    np.testing.assert_allclose(analysis(spec(method, model=built)), expected, atol=1e-4)


@pytest.mark.parametrize("first_longitude", [0, -180])
def test_the_letkf_is_that_of_analyse(first_longitude):
    positions = GLOBE.copy()
    positions[..., 1] = (positions[..., 1] - first_longitude) % 360 + first_longitude
    X, Y, expected = MEMBERS - MEMBERS.mean(0), (MEMBERS - MEMBERS.mean(0)) @ H.T, []
    for cell, own in enumerate(4 * ON_CELLS):
        expected.append(X[:, cell] @ np.linalg.solve(11 * np.eye(12) + Y * own @ Y.T, Y * own @ D))
    found = analysis(spec({"name": "letkf", **LOCAL}, model=model(positions)))
    np.testing.assert_allclose(found - MEMBERS.mean(0), expected, atol=1e-10)


@pytest.mark.parametrize("name", ["denkf", "esmda"])
def test_a_gain_is_tapered_from_the_observation_s_own_place(name):
    inner = H @ P @ H.T * (ON_SITES if name == "denkf" else 1) + 0.25 * np.eye(7)
    before, after = (ON_CELLS, 1) if name == "denkf" else (1, ON_CELLS)
    expected = MEMBERS.mean(0) + after * (before * (P @ H.T) @ np.linalg.inv(inner)) @ D
    keys = {"iterations": 1} if name == "esmda" else {}
    np.testing.assert_allclose(
        analysis(spec({"name": name, **LOCAL, **keys})), expected, atol=1e-10
    )


@pytest.mark.parametrize("name", ["eakf", "rhf", "lnetf", "local_particle"])
def test_one_observation_changes_the_cells_in_reach_alone(name):
    change = analysis(spec({"name": name, **LOCAL}, reports(SITES[:1], [3.0]))) - MEMBERS.mean(0)
    is_changed = np.abs(change) > 1e-12
    assert not is_changed[ON_CELLS[:, 0] < 1e-12].any() and is_changed[ON_CELLS[:, 0] > 0.3].all()


def test_3dvar_correlates_by_distance_and_a_python_filter_is_given_h():
    chords = 2 * 6371 * np.sin(great_circles(*[GLOBE.reshape(-1, 2)] * 2) / (2 * 6371))
    B, background = np.exp(-(chords**2) / (2 * 2000**2)), {"std": 1, "correlation_length": 2000}
    expected = MEMBERS.mean(0) + B @ H.T @ np.linalg.solve(H @ B @ H.T + 0.25 * np.eye(7), D)
    np.testing.assert_allclose(
        analysis(spec({"name": "3dvar", "background": background})), expected, atol=1e-6
    )

    def look(step):
        order = [np.flatnonzero(value == VALUES)[0] for value in step.values]
        np.testing.assert_allclose(step.jacobian, H[order], atol=1e-12)
        np.testing.assert_allclose(step.taper, ON_CELLS[:, order], atol=1e-10)
        for predicted in (step.predicted, step.observe(step.members)):
            np.testing.assert_allclose(predicted, MEMBERS @ H[order].T, atol=1e-12)
        return step.members + 1

    found = analysis(spec(dacore.FunctionFilter(analyse=look, **LOCAL)))
    np.testing.assert_allclose(found, MEMBERS.mean(0) + 1)


def test_an_outlier_takes_its_place_with_it():
    table = pd.concat([reports([[-50.0, 10]], [9.5]), reports()])
    screened = {"table": table, "outlier_threshold": 8}
    result = dacore.run(spec({"name": "letkf", **LOCAL}, observations=screened))
    assert result.summary["outliers"] == 1
    np.testing.assert_allclose(
        result.arrays["analysis"][0], analysis(spec({"name": "letkf", **LOCAL}))
    )


def test_a_level_has_its_own_half_width():
    levels = np.array([0.0, 10, 50])
    positions = np.stack(np.meshgrid(LAT, LON, levels, indexing="ij"), axis=-1)
    members = RANDOM.standard_normal((12, 216))
    method = {"name": "denkf", "localization": {"half_width": 4000, "level_half_width": 20}}
    table = reports([[10, 345, 20.0]], [1.0], names=("lat", "lon", "depth"))
    h = np.outer(H[0], [0, 0.75, 0.25]).ravel()
    across = great_circles(GLOBE.reshape(-1, 2), SITES[:1])
    taper = gaspari_cohn(np.hypot(across / 4000, (levels - 20) / 20)).ravel()
    covariance, mean = np.cov(members.T) @ h, members.mean(0)
    expected = mean + taper * covariance / (h @ covariance + 0.25) * (1 - h @ mean)
    found = analysis(spec(method, table, members, model=model(positions)))
    np.testing.assert_allclose(found, expected, atol=1e-10)
    with pytest.raises(SpecError, match="has levels, and the file none"):
        dacore.run(spec(method, None, members, model=model(positions)))


def test_a_plain_grid_takes_fractions_of_i_and_j_and_wraps():
    built = dacore.FunctionModel(step=still, size=[6, 12], variables=["sst"], dt=1.0)
    table = reports([[5.5, 11.75]], [1.0], names="ij")
    h = np.outer(np.isin(range(6), [0, 5]) / 2, np.eye(12)[0] * 0.75 + np.eye(12)[11] / 4).ravel()
    offsets = np.abs(np.indices((6, 12)).reshape(2, -1).T - [5.5, 11.75])
    taper = gaspari_cohn(np.linalg.norm(np.minimum(offsets, [6, 12] - offsets), axis=1) / 1.5)
    expected = taper * (P @ h) / (h @ P @ h + 0.25) * (1 - h @ MEMBERS.mean(0))
    found = analysis(spec({"name": "denkf", "localization": 1.5}, table, model=built))
    np.testing.assert_allclose(found - MEMBERS.mean(0), expected, atol=1e-12)


def test_near_a_pole_the_cells_beyond_it_count():
    found = weights(model(), [[90, 0], [-80, 30]]).reshape(2, 6, 12)
    assert found[0, 5, [0, 6]].tolist() == [0.5, 0.5]
    np.testing.assert_allclose(found[1, 0, [1, 7]], [5 / 6, 1 / 6])


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_scattered_cells_give_a_linear_field_exactly(axes):
    random = np.random.default_rng(axes)
    cells, places = random.random((400, axes)), random.uniform(0.25, 0.75, (50, axes))
    found = weights(model(cells, geometry=None), np.vstack([places, np.full(axes, 1.5)]))
    np.testing.assert_allclose(found[:-1] @ cells, places, atol=1e-5)
    assert not found[-1].any()


def test_triangles_do_not_span_an_island():
    cells = np.indices((30, 30)).reshape(2, -1).T + 0.3 * np.random.default_rng(0).random((900, 2))
    built = model(cells[np.linalg.norm(cells - 15, axis=1) > 6], geometry=None)
    assert weights(built, [[15, 15], [13, 17], [15, 23]]).any(axis=1).tolist() == [
        False,
        False,
        True,
    ]


@pytest.mark.parametrize("region", [False, True])
def test_triangles_on_a_sphere_surround_their_place(region):
    k = np.arange(2000) + 0.5
    cells = np.column_stack([np.degrees(np.arcsin(k / 1000 - 1)), k * 137.508 % 360 - 180])
    cells = cells[great_circles(cells, np.array([[0.0, 180]]))[:, 0] < (4000 if region else 1e5)]
    places = np.array([[3, 179.9], [-7, 181], [0, -170], [90, 0], [-90, 5], [0, 0.0]])
    built = model(cells)
    found, mesh = weights(built, places), built.layout().mesh
    assert found.any(axis=1).tolist() == [True] * 3 + [not region] * 3
    back = mesh.coordinates_of(found @ mesh.points)[found.any(axis=1)]
    assert great_circles(back, places).diagonal().max() < 0.01


def test_land_and_what_lies_outside_are_left_out_and_counted():
    cells = np.stack(np.meshgrid(np.arange(6.0), 177 + np.arange(8.0), indexing="ij"), -1).reshape(
        -1, 2
    )
    wet = cells[(cells != [2, 180]).any(axis=1)]
    sites = [[4.5, -177.5], [2.2, 179.9], [2, 181], [3, 20], [7, 180]]
    document = spec("etkf", reports(sites, np.ones(5)), MEMBERS[:, :47], model=model(wet))
    result = dacore.run(document)
    assert result.summary["observations_left_out"] == {"outside": 3, "masked": 0}
    assert sorted(result.arrays["observation_coordinates"].tolist()) == [[2, 181], [4.5, 182.5]]
    assert any("3 values lie outside" in remark for remark in result.summary["remarks"])


def as_netcdf(layout):
    time, units = {"units": "1"}, {"units": "degrees_north"}
    if layout == "stations":
        variables = {"sst": (("station", "time"), VALUES[:, None]), "time": ("time", [1.0], time)}
    else:
        variables = {"sst": ("obs", VALUES), "time": ("obs", np.ones(7), time)}
    along = "obs" if layout == "points" else "station"
    variables |= {"phi": (along, SITES[:, 0], units), "longitude": (along, SITES[:, 1])}
    if layout == "ragged":
        variables["count"] = "station", np.ones(7, int), {"sample_dimension": "obs"}
    return xr.Dataset(variables, attrs={"featureType": "timeSeries"})


@pytest.mark.parametrize("layout", ["stations", "points", "ragged", "tidy", "named", "download"])
def test_every_layout_of_a_file_gives_the_same(layout, tmp_path):
    path, keys = tmp_path / "a.nc", {}
    if layout == "download":
        dacore.run(spec("etkf")).save(path)
    elif layout == "tidy":
        reports().rename(columns={"sst": "value"}).assign(variable="sst").to_csv(path, index=False)
    elif layout == "named":
        reports(names=("N", "E")).rename(columns={"sst": "value"}).to_csv(path, index=False)
        keys = {"coordinates": ["N", "E"]}
    else:
        as_netcdf(layout).to_netcdf(path)
    method = {"name": "letkf", **LOCAL}
    found = analysis(spec(method, observations={"file": str(path), **keys}))
    np.testing.assert_allclose(found, analysis(spec(method)), atol=1e-9)


def test_positions_come_from_a_file_in_the_order_of_its_fields(tmp_path):
    field = xr.DataArray(np.zeros((1, 12, 6)), {"time": [0], "lon": LON, "lat": LAT})
    field.to_dataset(name="sst").to_netcdf(tmp_path / "grid.nc")
    built = model(tmp_path / "grid.nc", geometry=None)
    assert built.geometry == "sphere" and built.size == [12, 6]
    turned = MEMBERS.reshape(12, 6, 12).transpose(0, 2, 1).reshape(12, -1)
    result = dacore.run(spec({"name": "letkf", **LOCAL}, members=turned, model=built))
    labelled = result.field("analysis")[0]
    assert labelled["lon"][:, 0].values.tolist() == LON.tolist()
    np.testing.assert_allclose(
        labelled.values.T.ravel(), analysis(spec({"name": "letkf", **LOCAL}))
    )


def test_stations_that_come_and_go_are_continued_to_the_bit(tmp_path):
    days = [reports(SITES[day:] + day, VALUES[day:], day + 1) for day in range(3)]
    method = {"name": "eakf", **LOCAL, "inflation": {"adaptive": True}}
    dacore.run(spec(method, days[0])).save(tmp_path / "first.nc")
    later = spec(method, pd.concat(days), resume=tmp_path / "first.nc")
    assert (analysis(later) == analysis(spec(method, pd.concat(days)))).all()
    with pytest.raises(SpecError, match="positions: are not those"):
        dacore.run(later | {"model": model(GLOBE + 1)})


@pytest.mark.parametrize("positions", [GLOBE, GLOBE.reshape(-1, 2) + RANDOM.random((72, 2))])
def test_maps_and_films_lie_in_degrees(positions):
    document = spec("auto", model=model(positions))
    result = dacore.run(document)
    assert 1000 < result.spec.method.localization.half_width < 20000
    heat, marks = result.figures()["map_analysis_sst"].data
    assert max(heat.x) > 300 and min(heat.y) < -70 and marks.name == "7 observations"
    np.testing.assert_allclose(sorted(marks.y), sorted(SITES[:, 0]))
    column, row = np.abs(np.array(heat.x) - 60).argmin(), np.abs(np.array(heat.y) - 15).argmin()
    assert heat.z[row][column] == pytest.approx(result.arrays["analysis"][0, 38], rel=1e-6)
    result.plot("map_analysis_sst").savefig(io.BytesIO())
    replay = Replay(parse_spec(load_document(document)))
    ((_, drawn),) = filmed(result.header, replay, range(1, 2), 0)
    assert drawn["covariance"]["layout"]["xaxis"]["range"][1] > 300


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda: {"model": model(GLOBE[..., ::-1])}, "holds the latitude"),
        (lambda: {"model": model(size=5)}, "does not fit the 72 cells"),
        (lambda: {"model": model(None)}, "geometry: has no effect"),
        (lambda: {"model": model("absent.nc")}, "cannot read"),
        (lambda: {"table": reports(SITES[:, ::-1])}, "line 2: the latitude is beyond"),
        (lambda: {"table": reports(names="NE")}, "the model has no variable 'N'"),
        (lambda: {"table": reports(SITES * [1, np.nan])}, "a coordinate is missing"),
        (lambda: {"table": reports().drop(columns="time")}, "needs a clock"),
        (lambda: {"observations": {"table": reports().rename(columns={"sst": "sst[1,1]"}), "coordinates": ["lat", "lon"]}}, "a cell already"),
        (lambda: {"model": model({"values": [[[0]] * 5000, [0] * 5000]})}, "the state's size"),
        (lambda: {"model": model(GLOBE / 100)}, "no value lies among the model's cells"),
        (lambda: {"method": {"name": "letkf", "localization": {"half_width": 1, "level_half_width": 1}}}, "unless model.positions has a level"),
    ],
)  # fmt: skip
def test_mistakes_are_named(change, words):
    with pytest.raises((SpecError, ValueError), match=words):
        dacore.run(spec(**{"method": "etkf"} | change()))


@pytest.mark.parametrize("on_grid", [True, False])
def test_thousands_of_observations_are_solved_sparsely_to_the_same_gain(on_grid):
    members, values = RANDOM.standard_normal((8, 2100)), RANDOM.standard_normal(2100)
    cells = np.indices((42, 50)).reshape(2, -1).T
    offsets = np.abs(cells[:, None] - cells)
    taper = gaspari_cohn(np.linalg.norm(np.minimum(offsets, [42, 50] - offsets), axis=2) / 2)
    tapered, mean = taper * np.cov(members.T), members.mean(0)
    expected = mean + tapered @ np.linalg.solve(tapered + 0.25 * np.eye(2100), values - mean)
    method, built = (
        {"name": "denkf", "localization": 2},
        dacore.FunctionModel(step=still, size=[42, 50]),
    )
    if on_grid:
        found = analysis(spec(method, None, members, {"values": [values]}, model=built))
    else:
        arguments = members, members, values, {"std": 0.5}, method, cells, cells, [42, 50]
        found = dacore.analyse(*arguments).mean(0)
    np.testing.assert_allclose(found, expected, atol=1e-9)
