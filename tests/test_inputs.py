"""Files as people have them, and the keys that say how to read them."""

import io
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import dacore
from dacore.datasets.variables import DEFAULT_FILLS
from dacore.experiment.spec import parse_spec
from dacore.spec.reading import load_document

INPUTS = Path(__file__).parent / "inputs"
XYZ = np.array([[-1.1, -3.2, 20.4], [-2.9, -5.1, 17.3], [-5.2, -9.4, 16.1]])
BY_DAY = {"clock": {"column": "date", "start": "2024-01-29", "unit": "day"}}
LEVEL = {"name": "equations", "dt": 1, "equations": {"n": "0"}}


def without(row, column):
    values = XYZ.copy()
    values[row, column] = np.nan
    return values


def spec_of(model="lorenz63", **observations):
    document = {"model": model, "method": "etkf", "observations": observations}
    return parse_spec(load_document(document))


def table_of(spec):
    """The steps, and the values with a row for each."""
    timeline = spec.timeline
    values = np.full((timeline.cycles, spec.model.layout().size), np.nan)
    rows = np.repeat(np.arange(timeline.cycles), np.diff(timeline.starts)[1:])
    values[rows, timeline.left] = timeline.value
    return timeline.steps[1:].tolist(), values


@pytest.fixture
def read(tmp_path):
    def read(content, model=LEVEL, **keys):
        (tmp_path / "f").write_bytes(content.encode() if isinstance(content, str) else content)
        steps, values = table_of(spec_of(model, file=tmp_path / "f", **keys))
        return steps, values.ravel()[~np.isnan(values.ravel())].tolist()

    return read


@pytest.mark.parametrize(
    ("name", "keys", "steps", "values", "words"),
    [
        ("years.csv", {"clock": {"start": 1900}}, [0, 100, 200], XYZ, "step 0 is 1900"),
        ("sentinel.csv", {"missing": [-999]}, None, without(1, 2), "8 values; 1 missing"),
        ("default_fill.nc", {}, None, without(2, 1), "1 missing"),
        ("valid_range.nc", {}, None, without(1, 2), "1 missing"),
        ("missing_value.nc", {}, None, without(1, 2), "1 missing"),
        ("cdf5.nc", {}, None, XYZ, "NetCDF"),
        ("comment.txt", {}, None, XYZ, "each of the 3 rows is a cycle"),
        (
            "dates_iso.csv",
            {"clock": {"column": "date", "start": "2024-02-28T12:00", "unit": "day"}},
            [25, 50, 75],
            XYZ,
            "2024-02-29T06:00",
        ),
        ("dates_day_first.csv", BY_DAY, [100, 200, 300], XYZ, "to 2024-02-01"),
        ("dates_month_names.csv", BY_DAY, [100, 200, 300], XYZ, "to 2024-02-01"),
        ("dates_excel.xlsx", BY_DAY, [100, 200, 300], XYZ, "to 2024-02-01"),
        ("time_value.csv", {"columns": {"x": "value"}}, None, without(..., [1, 2]), "feeds x"),
        ("units_row.csv", {}, None, XYZ, "Line 2 was taken as a row of units"),
        ("off_step.csv", {"clock": {"snap": True}}, None, XYZ, "largest move is 0.03 steps"),
        (
            "extra_columns.csv",
            {"columns": {"x": "x", "y": "y", "z": "z"}},
            None,
            XYZ,
            "Left out: 'station', 'battery'",
        ),
        ("unnamed_index.csv", {}, None, XYZ, "Left out: the first column"),
        ("one_point.nc", {}, None, XYZ, "'z' feeds z"),
        ("sd_columns.csv", {}, None, XYZ, "no errors for y, z"),
    ],
    ids=lambda value: value if isinstance(value, str) and "." in value[-5:] else "",
)
def test_the_right_values_and_what_is_said_of_them(name, keys, steps, values, words):
    spec = spec_of(file=INPUTS / name, **keys)
    found = table_of(spec)
    assert found[0] == (steps or [8, 16, 24])
    np.testing.assert_allclose(found[1], values, rtol=1e-7)
    assert words in " ".join(spec.reading)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("years.csv", r"clock\.start"),
        ("sentinel.csv", r"line 3: -999 .*`missing"),
        ("dates_iso.csv", r"'date' holds dates.*`clock"),
        ("dates_excel.xlsx", r"'date' holds dates.*`clock"),
        ("time_value.csv", "`columns"),
        ("off_step.csv", r"line 3.*clock\.snap"),
        ("extra_columns.csv", "'station'.*`columns`"),
    ],
)
def test_a_refusal_names_the_key_that_settles_it(name, words):
    with pytest.raises(dacore.SpecError, match=words):
        spec_of(file=INPUTS / name)


