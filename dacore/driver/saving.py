"""The state that a run leaves for `resume`: at which cycle it is taken, and what goes with it."""

from typing import NamedTuple, Self

from dacore.experiment.history import history_arrays, last_observed, last_with_inputs
from dacore.experiment.resume import facts_of_nature, fitting_facts
from dacore.experiment.spec import Spec
from dacore.output.fields import Chunk
from dacore.output.saved import SavedState
from dacore.version import __version__


class SavingPoint(NamedTuple):
    """Both count the run's own cycles."""

    cycle: int  # the last that no later data can change, at the end of a whole window
    seen: int  # the last that has observations

    @classmethod
    def of(cls, spec: Spec) -> Self | None:
        if not spec.output.state or spec.method.takes_whole_record:
            return None
        seen = final = spec.length
        if spec.record:
            seen = max(last_observed(spec.record, spec.length), spec.repeated_cycles)
            final = min(seen, last_with_inputs(spec.record, spec.model))
        return cls(final - final % spec.method.window_length, seen)

    def saved_state(self, spec: Spec, arrays: Chunk) -> SavedState:
        """`arrays` are those of the assimilation and its watchers, at this point."""
        step = int(spec.steps_at(self.cycle, self.cycle + 1)[0])
        facts = {
            "version": __version__,
            "cycle": spec.cycles_before + self.cycle,
            "step": step,
            "last_cycle": spec.cycles_before + self.seen,
            "longest_interval": spec.longest_interval,
            **fitting_facts(spec),
            **facts_of_nature(spec),
            "observable": list(spec.observable.variables),
            "clock": spec.clock.model_dump() if spec.clock else None,
        }
        if spec.record:
            arrays = arrays | history_arrays(
                spec.record,
                spec.model,
                spec.origin.history if spec.origin else None,
                saved=self.cycle,
                seen=self.seen,
                length=spec.length,
                earliest_step=step - (spec.method.looks_back + 1) * spec.longest_interval,
            )
        return SavedState(facts, arrays)
