"""One launch, from its working folder to its outcome. It is the same here and on a server."""

import json
import os
import re
import shutil
import signal
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from dacore.errors import SpecError
from dacore.kernels.arrays import Array, Vector
from dacore.models.commands import filled, number_text
from dacore.models.program import Program
from dacore.programs import exchange, folders
from dacore.programs.exchange import Unusable
from dacore.programs.processes import Exit, Keeper
from dacore.programs.requests import Launch, Outcome, who

TRIES = 2
_LOG_BYTES = 2000
_SUFFIXES = {"text": ".txt", "netcdf": ".nc"}
_NOT_TEXT = re.compile(r"\x1b\[[0-9;]*[A-Za-z]|[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class RestartFiles(Protocol):
    """Where they wait between launches."""

    def fetch(self, name: str, target: Path) -> None: ...

    def store(self, source: Path) -> str:
        """It may move the file away. Returns its name."""


def working_folder(keeper: Keeper) -> Path:
    return keeper.folder / "launch"


def _end_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - _LOG_BYTES, 0))
            return _NOT_TEXT.sub("", file.read(_LOG_BYTES).decode(errors="replace"))
    except OSError:
        return ""


def with_logs(outcome: Outcome, folder: Path) -> Outcome:
    """With the ends of what the program in this folder has printed so far."""
    stdout, stderr = _end_of(folder / "stdout.log"), _end_of(folder / "stderr.log")
    return outcome._replace(stdout=stdout, stderr=stderr)


def _why(ended: Exit, program: Program) -> str | None:
    if ended.error:
        return f"it could not be started ({ended.error})"
    if ended.status is None:
        return f"it was stopped at its `timeout` of {program.timeout:g} s"
    if ended.status in (-signal.SIGXFSZ, 128 + signal.SIGXFSZ):
        return f"it wrote a file above its `max_file_mb` of {program.file_bytes / 2**20:g}"
    if ended.status < 0:
        name = signal.strsignal(-ended.status) or "unknown"
        return f"it was ended by signal {-ended.status} ({name})"
    return f"it ended with exit status {ended.status}" if ended.status else None


