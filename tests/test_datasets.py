"""Users' files: every way of saving the same numbers gives the same observations."""

import io

import h5py
import numpy as np
import openpyxl
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import dacore
from dacore.datasets.reading import read_dataset
from dacore.datasets.timeline import Clock, place
from dacore.spec.layout import Layout

LAYOUT, CLOCK = Layout(("x", "y", "z"), 1), Clock(0.01, 8, 3600.0)
STEPS, NAN = [8, 16, 24], float("nan")
NUMBERS = np.array([[1.5, -2.25, 20.125], [NAN, 3.0, 1e-3], [4.5, 5.75, NAN]])
WIDE = "time,x,y,z\n0.08,1.5,-2.25,20.125\n0.16,,3.0,1e-3\n0.24,4.5,5.75,NA\n"
RECORDS = [
    (step, i, NUMBERS[row, i])
    for row, step in enumerate(STEPS)
    for i in range(3)
    if not np.isnan(NUMBERS[row, i])
]
seeded = settings(derandomize=True, deadline=None, max_examples=300, database=None)


def records(content, layout=LAYOUT):
    timeline = place(
        read_dataset(content if isinstance(content, bytes) else content.encode()),
        layout,
        CLOCK,
        None,
    )
    steps = np.repeat(timeline.steps, np.diff(timeline.starts))
    return list(
        zip(
            steps.tolist(),
            (timeline.left + timeline.fraction).tolist(),
            timeline.value.tolist(),
            strict=True,
        )
    )


def workbook():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [
        ["Our run"],
        [],
        ["Time", "X", "Y", "Z"],
        *([s / 100, *np.where(np.isnan(r), None, r)] for s, r in zip(STEPS, NUMBERS, strict=True)),
    ]:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


def netcdf(engine):
    data = xr.Dataset(
        {name: ("time", NUMBERS[:, i]) for i, name in enumerate("xyz")},
        {"time": np.float32(STEPS) / 100},
    )
    return bytes(data.to_netcdf(engine=engine))


def obs_sequence(kind=lambda i: -1 - i, value=lambda v: f"{v:.6E}"):
    head = f" obs_sequence\nobs_type_definitions\n 1\n 1 RAW_STATE_VARIABLE\n num_copies: 1 num_qc: 1\n num_obs: {len(RECORDS)} max_num_obs: 9\nobservations\nQC\n first: 1 last: 7\n"
    body = (
        f" OBS {n}\n{value(v)}\n0.0\n-1 2 -1\nobdef\nloc1d\n{np.float32(i / 3)}\nkind\n{kind(i)}\n{s % 24 * 3600} {s // 24}\n8.0E+000\n"
        for n, (s, i, v) in enumerate(RECORDS, 1)
    )
    return head + "".join(body)


SAME = {
    "wide": WIDE,
    "steps": "Step\tz\tx\ty\n16\t1e-3\tNaN\t3\n8\t20.125\t1.5\t-2.25\n24\t\t4.5\t5.75",
    "tidy": "time,variable,value,station\n"
    + "".join(f"{s / 100},{'xyz'[i]},{v},Reading\n" for s, i, v in RECORDS),
    "indexed": "step index value variance\n"
    + "".join(f"{s} {i} {v} 2\n" for s, i, v in RECORDS[::-1]),
    "fortran": "  0.15D+01 -0.225d1  2.0125E+001\n\n  NaN 3. 1.0-003\n 4.5 5.75 NaN\n",
    "titled": "Data: x, y and z\nRun 5\n1.5 -2.25 20.125\nNA 3 1e-3\n4.5 5.75 NA\n",
    "numpy": "# made by hand\n# time x y z\n0.08 1.5 -2.25 20.125\n0.16 nan 3 0.001\n0.24 4.5 5.75 nan\n",
    "pandas": ",time,x,y,z\n0,0.08,1.5,-2.25,20.125\n1,0.16,,3.0,0.001\n2,0.24,4.5,5.75,\n",
    "quoted commas": 'time (s),x,y,z\n"0,08","1,5","-2,25","20,125"\n"0,16",,3,"0,001"\n"0,24","4,5","5,75",\n',
    "spaced commas": "time x y z\n0,08 1,5 -2,25 20,125\n0,16 NA 3,0 0,001\n0,24 4,5 5,75 NA\n",
    "excel": "sep=;\n" + WIDE.replace(",", ";").replace("\n", ";;\n") + ";;;;;\n",
    "remarks": WIDE.replace("\n", ",checked\n"),
    "cyrillic": ("Наблюдения за март\n" + WIDE).encode("cp1251"),
    "xlsx": workbook(),
    "netcdf3": netcdf("scipy"),
    "netcdf4": netcdf("h5netcdf"),
    "dart": obs_sequence(),
    "dart on the circle": obs_sequence(kind=lambda i: 1),
}


