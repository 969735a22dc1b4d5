"""Files as agencies and instruments write them: each gives its right series, or asks."""

import gzip
import io
import re
import zipfile
from datetime import datetime, time, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import yaml

import dacore
from dacore.datasets.dates import read_start
from dacore.experiment.context import Context
from dacore.experiment.spec import parse_spec
from dacore.spec.merging import merge
from dacore.study.plan import plan

FILES = Path(__file__).parent / "inputs/files"
MODEL = {"name": "equations", "equations": {"x": "0"}, "dt": 1}
HOURS = {"clock": {"unit": "hour"}}
ONLY_X = {"columns": {"x": "x"}}
DAYS, WEEKS, MONTHS = ({"clock": {"unit": unit}} for unit in ("day", "week", "month"))


def twin(name, **keys):
    spec = yaml.safe_load((FILES / f"{name}.yaml").read_text())
    spec["observations"]["file"] = str(FILES / spec["observations"]["file"])
    return merge(spec, {"observations": keys})


def series(spec):
    """The step and the value of each observation."""
    timeline = parse_spec(spec).timeline
    return np.repeat(timeline.steps, np.diff(timeline.starts)).tolist(), timeline.value.tolist()


@pytest.fixture
def spec_of(tmp_path):
    def made(content, **keys):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.txt"
        path.write_bytes(
            content if isinstance(content, bytes) else content.replace("|", "\n").encode()
        )
        observations = {"file": str(path), "error": {"std": 1}, **keys}
        return {"model": MODEL, "method": "etkf", "observations": observations}

    return made


def advice(spec, key):
    """What the refusal says to write for that key."""
    with pytest.raises(dacore.SpecError) as refusal:
        parse_spec(spec)
    return yaml.safe_load(re.search(f"`{key}: ([^`]+)`", str(refusal.value))[1])


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "keys", "steps", "ends"),
    [
        ("two_regions", {"where": {"region": "north"}}, range(8), (11, 18)),
        ("buoy_minutes", {}, [*range(4), *range(5, 18)], (8, 9.7)),
        ("buoy_names", {}, [*range(4), *range(5, 18)], (8, 9.7)),
        ("gauge_zone", {}, range(8), (100, 107)),
        ("epiweek_gap", {"clock": {"weeks": "mmwr"}}, range(8), (1, 2.4)),
        ("epiweek_gap", {"clock": {"weeks": "iso"}}, [0, 1, 2, 3, 5, 6, 7, 8], (1, 2.4)),
        ("epiweek_53", {}, range(8), (1, 2.4)),
        ("elapsed_over_24h", {}, range(0, 31, 3), (0.05, 1.004)),
        ("series_in_rows", {}, range(10), (7, 36)),
        ("wells_in_rows", {}, range(8), (0.1, 0.358)),
        ("year_by_month", {}, range(48), (0, 0.06)),
        ("seasons", {}, range(24), None),
        ("numbers_above_header", {}, range(10), (14.5, 19)),
        ("numbers_above_header", {"skip_rows": 3}, range(10), (14.5, 19)),
        ("timestamp_start", {}, range(8), (14, 16.1)),
        ("year_hash_day", {}, range(20), (20.1, 22)),
        ("window", {}, range(0, 290, 10), None),
        ("window", {"clock": {"stop": "2021-04-10"}}, range(0, 100, 10), None),
    ],
)
def test_a_twin_gives_its_series(name, keys, steps, ends):
    found, values = series(twin(name, **keys))
    assert found == list(steps) and ends in (None, (values[0], values[-1]))


@pytest.mark.parametrize(
    ("spec", "k"),
    [
        (twin("two_runs", where={"run": "a"}), 0.3),
        (twin("two_runs", where={"run": "B"}), 0.3),
        (twin("other_subjects_input"), 0.2),
        (twin("other_subjects_input", where={"ID": 1}), 0.2),
    ],
)
def test_a_twin_gives_its_rate(spec, k):
    assert dacore.run(spec).summary["estimates"]["k"]["mean"] == pytest.approx(k, rel=0.1)


def test_one_step_fits_every_group():
    spec = twin("two_runs")
    rows = dacore.run_study(spec | {"sweep": advice(spec, "sweep")}).rows
    assert [row["parameters"] for row in rows] == [{"observations.where.run": g} for g in "ab"]
    for row, group in zip(rows, "ab", strict=True):
        alone = dacore.run(twin("two_runs", where={"run": group})).summary
        assert row["estimates"]["k"]["mean"] == alone["estimates"]["k"]["mean"]
    assert len({row["problem"] for row in rows}) == 2  # so that neither is called the best


