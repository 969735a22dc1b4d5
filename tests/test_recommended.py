"""Recommended settings: that they hold, keep what is given, and are stored as plain values."""

import logging
import re

import numpy as np
import pytest

import dacore
from dacore.experiment.spec import parse_spec
from dacore.methods import METHODS
from dacore.models import MODELS
from dacore.recommended.table import table
from dacore.study.plan import plan
from dacore.study.stored import stored
from tests import typed
from tests.problems import OUTBREAK, RING, ROESSLER, UNKNOWN
from tests.servers import numbers_of

BUILT_IN = sorted(MODELS.classes.keys() - {"equations", "program"})
OURS = METHODS.built_in


def recommended(name, **keys):
    return {"name": name, "recommended": True, **keys}


def method_of(model, method, **more):
    return parse_spec({"model": model, "method": method, **more}).method.model_dump()


def assert_holds(spec, repeats=2):
    (row,) = dacore.run_study(spec | {"repeats": repeats, "output": {"fields": []}}).rows
    assert row["succeeded"] == repeats and not row["diverged"], row["hints"]
    return row


@pytest.mark.parametrize("model", BUILT_IN)
def test_the_table_is_of_today_s_defaults(model):
    """If this fails, run `python -m benchmarks.recommending MODEL`."""
    for name in OURS:
        try:
            method = method_of(model, recommended(name))
        except dacore.SpecError:
            assert "settings" not in table()[model].get(name, {}), name
        else:
            assert method["chosen_by"] == "table", name


@pytest.mark.parametrize("more", [{}, {"estimate": {"forcing": {"std": 1}}}], ids=["state", "fit"])
@pytest.mark.parametrize("model", [*BUILT_IN, ROESSLER, RING | {"size": 6000}], ids=str)
def test_every_method_that_a_refusal_names_is_accepted(model, more):
    if more:
        parameter = next(iter(MODELS.parse(model).named_parameters()), None)
        more = (
            {"estimate": {parameter: {"std": 0.1}}}
            if model in ("lorenz63", "lorenz96", ROESSLER)
            else {}
        )
    for name in OURS:
        for keys in ({}, {"recommended": True}, {"localization": 2}):
            try:
                method_of(model, {"name": name, **keys}, **more)
            except dacore.SpecError as error:
                field, message = error.faults[0]
                offered = set(re.findall(r"\w+", message.rpartition("; ")[2])) & set(OURS)
                assert offered or field != "method.name", message
                for other in offered:
                    method_of(model, {"name": other, "recommended": "recommended" in keys}, **more)


@pytest.mark.parametrize(
    "name", [name for name in OURS if name not in ("esmda", "ies", "free_run")]
)
@pytest.mark.parametrize("model", ["lorenz63", "lorenz96"])
def test_a_pair_holds_or_is_refused_at_once(model, name):
    spec = {"model": model, "method": recommended(name), "cycles": 300, "seed": 7}
    if "settings" in table()[model].get(name, {}):
        row = assert_holds(spec, 1)
        assert row["rmse_analysis"] < 0.6 * row["innovation"]["observation_error"]
    else:
        with pytest.raises(dacore.SpecError, match=r"^method\.name: .*; use \w+"):
            plan(spec)


@pytest.mark.parametrize("title", UNKNOWN)
def test_auto_holds_by_rules(title):
    row = assert_holds(UNKNOWN[title] | {"method": "auto", "cycles": 300})
    assert row["chosen_by"] == "rules" and 0.6 < row["spread_analysis"] / row["rmse_analysis"] < 1.8


def test_an_estimate_of_b_that_overflows_is_made_on_another_truth():
    method = {"name": "3dvar", "recommended": True}
    summary = dacore.run({"model": ROESSLER, "method": method, "cycles": 300, "seed": 116}).summary
    assert summary["rmse_analysis"] < summary["innovation"]["observation_error"]


def test_auto_fits_the_outbreak():
    estimates = dacore.run(OUTBREAK | {"method": "auto"}).summary["estimates"]
    for name, true in {"beta": 0.6, "gamma": 0.25}.items():
        low, high = estimates[name]["interval"]
        assert low < true < high < low + 0.2 * true


def test_the_intervals_of_auto_hold_the_true_parameter():
    fit = {"estimate": {"rho": {"mean": 26, "std": 2}}, "cycles": 25, "repeats": 60}
    runs = dacore.run_study({"model": "lorenz63", "method": "auto", **fit}).runs
    low, high = np.transpose([run.summary["estimates"]["rho"]["interval"] for run in runs])
    assert ((low < 28) & (high > 28)).mean() >= 0.87 and (high - low).mean() < 3


def test_a_name_alone_keeps_its_plain_defaults():
    method = method_of("lorenz96", "etkf")
    assert (
        method["inflation"]["posterior"] == 1 and not {"recommended", "chosen_by"} & method.keys()
    )
    assert method_of("kuramoto_sivashinsky", "letkf")["inflation"]["posterior"] == 1
    assert method_of("lorenz96", {"name": "letkf", "localization": 4})["members"] == 40


@pytest.mark.parametrize("name", ["letkf", "letks", "local_particle"])
def test_a_missing_key_brings_the_recommended_settings(name):
    assert method_of("lorenz96", name) == method_of("lorenz96", recommended(name))
    assert method_of("lorenz96", {"name": name, "localization": None}) == method_of(
        "lorenz96", name
    )
    with pytest.raises(dacore.SpecError, match=r"has no grid; use (etk[fs]|particle)$"):
        method_of("lorenz63", name)


