"""Without the extensions of numba's private classes, and on other versions of it, the bits stay."""

import ast
import json
import subprocess
import sys

import pytest

from dacore.compiler.mode import is_plain
from dacore.errors import SpecError
from tests.conftest import setting
from tests.servers import environment
from tests.test_conformance import documents
from tests.test_seams import sources

# Prints numba's version, the extensions that it has loaded, and a checksum of each array.
PROGRAM = """
import hashlib, json, sys, dacore, numba
step = lambda x, dt: 0.9 * x + 1
in_python = {
    "model": dacore.FunctionModel(step=step, size=3, noise={"std": 1}),
    "method": dacore.FunctionFilter(analyse=lambda step: (step.members + step.values) / 2),
    "cycles": 3,
}
results = [dacore.run(spec, threads=2) for spec in [*json.load(sys.stdin), in_python]]
sums = [{k: hashlib.sha256(a.tobytes()).hexdigest() for k, a in r.arrays.items()} for r in results]
loaded = [name for name in sys.modules if name.startswith("dacore.compiler.extensions")]
print(json.dumps([numba.__version__, loaded, sums]))
"""
ALL = {one.id: one.values[0] for one in documents(True)}
ON_THREADS = {
    "model": {"name": "lorenz96", "size": 3000},
    "method": {"name": "letkf", "members": 10, "localization": 3},
    "cycles": 2,
}
FEW = [ALL["lorenz63-etkf"]]
MORE = [
    *FEW,
    ALL["lorenz63-4dvar"],
    ON_THREADS,
]
# What numba's manual describes for those who extend it
DOCUMENTED = {"numba", "numba.extending", "numba.core.cgutils", "numba.core.event"}
DOCUMENTED |= {"numba.core.imputils.lower_constant"}


def outcome(specs, path="", **settings):
    env = environment(**settings) | {"PYTHONPATH": path}
    command = [sys.executable, "-c", PROGRAM]
    return json.loads(subprocess.check_output(command, input=json.dumps(specs), text=True, env=env))


@pytest.mark.timeout(900)
def test_the_switch_changes_no_bit():
    (_, extensions, usual), (_, none, plain) = outcome(FEW), outcome(FEW, plain_numba=1)
    assert extensions and not none and plain == usual


@pytest.mark.timeout(900)
@pytest.mark.parametrize("specs", [FEW, MORE], ids=["few", "more"])
def test_another_numba_needs_no_switch(specs):
    folder = setting("DALAB_TEST_OTHER_NUMBA", "a folder with another version of numba")
    (ours, _, usual), (other, none, plain) = outcome(specs), outcome(specs, folder)
    assert other != ours and not none and plain == usual


@pytest.mark.parametrize(
    ("version", "given", "expected"),
    [
        ("0.68.1", "", False),
        ("0.68.12", "0", False),
        ("0.68.1", "1", True),
        ("0.68.0", "", True),
        ("0.69.0", "0", True),
        ("0.69.0rc1", "", True),
        ("1.0.0", "", True),
    ],
)
def test_only_a_tested_version_is_extended(version, given, expected):
    assert is_plain(version, given) == expected


def test_a_setting_that_means_nothing_is_refused():
    with pytest.raises(SpecError, match="set it to 1"):
        is_plain("0.68.1", "plain")


def test_only_the_extensions_import_what_is_private():
    def imported(node):
        if isinstance(node, ast.ImportFrom) and node.module not in DOCUMENTED:
            return [f"{node.module}.{alias.name}" for alias in node.names]
        return [alias.name for alias in node.names] if isinstance(node, ast.Import) else []

    def private(*outside):
        names = (
            n for _, tree in sources(*outside) for one in ast.walk(tree) for n in imported(one)
        )
        return {name for name in names if name.startswith("numba")} - DOCUMENTED

    assert private() and not private("compiler/extensions")