GROUPS = {  # the first is always 1, 2, 3
    "words": "time,region,x|1,north,1|2,north,2|3,north,3|1,south,7|2,south,8|3,south,9",
    "interleaved": "time,lake,x|1,no,1|1,yes,7|2,no,2|2,yes,8|3,no,3|3,yes,9",
    "numbers": "ID,time,x|007,1,1|007,2,2|007,3,3|8,1,7|8,2,8",
    "doses": "time,dose,x|1,0.5,1|1,2.5,7|2,0.5,2|2,2.5,8|3,0.5,3|3,2.5,9",
    "staggered": "Subject,time,x|A,1,1|A,2,2|A,3,3|B,1.5,7|B,2.5,8",
    "a dotted title": "time,site.name,x|1,St. A: 1,1|2,St. A: 1,2|3,St. A: 1,3|1,B,7|2,B,8",
    "tidy": "time,station,variable,value|1,a,x,1|2,a,x,2|3,a,x,3|1,b,x,7|2,b,x,8",
    "across": "well,1,2,3|A1,1,2,3|A2,7,8,9",
}


@pytest.mark.parametrize("name", GROUPS)
def test_groups_are_refused_and_the_advice_gives_one_or_each(spec_of, name):
    spec = spec_of(GROUPS[name])
    assert (
        series(merge(spec, {"observations": {"where": advice(spec, "where")}})) == ([1, 2, 3],) * 2
    )
    each = spec | {"sweep": advice(spec, "sweep"), "model": MODEL | {"dt": 0.5}}
    firsts = [point.spec.timeline.value[0] for point in plan(each).points]
    assert firsts == [1, 7]


def test_two_columns_are_asked_in_turn_and_swept_together(spec_of):
    rows = [f"{t},{site},{sex},{t}" for site, sex in ("af", "am", "bf") for t in (1, 2)]
    spec = spec_of("|".join(["time,site,sex,x", *rows]))
    assert advice(merge(spec, {"observations": {"where": {"site": "a"}}}), "where") == {"sex": "f"}
    sweep = {"observations.where.site": "each", "observations.where.sex": "each"}
    points = plan(spec | {"sweep": sweep}).points
    assert ["".join(point.spec.observations.where.values()) for point in points] == [
        "af",
        "am",
        "bf",
    ]


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("time,x|1,1|1,2|2,3|2,4", {}),
        ("time,replicate,x|1,1,1|1,2,2|2,1,3|2,2,4", {}),
        ("time,sample,x|1,s1,1|1,s2,2|2,s3,3|2,s4,4", {}),
        ("time,heat,x|1,20.1,1|1,20.3,2|2,20.2,3|2,20.1,4", {"columns": {"x": "x"}}),
        ("time,x,x_std|1,1,1|1,2,2|2,3,1|2,4,2", {}),
        ("time,tube,x|1,a,1|1,b,2|2,a,3|2,b,4", {"replicates": "tube"}),
        ("time,tube,x|1,a,1|1,b,2|2,a,3|2,b,4|1,c,9", {"where": {"tube": ["a", "b"]}}),
    ],
)
def test_true_replicates_are_all_used(spec_of, content, keys):
    assert series(spec_of(content, **keys)) == ([1, 1, 2, 2], [1, 2, 3, 4])


def test_a_stored_experiment_keeps_what_it_pooled(spec_of):
    assert len(parse_spec(spec_of(GROUPS["words"]), Context(is_stored=True)).timeline.value) == 6


def test_where_holds_for_a_truth_and_an_input_in_their_own_files(spec_of):
    spec = spec_of(GROUPS["words"], where={"region": "south"})
    file = spec["observations"]["file"]
    model = MODEL | {"equations": {"x": "u"}, "inputs": {"u": {"file": file, "column": "x"}}}
    parsed = parse_spec(spec | {"model": model, "truth": {"file": file}})
    assert (
        parsed.truth_table.states.ravel().tolist() == parsed.model.inputs["u"].values == [7, 8, 9]
    )


def test_doses_in_rows_of_their_own_still_feed_the_input(spec_of):
    columns = {"variable": "CMT", "value": "DV", "x": "2"}
    spec = spec_of("time,CMT,AMT,DV|0,1,100,NA|1,2,0,5|2,2,0,4", columns=columns)
    model = MODEL | {
        "equations": {"x": "u"},
        "inputs": {"u": {"column": "AMT", "between": "pulse"}},
    }
    assert parse_spec(spec | {"model": model}).model.inputs["u"].values == [100, 0, 0]


