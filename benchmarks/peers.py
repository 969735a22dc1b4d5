"""Other programs, each in a process of its own and in an environment that they share."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

HERE = Path(__file__).parent
_FORTRAN = "utils", "parameters", "helmholtz", "calc", "qgflux", "qgstep", "interface"
_FIND = "import importlib.util; print(importlib.util.find_spec('dapper').origin)"


def environment_with(peer, *packages):
    """The Python that PEER_PYTHON names, or that of an environment made here."""
    own = HERE.parent / f".venv-{peer.lower()}/bin/python"
    python = Path(os.environ.get(f"{peer}_PYTHON") or own)
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", python.parents[1]], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *packages], check=True)
    return python


def peers_python():
    """DAPPER 1.9 needs Python 3.12."""
    return environment_with("DAPPER", "dapper", "jax", "meson", "ninja")


def has_ocean():
    """Builds DAPPER's Fortran model, if it has not been. That takes gfortran."""
    python = peers_python()
    folder = Path(subprocess.check_output([python, "-c", _FIND], text=True)).parent / "mods/QG/f90"
    if not any(folder.glob("py_mod*.so")):
        sources = (f"{name}.f90" for name in _FORTRAN)
        path = {"PATH": f"{python.parent}{os.pathsep}{os.environ['PATH']}"}
        command = [python, "-m", "numpy.f2py", "-c", *sources, "-m", "py_mod"]
        subprocess.run(command, cwd=folder, env=os.environ | path, stdout=subprocess.DEVNULL)
    return any(folder.glob("py_mod*.so"))


def command_for(name, python=None):
    return [python or peers_python(), HERE / f"peer_{name}.py"]


@contextmanager
def peer(name, python=None, **settings):
    """A function that asks it one question. It idles in between, while we take our turn."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    environment = os.environ | {"MPLBACKEND": "agg", **settings}
    with subprocess.Popen(command_for(name, python), env=environment, **pipes) as process:

        def ask(question):
            print(question, file=process.stdin, flush=True)
            return next(json.loads(line) for line in process.stdout if line.startswith("["))

        yield ask