def test_a_variable_called_t_is_no_clock():
    steps, values = table_of(parse_spec(load_document(INPUTS / "temperature.yaml")))
    assert steps == [5, 10, 15]
    np.testing.assert_array_equal(values, pd.read_csv(INPUTS / "temperature.csv")[["T", "S"]])


def test_thousands():
    document = load_document(INPUTS / "thousands.yaml")
    with pytest.raises(dacore.SpecError, match=r"line 3.*thousands separator.*`decimal"):
        parse_spec(document)
    document["observations"]["decimal"] = "."
    assert parse_spec(document).timeline.value.tolist() == [980, 1250, 1610]


@pytest.mark.parametrize("suffix", ["_sd", "_std", "_sigma", "_se", "_stderr"])
def test_errors_of_one_variable_beside_the_spec_s_for_the_others(tmp_path, suffix):
    (path := tmp_path / "a.csv").write_text(
        (INPUTS / "sd_columns.csv").read_text().replace("_sd", suffix)
    )
    for error, expected in (
        (None, [[0.5, 2**0.5], [2, 2**0.5], [0.5, 2**0.5]]),
        ({"std": {"y": 3, "z": 4}}, [[0.5, 3], [2, 3], [0.5, 3]]),
        ({"std": 3}, np.full((3, 2), 3)),
    ):
        result = dacore.run(spec_of(file=path, error=error))
        np.testing.assert_allclose(result.arrays["observation_std"][:, :2], expected, rtol=1e-3)


DAYS, MONTHS = {"clock": {"unit": "day"}}, {"clock": {"unit": "month"}}
KINDS = {
    "R": ('"time" "n"\n"1" 0 1.5\n"2" 2 2.5\n"3" 3 3.5\n', {}, [0, 2, 3]),
    "R, named rows": ("time,n\na,0,1.5\nb,2,2.5\nc,3,3.5\n", {}, [0, 2, 3]),
    "packed dates": ("date,n\n19580329,1.5\n19580405,2.5\n19580412,3.5", DAYS, [0, 7, 14]),
    "weeks": (
        "date,n\n19580329,1.5\n19580405,2.5\n19580419,3.5",
        {"clock": {"unit": "week"}},
        [0, 1, 3],
    ),
    "decimal years": ("year,n\n1958.25,1.5\n1958.3333,2.5\n1959.5,3.5", MONTHS, [0, 1, 15]),
    "years": ("Year,n\n1900,1.5\n1901,2.5\n1904,3.5", {}, [0, 1, 4]),
    "year and month": ("yr,mo,n\n1999,11,1.5\n1999,12,2.5\n2000,3,3.5", MONTHS, [0, 1, 4]),
    "named months": (
        "a;b;n\n1999;Nov;1,5\n1999;Dec;2,5\n2000;March;3,5",
        {"clock": {"column": ["a", "b"], "unit": "month"}},
        [0, 1, 4],
    ),
    "quarters": ("year,quarter,n\n1999,3,1.5\n1999,4,2.5\n2000,2,3.5", MONTHS, [0, 3, 9]),
    "year and week": (
        "year,week,n\n2020,52,1.5\n2020,53,2.5\n2021,2,3.5",
        {"clock": {"unit": "week"}},
        [0, 1, 3],
    ),
    "month ends": ("date,n\n2024-01-31,1.5\n2024-02-29,2.5\n2024-03-31,3.5", MONTHS, [0, 1, 2]),
    "day of year": ("year,doy,n\n2024,365,1.5\n2024,366,2.5\n2025,2,3.5", DAYS, [0, 1, 3]),
    "date and time": (
        "date,time,n\n2024-01-01,23:00,1.5\n2024-01-02,00:00,2.5\n2024-01-02,05:00,3.5",
        {"clock": {"unit": "hour"}},
        [0, 1, 6],
    ),
    "summer time": (
        "time,n\n2024-03-31T01:00+01:00,1.5\n2024-03-31T03:00+02:00,2.5\n2024-03-31T04:00+02:00,3.5",
        {"clock": {"unit": "hour"}},
        [0, 1, 2],
    ),
    "month first": ("date,n\n1/30/2024,1.5\n1/31/2024,2.5\n2/1/2024,3.5", DAYS, [0, 1, 2]),
    "a format": (
        "date,n\n01/02/2024,1.5\n02/02/2024,2.5\n03/02/2024,3.5",
        {"clock": {"unit": "day", "format": "%d/%m/%Y"}},
        [0, 1, 2],
    ),
    "one variable": ("time,value\n1,1.5\n2,2.5\n3,3.5", {}, [1, 2, 3]),
    "by number": (
        "7 1 1.5\n7 2 2.5\n7 4 3.5",
        {"columns": {"n": 2}, "clock": {"column": 1, "start": 0}},
        [1, 2, 4],
    ),
    "words for missing": (
        "time,n\n1,1.5\n2,n.d.\n3,2.5\n4,-99.9\n5,3.5",
        {"missing": ["n.d.", -99.9]},
        [1, 2, 3, 4, 5],
    ),
    "renamed rows": (
        "time,species,count\n1,Hare,1.5\n1,Lynx,9\n2,Hare,2.5\n3,Hare,3.5",
        {"columns": {"variable": "species", "value": "count", "n": "Hare"}},
        [1, 2, 3],
    ),
    "pasted": ("```csv\ntime,n\n1,1.5\n2,\uff12\uff0e\uff15\n3,3.5\n```\n", {}, [1, 2, 3]),
    "a footnote": ("time,n\n1,1.5\n2,2.5\n3,3.5\nTotal,7.5\nSource: our own", {}, [1, 2, 3]),
}


