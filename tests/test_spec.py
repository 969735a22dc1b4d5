"""Reading and validating specifications."""

import contextlib
import json
import re
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dacore
from dacore.experiment.catalog import about_model
from dacore.experiment.context import Context
from dacore.experiment.spec import parse_spec
from dacore.methods import METHODS
from dacore.models import MODELS
from dacore.spec.limits import Limits
from dacore.spec.merging import assign
from dacore.spec.reading import as_yaml, parse_document, parse_value
from dacore.study.plan import plan

BASE = {"model": {"name": "lorenz96", "size": 8}, "method": {"name": "etkf"}, "cycles": 10}
BAD = """
observations.error={variance: 0} | observations.error.variance | positive
observations.error={std: -1} | observations.error.std | positive
observations.error={std: [1, 2]} | observations.error.std | 2 values for 8
observations.error={std: 1, variance: 1} | observations.error | exactly one
observations.error={std: .nan} | observations.error.std | finite
observations.error={circulant: [1, 0.9]} | observations.error.circulant | not positive definite
observations={indices: [0, 1], error: {matrix: [[1, 2], [2, 1]]}} | observations.error.matrix | not positive definite
observations={indices: [0, 1], error: {matrix: [[1, 0], [0.5, 1]]}} | observations.error.matrix | not symmetric
observations.error={matrix: [[1]]} | observations.error.matrix | 8 rows
observations.indices=[8] | observations.indices | out of range
observations.indices=[-1] | observations.indices.0 | greater than or equal to 0
observations.indices=[1, 1] | observations.indices | twice
observations.indices=[] | observations.indices | selects nothing
observations.indices=3 | observations.indices | a list
observations.indices={stop: 9} | observations.indices.stop | past the end
observations.variables=[y] | observations.variables | no 'y'
observations.values=[[1, 2]] | observations.values.0 | 2 values
observations={indices: [0], values: [[1], [2]]} | cycles | only 2
observations={indices: [0], values: [[.inf]]} | observations.values.0.0 | null
observations.gaps=[{first: 11, last: 12}] | observations.gaps.0.first | at most 10
observations={indices: [0], gaps: [{first: 1, last: 2, keep: [1]}]} | observations.gaps.0.keep | never observed
observations.seconds_per_step=60 | observations.seconds_per_step | no effect
observations.dataset=abc | observations.dataset | on a server
observations.file=absent.csv | observations.file | cannot read
method.members=1 | method.members | 2
method.members=2.5 | method.members | integer
method.members=true | method.members | integer
method.member=3 | method.member | did you mean 'members'
method=etfk | method.name | did you mean
method.localization={half_width: 2} | method.localization | letkf
method.inflation={rtpp: 0.5, rtps: 0.5} | method.inflation.rtps | alternatives
method={name: 4dvar, constraint: weak} | method.constraint | model.noise
method={name: 4dvar, control_at: first_observation, observe_window_start: true} | method.observe_window_start | window_start
method={name: hybrid_gain, filter: 3dvar} | method.filter.name | must be a filter
method={name: 4denvar, localization: {half_width: 1, modes: 9}} | method.localization.modes | at most 8
method={name: 3dvar, background: {std: 1, samples: 20}} | method.background.samples | no effect
burn_in=10 | burn_in | nothing to score
cylces=5 | cylces | did you mean 'cycles'
initial.mean=[1] | initial.mean | the state has 8
initial.members=[[1, 2, 3, 4, 5, 6, 7, 8]] | method.members | at least 2
truth.model={size: 9} | truth.model.size | whole multiple
truth.model={forcin: 9} | truth.model.forcin | did you mean 'forcing'
regions={far: [99]} | regions.far | out of range
forecast_leads=3 | forecast_leads | no effect
model.size=1e9 | model.size | limit
model.dt=5 | model.dt | overflowed
rank_by=crps | rank_by | diagnostic
"""


@pytest.mark.parametrize(
    ("change", "field", "words"), [line.split(" | ") for line in BAD.strip().splitlines()]
)
def test_bad_input_names_its_field(change, field, words):
    path, _, value = change.partition("=")
    with pytest.raises(dacore.SpecError) as caught:
        dacore.run(assign(BASE, path, parse_value(value)))
    assert caught.value.faults[0].field == field
    assert words in caught.value.faults[0].message


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"model": "shallow_water", "method": "4dvar"}, "use 4denvar"),
        (
            {"model": "lorenz63", "method": {"name": "eakf", "localization": {"half_width": 1}}},
            "no grid",
        ),
        (
            {
                "method": {"name": "letkf", "localization": {"half_width": 1}},
                "observations": {"error": {"circulant": [1, 0.2]}},
            },
            "correlated",
        ),
        ({"method": "3dvar", "diagnostics": ["crps"]}, "needs an ensemble"),
    ],
)
def test_what_cannot_be_honoured_is_refused(changes, words):
    with pytest.raises(dacore.SpecError, match=words):
        parse_spec(BASE | changes)


def test_yaml_scalars():
    text = "a: 1e-3\nb: 010\nc: no\nd: 2024-01-01\ne: 1_000\ny: -.5E+1\n1: ~"
    expected = {"a": 0.001, "b": 10, "c": "no", "d": "2024-01-01", "e": 1000, "y": -5.0, "1": None}
    assert parse_document(text) == expected
    tricky = {**expected, "f": "1e3", "g": "null", "h": 1e-20}
    assert parse_document(as_yaml(tricky)) == tricky


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_spec_files_as_people_save_them(encoding):
    for text in (
        "name: Hovmöller\r\ncycles: 5\r\n",
        '{\r\n\t"name": "Hovmöller",\r\n\t"cycles": 5}',
    ):
        assert parse_document(text.encode(encoding)) == {"name": "Hovmöller", "cycles": 5}


