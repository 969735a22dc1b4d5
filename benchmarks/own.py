"""What a FunctionFilter adds to its function's own time."""

import dacore
from benchmarks.timing import cycle_times, with_spread

CYCLES = 20_000


def _idle(step):
    return step.members


def measure():
    table = [["20 members on", "free run, µs", "a function that does nothing, µs"]]
    for model in ("lorenz63", "lorenz96"):
        methods = "free_run", dacore.FunctionFilter(analyse=_idle, members=20)
        times = (
            cycle_times({"model": model, "method": one, "cycles": CYCLES})[0] for one in methods
        )
        table.append([model, *map(with_spread, times)])
    yield table
