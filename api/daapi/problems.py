"""Every error as an RFC 9457 problem document."""

import logging
from collections.abc import Iterable, Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Match

from daapi.delegating import Delegated, delegate
from dacore.errors import Fault, PointError, SpecError, join_path, quoted
from dastore import outages
from dastore.database import UNAVAILABLE
from dastore.errors import Conflict, Forbidden, NotFound, OverQuota

MEDIA_TYPE = "application/problem+json"
DISK_FULL = "disk-full"  # the type of a problem that asking again will not mend
_STATUS_OF = {ClientDisconnect: 400, Forbidden: 403, NotFound: 404, Conflict: 409, OverQuota: 429}
log = logging.getLogger(__name__)


class FieldError(BaseModel):
    field: str
    message: str


class StudyPoint(BaseModel):
    case: int | None
    parameters: dict[str, str]
    errors: list[FieldError]


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: list[FieldError] = []
    point: StudyPoint | None = Field(None, description="Of a study: where the errors were met.")


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {
        status: {"description": HTTPStatus(status).phrase, "content": content}
        for status in statuses
    }


def _listed(faults: Iterable[Fault]) -> list[FieldError]:
    return [FieldError(field=field, message=message) for field, message in faults]


def _problem(
    status: int, detail: str, headers: Mapping[str, str] | None = None, **more: Any
) -> JSONResponse:
    problem = Problem(title=HTTPStatus(status).phrase, status=status, detail=detail, **more)
    unsaid = set() if problem.point else {"point"}
    return JSONResponse(
        problem.model_dump(mode="json", exclude=unsaid), status, headers, MEDIA_TYPE
    )


def _allowed(request: Request) -> str:
    """The router would name the methods of only one of the routes that have this path."""
    scope = {key: request.scope[key] for key in ("type", "path", "headers")}
    scope["root_path"] = request.app.root_path
    if request.scope["root_path"] != scope["root_path"]:  # among the static files
        return "GET, HEAD"
    methods = [
        method
        for method in ("GET", "POST", "DELETE")
        if any(r.matches(scope | {"method": method})[0] == Match.FULL for r in request.app.routes)
    ]
    return ", ".join(methods).replace("GET", "GET, HEAD")


async def _answer(request: Request, error: Exception) -> Response:
    if isinstance(error, Delegated):
        try:
            return await delegate(request, error)
        except HTTPException as refusal:
            error = refusal
    if isinstance(error, RequestValidationError):
        error = SpecError.of(Fault(join_path(*e["loc"][1:]), e["msg"]) for e in error.errors())
    if isinstance(error, PointError):
        # As text, since a swept value may be one that JSON cannot hold
        swept = {path: quoted(value) for path, value in error.parameters.items()}
        point = StudyPoint(case=error.case, parameters=swept, errors=_listed(error.own_faults))
        return _problem(422, str(error), errors=_listed(error.faults), point=point)
    if isinstance(error, SpecError):
        return _problem(422, str(error), errors=_listed(error.faults))
    if isinstance(error, HTTPException) and error.status_code == 405:
        allowed = _allowed(request)
        return _problem(405, f"this path takes {allowed}", headers={"Allow": allowed})
    if isinstance(error, HTTPException):
        return _problem(error.status_code, error.detail, headers=error.headers)
    if type(error) in _STATUS_OF:
        return _problem(_STATUS_OF[type(error)], str(error))
    if outages.is_full(error):
        log.error("the disk is full: %s", getattr(error, "orig", error))
        return _problem(503, outages.FULL, type=DISK_FULL)
    if isinstance(error, UNAVAILABLE):
        log.error("storage unavailable: %s", getattr(error, "orig", error))
        return _problem(503, outages.explained(error), headers={"Retry-After": "5"})
    if isinstance(error, OSError):
        log.error("a request failed", exc_info=error)
    return _problem(500, "the server failed; its log has the cause")


def install(app: FastAPI) -> None:
    kinds = (
        Delegated,
        RequestValidationError,
        SpecError,
        HTTPException,
        *_STATUS_OF,
        *UNAVAILABLE,
        OSError,
        Exception,
    )
    for kind in kinds:
        app.add_exception_handler(kind, _answer)
