"""Every shell block of the manual, as a new user would run it."""

import contextlib
import os
import re
import shutil
import signal
import sys
from pathlib import Path

import pytest

from tests.conftest import need, setting
from tests.servers import Process, environment, free_port, scratch_database, until

ROOT = Path(__file__).parents[1]
PAGES = sorted(path.name for path in ROOT.glob("docs/*.md") if "```sh" in path.read_text())
pytestmark = [pytest.mark.xdist_group("manual"), pytest.mark.timeout(900)]

# What only a lab has, and what would take many minutes
STAND_INS = {
    "postgresql://dalab@db/dalab": "$LAB_DATABASE",
    "postgresql://dalab@db:6432/dalab": "$LAB_DATABASE",
    "redis://broker:6379/0": "$LAB_BROKER",
    "--host 0.0.0.0": "--host 127.0.0.1",
    "--workers 16": "--workers 1",
    "--until-idle 60": "--until-idle 1",
    "scripts/build-wheel": "scripts/build-wheel --level x86-64-v3 --only spec.yaml",
    "dalab report ID": 'dalab report "$(dalab submit spec.yaml --wait --json | first_id)"',
    "dalab reproduce zhang2007": "begun dalab reproduce zhang2007",
    "dalab reproduce l63das_gaps": "begun dalab reproduce l63das_gaps",
}
FUNCTIONS = """
first_id() { python -c "import json, sys; print(json.load(sys.stdin)['id'])"; }
begun() { timeout 4 "$@" || [ $? = 124 ]; }
docker() { shift; case $1 in up) docker-compose config --quiet;; exec) shift 2; "$@";; esac; }
mpirun() { cp restart_in.nc restart_out.nc; }
answering() { until dalab list >/dev/null 2>&1 || [ $? = 4 ]; do sleep 0.5; done; }
"""
_SERVING = re.compile(r"^(.*dalab (?:serve|api)\b[^#\n]*)(#.*)?$", re.MULTILINE)
_WORKING = re.compile(r"^(dalab worker[^#\n]*)(#.*)?$", re.MULTILINE)


def blocks_of(path, languages="sh"):
    return re.findall(rf"```({languages})\n(.*?)```", path.read_text(), re.DOTALL)


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """It serves, after the README's first command. Unless asked to, it does not install anew."""
    folder = tmp_path_factory.mktemp("manual") / "dalab"
    ignored = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "dist", "ring")
    shutil.copytree(ROOT, folder, ignore=ignored)
    ((_, first),) = blocks_of(ROOT / "README.md")
    start, check = (line.partition("#")[0].split() for line in first.splitlines())
    assert check == ["./check"]  # which runs this test
    programs = folder / ".venv/bin"
    if not os.environ.get("DALAB_TEST_INSTALL"):
        programs, start = Path(sys.executable).parent, ["dalab", "serve", "--example"]
    port = free_port()
    env = environment(data_dir=folder.parent / "data", port=port, url=f"http://127.0.0.1:{port}")
    env["PATH"] = f"{programs}{os.pathsep}{env['PATH']}"
    with Process(
        ["sh", "-c", 'cd "$0" && exec "$@"', folder, *start], folder.parent / "log", env
    ) as server:
        until(
            lambda: server.popen.poll() is not None or "is serving" in server.log.read_text(), 600
        )
        assert "Its figures" in server.log.read_text()
        yield folder, env


def run(command, folder, env):
    with Process(
        ["sh", "-c", 'cd "$0" && exec "$@"', folder, *command], folder.parent / "page.log", env
    ) as page:
        try:
            assert page.popen.wait() == 0, page.log.read_text()[-3000:]
        finally:
            with contextlib.suppress(ProcessLookupError):  # what it left serving
                os.killpg(page.popen.pid, signal.SIGTERM)
            page.log.unlink()


def script_of(page):
    """Servers go to the background. A block that is a script of its own runs in a subshell."""
    parts = [FUNCTIONS]
    for _, text in blocks_of(ROOT / "docs" / page):
        for written, instead in STAND_INS.items():
            text = text.replace(written, instead)
        text = _WORKING.sub(r"\1 &", _SERVING.sub(r"\1 & answering", text))
        parts.append(f"(set -- 1 8\n{text})" if text.startswith("#!") else text)
    return "\n".join(parts)


def test_the_tutorial(clone):
    """Each YAML or CSV block names its file in a first comment; the others are run."""
    folder, env = clone
    blocks = blocks_of(ROOT / "docs/tutorial.md", "yaml|csv|sh|python")
    assert len(blocks) > 8
    shutil.copy(folder / "examples/outbreak.csv", folder)
    for language, text in blocks:
        if language in ("yaml", "csv"):
            (folder / text.split()[1]).write_text(text)
        else:
            run(["sh", "-ec", text] if language == "sh" else ["python", "-c", text], folder, env)


@pytest.mark.parametrize("page", [page for page in PAGES if page != "tutorial.md"])
def test_the_shell_blocks(clone, page, tmp_path):
    setting("DALAB_TEST_INSTALL", "which lets it install dalab anew, and build a wheel")
    need(
        shutil.which("nf-config") and shutil.which("docker-compose"), "nf-config and docker-compose"
    )
    (folder, env), script = clone, script_of(page)
    (folder / "spec.yaml").write_text("{model: lorenz63, method: etkf, cycles: 100}")
    (folder / "examples/program/input.nc").touch()
    if "answering\n" in script.removeprefix(FUNCTIONS):  # it starts a server of its own
        port = free_port()
        own = {"PORT": port, "URL": f"http://127.0.0.1:{port}", "DATA_DIR": tmp_path}
        env = env | {f"DALAB_{key}": str(value) for key, value in own.items()}
    with scratch_database(setting("DALAB_TEST_POSTGRES_URL", "a PostgreSQL server")) as database:
        lab = {"LAB_DATABASE": database, "DALAB_QUEUE": database.rpartition("/")[2]}
        lab |= {"LAB_BROKER": setting("DALAB_TEST_REDIS_URL", "a Redis server")}
        run(["sh", "-exc", script], folder, env | lab | {"SLURM_CPUS_PER_TASK": "1"})
