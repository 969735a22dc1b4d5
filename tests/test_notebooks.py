"""The notebooks run, and show their tables and figures."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from tests.conftest import library

FOLDER = Path(__file__).parents[1] / "examples/notebooks"


@pytest.mark.parametrize("name", ["first_filter", "fit_your_data", "your_own_method"])
def test_a_notebook(name):
    notebook = nbformat.read(FOLDER / f"{name}.ipynb", 4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": FOLDER}}).execute()
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        shown = cell.outputs[-1].get("data", {})
        if ".plot(" in cell.source:
            assert shown.keys() & {"image/svg+xml", "image/png"}
        elif cell.source.endswith(("result", "study")):
            assert "<table>" in shown["text/html"]


def test_the_learned_correction_helps_on_unseen_truths():
    library("jax")
    notebook = nbformat.read(FOLDER / "learn_a_correction.ipynb", 4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": FOLDER}}).execute()
    wrong, corrected, perfect = map(
        float, re.findall(r"0\.\d+", notebook.cells[-1].outputs[0].text)
    )
    assert perfect < corrected < (wrong + perfect) / 2
