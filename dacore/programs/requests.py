"""What a run asks of whoever launches its programs, here or on a server, and what comes back."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, Literal, NamedTuple, Protocol

from dacore.kernels.arrays import Vector
from dacore.models.program import Program

Role = Literal["members", "truth", "diagnostics", "climatology"]
TRUTH = -1  # the truth's {member}


class Launch(NamedTuple):
    """One member over one interval. With no steps nothing runs: its first restart file is read."""

    member: int
    start: int  # the model step
    steps: int
    seed: int
    parameters: dict[str, Any]  # numbers, and a list of them for a field
    state: Vector  # NaN at masked cells
    file: str | None  # the name of the restart file that it goes on from
    sites: Sequence[
        Sequence[float]
    ] = ()  # to predict at its end: each one's element and coordinates


class Request(NamedTuple):
    """The launches of one forecast, which may all run at once."""

    key: str  # the same whenever a run asks for it again
    program: Program
    role: Role
    cycle: int  # that its window begins with; 0 before the first
    launches: list[Launch]
    launches_before: int = 0  # of the run
    is_shared: bool = False  # other runs of the study may ask for it too
    frees_files: bool = False  # if shared: no other request goes on from the same restart files


class Outcome(NamedTuple):
    """How a launch ended. It has a state or a problem."""

    state: Vector | None = None  # NaN at masked cells
    file: str | None = None
    problem: str | None = None
    exit_status: int | None = None  # negative for a signal
    stdout: str = ""  # the ends of both
    stderr: str = ""
    seconds: float = 0.0
    tries: int = 1
    folder: str | None = None  # where a failed launch's files are kept


class Launcher(Protocol):
    """Serves one run."""

    study: str  # tells its study from any other

    def begin(self, request: Request) -> None:
        """Start on a request that will be made later."""

    def outcomes(self, request: Request, files_in_use: Collection[str]) -> list[Outcome]:
        """Wait for them, or raise `Pending`. The run's other restart files may be deleted."""

    def adopt(self, files: Mapping[str, bytes]) -> None:
        """Take the restart files of a saved state."""

    def saved_files(self, names: Collection[str]) -> Mapping[str, bytes]:
        """These restart files, for a saved state."""


def who(member: int) -> str:
    return "the truth" if member == TRUTH else f"member {member}"


def failure_text(launch: Launch, outcome: Outcome, dt: float) -> str:
    if launch.steps == 0:
        return f"{who(launch.member)} cannot start: {outcome.problem}."
    span = f"from model time {launch.start * dt:g} to {(launch.start + launch.steps) * dt:g}"
    often = " twice" if outcome.tries > 1 else ""
    text = f"{who(launch.member)} failed{often} {span}: {outcome.problem}."
    stream, end = (
        ("error", outcome.stderr) if outcome.stderr.strip() else ("output", outcome.stdout)
    )
    if lines := end.strip()[-600:].splitlines()[-6:]:
        text += f' Its standard {stream} ends: "{" | ".join(map(str.strip, lines))}".'
    return text + (f" Its folder is kept in {outcome.folder}." if outcome.folder else "")
