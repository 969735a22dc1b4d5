"""Which one run's figures stand for a row of a summary."""

from dacore.summary.rows import Outcome
from dacore.summary.tables import pairs_as_text


def example_repeat(outcome: Outcome) -> int | None:
    return min(outcome.summaries, default=None)


def which_run(parameters: dict[str, object], repeat: int, repeats: int) -> str:
    """What tells it from the other runs of its case. Empty if there are none."""
    parts = pairs_as_text(parameters), f"repeat {repeat}, one of {repeats:,}" * (repeats > 1)
    return ", ".join(filter(None, parts))
