"""What a specification has read and where it starts, in sentences for its user."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from dacore.datasets.telling import about_outside
from dacore.methods.base import filter_of
from dacore.spec.hint import Hint

if TYPE_CHECKING:
    from dacore.experiment.spec import Spec

_STARTS_AGAIN = (
    "The start is taken from a dalab download, so time, the cycles, the random streams and any "
    "estimated parameters start again. To go on from where that run ended, use `resume`."
)


def _last_seen(spec: "Spec") -> str:
    assert spec.origin
    history, cycle = spec.origin.history, f"cycle {spec.origin.facts.last_cycle}"
    if history is None or history.clock.kind == "cycle":
        return cycle
    return f"{history.clock.text(history.last_step * spec.model.dt, spec.model.dt)} ({cycle})"


def remarks_on_nature(spec: "Spec") -> Iterator[Hint]:
    if spec.truth.model and spec.nature:
        yield from spec.truth.remarks(spec.model, spec.nature)


def _on_nature(spec: "Spec") -> Iterator[str]:
    link = spec.correspondence
    if link.substeps > 1:
        yield f"Nature takes {link.substeps:,} steps for each of the model's."
    if not link.has_same_state:
        shared = ", ".join(name for name in spec.layout.variables if name not in link.lacking)
        cells = f", at {link.model.cells:,} of its {link.nature.cells:,} cells"
        yield f"The truth is nature's {shared}{cells * (max(link.strides) > 1)}."
    yield from (hint.text for hint in remarks_on_nature(spec))


def remarks_on_places(spec: "Spec") -> Iterator[str]:
    if spec.timeline and spec.timeline.outside:
        yield about_outside(spec.timeline.outside)


def remarks_on_start(spec: "Spec") -> Iterator[str]:
    """What is worth a place beside the scores."""
    if spec.initial_states and spec.initial_states.is_download:
        yield _STARTS_AGAIN
    if spec.origin is None:
        return
    news = spec.record.news if spec.record else None
    yield from news.changed if news else ()
    if news and not news.new:
        yield f"There are no new observations after {_last_seen(spec)}."
    elif spec.repeated_cycles:
        first, last = spec.cycles_before + 1, spec.origin.facts.last_cycle
        which = f"Cycles {first} to {last} are" if first < last else f"Cycle {last} is"
        why = "inside a window" if spec.method.is_windowed else "after the last value of an input"
        yield f"{which} done again, as the run before ended {why}. The new output replaces the old."


def forecast_end(spec: "Spec") -> str | None:
    if not (spec.forecast_steps and spec.clock):
        return None
    return spec.clock.text((spec.last_step + spec.forecast_steps) * spec.model.dt, spec.model.dt)


def _on_recommendation(spec: "Spec") -> Iterator[str]:
    method = spec.method
    if source := method.chosen_by or filter_of(method).chosen_by:
        tuned = f"the table of tuned settings for {spec.model.name}"
        by_rules = "cautious rules, on which `tune: auto` may improve"
        origin = tuned if source == "table" else by_rules
        yield f"The recommended settings of {method.name} come from {origin}."


def sentences_on_reading(spec: "Spec") -> Iterator[str]:
    yield from _on_recommendation(spec)
    yield from _on_nature(spec)
    if timeline := spec.timeline:
        yield from timeline.reading
        if timeline.sentinel and spec.observations.missing:
            yield f"Beware of {timeline.sentinel.partition(';')[0]}."
    if states := spec.initial_states:
        count, members = len(states.values), spec.method.ensemble_size
        used = f"the first {members} of {count}" if 0 < members < count else f"{count}"
        yield (
            f"The start is {states.about}: {used} members."
            if count > 1
            else f"The start is {states.about}."
        )
    if spec.origin:
        yield f"It goes on from the saved state after {_last_seen(spec)}, and not from `initial`."
    if spec.origin and spec.record and (news := spec.record.news):
        yield f"New values: {news.new:,}. Old values, which are skipped: {news.skipped:,}."
    yield from remarks_on_start(spec)
