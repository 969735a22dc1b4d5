"""Fuzz a hand-written parser. Anything but a result or a refusal ends it, and is kept in a file.

pip install atheris
python -m tests.fuzz tables|dart|cdl|formulas [SECONDS]
"""

import contextlib
import json
import sys
import tempfile
import warnings
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["dacore"]):
    from dacore.datasets.cdl import read_cdl
    from dacore.datasets.reading import Source
    from dacore.errors import SpecError
    from dacore.experiment.context import Context
    from dacore.experiment.spec import parse_spec
    from dacore.models.source import model_source
    from dacore.text import decode

from tests import test_datasets, test_inputs, test_starts, typed
from tests.test_dialects import Dialect

MODELS = "lorenz63", test_inputs.LEVEL, {"name": "lorenz96", "size": 4}, typed.SHEET
USES = [
    {"observations": {}},
    {"initial": {}},
    {"truth": {}, "cycles": 2},
    {"observations": {"clock": {"unit": "day", "snap": True}}},
    {"observations": {"clock": {"unit": "month", "start": "1950-01-31", "snap": True}}},
    {"observations": {"columns": {"x": 1}, "missing": [-999, "n.d."]}},
    {"observations": {"clock": {"column": [0, 1], "unit": "year"}, "decimal": ","}},
    {"observations": {"every": 1, "error": {"relative": 0.1}}},
]


@contextlib.contextmanager
def refusing():
    try:
        yield
    except SpecError as error:
        # A specification's error has a field. Any other has passed through pydantic by mistake.
        assert "Value error" not in str(error) and "Assertion failed" not in str(error), error


def files(data):
    """The last byte chooses the model, and what the file is used for."""
    source, choice = Source(data[:-1]), data[-1] if data else 0
    with refusing():
        json.dumps(source.describe(unchecked=True), allow_nan=False)
    use = USES[choice % len(USES)]
    section = next(iter(use))
    document = {"model": MODELS[choice // len(USES) % len(MODELS)], "method": "etkf", **use}
    document[section] = {**use[section], "file": "fuzzed"}
    with refusing():
        spec = parse_spec(document, Context(open_data=lambda kind, name: source))
        assert spec.reading is not None
        assert (
            not spec.timeline or spec.timeline.is_network or np.isfinite(spec.timeline.value).all()
        )


def cdl(data):
    with refusing():
        read_cdl(decode(data[:-1])[0])  # bare, as `Source` excuses what NetCDF libraries raise
    files(data)


def formulas(data):
    size = (None, 6, [3, 10])[data[-1] % 3 if data else 0]
    formula, _, term = data[:-1].decode(errors="ignore").partition(";")
    model = {"name": "equations", "size": size, "equations": {"x": formula, "y": "a * x + w"}}
    model |= {"parameters": {"a": 1}, "terms": {"w": term or "y"}}
    with refusing():
        system = parse_spec({"model": model, "method": "etkf"}).model.system()
        compile(model_source(system.trees, system.grid, False, system.timed), "generated", "exec")


def _tables():
    yield from (path.read_bytes() for path in test_inputs.INPUTS.glob("*.csv"))
    yield from (one for one in test_datasets.SAME.values() if isinstance(one, str))
    yield from (content for content, _, _ in test_inputs.KINDS.values())
    for seed in range(40):
        yield Dialect(np.random.default_rng(seed)).write([1, 2, 9], test_inputs.XYZ)


TIMED_CDL = """netcdf a { dimensions: time = 2 ; variables: int time(time) ; short x(time) ;
time:units = "hours since 2000-1-1" ; time:calendar = "noleap" ; x:scale_factor = 0.1f ;
x:valid_range = 0s, 9s ; x:_FillValue = -1s ; data: time = 0, 24 ; x = 3, _ ; }"""
FORMULAS = [
    "a * (y - x) ^ 2 / -3e2;x ** y",
    "where(x[i+1] <= y[i-2], min(t, pi), max(w[i-1], abs(x)));sqrt(x) + log(y)",
    "x[i+1,j] - w[i,j-1];tanh(y[i,j+2]) * acos(x)",
]
TARGETS = {
    "tables": (files, _tables()),
    "dart": (
        files,
        [
            test_datasets.obs_sequence(),
            test_datasets.obs_sequence(lambda i: 1),
            test_starts.NETWORK,
        ],
    ),
    "cdl": (cdl, [test_starts.CDL, TIMED_CDL]),
    "formulas": (formulas, FORMULAS),
}

if __name__ == "__main__":
    target, seeds = TARGETS[sys.argv[1]]
    warnings.simplefilter("error", RuntimeWarning)  # which a user would see
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(seeds):
            content = seed.encode() if isinstance(seed, str) else seed
            for choice in (0, 1, 2, 3, 8, 11, 12):
                Path(corpus, f"{number}-{choice}").write_bytes(content + bytes([choice]))
        limits = f"-max_total_time={[*sys.argv, 600][2]}", "-timeout=10", "-max_len=2000"
        atheris.Setup(
            [sys.argv[0], corpus, f"-artifact_prefix={tempfile.gettempdir()}/", *limits], target
        )
        atheris.Fuzz()