@pytest.mark.parametrize("name", SAME)
def test_formats(name):
    assert records(SAME[name]) == RECORDS


@seeded
@given(
    st.sampled_from([",", ";", "\t", ";,", "\t,"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.sampled_from(["", "NA", "NaN", "n/a"]),
    st.sampled_from([[], ["Messwerte für Lauf 3"], ["Observations, time series; 2024", ""]]),
    st.sampled_from([str.lower, str.upper, str.title, '"{}"'.format, " {} ".format]),
    st.permutations(range(3)),
)
def test_a_file_as_people_save_it(marks, encoding, end, missing, title, spell, order):
    rows = [[STEPS[i] / 100, *NUMBERS[i]] for i in order]
    cells = [
        [missing if np.isnan(v) else str(v).replace(".", marks[1:] or ".") for v in row]
        for row in rows
    ]
    lines = [*title, *(marks[0].join(row) for row in [map(spell, ["time", "x", "y", "z"]), *cells])]
    content = end.join(lines).encode(encoding)
    assert records(content) == RECORDS
    assert read_dataset(content).describe()["missing"] == 2


@seeded
@given(
    st.sampled_from(list(SAME)),
    st.floats(0, 1),
    st.integers(0, 9),
    st.binary(max_size=2) | st.sampled_from([b",", b'"', b"\n", b"-", b"e9"]),
)
def test_a_damaged_file_is_read_or_refused_clearly(name, where, lost, added):
    content = SAME[name] if isinstance(SAME[name], bytes) else SAME[name].encode()
    at = int(where * len(content))
    try:
        found = records(content[:at] + added + content[at + lost :])
    except dacore.SpecError as error:
        assert "line " in str(error) or "; " in str(error)
    else:
        assert found and np.isfinite(found).all()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (WIDE.replace("0.16", "0.165"), "line 3: time 0.165 falls between model steps"),
        (WIDE.replace("3.0", "3.O"), "line 3, column y: '3.O' is not a number"),
        (WIDE.replace("0.08", "#DIV/0!"), "line 2, column time"),
        (WIDE.replace("0.08", "-0.08"), "line 2: the time is negative"),
        (WIDE.replace("0.24", ""), "line 4: the time is missing"),
        (WIDE.replace(",NA", ""), "line 4 has 3 cells"),
        (WIDE.replace("1.5", "1,5"), "line 2 has 5 cells"),
        (WIDE.replace(",z", ",w"), "no variable 'w'"),
        (WIDE.replace(",z", ",x"), "line 1: there are two columns"),
        ("time;x\n1;1,5\n2;1.500", "line 3 .* one decimal mark"),
        ("time,variable,value,error\n1,x,1,1", "'error' is ambiguous"),
        ("time,variable,value,variance\n1,x,1,-1", "line 2: the error must be positive"),
        ("step,index,value\n1,3,1", "line 2: index 3 is out of range"),
        ("step,index,value\n1,0.5,1", "line 2: the model has no grid"),
        ("1 2 3 4\n5 6 7 8", "4 columns and no header"),
        ("1 2x 3\n5 6 7", "line 1, column 2"),
        ("1,2,3\n,,\n4,5,6", "line 2 is empty"),
        (obs_sequence()[:-20], "ends early|expected"),
        (obs_sequence(kind=lambda i: 2), "not supported"),
        ("", "empty"),
        (b"PK\x03\x04 no workbook", "xlsx"),
    ],
    ids=lambda value: repr(value)[:25],
)
def test_what_is_wrong_or_ambiguous_gets_its_line(content, words):
    with pytest.raises(dacore.SpecError, match=words):
        records(content)