@pytest.mark.parametrize("kind", KINDS)
def test_other_kinds_of_table(read, kind):
    content, keys, steps = KINDS[kind]
    assert read(content, **keys) == (steps, [1.5, 2.5, 3.5])


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        ("date,n\n01/02/2024,1\n02/02/2024,2", DAYS, r"day first and month first.*clock\.format"),
        ("date,n\n2024-02-28,1\n2024-02-30,2", DAYS, "line 3: '2024-02-30' is no date"),
        ("date,n\n19580329,1\n19580405,2", {}, "holds dates"),
        ("time,n\n1700000000,1\n1700000060,2", {}, r"clock\.start"),
        ("time,n\n1,1\n2,2", DAYS, r"`clock\.unit` is for dates"),
        ("time,n\n1,1\n2,2", {"clock": {"start": 3}}, "no row lies between `clock.start`"),
        ("time,n\n1,1\n2,2", {"columns": {"n": "m"}}, "no column 'm'"),
        ("time,n\n1,1\n2,2", {"sheet": "a"}, "`sheet` has no effect"),
        ("time,n\n1,1\n2,n.d.", {}, "line 3.*`missing`"),
        ("time,n\n1,12\n2,9999\n3,14", {}, r"9999.*`missing"),
        ("time\tn\n1\t980\n2\t1.250", {}, "thousands separator"),
        ("depth,a\n2,1\n4,2\n5,1", {"columns": {"n": "a"}}, r"rises as a clock.*clock\.column"),
        ("year,season,n\n1999,1,1\n1999,2,2", {"columns": {"n": "n"}}, "'year' repeats"),
        ("year,week,n\n2016,52,1\n2016,53,2", DAYS, "line 3: the year 2016 has no week 53"),
        ("time,n,n_sd\n1,1,1\n2,2,", {}, "line 3 has no error"),
    ],
)
def test_what_has_two_readings_or_none_is_refused(read, content, keys, words):
    with pytest.raises(dacore.SpecError, match=words):
        read(content, **keys)


@pytest.mark.parametrize(
    "cells", ['980;"1,250.5";1610', "980;1.250,5;1.610", "980;1 250,5;1 610", "980;1'250.5;1'610"]
)
def test_other_cells_can_tell_what_separates_thousands(read, cells):
    rows = (f"{time};{cell}" for time, cell in enumerate(cells.split(";")))
    assert read("\n".join(["time;n", *rows]))[1] == [980, 1250.5, 1610]


