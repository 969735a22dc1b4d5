"""The wheel holds everything, and works away from the source."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

from tests.servers import environment

ROOT = Path(__file__).parents[1]
HOMES = {
    "dacore": "dacore",
    "dastore": "dastore",
    "dalab": "dalab",
    "daapi": "api/daapi",
    "daworker": "worker/daworker",
    "dastore_migrations": "migrations",
}


def test_the_wheel(tmp_path):
    shutil.copytree(
        ROOT,
        tmp_path / "source",
        ignore=shutil.ignore_patterns(".*", "__pycache__", "build", "*.egg-info"),
    )
    build = "from setuptools import build_meta; build_meta.build_wheel('..')"
    subprocess.run(
        [sys.executable, "-c", build], cwd=tmp_path / "source", check=True, capture_output=True
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site := tmp_path / "site")
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
    sources = {name: tmp_path / "source" / home for name, home in HOMES.items()}
    assert packed == {
        f"{name}/{path.relative_to(home)}"
        for name, home in sources.items()
        for path in home.rglob("*.*")
    }
    env = environment(data_dir=tmp_path / "data")
    for words in (["migrate"], ["presets", "zhang2007"], ["methods", "etkf"]):
        subprocess.run(
            [sys.executable, "-m", "dalab", *words],
            cwd=site,
            env=env,
            check=True,
            capture_output=True,
        )
