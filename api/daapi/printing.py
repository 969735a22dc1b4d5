"""Sending figures: as JSON for a page, or one for print."""

import json
import re
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, Query, Response

from daapi.routers.experiments import attachment
from dacore.figures.views import viewed
from dacore.output.formats import FigureFormat, FigureWidth

_MEDIA = {"pdf": "application/pdf", "png": "image/png", "svg": "image/svg+xml"}
PRINTS: dict[int | str, Any] = {200: {"content": {kind: {} for kind in _MEDIA.values()}}}
_RANGE = (
    "An axis and its ends, as xaxis,10,20. A logarithmic axis takes their logarithms, and one of "
    "dates takes milliseconds since 1970."
)


def figures_reply(figures: dict[str, Any], run: str | None = None) -> Response:
    """Of figures, or of their JSON."""
    texts = {name: one if isinstance(one, str) else one.to_json() for name, one in figures.items()}
    items = (f'{{"name":{json.dumps(name)},"figure":{text}}}' for name, text in texts.items())
    text = f'{{"run":{json.dumps(run)},"items":[{",".join(items)}]}}'
    return Response(text, media_type="application/json")


@dataclass
class _Printer:
    format: FigureFormat = "pdf"
    width: FigureWidth = "column"
    range: Annotated[list[str] | None, Query(max_length=30, description=_RANGE)] = None
    hidden: Annotated[list[int] | None, Query(description="Traces to leave out, from 0.")] = None
    eye: Annotated[str | None, Query(description="Whence the attractor is seen: x,y,z.")] = None

    def __call__(self, figures: dict[str, Any], name: str, owner: str) -> Response:
        from dacore.figures.printing import named, to_matplotlib  # slow to import

        shown = viewed(named(figures, name), self.range or (), self.hidden or (), self.eye)
        figure = to_matplotlib(shown, self.width)
        content = figure.as_bytes(self.format)
        headers = attachment(f"{owner}-{re.sub('[^A-Za-z0-9]', '_', name)}.{self.format}")
        if figure.fonts.missing and self.format != "svg":
            headers["Dalab-Warning"] = figure.fonts.warning
        return Response(content, headers=headers, media_type=_MEDIA[self.format])


Printer = Annotated[_Printer, Depends()]
