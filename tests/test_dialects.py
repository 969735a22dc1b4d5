"""Random tables, written in random dialects, come back as they were."""

import csv
import io
from datetime import datetime, timedelta

import numpy as np
import pytest

from dacore.datasets.reading import Source
from dacore.experiment.context import Context
from dacore.experiment.spec import parse_spec
from tests.test_inputs import table_of

START = datetime(2023, 12, 25)
DATES = (
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y%m%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%Y",
    "%d %b %Y",
    "%B %d, %Y",
)
NAMES = {"x": "Alpha", "y": "beta level", "z": "Größe (m)"}


class Dialect:
    def __init__(self, random):
        def pick(*options):
            return options[random.integers(len(options))]

        self.separator, self.decimal = pick(",.", ";.", ";,", "\t.", "\t,", "|.", " .", ",,")
        self.quoting = pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
        self.end, self.encoding = pick("\n", "\r\n", "\r"), pick("utf-8", "utf-8-sig", "utf-16")
        self.number = pick("{!r}", "{:.6f}", "{:+.4f}", "{:.12E}")
        self.missing = pick("NA", "NaN", "-999", "n.d.", *[""] * (self.separator != " "))
        self.clock = pick("time", "step", None, *DATES)
        self.shape = pick("wide", "wide", "tidy" if self.clock else "wide")
        self.titles = pick([], ["Station 12"], ["# the time series of x, by us", "# 2024"])
        self.units, self.renames, self.extra, self.index = random.random(4) < 0.3
        self.index &= self.separator != " "

    def cell(self, value):
        text = self.missing if np.isnan(value) else self.number.format(float(value))
        return text if np.isnan(value) else text.replace(".", self.decimal)

    def when(self, step):
        if self.clock in DATES:
            return [(START + timedelta(days=int(step))).strftime(self.clock)]
        return [str(step)] * bool(self.clock)

    def write(self, steps, values):
        names = [*NAMES.values()] if self.renames else [*NAMES]
        header = ["date" if self.clock in DATES else self.clock] * bool(self.clock)
        pairs = list(zip(steps, values, strict=True))
        if self.shape == "wide":
            rows = [header + names, *(self.when(s) + [*map(self.cell, row)] for s, row in pairs)]
        else:
            rows = [[*header, "variable", "value"]]
            rows += [
                [*self.when(step), name, self.cell(value)]
                for step, row in pairs
                for name, value in zip(names, row, strict=True)
            ]
        if self.extra:
            rows = [[*row, "Reading" if k else "site"] for k, row in enumerate(rows)]
        if self.index:
            rows = [[str(k - 1) if k else "", *row] for k, row in enumerate(rows)]
        if self.units:
            rows.insert(1, ["[m/s]"] * len(rows[0]))
        file = io.StringIO()
        file.writelines(title + self.end for title in self.titles)
        options = {"delimiter": self.separator, "lineterminator": self.end, "quoting": self.quoting}
        csv.writer(file, **options).writerows(rows)
        return file.getvalue().encode(self.encoding)

    def keys(self):
        keys = {"missing": [self.missing]} if self.missing in ("-999", "n.d.") else {}
        keys |= {"columns": NAMES} if self.renames else {}
        if self.clock in DATES:
            keys["clock"] = {"start": START.isoformat(), "unit": "day"}
        return keys if self.clock else keys | {"every": 1}


@pytest.mark.parametrize("seed", range(4))
def test_round_trip(seed):
    random = np.random.default_rng(seed)
    for _ in range(150):
        dialect, rows = Dialect(random), random.integers(2, 12)
        steps = np.cumsum([1, *random.integers(1, 9 if dialect.clock else 2, rows - 1)])
        values = np.round(random.standard_normal((rows, 3)) * 10.0 ** random.integers(3), 2)
        values[1:][random.random((rows - 1, 3)) < 0.15] = np.nan
        content = dialect.write(steps, values)
        document = {
            "model": {"name": "lorenz63", "dt": 1},
            "method": "etkf",
            "observations": {"file": "table", **dialect.keys()},
        }
        context = Context(open_data=lambda kind, name, content=content: Source(content))
        try:
            found = table_of(parse_spec(document, context))
        except ValueError as error:
            error.add_note(content.decode(dialect.encoding))
            raise
        assert found[0] == steps.tolist(), content
        np.testing.assert_array_equal(found[1], values, err_msg=content.decode(dialect.encoding))
