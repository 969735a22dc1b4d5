import time

import dacore


def best_of(function, times=5):
    """The shortest time of a few calls, after one that warms the cache, and the result."""
    function()
    spent = []
    for _ in range(times):
        started = time.perf_counter()
        result = function()
        spent.append(time.perf_counter() - started)
    return min(spent), result


def per_cycle(spec, times=5, threads=1):
    """Microseconds a cycle of the whole of dacore.run, and its summary."""
    seconds, result = best_of(lambda: dacore.run(spec, threads=threads), times)
    return 1e6 * seconds / spec["cycles"], result.summary