CLOCKS = {  # each has its rows at steps 0, 1 and 2
    "an hour beside a date": ("date,hour,x|2024-01-01,23,1|2024-01-02,0,2|2024-01-02,1,3", HOURS),
    "hhmm": ("Year,DOY,hhmm,x|2024,1,2300,1|2024,1,2400,2|2024,2,100,3", HOURS),
    "half hours": ("Year,DoY,Hour,x|2024,1,22.5,1|2024,1,23.5,2|2024,2,0.5,3", HOURS),
    "am and pm": ("date,time,half,x|2024-01-01,11:00,AM,1|2024-01-01,12:00,PM,2|2024-01-01,1:00,PM,3", HOURS),
    "a day of the year and a time": ("year,month,doy,clock,x|2024,1,1,23:00,1|2024,1,2,00:00,2|2024,1,2,01:00,3", HOURS | ONLY_X),
    "weeks beside months": ("year,month,week,x|2019,1,2,1|2019,1,3,2|2019,1,4,3", WEEKS | ONLY_X),
    "two digits": ("YY MM DD hh x|98 12 31 23 1|99 01 01 00 2|99 01 01 01 3", HOURS),
    "UTC+2": ("t,x|2024-03-31 01:00 UTC+1,1|2024-03-31 03:00 UTC+2,2|2024-03-31 04:00 GMT+02:00,3", HOURS),
    "names of zones": ("t,x|11/06/2022 01:00 EDT,1|11/06/2022 01:00 EST,2|11/06/2022 02:00 EST,3", {"clock": {"unit": "hour", "format": "%m/%d/%Y %H:%M"}}),
    "a column of offsets": ("date,utc_offset,x|2024-10-27 02:00,2,1|2024-10-27 02:00,1,2|2024-10-27 03:00,1,3", HOURS),
    "a region": ("date,timezone,x|2024-03-31 01:00,Europe/Oslo,1|2024-03-31 03:00,Europe/Oslo,2|2024-03-31 04:00,Europe/Oslo,3", HOURS),
    "UTC beside a zone": ("date_utc,tz,x|2022-11-06 05:00,EDT,1|2022-11-06 06:00,EST,2|2022-11-06 07:00,EST,3", HOURS),
    "week dates": ("week,x|2015-W52,1|2015-W53,2|2016-W01,3", WEEKS),
    "days of weeks": ("date,x|2015-W53-6,1|2015-W53-7,2|2016-W01-1,3", DAYS),
    "epiweeks": ("epiweek,x|201551,1|201552,2|201601,3", WEEKS),
    "a season's name": ("season,year,week,x|2019-20,2019,52,1|2019-20,2020,1,2|2019-20,2020,2,3", WEEKS),
    "ordinal dates": ("date,x|2024-365,1|2024-366,2|2025-001,3", DAYS),
    "packed ordinals": ("date,x|2024365,1|2024366,2|2025001,3", DAYS),
    "serial dates": ("Date,x|45291,1|45292,2|45293,3", {"clock": {"unit": "day", "start": "2023-12-31"}}),
    "serial on request": ("when,x|45291.5,1|45292.5,2|45293.5,3", {"clock": {"unit": "day", "column": "when", "format": "serial"}}),
    "elapsed": ("Time,x|99:00:00,1|100:00:00,2|101:00,3", HOURS),
    "elapsed days": ("Time,x|0 days 23:00:00,1|1 days 00:00:00,2|1 days 01:00:00,3", HOURS),
    "a workbook's durations": (workbook([["Time", "x"], *([timedelta(hours=22 + k), k] for k in (1, 2, 3))]), HOURS),
    "its times of day": (workbook([["Time", "x"], [time(23), 1], [datetime(1900, 1, 1), 2], [datetime(1900, 1, 1, 1), 3]]), HOURS),
    "seasons first": ("SEAS YR x|OND 2001 1|NDJ 2001 2|DJF 2002 3", MONTHS),
    "months and their mean": ("Year,Jan,Feb,Mar,Apr,Mean|2001,1,2,3,,2", MONTHS),
    "an unfinished year": ("YEAR JAN FEB MAR APR MAY|2001 1 2 3", MONTHS),
    "years across": ("Country Name,Code,1960,1961,1962|Chad,TCD,1,2,3", {}),
    "a total beside dates": ("Area,2024-01-03,2024-01-02,2024-01-01,Total|Chad,3,2,1,6", DAYS),
    "months in a foreign year": ("Jahr,Jan,Feb,Mar,Apr|2001,1,2,3,NA", MONTHS),
    "an empty label": ("State,Land,2024-01-01,2024-01-02,2024-01-03|,Chad,1,2,3|Bay,Fiji,7,8,9", DAYS | {"where": {"Land": "Chad"}}),
    "dates along a row": ("Date,2024-01-01,2024-01-02,2024-01-03|x,1,2,3", DAYS),
    "numbers as wide as the header": ("44.8,-67.9|day,x|1,1|2,2|3,3", {}),
    "skipped lines": ("1,5|2,6|3,7|day,x|1,1|2,2|3,3", {"skip_rows": 3}),
    "a period": ("time,x|3,9|5,1|6,2|7,3|8,9", {"clock": {"start": 5, "stop": 7}}),
    "all of the last day": ("date,x|2024-01-01 12:00,1|2024-01-02 12:00,2|2024-01-03 12:00,3|2024-01-04 12:00,9", {"clock": {"unit": "day", "stop": "2024-01-03"}}),
}  # fmt: skip


