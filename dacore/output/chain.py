"""The output of a chain of continued runs, as if it were that of one run."""

from collections.abc import Iterable, Iterator, Sequence

from dacore.output.fields import FIELDS, Chunk
from dacore.output.header import Header

# In a summary, and drawn from it
_OF_ONE_RUN = (
    "rank_histogram",
    "forecast_skill",
    "observation_impact",
    "dfs",
    "desroziers",
    "lyapunov",
    "network",
)


def whole_header(last: Header, cycles: Sequence[range]) -> Header:
    """`cycles` are those of each run, oldest first."""
    if len(cycles) == 1:
        return last
    summary = {key: value for key, value in last.summary.items() if key not in _OF_ONE_RUN}
    count, before = cycles[-1].stop - cycles[0].start, cycles[0].start - 1
    return last._replace(summary=summary | {"cycles": count, "resume": {"after_cycle": before}})


def without_repeats(outputs: Iterable[Iterable[Chunk]], cycles: Sequence[range]) -> Iterator[Chunk]:
    """A cycle that was done again is taken from the later run, and the forecast from the last.
    Of the earlier runs, only what lies along the cycles is kept."""
    for number, chunks in enumerate(outputs, 1):
        if number == len(cycles):
            yield from chunks
            return
        for chunk in (chunk for chunk in chunks if "cycle" in chunk):
            is_final = chunk["cycle"] < cycles[number].start
            by_cycle = (name for name in chunk if FIELDS[name].dims[0] == "time")
            yield {name: chunk[name][is_final] for name in by_cycle}
