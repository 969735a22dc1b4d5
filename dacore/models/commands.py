"""A program's command: its placeholders, and the files that it names."""

import os
import re
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path

from dacore.errors import SpecError, quoted

PLACEHOLDERS = "input", "output", "start", "end", "steps", "member", "seed", "parameters"
OF_PREDICTIONS = "observations", "predicted"  # two more, for a program that has any
_BRACED = re.compile(r"\{(\{[^\W\d]\w*\})\}|\{([^\W\d]\w*)\}")  # {{name}} stands for {name}
_SCRIPTS = ".py", ".sh", ".r", ".jl", ".m", ".pl", ".js"


def placeholders_in(words: Sequence[str]) -> list[str]:
    return [found[2] for word in words for found in _BRACED.finditer(word) if found[2]]


def filled(word: str, values: Mapping[str, str]) -> str:
    return _BRACED.sub(lambda found: found[1] or values[found[2]], word)


def number_text(value: float) -> str:
    """It reads back exactly. A whole number has no point, so that it reads as an integer too."""
    return repr(float(value)).removesuffix(".0")


def located(command: Sequence[str], folder: Path, template: Path | None) -> list[str]:
    """With whole paths for the user's own files, as a launch runs in another folder.

    Those are the program, a script after its interpreter, and what begins with ./ or ../.
    """

    def whole(word: str, place: int) -> str:
        is_script = place == 1 and word.lower().endswith(_SCRIPTS)
        is_own = place == 0 or is_script or word.startswith(("./", "../"))
        if not is_own or (place == 0 and "/" not in word and shutil.which(word)):
            return word
        if template and not word.startswith("../") and os.path.exists(template / word):
            return f"./{word}" if place == 0 and "/" not in word else word
        path = folder / os.path.expanduser(word)
        return str(path) if os.path.exists(path) else word

    return [whole(word, place) for place, word in enumerate(command)]


def check_executable(program: str, folder: Path, template: Path | None) -> None:
    """`program` is the first word, as `located` gives it."""
    if "/" not in program and shutil.which(program):
        return
    path = (template or folder) / program
    if not os.path.isfile(path):
        places = "on the PATH, " * ("/" not in program) + "in the template, " * bool(template)
        remedy = "make each argument an item of the list" if " " in program else "correct its path"
        raise SpecError("", f"{quoted(program)} is no file {places}in {folder}; {remedy}")
    if not os.access(path, os.X_OK):
        remedy = "run `chmod +x` on it, or put its interpreter before it"
        raise SpecError("", f"{quoted(path.name)} is not executable; {remedy}")
