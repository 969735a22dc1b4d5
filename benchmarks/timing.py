import statistics
import time

import dacore


def timed(function, times=5):
    """The seconds of each of a few calls, after one that warms the cache, and the result."""
    function()
    spent = []
    for _ in range(times):
        started = time.perf_counter()
        result = function()
        spent.append(time.perf_counter() - started)
    return spent, result


def best_of(function, times=5):
    spent, result = timed(function, times)
    return min(spent), result


def cycle_times(spec, times=5, threads=1):
    """Microseconds a cycle in each of a few calls of dacore.run, and its summary."""
    seconds, result = timed(lambda: dacore.run(spec, threads=threads), times)
    return [1e6 * one / spec["cycles"] for one in seconds], result.summary


def per_cycle(spec, times=5, threads=1):
    spent, summary = cycle_times(spec, times, threads)
    return min(spent), summary


def figure(number):
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"


def with_spread(times):
    """The shortest, and how much longer the median is."""
    return f"{figure(min(times))} (+{statistics.median(times) / min(times) - 1:.0%})"
