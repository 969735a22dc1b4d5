"""What the tests of programs share."""

import json
import sys
from pathlib import Path

import psutil

from tests.servers import is_alive

SCRIPT = str(Path(__file__).with_name("program.py"))
PLACEHOLDERS = ["{input}", "{output}", "{start}", "{steps}", "{member}", "{seed}", "{forcing}"]
SHAPE = {"size": 5, "dt": 0.05, "parameters": {"forcing": 8}}
TYPED = {
    "name": "equations",
    "equations": {"x": "(x[i+1] - x[i-2]) * x[i-1] - x[i] + forcing + sin(t)"},
    **SHAPE,
}
BASE = {
    "method": {"name": "etkf", "members": 4},
    "cycles": 3,
    "burn_in": 0,
    "observations": {"every": 2},
    "truth": {"spinup_steps": 20},
}


class Bench:
    """A folder in which tests/program.py finds its rules and keeps its journal."""

    def __init__(self, folder):
        self.folder, self.work = Path(folder), Path(folder) / "work"

    def keys(self, format="text", **more):
        python = [sys.executable, "-S"] if format == "text" else [sys.executable]
        command = [*python, SCRIPT, str(self.folder), *PLACEHOLDERS]
        return {"command": command, "format": format, **SHAPE, **more}

    def spec(self, format="text", model=None, **keys):
        return BASE | {"model": {"name": "program", **self.keys(format, **(model or {}))}} | keys

    def register(self, file="programs.yaml", **programs):
        (self.folder / file).write_text(json.dumps(programs))
        return self.folder / file

    def rules(self, *rules):
        (self.folder / "draft").write_text(json.dumps(rules))
        (self.folder / "draft").replace(self.folder / "rules")

    def journal(self, **wanted):
        path = self.folder / "journal"
        lines = map(json.loads, path.read_text().split("\n")[:-1] if path.exists() else [])
        return [line for line in lines if wanted.items() <= line.items()]

    def forget(self):
        (self.folder / "journal").unlink(missing_ok=True)

    def processes(self):
        """Of the program, and what it has started."""
        found = psutil.process_iter(["cmdline"])
        words = {SCRIPT, str(self.folder)}
        return [one for one in found if words <= set(one.info["cmdline"] or ()) and is_alive(one)]

    def left_behind(self):
        return self.processes() + list(self.work.glob("dalab-work-*/launch"))

    def work_folders(self):
        return list(self.work.glob("dalab-work-*"))