class _Try:
    def __init__(self, program: Program, launch: Launch, files: RestartFiles, keeper: Keeper):
        self.program, self.launch, self.files, self.keeper = program, launch, files, keeper
        self.folder, (self.layout, self.is_in_files) = working_folder(keeper), program.exchanged()
        self.predictions = self.folder / "predicted.txt"
        suffix = _SUFFIXES[program.format]
        self.input, self.output = self.folder / f"input{suffix}", self.folder / f"output{suffix}"

    def _make_folder(self) -> None:
        if self.program.template is None:
            self.folder.mkdir()
            return
        # A link stays one, so that large data need no copy. It must reach as far from here.
        template = self.program.path(self.program.template)
        shutil.copytree(template, self.folder, symlinks=True)
        self.folder.chmod(0o700)
        for link in filter(Path.is_symlink, self.folder.rglob("*")):
            target = (template / link.relative_to(self.folder)).resolve()
            if not target.is_relative_to(template.resolve()):
                link.unlink()
                link.symlink_to(target)
        # An output that came with the template would pass for the program's.
        for path in (
            self.input,
            self.output,
            self.folder / "parameters.json",
            *self._more_files().values(),
        ):
            path.unlink(missing_ok=True)

    def _more_files(self) -> dict[str, Path]:
        """By their placeholders."""
        fields = {name: self.folder / f"field_{name}.txt" for name in self.program.fields or ()}
        listed = {"observations": self.folder / "observations.txt", "predicted": self.predictions}
        return fields | (listed if self.program.predicted else {})

    def _write_more(self) -> None:
        paths, cells = self._more_files(), self.layout.cells
        for name in self.program.fields or ():
            exchange.write_text(paths[name], np.broadcast_to(self.launch.parameters[name], cells))
        if self.program.predicted:
            lines = (
                " ".join([self.program.variables[int(row) // cells], *map(number_text, place)])
                for row, *place in self.launch.sites
            )
            paths["observations"].write_text("".join(f"{line}\n" for line in lines), "utf-8")

    def _write_input(self) -> Array | None:
        """Returns the masked cells, if a restart file says which they are."""
        program, launch, state = self.program, self.launch, self.launch.state[self.is_in_files]
        self._write_more()
        if program.format == "text":
            return exchange.write_text(self.input, state)  # type: ignore[func-returns-value]
        is_new = not (launch.file or program.restart)
        if launch.file:
            self.files.fetch(launch.file, self.input)
        elif program.restart:
            shutil.copyfile(program.restart_path(launch.member), self.input)
        else:
            exchange.create_netcdf(self.input, self.layout)
        mask = exchange.write_netcdf(self.input, state, self.layout, is_new=is_new)
        return None if is_new and not mask.any() else mask

    def _words(self) -> list[str]:
        launch, dt = self.launch, self.program.dt
        values = {name: str(path) for name, path in self._more_files().items()}
        numbers = {name: one for name, one in launch.parameters.items() if name not in values}
        in_json = numbers | {name: values[name] for name in self.program.fields or ()}
        values |= {name: number_text(value) for name, value in numbers.items()}
        values |= {
            "input": str(self.input),
            "output": str(self.output),
            "start": number_text(launch.start * dt),
            "end": number_text((launch.start + launch.steps) * dt),
            "steps": str(launch.steps),
            "member": str(launch.member),
            "seed": str(launch.seed),
            "parameters": str(self.folder / "parameters.json"),
        }
        if "parameters" in self.program.placeholders():
            Path(values["parameters"]).write_text(json.dumps(in_json), "ascii")
        return [filled(word, values) for word in self.program.words()]

    def _read_output(self, mask: Array | None) -> Vector:
        if not self.output.is_file():
            raise Unusable(f"is missing; write it to {{output}}, which is {self.output.name}")
        state = np.zeros(len(self.is_in_files))
        if self.program.format == "text":
            state[self.is_in_files] = exchange.read_text(self.output, self.layout)
        else:
            state[self.is_in_files] = exchange.read_netcdf(self.output, self.layout, mask)
        if rows := [int(site[0]) for site in self.launch.sites]:
            state[rows] = exchange.read_predictions(self.predictions, len(rows))
        return state

    def outcome(self) -> Outcome:
        program = self.program
        try:
            self._make_folder()
            mask, words = self._write_input(), self._words()
        except Unusable as error:
            return Outcome(problem=f"its input {error}")
        except OSError as error:
            return Outcome(problem=f"its working folder could not be made ({error})")
        more = program.environment or {}
        ended = self.keeper.run(words, self.folder, more, program.timeout, program.file_bytes)
        outcome = with_logs(Outcome(exit_status=ended.status, seconds=ended.seconds), self.folder)
        if problem := _why(ended, program):
            return outcome._replace(problem=problem)
        try:
            state = self._read_output(mask)
            file = self.files.store(self.output) if program.format == "netcdf" else None
        except Unusable as error:
            return outcome._replace(problem=f"its output {error}")
        except OSError as error:
            return outcome._replace(problem=f"its output could not be read ({error.strerror})")
        return outcome._replace(state=state, file=file)


def _first_state(program: Program, member: int) -> Outcome:
    read = exchange.read_text if program.format == "text" else exchange.read_first_netcdf
    layout, is_in_files = program.exchanged()
    state = np.zeros(len(is_in_files))
    try:
        state[is_in_files] = read(program.restart_path(member), layout)
        return Outcome(state)
    except Unusable as error:
        return Outcome(problem=f"its `restart` {error}")
    except OSError as error:
        return Outcome(problem=f"its `restart` cannot be read ({error.strerror})")


def _refusal(program: Program, parameters: dict[str, Any]) -> str | None:
    """An estimated parameter can leave its range after validation."""
    try:
        program.check_ranges(parameters)
    except SpecError as error:
        field, message = error.faults[0]
        return f"it was not launched, as {field.removeprefix('parameters.')} {message}"
    are_finite = all(np.isfinite(value).all() for value in parameters.values())
    return None if are_finite else "a parameter is not finite"


def perform(
    program: Program, launch: Launch, files: RestartFiles, keeper: Keeper, tries: int = TRIES
) -> Outcome:
    """`program` has its command. Raises CancelledError if the keeper is stopped."""
    from dacore.programs.keeper import remove

    if launch.steps == 0:
        return _first_state(program, launch.member)
    if problem := _refusal(program, launch.parameters):
        return Outcome(problem=problem)
    folder = working_folder(keeper)
    for number in range(1, tries + 1):
        try:
            outcome = _Try(program, launch, files, keeper).outcome()._replace(tries=number)
            if outcome.problem is None:
                break
            if number == tries:
                label = who(launch.member).removeprefix("the ").replace(" ", "-")
                outcome = outcome._replace(folder=folders.keep_failed(folder, label))
        finally:
            remove(str(folder))
    return outcome