def test_names_on_a_grid():
    layout = Layout(("u", "h"), 10)
    assert records("step,h[2],u_0,H9,13\n1,1,2,3,4", layout) == [
        (1, 0, 2),
        (1, 12, 1),
        (1, 13, 4),
        (1, 19, 3),
    ]
    assert records("step,variable,index,value\n1,h,9.5,7", layout) == [(1, 19.5, 7)]


def test_dart_marks_missing_values():
    assert records(obs_sequence(value=lambda v: -888888.0 if v == 3 else v)) == [
        r for r in RECORDS if r[2] != 3
    ]


def test_netcdf_may_not_name_another_file(tmp_path):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file["time"] = [0.08]
        file.create_dataset("x", (1,), "f8", external=[(str(tmp_path / "private"), 0, 8)])
    with pytest.raises(dacore.SpecError, match="links to other data"):
        read_dataset((tmp_path / "a.nc").read_bytes())


@pytest.mark.parametrize("suffix", [".nc", ".csv"])
@pytest.mark.parametrize("model", ["lorenz63", {"name": "lorenz96", "size": 6}])
def test_our_own_downloads_come_back_with_errors_and_truth(tmp_path, suffix, model):
    size = 3 if model == "lorenz63" else 6
    spec = {"model": model, "method": "etkf", "initial": {"mean": np.arange(size)}}
    observations = {
        "indices": [0, 2],
        "error": {"std": [0.5, 2]},
        "gaps": [{"first": 3, "last": 4}],
    }
    first = dacore.run({**spec, "cycles": 9, "observations": observations})
    first.save(path := tmp_path / f"out{suffix}")
    again = dacore.run({**spec, "observations": {"file": path}})
    assert again.summary["rmse_analysis"] == first.summary["rmse_analysis"]
    assert again.spec.observations.error is None


def test_observations_between_cells_survive_a_download(tmp_path):
    (tmp_path / "a.csv").write_text("step,index,value,std\n0,1.5,2,1\n3,2,1,0.5\n3,2,1.5,2\n")
    spec = {"model": {"name": "lorenz96", "size": 6}, "method": "3dvar"}
    first = dacore.run({**spec, "observations": {"file": tmp_path / "a.csv"}})
    first.save(tmp_path / "b.nc")
    assert np.array_equal(
        dacore.run({**spec, "observations": {"file": tmp_path / "b.nc"}}).arrays["analysis"],
        first.arrays["analysis"],
    )


def test_a_truth_from_a_file_beside_the_spec(tmp_path):
    np.savetxt(
        tmp_path / "truth.txt",
        truth := dacore.run({"model": "lorenz63", "method": "free_run", "cycles": 50}).arrays[
            "truth"
        ],
    )
    (tmp_path / "s.yaml").write_text(
        "model: lorenz63\nmethod: 3dvar\ncycles: 50\ntruth: {file: truth.txt}"
    )
    result = dacore.run(tmp_path / "s.yaml")
    assert np.array_equal(result.arrays["truth"], truth)
    assert result.summary["rmse_analysis"] < 1.414
    with pytest.raises(dacore.SpecError, match=r"truth\.file: has no complete state at step 408"):
        dacore.run({**result.spec.model_dump(), "cycles": 60})


def test_correlated_errors_on_a_file_equal_those_on_values(tmp_path):
    (tmp_path / "a.csv").write_text(WIDE)
    error = {"matrix": [[1, 0.5, 0], [0.5, 2, 0.3], [0, 0.3, 1]]}
    given = [{"file": tmp_path / "a.csv"}, {"values": np.where(np.isnan(NUMBERS), None, NUMBERS)}]
    a, b = (
        dacore.run({"model": "lorenz63", "method": "etkf", "observations": {**one, "error": error}})
        for one in given
    )
    assert np.array_equal(a.arrays["analysis"], b.arrays["analysis"])
