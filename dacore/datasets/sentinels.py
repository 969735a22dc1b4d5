"""Numbers such as -999, which stand for a missing value though the file does not say so."""

import numpy as np

from dacore.datasets.dataset import Numbers

_NINES = [10.0**digits - last for digits in range(2, 9) for last in (1, 0.1, 0.01, 0.001)]
_USUAL = np.unique(
    [*_NINES, *np.negative(_NINES), -888, -8888, -888888, -32768, -32767, 32767, 65535, 1e10, -1e10]
)
_HUGE = 1e19  # as are the fill values of NetCDF, GRIB and climate models


def _is_usual(values: Numbers) -> Numbers:
    above = np.searchsorted(_USUAL, values - 1e-7 * np.abs(values)).clip(max=len(_USUAL) - 1)
    return np.asarray(
        (np.abs(_USUAL[above] - values) <= 1e-7 * np.abs(values)) | (np.abs(values) >= _HUGE)
    )


def first_sentinel(values: Numbers, variables: Numbers) -> int | None:
    """Where a usual sentinel first lies far from all its variable's other values."""
    usual, found = _is_usual(values), []
    for variable in np.unique(variables[usual]):
        own = variables == variable
        others, suspects = values[own & ~usual], np.flatnonzero(own & usual)
        marks = values[suspects]
        if len(others):
            low, high, size = others.min(), others.max(), np.abs(others).max()
            distance = np.maximum(low - marks, marks - high)
            # 99 is an everyday number, and so must lie farther off.
            far = distance > np.where((marks > 0) & (marks < 100), 3, 1) * max(high - low, size / 2)
            far |= (marks < 0) & (low >= 0)
        else:
            far = marks <= -999
        found += suspects[far][:1].tolist()
    return min(found, default=None)


def about_sentinel(values: Numbers, variables: Numbers, lines: Numbers) -> str | None:
    """A warning, if a value looks like one."""
    if (suspect := first_sentinel(values, variables)) is None:
        return None
    value, line = values[suspect], lines[suspect]
    problem = f"{value:.7g} lies far from the other values, and often stands for a missing one"
    return f"line {line}: {problem}; set `missing: [{value:.7g}]`, or `missing: []` if it is real"