def test_so_does_one_that_is_missing_in_a_hybrid():
    hybrid = method_of("lorenz96", {"name": "hybrid_gain", "filter": "letkf"})
    assert hybrid["filter"]["localization"] and hybrid["chosen_by"] == "table"
    wide = method_of(typed.SHEET | {"size": [40, 40]}, {"name": "4denvar", "localization": 3})
    assert wide["localization"]["half_width"] == 3 and wide["localization"]["modes"] > 1


def test_given_keys_are_kept():
    own = {"inflation": {"rtpp": 0.3}, "localization": {"half_width": 2, "taper": "step"}}
    method = method_of("lorenz96", recommended("letkf", members=9, **own))
    assert (method["members"], method["localization"]["half_width"]) == (9, 2)
    assert method["inflation"] == {
        "prior": 1,
        "posterior": 1,
        "rtpp": 0.3,
        "rtps": 0,
        "adaptive": False,
    }
    assert method_of("lorenz96", recommended("eakf", localization=None))["localization"] is None
    background = method_of("lorenz96", recommended("3dvar", background={"std": 2}))["background"]
    assert background == {"std": 2, "scale": 1}
    hybrid = method_of("lorenz96", recommended("hybrid_gain", filter={"members": 6}))["filter"]
    assert (hybrid["name"], hybrid["members"]) == ("letkf", 6)
    alone = method_of("lorenz96", {"name": "hybrid_gain", "filter": recommended("eakf")})
    assert alone["background"] == {"std": 0.5, "scale": 1} and alone["filter"]["localization"]


def test_fewer_members_get_a_narrower_localisation_and_hold():
    study = dacore.run_study(
        {"model": "lorenz96", "method": "auto", "sweep": {"method.members": [6, 12, 30]}}
    )
    widths = [row["settings"]["method.localization.half_width"] for row in study.rows]
    assert widths == sorted(set(widths)) and not any(row["diverged"] for row in study.rows)
    assert [row["chosen_by"] for row in study.rows] == ["rules", "rules", "table"]
    assert "looks too good beside them" in study.rows[2]["hints"][-1]


def test_given_members_and_correlated_errors_are_respected():
    start = {"members": np.random.default_rng(0).normal(5, 3, (7, 3)).tolist()}
    assert method_of("lorenz63", "auto", initial=start)["members"] == 7
    correlated = {"error": {"circulant": [1, 0.4]}}
    assert_holds({"model": "lorenz96", "method": "auto", "observations": correlated, "cycles": 200})


def test_a_stored_specification_does_not_depend_on_the_table(monkeypatch):
    spec = {"model": "lorenz96", "method": "auto", "cycles": 30}
    first, kept = dacore.run(spec), stored(plan(spec)).spec
    assert kept["method"]["name"] == "letkf" and "recommended" not in kept["method"]
    monkeypatch.setitem(table()["lorenz96"]["letkf"], "settings", {"members": 5, "localization": 1})
    assert numbers_of(dacore.run(kept).summary) == numbers_of(first.summary)
    assert numbers_of(dacore.run(spec).summary) != numbers_of(first.summary)


@pytest.mark.parametrize("model", ["lorenz96", RING, ROESSLER], ids=["table", "grid", "no grid"])
def test_auto_is_continued_with_the_bits_of_one_run(model, tmp_path):
    spec = {"model": model, "method": "auto", "cycles": 6}
    dacore.run(spec).save(tmp_path / "first.nc")
    second = dacore.run(spec | {"resume": str(tmp_path / "first.nc")})
    whole = dacore.run(spec | {"cycles": 12})
    np.testing.assert_array_equal(second.arrays["analysis"], whole.arrays["analysis"][6:])


def test_a_search_starts_from_the_recommended_settings():
    search = plan({"model": "lorenz96", "method": "auto", "tune": "auto"}).points[0].search
    method = method_of("lorenz96", "auto")
    wanted = method["inflation"]["posterior"], method["localization"]["half_width"]
    assert tuple(search.start.values()) == wanted
    assert plan({"model": RING, "method": "auto", "tune": "auto"}).points[0].search


def test_what_cannot_be_recommended_is_refused():
    own = dacore.FunctionFilter(analyse=lambda step: step.members, recommended=True)
    with pytest.raises(dacore.SpecError, match="no recommended settings for function"):
        plan({"model": "lorenz63", "method": own})
    with pytest.raises(dacore.SpecError, match="needs the model"):
        dacore.analyse(np.eye(3), np.eye(3), np.ones(3), {"std": 1}, method=recommended("etkf"))
    with pytest.raises(dacore.SpecError, match=r"needs a B.* give method\.background"):
        plan(OUTBREAK | {"method": recommended("4dvar")})


def test_a_python_model_gets_rules():
    model = dacore.FunctionModel(step=lambda state, dt: 0.9 * state + 1, size=30, dt=1.0)
    assert (
        dacore.run({"model": model, "method": "auto", "cycles": 5}).spec.method.chosen_by == "rules"
    )


def test_on_a_server_and_the_command_line(server, client, tmp_path, caplog):
    spec = {"model": "lorenz96", "method": "auto", "cycles": 50}
    assert "the table of tuned settings" in client.validate(spec)["reading"][0]
    experiment = client.submit(spec).wait()
    assert experiment.spec["method"] == method_of("lorenz96", "auto")
    assert numbers_of(experiment.runs[0].summary) == numbers_of(dacore.run(spec).summary)
    assert "method: auto" in server.cli("methods").stdout.splitlines()[0]
    assert re.search(r"lorenz96 .* members=\d+", server.cli("methods", "letkf").stdout)
    study = spec | {"method": recommended("etkf"), "cases": [{}, {"method": "enkf"}]}
    with caplog.at_level(logging.WARNING):
        client.submit(study)
    assert "does not take recommended" in caplog.text