@pytest.mark.parametrize("name", CLOCKS)
def test_a_clock(spec_of, name):
    content, keys = CLOCKS[name]
    assert series(spec_of(content, **keys)) == ([0, 1, 2], [1, 2, 3])


@pytest.mark.parametrize("zone", ["UTC+2", "GMT+2", "utc+02:00", "CEST", "+02:00"])
def test_a_zone_has_the_usual_sign(zone):
    assert read_start(f"1970-01-01 05:00 {zone}", None, 0) == 3 * 3600


@pytest.mark.parametrize(
    ("content", "column"),
    [
        ("date,time,x|2024-01-01,0,1|2024-01-01,100,2|2024-01-01,200,3", None),
        ("date,hour,x|2024-01-01,0,1|2024-01-01,1,2|2024-01-01,2,3", "date"),
        ("day,hour,x|1,23,1|2,0,2|2,1,3", "day"),
    ],
)
def test_a_part_of_the_clock_that_is_left_out_is_asked_about(spec_of, content, column):
    spec = spec_of(content, clock={"unit": "hour", "column": column})
    followed = merge(spec, {"observations": {"clock": {"column": advice(spec, "clock.column")}}})
    assert series(followed) == ([0, 1, 2], [1, 2, 3])


def zipped(**files):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


TABLE = b"time,x\n1,-1.5\n2,1431\n"


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("time,x|1,(1.5)|2,1431", {}),
        ("time;x|1;1,5-|2;1431", {}),
        (gzip.compress(TABLE), {}),
        (zipped(table=TABLE, README="about it"), {}),
        (zipped(book=workbook([["time", "x"], [1, -1.5], [2, 1431]])), {}),
        (
            workbook([["time", "x", "twice"], [1, -1.5, "=2*B2"], [2, 1431, "=2*B3"]]),
            {"columns": {"x": "x"}},
        ),
    ],
    ids=range(6),
)
def test_other_spellings_and_packings(spec_of, content, keys):
    assert series(spec_of(content, **keys)) == ([1, 2], [-1.5, 1431])


def test_points_between_semicolons_are_asked_about(spec_of):
    spec = spec_of("time;x|1;1.431|2;2.007")
    assert series(merge(spec, {"observations": {"decimal": advice(spec, "decimal")}}))[1] == [
        1431,
        2007,
    ]


GHCN = "USC00011084192601TMAX" + "  122  6" * 31
REFUSALS = [
    ("year,week,x|2015,52,1|2016,1,2", WEEKS, "`clock.weeks: mmwr`"),
    ("year,week,x|2016,52,1|2016,53,2", WEEKS, "line 3: the year 2016 has no week 53"),
    ("year,month,x|68,12,1|69,1,2", MONTHS, "is no date"),
    ("time,x|1,1", {"clock": {"weeks": "iso"}}, "`clock.weeks` has no effect"),
    ("date,tz,x|2024-01-01 01:00,IST,1|2024-01-01 02:00,IDT,2", HOURS, "line 2: the zone 'IST'"),
    ("time,x|22:00,1|23:00,2|00:00,3", HOURS, "line 4: the times pass midnight"),
    ("time,x|1,-1|2,(2)", {}, "line 3, column x: '(2)' may not be negative"),
    ("time,x|1,1", {"clock": {"start": 5}}, "the file runs from 1 to 1"),
    (GROUPS["words"], {"where": {"region": "nord"}}, "no row has 'nord' in 'region'; did you mean"),
    (GROUPS["words"] + "|4,North,4", {"where": {"region": "north"}}, "a few rows have 'North'"),
    (GROUPS["words"], {"where": {"area": "north"}}, "no column 'area'"),
    (GROUPS["words"], {"where": {"region": False}}, "put a word such as no in quotes"),
    (
        workbook([["time", "x"], [1, "=1+1"], [2, "=B2"]]),
        {},
        "line 2, column x: the formula has no",
    ),
    (zipped(a=TABLE, b=TABLE), {}, "holds 'a', 'b'; unpack it"),
    (gzip.compress(TABLE)[:-9], {}, "cannot be read as gzip"),
    (gzip.compress(bytes(2**20)) * 201, {}, "unpacks to over 200 MB"),
    (f"{GHCN}|{GHCN}", {}, "GHCN's fixed widths, which dalab does not read; read it in Python"),
]


@pytest.mark.parametrize(("content", "keys", "words"), REFUSALS, ids=[one[2] for one in REFUSALS])
def test_a_refusal(spec_of, content, keys, words):
    with pytest.raises(dacore.SpecError, match=re.escape(words)):
        parse_spec(spec_of(content, **keys))
