"""Reading requests: bodies within their limits, and no parameter that would be ignored."""

from collections.abc import AsyncIterator, Callable
from typing import Annotated, Any

from fastapi import Depends, Header, HTTPException, Query, Request
from starlette.concurrency import run_in_threadpool

from daapi.services import Service
from dacore.errors import SpecError, suggest
from dacore.spec.merging import Document
from dacore.spec.reading import parse_changes, parse_document

Cursor = Annotated[int | None, Query(ge=0, lt=2**31, description="The `next` of the page before.")]
IdempotencyKey = Annotated[
    str | None,
    Header(
        max_length=200, description="Sending a request again under one key creates nothing new."
    ),
]

_EXAMPLES = {
    "smallest": {"model": {"name": "lorenz63"}, "method": {"name": "etkf"}},
    "localised filter": {
        "name": "LETKF on Lorenz-96",
        "cycles": 2000,
        "model": {"name": "lorenz96", "size": 40},
        "method": {
            "name": "letkf",
            "members": 10,
            "inflation": {"posterior": 1.04},
            "localization": {"half_width": 6},
        },
    },
    "study": {
        "model": {"name": "lorenz63"},
        "method": {"name": "etkf", "inflation": {"posterior": 1.02}},
        "cases": [
            {"label": "ETKF", "sweep": {"method.members": [5, 10]}},
            {"label": "3D-Var", "method": {"name": "3dvar"}},
        ],
        "repeats": 4,
    },
}
_SPEC = {
    "schema": {"$ref": "#/components/schemas/Spec"},
    "examples": {name: {"value": value} for name, value in _EXAMPLES.items()},
}
SPEC_BODY = {
    "requestBody": {
        "required": True,
        "content": {"application/json": _SPEC, "application/yaml": _SPEC},
    }
}
_CHANGES = {
    "schema": {"type": "object"},
    "examples": {
        "twin experiment": {"value": {"cycles": 40}},
        "new data": {"value": {"observations": {"dataset": "ID"}}},
    },
}
CHANGES_BODY = {
    "requestBody": {"content": {"application/json": _CHANGES, "application/yaml": _CHANGES}}
}
_READING = {"schema": {"type": "object"}, "example": {"sheet": "Counts", "missing": [-999]}}
READING_BODY = {"requestBody": {"content": {"application/json": _READING}}}


async def limited(request: Request, megabytes: float) -> AsyncIterator[bytes]:
    refusal = HTTPException(
        413, f"the body is larger than this server's limit of {megabytes:g} MB; send less"
    )
    announced, size = request.headers.get("content-length", ""), 0
    if announced.isdecimal() and int(announced) > megabytes * 2**20:
        raise refusal
    async for piece in request.stream():
        size += len(piece)
        if size > megabytes * 2**20:
            raise refusal
        yield piece


async def _parsed(
    parse: Callable[[bytes, int, int], Document], request: Request, services: Service
) -> Document:
    settings = services.settings
    body = b"".join([piece async for piece in limited(request, settings.max_body_mb)])
    request.state.body = body  # for a helper
    return await run_in_threadpool(parse, body, settings.max_nesting, settings.max_yaml_aliases)


async def _document(request: Request, services: Service) -> Document:
    return await _parsed(parse_document, request, services)


async def _changes(request: Request, services: Service) -> Document:
    return await _parsed(parse_changes, request, services)


SpecDocument = Annotated[Document, Depends(_document)]
BasedOn = Annotated[
    str | None,
    Query(max_length=200, description="An experiment, whose datasets serve even if deleted since."),
]
Changes = Annotated[Document, Depends(_changes)]


async def refuse_stray_parameters(request: Request) -> None:
    dependant = request.scope["route"].dependant
    known = [
        one.alias for part in (dependant, *dependant.dependencies) for one in part.query_params
    ]
    for name, value in [*request.path_params.items(), *request.query_params.multi_items()]:
        if "\0" in value:
            raise SpecError(name[:60], "holds a character that is not text; remove it")
    for name in request.query_params.keys() - known:
        advice = suggest(name, known) if known else "this route takes none"
        raise SpecError(name[:60], f"unknown query parameter; {advice}")


def page(items: list[dict[str, Any]], limit: int, key: str = "serial") -> dict[str, Any]:
    """`items` were fetched with one to spare, which tells whether another page follows."""
    return {
        "items": items[:limit],
        "next": str(items[limit - 1][key]) if len(items) > limit else None,
    }
