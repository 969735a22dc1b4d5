"""What figures and tables show, on screen and in print."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import dacore
from dacore.figures import run_figures, study_figures
from dacore.figures.printing import to_matplotlib
from dacore.summary.tables import latex_table
from tests import typed
from tests.test_api import SMALL

OUTBREAK = Path(__file__).parents[1] / "examples/outbreak.yaml"
GRID = {
    "method.inflation.posterior": [1.0, 1.05, 1.2],
    "method.localization.half_width": [2, 5, 20],
}


@pytest.fixture(scope="module")
def sweep():
    return dacore.run_study(
        {
            "model": "lorenz96",
            "cycles": 300,
            "method": {"name": "letkf", "members": 6},
            "sweep": GRID,
        }
    )


def test_a_thinned_band_keeps_its_true_width():
    result = dacore.run(
        {
            "model": "lorenz63",
            "method": {"name": "etkf", "inflation": {"posterior": 1.03}},
            "cycles": 20_000,
        }
    )
    whole = result.figures([0])["series"]
    band = next(trace for trace in whole.data if trace.fill)
    low, high = np.split(band.y, 2)
    cycles = np.searchsorted(result.arrays["time"], band.x[: len(low)])
    np.testing.assert_allclose(high[::-1] - low, 2 * result.arrays["analysis_std"][cycles, 0])
    marks = whole.layout.meta["zoom"]
    np.testing.assert_array_equal(result.arrays["time"][np.array(marks["cycles"]) - 1], marks["x"])
    assert "zoom" not in result.figures([0], 500, 900)["series"].layout.meta


def test_a_box_gives_a_maps_own_cells(monkeypatch):
    monkeypatch.setattr("dacore.figures.maps._MOST_CELLS_ALONG", 2)
    result = dacore.run({"model": typed.SHEET, "method": "3dvar", "cycles": 2})
    name = result.header.variables()[0]
    assert "thinned" in result.figures()[f"map_truth_{name}"].layout.title.text
    (heat, *_) = run_figures(result.header, [result.arrays], box=[1, 2, 2, 3])[
        f"map_truth_{name}"
    ].data
    np.testing.assert_allclose(heat.z, result.field("truth", name)[-1, 1:3, 2:4], rtol=1e-6)
    assert (heat.y0, heat.x0) == (1, 2)
    with pytest.raises(dacore.SpecError, match="along each axis"):
        run_figures(result.header, [result.arrays], box=[0, 99, 0, 1])


def test_a_heat_map_spends_its_colours_on_the_cells_that_held(sweep):
    figures, held = sweep.figures(), [row for row in sweep.rows if not row["diverged"]]
    heat, *marks = figures["heat_map_1"].data
    assert 0 < len(held) < 9
    assert heat.zmax <= max(row["rmse_analysis"] for row in held)
    best = next(row["parameters"].values() for row in held if row["best"])
    assert tuple(map(str, best)) in zip(marks[-1].y, marks[-1].x, strict=True)
    assert len({trace.line.color for trace in figures["lines_1"].data[:3]}) == 3


def test_a_ranking_names_a_tie(sweep):
    rows = [row | {"tied": k < 2, "best": k == 0} for k, row in enumerate(sweep.rows)]
    notes = [
        note.text for note in study_figures(rows, [], "rmse_analysis")["ranking"].layout.annotations
    ]
    assert (sum("(tie" in note for note in notes), sum("best" in note for note in notes)) == (2, 0)


def test_print_draws_the_numbers_of_every_kind_of_figure(sweep):
    twin = dacore.run({**SMALL, "diagnostics": ["rank_histogram", "trajectory"]})
    kinds = twin.figures() | sweep.figures() | twin.cycle_figures(3, 0)
    kinds |= {f"fit {k}": v for k, v in dacore.run(OUTBREAK).figures().items()}
    kinds["hovmoller"] = sweep.runs[4].figures()["hovmoller_error_x"]
    for name, figure in kinds.items():
        drawn = to_matplotlib(json.loads(figure.to_json()))  # as a client gets it
        lines = [
            np.array(line.get_ydata(), float)
            for axes in drawn.axes
            for line in axes.lines
            if name[:4] != "heat"
        ]
        for trace in figure.data:
            if trace.type == "scatter" and trace.mode == "lines" and not trace.fill:
                assert any(np.array_equal(line, trace.y, equal_nan=True) for line in lines), name
            elif trace.type == "heatmap":
                mesh = drawn.axes[0].collections[0].get_array().filled(np.nan)
                np.testing.assert_array_equal(mesh, np.array(trace.z, float))
        assert drawn.get_figwidth() == 3.4
    dated = to_matplotlib(json.loads(kinds["fit series"].to_json())).as_bytes("svg")
    assert b">Feb<" in dated


def test_print_keeps_text_as_text():
    label = r"_50% <b> $x^$ & more"
    study = dacore.run_study(
        {**SMALL, "cases": [{"label": label}, {"label": "b"}], "sweep": {"seed": [0, 1]}}
    )
    figure = study.plot("lines_1", width="page")
    assert b"_50% &lt;b&gt; $x^$ &amp; more</text>" in figure.as_bytes("svg")
    pdf = figure.as_bytes("pdf")
    assert (pdf[:4], b"/Type3" in pdf, b"/FontFile2" in pdf) == (b"%PDF", False, True)
    assert r"\_50\% \textless{}b\textgreater{} \$x\textasciicircum{}\$ \& more" in study.to_latex()
    assert "&lt;b&gt;" in study._repr_html_()
    assert r"\textbackslash{}input\{a\} & {[}1] $\pm$" in latex_table(
        [["a", "b"], [r"\input{a}", "[1] ±"]]
    )
    with pytest.raises(dacore.SpecError, match="did you mean 'ranking'"):
        study.plot("rankin")


def test_each_file_holds_what_its_name_says(server, client, tmp_path):
    experiment = client.submit(SMALL).wait()
    refused = server.cli("report", experiment.id, "-o", tmp_path / "r.pdf")
    assert (refused.returncode, "--figures" in refused.stderr, list(tmp_path.iterdir())) == (
        2,
        True,
        [],
    )
    assert experiment.report(tmp_path / "r.tex").read_text().startswith(r"\begin{tabular}")
    assert experiment.report(tmp_path / "r").read_text().startswith("<!doctype html>")
    reply = server.http.get(f"/v1/runs/{experiment.id}-0/figures/errors?format=png")
    assert (reply.headers["content-type"], reply.content[1:4]) == ("image/png", b"PNG")
    (tmp_path / "a.json").write_text(json.dumps(SMALL))
    options = "--figures", tmp_path / "figures", "--figure-format", "svg", "--cycle", 3
    assert server.cli("run", tmp_path / "a.json", *options).returncode == 0
    for name in ("series", "cycle_state"):
        assert re.search("<svg.*</text>", (tmp_path / f"figures/{name}.svg").read_text(), re.S)
