"""A run whose model or truth is a program: its tracks, and what they hand from window to window."""

import functools
import json
from collections.abc import Iterator, Mapping

import numpy as np

from dacore.driver.saving import SavingPoint
from dacore.experiment.launches import launches_of
from dacore.experiment.programs import FILES, files_in, sites_at, truth_lineage
from dacore.experiment.spec import Spec
from dacore.kernels.arrays import Array, Indices
from dacore.models.program import Program
from dacore.output.fields import Chunk, dims_of
from dacore.programs.requests import Launcher, Role
from dacore.programs.tracks import Course, Track


class Launching:
    def __init__(
        self, spec: Spec, repeat: int, launcher: Launcher, saving: SavingPoint | None
    ) -> None:
        self.spec, self.repeat, self.launcher = spec, repeat, launcher
        seed = int(np.random.SeedSequence([spec.seed, repeat]).generate_state(1)[0])
        masked = np.zeros(spec.layout.size, bool)
        sites = functools.lru_cache(maxsize=1)(functools.partial(sites_at, spec))
        self.course = Course(launcher, seed, masked, self._files_in_use, sites)
        self.course.kept_steps = {self._step_of(0), self._step_of(saving.cycle if saving else 0)}
        self.tracks: dict[Role, Track] = {}
        self._held: set[str] = set()  # the files of the window's start, and of a saved state
        if spec.origin:
            launcher.adopt(spec.origin.files)

    def _step_of(self, cycle: int) -> int:
        return int(self.spec.steps_at(cycle, cycle + 1)[0])

    def track(self, program: Program, role: Role, lineage: str = "") -> Track:
        if role not in self.tracks:
            self.tracks[role] = Track(self.course, program, role, lineage)
        return self.tracks[role]

    @functools.cached_property
    def truth(self) -> Track | None:
        if not isinstance(nature := self.spec.nature, Program):
            return None
        track = self.track(nature, "truth", f"{truth_lineage(self.spec)} {self.repeat}")
        link = self.spec.correspondence
        track.substeps = link.substeps
        if not link.has_same_state:
            track.masked = np.zeros(link.nature.size, bool)
        return track

    @property
    def _true_mask(self) -> Array | None:
        """If nature has a state of its own."""
        return (
            self.truth.masked
            if self.truth and self.truth.masked is not self.course.masked
            else None
        )

    def masked_by_now(self) -> Array:
        """Of the model's state, by either program."""
        if (own := self._true_mask) is not None:
            self.course.masked |= self.spec.correspondence.sampled(own, False)
        return self.course.masked

    @functools.cached_property
    def members(self) -> Track | None:
        model = self.spec.model
        return self.track(model, "members") if isinstance(model, Program) else None

    def spec_for(self, role: Role) -> Spec:
        """The specification, with a model that is launched in this role."""
        if not isinstance(model := self.spec.model, Program):
            return self.spec
        spec = self.spec.model_copy(
            update={"model": model.with_propagator(self.track(model, role))}
        )
        vars(spec).pop("working_model", None)
        return spec

    def climatology(self, identity: str) -> Track | None:
        """For a long free run, which all runs that give this identity share."""
        if not isinstance(model := self.spec.model, Program):
            return None
        track = self.tracks["climatology"] = Track(self.course, model, "climatology", identity)
        return track

    def start_members(self) -> None:
        """Learn the mask, and give members that start near the truth its restart file."""
        ours, true = self.members, self.truth
        if ours is None or ours.program.format != "netcdf":
            return
        if ours.program.first_files and self.spec.initial.start != "restart":
            ours.first_states(1)
        if (
            true
            and self.spec.initial.start == "truth"
            and ours.program.is_same_program(true.program)
            and self.spec.correspondence.has_same_state
        ):
            ours.files = dict(true.files)

    def _files(self) -> set[str]:
        lists = (names for track in self.tracks.values() for names in track.files.values())
        return {name for names in lists for name in names if name}

    def _files_in_use(self) -> set[str]:
        return self._files() | self._held

    def begin_window(self, done: int, saved_files: set[str], passes: int = 0) -> None:
        """After that many cycles of this run, or passes over its whole record."""
        self.course.cycle = self.spec.cycles_before + done + 1
        self.course.asked = passes * self.spec.length
        self.course.first_step, self._held = self._step_of(done), self._files() | saved_files

    def end_window(self, done: int, past_steps: Indices | None) -> None:
        """The next one starts here, or at the oldest step that the method returns to."""
        now, returns = self._step_of(done), past_steps is not None and not self.spec.method.smooths
        earlier = past_steps[:1].tolist() if past_steps is not None and returns else []
        kept = {"members": {now, *earlier}, "truth": {now}}
        for role, track in self.tracks.items():
            track.keep_only(kept.get(role, set()))

    @functools.cached_property
    def _expected_launches(self) -> int:
        return max(launches_of(self.spec).counted, 1)

    @property
    def progress(self) -> float:
        return min(self.course.launches / self._expected_launches, 1.0)

    def counts(self) -> dict[str, Array]:
        """For a checkpoint. A continued run counts afresh."""
        return {"launch_counts": np.array([self.course.launches, self.course.failed_members])}

    def restore_counts(self, saved: Mapping[str, Array]) -> None:
        self.course.launches, self.course.failed_members = saved["launch_counts"].tolist()

    def remarks(self, masked_observations: int) -> Iterator[str]:
        spec, failed = self.spec, self.course.failed_members
        if failed:
            which = (
                "One forecast of a member was"
                if failed == 1
                else f"{failed:,} forecasts of members were"
            )
            yield f"{which} given up, and replaced from the other members."
        if masked := int(self.course.masked.sum()):
            yield (
                f"The program masks {masked:,} of the state's {spec.layout.size:,} values. They "
                "are left out of the scores and the output, and so is any observation of them"
                + (f": {masked_observations:,} of those given." if masked_observations else ".")
            )
        starts_alike = self.truth and not (spec.truth.initial_state or spec.truth.spinup_steps)
        if starts_alike and spec.initial.start == "restart" and not spec.origin:
            yield (
                "The truth and the first estimate start from the same restart file, which makes "
                "the first cycles too easy. Give truth.spinup_steps to part them."
            )

    def state(self) -> dict[str, Array]:
        """Its names are part of a saved state."""
        files = {
            role: [[step, names] for (_, step), names in track.files.items()]
            for role, track in self.tracks.items()
            if role in ("members", "truth") and track.program.format == "netcdf"
        }
        return {
            FILES: np.array(json.dumps(files)),
            "masked": self.course.masked.copy(),
            "launch_seed": np.array(self.course.seed),
            **({} if self._true_mask is None else {"truth_masked": self._true_mask.copy()}),
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        """A state that no program left has none of this."""
        files = files_in(state)
        for track in filter(None, (self.members, self.truth)):
            track.files = {(len(names), step): names for step, names in files.get(track.role, ())}
        self.course.masked[:] = state.get("masked", False)
        if (own := self._true_mask) is not None:
            own[:] = state.get("truth_masked", False)
        self.course.seed = int(state.get("launch_seed", self.course.seed))

    @property
    def is_scored(self) -> Array:
        """For each element: it is neither masked, nor only a place for a prediction."""
        model = self.spec.model
        return ~self.course.masked & (model.exchanged()[1] if isinstance(model, Program) else True)

    def with_masks(self, chunk: Chunk) -> Chunk:
        """The output, with NaN at masked cells."""
        if not self.course.masked.any():
            return chunk
        for name, array in chunk.items():
            if "state" in (dims := dims_of(name, self.spec.quantities is not None)):
                shape = [-1 if dim == "state" else 1 for dim in dims]
                chunk[name] = np.where(self.course.masked.reshape(shape), np.nan, array)
        return chunk