BOMB = "a0: &a0 [1, 1, 1, 1, 1, 1, 1, 1, 1]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(9)
)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("cycles: 1\ncycles: 2", "line 2.*twice"),
        ('{"cycles": 1, "cycles": 2}', "twice"),
        ("a: [1\nb: 2", "line 2"),
        ("a: !!python/object/apply:os.getpid []", "line 1"),
        ("a: !!binary aGk=", "line 1"),
        (BOMB, "more than"),
        ("a: &a [*a]", "nest"),
        ("[" * 100_000, "nest"),
        ("- 1", "mapping"),
        ('{"name": "\\u0000"}', "not text"),
    ],
    ids=lambda value: value[:20],
)
def test_unreadable_documents(text, words):
    with pytest.raises(dacore.SpecError, match=words):
        parse_document(text)


def paths_of(document, prefix=""):
    for key, value in document.items():
        yield prefix + key
        yield from paths_of(value, f"{prefix}{key}.") if isinstance(value, dict) else ()


RICH = {
    **BASE,
    "method": {"name": "hybrid_4dvar", "localization": {"half_width": 2}},
    "regions": {"a": {}},
}
FULL = parse_spec(RICH).model_dump(mode="json")
KEYS = st.sampled_from(
    [
        "name",
        "std",
        "matrix",
        "circulant",
        "start",
        "stop",
        "x",
        "first",
        "last",
        "label",
        "sweep",
        "cycles",
    ]
)
ATOMS = (
    st.none()
    | st.booleans()
    | st.integers(-2, 9)
    | st.sampled_from([10**30, 2**53, 1e300, 1e-320])
    | st.floats()
    | KEYS
)
VALUES = st.recursive(
    ATOMS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=2),
    max_leaves=5,
)


@settings(derandomize=True, deadline=None, max_examples=1500, database=None)
@given(st.sampled_from(list(paths_of(FULL))), VALUES)
def test_any_value_anywhere_is_accepted_or_refused_clearly(path, value):
    try:
        study = plan(assign(FULL, path, value), Context(Limits(runs=1000)))
    except dacore.SpecError as error:
        assert all(fault.field and fault.message for fault in error.faults)
    else:
        dumped = study.points[0].spec.model_dump(mode="json")
        assert (
            parse_spec(json.loads(json.dumps(dumped, allow_nan=False))).model_dump(mode="json")
            == dumped
        )


def test_a_lab_adds_a_model_and_a_method_through_entry_points(tmp_path):
    (tmp_path / "lab.py").write_text(
        "from typing import Literal\n"
        "from dacore.methods.etkf import ETKF\n"
        "from dacore.models.lorenz63 import Lorenz63\n"
        "class Hot(Lorenz63):\n    name: Literal['hot'] = 'hot'\n    rho: float = 45.0\n"
        "class Ours(ETKF):\n    name: Literal['ours'] = 'ours'\n"
    )
    (info := tmp_path / "lab-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: lab\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[dalab.models]\nhot = lab:Hot\n[dalab.methods]\nours = lab:Ours\n"
    )
    program = "import dacore; print(dacore.run({'model': 'hot', 'method': 'ours', 'cycles': 9}).summary['rmse_analysis'])"
    expected = dacore.run({"model": {"name": "lorenz63", "rho": 45}, "method": "etkf", "cycles": 9})
    assert (
        float(subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path))
        == expected.summary["rmse_analysis"]
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"method": {"name": "etkf", "inflation": 1.05}},
            "write {posterior: 1.05} or {prior: 1.05}",
        ),
        (
            {"method": {"name": "ekf", "inflation": 1.05}},
            "write {prior: 1.05} or {posterior: 1.05}",
        ),
        ({"observations": {"error": 2}}, "write {std: 2} or {variance: 2}"),
        ({"method": {"name": "3dvar", "background": 2}}, "write {std: 2} or {variance: 2}"),
        ({"estimate": {"forcing": 0.5}}, "write {std: 0.5}"),
        ({"members": 20}, "as method.members"),
        ({"sweep": {"seed": 3}}, "write [3]"),
        ({"output": "all"}, "its keys are fields, every"),
    ],
)
def test_a_usual_slip_is_shown_its_right_form(changes, words):
    with pytest.raises(dacore.SpecError, match=re.escape(words)):
        parse_spec({"model": "lorenz96", "method": "etkf", **changes})


def test_short_forms_with_one_meaning():
    short = {
        "model": "lorenz96",
        "method": {"name": "letkf", "localization": 4},
        "diagnostics": "crps",
    }
    spec = parse_spec(short)
    assert (spec.method.localization.half_width, spec.diagnostics) == (4, ["crps"])
    assert (
        parse_spec(
            {**short, "method": {"name": "ienks", "inflation": 1.1}}
        ).method.inflation.posterior
        == 1.1
    )
    sweep = {"method.localization.taper": ["step"]}, {"method.localization": [3]}
    cases = [
        {"sweep": sweep[0]},
        {"method": {"localization": {"taper": "step"}}, "sweep": sweep[1]},
    ]
    tapers = [point.spec.method.localization for point in plan({**short, "cases": cases}).points]
    assert [(one.half_width, one.taper) for one in tapers] == [(4, "step"), (3, "step")]


@pytest.mark.parametrize("model", sorted(MODELS.classes.keys() - {"equations", "program"}))
def test_the_methods_on_offer_are_those_that_validate(model):
    refused = about_model({"model": model}, Limits())["refused"]
    for name in METHODS.classes:
        local = {"localization": 2} if name in ("letkf", "letks", "local_particle") else {}
        with pytest.raises(dacore.SpecError) if name in refused else contextlib.nullcontext():
            parse_spec({"model": model, "method": {"name": name, **local}})
