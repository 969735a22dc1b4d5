"""The example package, installed as a lab would install it, and run in a process of its own."""

import ast
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.servers import environment

PACKAGE = Path(__file__).parents[1] / "examples/my_lab"
PLANE = {
    "model": {"name": "brusselator", "size": 6},
    "cycles": 40,
    "truth": {"spinup_steps": 100},
    "initial": {"covariance": {"std": 0.3}},
}
SQUARES = {"operator": {"square": "u^2", "v": "v"}, "sample": 30}
LOCAL = {"name": "serial_enkf", "localization": {"half_width": 2}}


@pytest.fixture(scope="module")
def dalab_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    shutil.copytree(PACKAGE, folder / "source")
    options = "--quiet --no-index --no-build-isolation --no-deps --target site ./source"
    subprocess.run(
        [sys.executable, "-m", "pip", "install", *options.split()], cwd=folder, check=True
    )

    def run(spec):
        (folder / "spec.json").write_text(json.dumps(spec))
        command = [sys.executable, "-m", "dalab", "run", "spec.json", "--json"]
        env = environment() | {"PYTHONPATH": str(folder / "site")}
        return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)

    return run


@pytest.mark.xdist_group("plugins")
class TestInstalled:
    def errors(self, done):
        assert done.returncode == 0, done.stderr
        return [row["rmse_analysis"] for row in json.loads(done.stdout)["rows"]]

    def test_its_methods_on_its_model(self, dalab_run):
        methods = ["denkf", "global_denkf", LOCAL, "4dvar", "free_run"]
        cases = [{"method": method} for method in methods]
        built_in, copied, local, variational, free = self.errors(
            dalab_run({**PLANE, "observations": SQUARES, "cases": cases})
        )
        assert copied == pytest.approx(built_in, rel=1e-9)
        assert max(local, variational) < 0.5 * free

    def test_a_method_that_cycles_for_itself(self, dalab_run):
        cases = [{"method": {"name": "nudging", "share": 1}}, {"method": "free_run"}]
        spec = {
            "model": "advection",
            "cycles": 20,
            "observations": {"error": {"std": 1e-6}},
            "cases": cases,
        }
        nudged, free = self.errors(dalab_run(spec))
        assert nudged < 2e-6 < 0.5 < free

    def test_a_method_is_refused_what_it_does_not_declare(self, dalab_run):
        refused = dalab_run({**PLANE, "observations": SQUARES, "method": "nudging"})
        assert "nudging does not declare `applies_operators`" in " ".join(refused.stderr.split())


def test_it_imports_only_the_plugin_module():
    nodes = [
        node for path in PACKAGE.rglob("*.py") for node in ast.walk(ast.parse(path.read_text()))
    ]
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    modules |= {name.name for node in nodes if isinstance(node, ast.Import) for name in node.names}
    assert modules - sys.stdlib_module_names == {"dacore.plugin", "numpy"}
