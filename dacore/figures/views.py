"""A figure as a reader has zoomed and trimmed it on a page, so that its print shows the same."""

import math
from collections.abc import Iterable
from typing import Any

from dacore.errors import SpecError, quoted

Drawing = dict[str, Any]
_LARGEST = 1e200


def _numbers(key: str, words: list[str], count: int, example: str) -> list[float]:
    try:
        numbers = [float(word) for word in words]
    except ValueError:
        numbers = []
    if len(numbers) != count or not all(abs(one) < _LARGEST for one in numbers):
        raise SpecError(key, f"needs {count} numbers, as in {example}")
    return numbers


def _zoomed(layout: Drawing, words: str) -> Drawing:
    axis, *ends = words.split(",")
    if not (axis[1:].startswith("axis") and axis in layout):
        raise SpecError("range", f"this figure has no axis {quoted(axis)}; write xaxis,10,20")
    low, high = _numbers("range", ends, 2, "xaxis,10,20")
    is_log = layout[axis].get("type") == "log"
    if low == high or (is_log and max(abs(low), abs(high)) > math.log10(_LARGEST)):
        raise SpecError("range", "give two different ends; on a logarithmic axis, their logarithms")
    return {axis: layout[axis] | {"range": [low, high]}}


def viewed(
    figure: Any, ranges: Iterable[str] = (), hidden: Iterable[int] = (), eye: str | None = None
) -> Drawing:
    """`ranges` are such as "xaxis,10,20", `hidden` numbers traces, and `eye` is such as "1,1,0"."""
    described = figure if isinstance(figure, dict) else figure.to_plotly_json()
    layout, gone = dict(described["layout"]), set(hidden)
    for words in ranges:
        layout |= _zoomed(layout, words)
    if eye is not None:
        if "scene" not in layout:
            raise SpecError("eye", "has no effect on a flat figure; remove it")
        place = dict(zip("xyz", _numbers("eye", eye.split(","), 3, "1,1,0.5"), strict=True))
        layout["scene"] = layout["scene"] | {"camera": {"eye": place}}
    if not gone < set(range(len(described["data"]))):
        raise SpecError("hidden", "give some of the figure's traces, from 0, and leave one")
    data = [trace for number, trace in enumerate(described["data"]) if number not in gone]
    return {"data": data, "layout": layout}