def test_a_sentinel_can_be_declared_real(read):
    assert read("time,n\n1,12\n2,9999\n3,14", missing=[])[1] == [12, 9999, 14]


def test_sheets(read):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Made in the field"])
    for title, value in (("North", 1), ("South", 2)):
        sheet = book.create_sheet(title)
        sheet.append(["time", "n"])
        sheet.append([3, value])
    book.save(file)
    assert read(file.getvalue(), sheet="south") == read(file.getvalue(), sheet=2) == ([3], [2])
    with pytest.raises(dacore.SpecError, match=r"'North', 'South'.*`sheet`"):
        read(file.getvalue())


def series(values, attributes=None, times=(0, 1, 2), time_attributes=None):
    data = xr.Dataset(
        {"n": ("time", values, attributes)}, {"time": ("time", list(times), time_attributes)}
    )
    return bytes(data.to_netcdf(engine="h5netcdf"))


@pytest.mark.parametrize(
    ("calendar", "days"), [("standard", 60), ("noleap", 59), ("360_day", 60), ("all_leap", 60)]
)
def test_netcdf_times_follow_their_calendar(read, calendar, days):
    attributes = {"units": "hours since 2000-03-01 00:00:00", "calendar": calendar}
    content = series([1.0, 2, 3], None, [0, 24, 72], attributes)
    clock = {"start": "2000-01-01", "unit": "day"}
    assert read(content, clock=clock)[0] == [days, days + 1, days + 3]
    with pytest.raises(dacore.SpecError, match="holds dates"):
        read(content)


@pytest.mark.parametrize(
    ("stored", "attributes"),
    [
        (np.float32([1, 75, 3]), {"valid_max": 60.0}),
        (np.float32([1, -5, 3]), {"valid_min": np.float32(0)}),
        (np.int16([10, 700, 30]), {"scale_factor": 0.1, "valid_range": np.int16([0, 600])}),
        (np.int16([10, -32767, 30]), {"scale_factor": 0.1}),
        (np.float64([1, np.float32(-99.9), 3]), {"missing_value": np.float32(-99.9)}),
        (np.float32([1, -99.9, 3]), {"missing_value": "-99.9"}),
    ],
    ids=str,
)
def test_what_netcdf_marks_as_missing(read, stored, attributes):
    assert read(series(stored, attributes))[1] == pytest.approx([1, 3])


def test_the_default_fill_values_are_the_library_s():
    theirs = pytest.importorskip("netCDF4").default_fillvals
    assert {kind: theirs[kind] for kind in DEFAULT_FILLS} == DEFAULT_FILLS


def test_tables_in_python():
    dates = pd.to_datetime(["2024-01-30", "2024-01-31", "2024-02-01"])
    frame = pd.DataFrame(without(1, 2) / 3, pd.Index(dates, name="date"), ["x", "y", "z"])
    for table in (frame, frame.reset_index(), frame.to_xarray()):
        steps, values = table_of(spec_of(table=table, **BY_DAY))
        assert steps == [100, 200, 300]
        np.testing.assert_array_equal(values, frame)
    assert table_of(spec_of(table=frame.reset_index(drop=True)))[0] == [8, 16, 24]
    with pytest.raises(dacore.SpecError, match="DataFrame or an xarray Dataset"):
        spec_of(table="a.csv")


def test_nan_is_missing_as_a_masked_value_is():
    values = without(1, 2)
    specs = [spec_of(values=one) for one in (values, np.ma.masked_invalid(values))]
    assert specs[0] == specs[1]
    assert specs[0].observations.values[1] == [-2.9, -5.1, None]


def test_a_matrix_need_only_be_symmetric_to_its_printed_digits():
    matrix = [[2, 0.3334, 0], [0.3333, 2, 0], [0, 0, 1]]
    kept = spec_of(error={"matrix": matrix}).observations.error.matrix
    assert kept[0][1] == kept[1][0] == pytest.approx(0.33335)
    matrix[0][1] = 0.3341
    with pytest.raises(dacore.SpecError, match="not symmetric"):
        spec_of(error={"matrix": matrix})
