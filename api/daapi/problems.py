"""Every error as an RFC 9457 problem document."""

import logging
from collections.abc import Iterable, Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from dacore.errors import Fault, SpecError, join_path
from dastore.database import UNAVAILABLE
from dastore.errors import Conflict, Forbidden, NotFound, OverQuota

MEDIA_TYPE = "application/problem+json"
_STATUS_OF = {ClientDisconnect: 400, Forbidden: 403, NotFound: 404, Conflict: 409, OverQuota: 429}
log = logging.getLogger(__name__)


class FieldError(BaseModel):
    field: str
    message: str


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: list[FieldError] = []


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {
        status: {"description": HTTPStatus(status).phrase, "content": content}
        for status in statuses
    }


def _problem(
    status: int, detail: str, faults: Iterable[Fault] = (), headers: Mapping[str, str] | None = None
) -> JSONResponse:
    errors = [FieldError(field=field, message=message) for field, message in faults]
    problem = Problem(title=HTTPStatus(status).phrase, status=status, detail=detail, errors=errors)
    return JSONResponse(problem.model_dump(), status, headers, MEDIA_TYPE)


async def _answer(request: Request, error: Exception) -> JSONResponse:
    if isinstance(error, RequestValidationError):
        error = SpecError.of(Fault(join_path(*e["loc"][1:]), e["msg"]) for e in error.errors())
    if isinstance(error, SpecError):
        return _problem(422, str(error), error.faults)
    if isinstance(error, HTTPException):
        return _problem(error.status_code, error.detail, headers=error.headers)
    if type(error) in _STATUS_OF:
        return _problem(_STATUS_OF[type(error)], str(error))
    if isinstance(error, (*UNAVAILABLE, OSError)):
        log.error("storage unavailable: %s", getattr(error, "orig", error))
        detail = "the server's database is unreachable or its disk is full; try again later"
        return _problem(503, detail, headers={"Retry-After": "5"})
    return _problem(500, "the server failed; its log has the cause")


def install(app: FastAPI) -> None:
    kinds = (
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
