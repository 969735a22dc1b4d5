"""First estimates by name and from files, and DART's networks."""

import numpy as np
import pytest
import xarray as xr

import dacore
from dacore.driver.run import Run
from dacore.experiment.spec import parse_spec
from dacore.spec.reading import load_document
from tests.test_datasets import RECORDS, obs_sequence

MEMBERS = np.round(np.random.default_rng(0).standard_normal((4, 3)), 3) + np.array([0, 0, 20])
ROWS = [", ".join(map(str, member)) for member in MEMBERS]
STATE = ",\n  ".join(ROWS)
CDL = f"""netcdf start {{ // as ncdump writes it
dimensions:
    member = 4 ; location = 3 ;
    time = UNLIMITED ; // (1 currently)
variables:
    double state(time, member, location) ;
        state:long_name = "the ensemble; of states" ;
    double state_priorinf_mean(time, location) ;
// global attributes:
    :model = "Lorenz_63" ;
data:
 state = {STATE} ;
 state_priorinf_mean = 1, 1, _ ;
}}"""
NETWORK = (
    obs_sequence(value=lambda v: "")
    .replace("observations\nQC\n", "")
    .replace("num_copies: 1 num_qc: 1", "num_copies: 0 num_qc: 0")
    .replace("\n0.0\n-", "\n-")
)
BY_NAME = xr.Dataset({name: ("member", MEMBERS[:, i]) for i, name in enumerate("xyz")})
AS_DART = xr.Dataset({"state": (("time", "member", "location"), MEMBERS[None])})
FILES = {
    "table": "\n".join(["x,y,z", *ROWS]),
    "no header": "\n".join(ROWS),
    "numbered": BY_NAME.to_dataframe()[["z", "x", "y"]].to_csv(),
    "CDL": CDL,
    "NetCDF": bytes(AS_DART.to_netcdf(engine="scipy")),
    "by name": bytes(BY_NAME.to_netcdf(engine="h5netcdf")),
}


def start_of(initial, model="lorenz63", method="etkf"):
    document = load_document({"model": model, "method": method, "initial": initial})
    return Run(parse_spec(document)).assimilator.state["members"].T


def saved(folder, content):
    (folder / "f").write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / "f"


@pytest.mark.parametrize("kind", FILES)
def test_an_ensemble_from_a_file(tmp_path, kind):
    initial = {"file": saved(tmp_path, FILES[kind])}
    np.testing.assert_array_equal(start_of(initial), MEMBERS)
    fewer = start_of(initial, method={"name": "etkf", "members": 2})
    np.testing.assert_array_equal(fewer, MEMBERS[:2])


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        (FILES["table"], {"mean": [1, 2, 3]}, "initial.mean"),
        (FILES["table"], {"covariance": {"std": 1}}, "initial.covariance"),
        ("x,y\n1,2\n3,4", {}, "2 of the state's 3"),
        ("x,y,z\n1,2,3\n3,,5", {}, "line 3: a value is missing"),
        ("time,x,y,z\n0,1,2,3\n1,3,4,5", {}, "times and not members"),
        (CDL.replace("member = 4", "member = 5"), {}, "line 12: 'state' has 12 values where 15"),
        (CDL.replace(str(MEMBERS[1, 0]), "_"), {}, "member 2 has no value for x"),
        (CDL[:-30], {}, "copy the file again"),
    ],
    ids=lambda value: repr(value)[-25:],
)
def test_what_is_no_ensemble_is_refused(tmp_path, content, keys, words):
    with pytest.raises(dacore.SpecError, match=words):
        start_of({"file": saved(tmp_path, content), **keys})


@pytest.mark.parametrize("suffix", [".nc", ".csv", ".npz", ".json"])
def test_a_run_goes_on_from_a_download(tmp_path, suffix):
    spec = {"model": "lorenz63", "method": {"name": "etkf", "members": 5}, "cycles": 6}
    first = dacore.run({**spec, "diagnostics": ["members"]})
    first.save(path := tmp_path / f"a{suffix}")
    np.testing.assert_array_equal(start_of({"file": path}), first.arrays["members"][-1].T)
    dacore.run(spec).save(path)
    drawn = start_of({"file": path}, method={"name": "etkf", "members": 900})
    np.testing.assert_allclose(drawn.mean(axis=0), first.arrays["analysis"][-1])
    np.testing.assert_allclose(drawn.std(axis=0), first.arrays["analysis_std"][-1], rtol=0.1)


def test_a_mean_by_name():
    water = {"name": "shallow_water", "size": 16}
    mean = {"r": 0.5, "h": 90 + np.arange(16), "u": 1}
    members = start_of({"mean": mean, "covariance": {"std": 0.01}}, water)
    np.testing.assert_allclose(members.mean(axis=0), [*[1] * 16, *mean["h"], *[0.5] * 16])
    for wrong, words in (({"x": 1, "y": 2}, "no value for 'z'"), ({"X": 1}, "no variable 'X'")):
        with pytest.raises(dacore.SpecError, match=words):
            start_of({"mean": wrong})


def test_an_obs_seq_without_values_is_the_network_of_a_twin(tmp_path):

    spec = {
        "model": "lorenz63",
        "method": "etkf",
        "observations": {"file": saved(tmp_path, NETWORK)},
    }
    result = dacore.run(spec)
    seen = np.argwhere(~np.isnan(result.arrays["observations"]))
    assert [(result.arrays["step"][row], i) for row, i in seen] == [r[:2] for r in RECORDS]
    assert np.nanmax(result.arrays["observation_std"]) == pytest.approx(8**0.5)
    np.testing.assert_array_equal(
        dacore.run(spec, block=1).arrays["analysis"], result.arrays["analysis"]
    )
    assert result.summary["rmse_analysis"] > 0


def test_dart_s_own_ensemble_and_network(data_folder):
    members = start_of({"file": data_folder / "dart_lorenz96_filter_input.cdl"}, "lorenz96")
    assert members.shape == (80, 40)
    assert members.mean(axis=0)[:3] == pytest.approx([-3.2858, 2.8712, 5.5161], abs=1e-4)
    assert members.var(axis=0, ddof=1).mean() ** 0.5 == pytest.approx(0.2824, abs=1e-4)
    twin, given = (
        dacore.run({"model": "lorenz63", "method": "etkf", "observations": {"file": path}}).arrays
        for path in (data_folder / f"dart_lorenz63_obs_seq.{end}" for end in ("in", "out"))
    )
    for name in ("step", "observation_std"):
        np.testing.assert_array_equal(twin[name], given[name])
    assert (twin["observations"] - twin["truth"]).var() == pytest.approx(8, rel=0.2)
