"""What validation asks of a specification whose model or truth is a program."""

import hashlib
import json
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from dacore.errors import SpecError, within
from dacore.experiment.context import Context
from dacore.kernels.arrays import Array
from dacore.methods.ensemble.filter import EnsembleMethod
from dacore.models import Model
from dacore.models.program import Program
from dacore.models.registrations import VARIABLE
from dacore.output.saved import NO_UPLOADED_FILES
from dacore.spec.mesh import POINT, as_mesh

if TYPE_CHECKING:
    from dacore.experiment.spec import Spec

FILES = "restart_files"  # in a saved state, JSON: {role: [[step, [each member's]], ...]}
_FILE_NAME = re.compile("[0-9a-f]{24}")


def allowed(model: Model, context: Context) -> Model:
    """Every program passes here before any of its keys is acted on."""
    if not isinstance(model, Program):
        return model
    if model.command and not context.may_give_commands:
        remedy = f"have it registered in {VARIABLE}, and write `program: NAME`"
        raise SpecError("command", f"a server runs no command from a request; {remedy}")
    if model.command:
        return model.with_positions_read()
    return model if context.is_stored else model.as_registered()


def files_in(arrays: Mapping[str, Array]) -> dict[str, Any]:
    return dict(json.loads(str(arrays.get(FILES, "{}"))))


def file_names_in(arrays: Mapping[str, Array]) -> set[str]:
    groups = (names for steps in files_in(arrays).values() for _, names in steps)
    return {name for names in groups for name in names if name}


def truth_lineage(spec: "Spec") -> str:
    """The same for all specifications whose truths take the same launches, in the same repeat."""
    assert spec.nature
    identity: list[Any] = [
        spec.nature.model_dump(mode="json", exclude={"min_members"}),
        [spec.seed, spec.truth.initial_state, spec.truth.spinup_steps, spec.forecast_steps],
        [spec.truth_at_every_step, spec.output.state and spec.method.window_length],
        [repr(spec.resume), spec.observations.interval, spec.length],
    ]
    identity += [[spec.model.dt]] * (spec.correspondence.substeps > 1)
    steps = spec.steps_at(0, spec.length + 1).tobytes() if spec.record else b""
    return hashlib.sha256(json.dumps(identity).encode() + steps).hexdigest()


def predicted_by(model: Model) -> list[int]:
    """The numbers of the variables that a program writes for their observations alone."""
    return model.layout().positions(model.predicted or []) if isinstance(model, Program) else []


def sites_at(spec: "Spec", step: int) -> list[list[float]]:
    """The element and the coordinates of each observation that a program must predict then."""
    record, cells = spec.timeline, spec.layout.cells
    if not (record and (own := predicted_by(spec.model))) or step not in record.steps[1:]:
        return []
    cycle, mesh = int(np.searchsorted(record.steps, step, "right")) - 1, as_mesh(spec.layout.grid)
    records = np.arange(*record.starts[cycle : cycle + 2])
    records = records[np.isin(record.left[records] // cells, own)]
    rows = record.left[records]
    places = mesh.positions.table[rows % cells]
    if record.has_coordinates:
        places = mesh.coordinates_of(record.fraction[records, -POINT:])
    return list(np.column_stack([rows, places]).tolist())


def _check_predicted(spec: "Spec", model: Program) -> None:
    if spec.timeline is None or spec.quantities or spec.has_truth:
        problem = "is for given observations of `variables`, without a truth"
        raise SpecError("model.predicted", f"{problem}; give observations.file alone")
    if spec.method.assimilates and not isinstance(spec.method, EnsembleMethod):
        problem = f"{spec.method.name} cannot tell how model.predicted depends on the state"
        raise SpecError("method.name", f"{problem}; use an ensemble filter or smoother")
    if not spec.origin and sites_at(spec, 0):
        problem = "some lie at step 0, before the program can predict them"
        raise SpecError("observations", f"{problem}; give an earlier clock.start")
    if not spec.timeline.has_coordinates and spec.timeline.fraction.any():
        raise SpecError("observations", "some lie between cells; give them `coordinates`")


def _check_lengths(spec: "Spec", program: Program) -> None:
    """A program that is not told how far to go can only go one distance."""
    if program.placeholders() & {"steps", "end"}:
        return
    intervals = (
        np.diff(spec.steps_at(0, spec.length + 1)) if spec.record else [spec.longest_interval]
    )
    lengths = {*np.ravel(intervals).tolist(), *np.diff(spec.forecast_leads_in_steps).tolist()} - {0}
    if len(lengths) > 1:
        problem = f"launches last from {min(lengths)} to {max(lengths)} steps, and are not told so"
        raise SpecError("command", f'{problem}; add "{{steps}}" or "{{end}}"')


def _check_launchable(spec: "Spec", model: Program, context: Context, members: int) -> None:
    if context.is_stored:
        return
    program = model.launchable()
    program.check_parameters_used(spec.observations.formulas)
    _check_lengths(spec, program)
    if context.may_give_commands:  # a server's files may lie on its workers alone
        program.check_files(members)


def _check_saved_files(spec: "Spec", context: Context) -> None:
    assert spec.origin and spec.resume
    arrays, files, size = spec.origin.arrays, spec.origin.files, spec.layout.size
    damaged = SpecError("resume", "its state is damaged; save or download it again")
    try:
        held, names = files_in(arrays), file_names_in(arrays)
    except (ValueError, TypeError):
        raise damaged from None
    if names and not (context.may_give_commands or spec.resume.run):
        raise SpecError("resume", NO_UPLOADED_FILES)
    are_sound = all(name in files for name in names) and all(map(_FILE_NAME.fullmatch, files))
    if not are_sound or ("masked" in arrays and arrays["masked"].shape != (size,)):
        raise damaged
    if "truth_masked" in arrays and arrays["truth_masked"].shape != arrays["truth"].shape[:1]:
        raise damaged
    for role, key, model in (("members", "model", spec.model), ("truth", "truth", spec.nature)):
        has_files = isinstance(model, Program) and model.format == "netcdf"
        if model and has_files != (role in held):
            problem = "had none" if has_files else "had restart files, which this one cannot use"
            raise SpecError(key, f"in the saved run it {problem}; keep its `format`")


def check_programs(spec: "Spec", context: Context) -> None:
    """Once all else has been completed."""
    if spec.origin:
        _check_saved_files(spec, context)
    if isinstance(spec.nature, Program):
        with within("truth.model" if spec.truth.model else "model"):
            _check_launchable(spec, spec.nature, context, 1)
    if not isinstance(model := spec.model, Program):
        return
    if model.predicted:
        _check_predicted(spec, model)
    members = spec.method.ensemble_size
    with within("model"):
        _check_launchable(spec, model, context, 1 if spec.origin else max(members, 1))
    if 0 < members < (model.min_members or 0):
        raise SpecError("model.min_members", f"is above the {members} members; use at most that")
    for kind in spec.diagnostic_kinds if model.format == "netcdf" else ():
        if kind.forecasts(spec):
            problem = f"{kind.name} starts forecasts that have no restart files of their own"
            raise SpecError("diagnostics", f"{problem}; use `forecast_steps`, or remove it")
