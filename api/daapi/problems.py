"""Every error as an RFC 9457 problem document."""

import logging
from collections.abc import Iterable, Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from dacore.errors import Fault, PointError, SpecError, join_path, quoted
from dastore.database import UNAVAILABLE
from dastore.errors import Conflict, Forbidden, NotFound, OverQuota

MEDIA_TYPE = "application/problem+json"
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


async def _answer(request: Request, error: Exception) -> JSONResponse:
    if isinstance(error, RequestValidationError):
        error = SpecError.of(Fault(join_path(*e["loc"][1:]), e["msg"]) for e in error.errors())
    if isinstance(error, PointError):
        # As text, since a swept value may be one that JSON cannot hold
        swept = {path: quoted(value) for path, value in error.parameters.items()}
        point = StudyPoint(case=error.case, parameters=swept, errors=_listed(error.own_faults))
        return _problem(422, str(error), errors=_listed(error.faults), point=point)
    if isinstance(error, SpecError):
        return _problem(422, str(error), errors=_listed(error.faults))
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
