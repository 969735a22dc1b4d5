"""Uploaded observations, truths and ensembles."""

import json
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from python_multipart.exceptions import FormParserError
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser

from daapi import schemas
from daapi.access import Caller
from daapi.problems import documented
from daapi.requests import READING_BODY, BasedOn, Changes, Cursor, limited, page
from daapi.services import Service
from dacore.errors import SpecError, within
from dacore.experiment.data import ReadingKeys
from dacore.figures.data import data_figure
from dacore.spec.base import validate
from dastore import datasets, transitions
from dastore.errors import Forbidden

router = APIRouter(prefix="/datasets", tags=["datasets"])
_FILE = {"type": "string", "format": "binary"}
_CONTENT = {
    "text/csv": {
        "schema": {"type": "string"},
        "example": "time,x,y,z\n0.08,1.2,2.1,19.5\n0.16,NA,3.0,17.9\n",
    },
    "application/octet-stream": {"schema": _FILE},
    "multipart/form-data": {
        "schema": {"type": "object", "properties": {"file": _FILE}, "required": ["file"]}
    },
}


async def _uploaded(request: Request, megabytes: float) -> tuple[str, bytes]:
    stream = limited(request, megabytes)
    if not request.headers.get("content-type", "").startswith("multipart/form-data"):
        return "", b"".join([piece async for piece in stream])
    try:
        form = await MultiPartParser(request.headers, stream, max_files=1, max_fields=0).parse()  # type: ignore[arg-type]
    except (MultiPartException, FormParserError, ValueError, LookupError):
        form = None
    for part in form.values() if form else ():
        if isinstance(part, UploadFile):
            content = await part.read()
            await part.close()
            return part.filename or "", content
    raise SpecError("file", "a multipart upload must hold one file and nothing else")


@router.post(
    "",
    status_code=201,
    response_model=schemas.Dataset,
    responses=documented(413),
    openapi_extra={"requestBody": {"required": True, "content": _CONTENT}},
)
async def upload_dataset(
    request: Request,
    response: Response,
    services: Service,
    user: Caller,
    name: Annotated[
        str | None, Query(max_length=200, description="Default: the file's name.")
    ] = None,
    unchecked: Annotated[
        bool,
        Query(description="Keep a file with faults too, which `columns` or `missing` may avoid."),
    ] = False,
) -> Any:
    """The format is recognised by content. The reply says what was understood."""
    file_name, content = await _uploaded(request, services.settings.max_upload_mb)
    shown = "".join(filter(str.isprintable, (name or file_name)[:200]))
    dataset = await run_in_threadpool(
        datasets.add, services.database, user.name, shown, content, unchecked, services.settings
    )
    response.headers["Location"] = services.link(f"datasets/{dataset['id']}")
    return dataset


@router.get("", response_model=schemas.Page[schemas.Dataset])
def list_datasets(
    services: Service, cursor: Cursor = None, limit: Annotated[int, Query(ge=1, le=500)] = 50
) -> Any:
    return page(datasets.listing(services.database, cursor, limit + 1), limit)


@router.get("/{id}", response_model=schemas.Dataset)
def get_dataset(id: str, services: Service, based_on: BasedOn = None) -> Any:
    return datasets.get(services.database, id, based_on)


@router.post(
    "/{id}/preview",
    response_model=schemas.Preview,
    responses=documented(413),
    openapi_extra=READING_BODY,
)
def preview_dataset(id: str, keys: Changes, services: Service, based_on: BasedOn = None) -> Any:
    """Its values, as these keys of `observations` read them. Nothing is stored."""
    datasets.get(services.database, id, based_on)
    with within("observations"):
        reading = validate(ReadingKeys, keys).without_model()
    found = datasets.preview(services.database, id, reading, services.settings)
    drawn = json.loads(data_figure(found).to_json()) if found.get("series") else None
    return found | {"figure": drawn}


@router.get("/{id}/uses", response_model=schemas.DatasetUses)
def get_dataset_uses(id: str, services: Service) -> Any:
    """Where its values are, also once it is deleted. 404 if its file is no longer stored."""
    return datasets.uses(services.database, id)


@router.delete("/{id}", status_code=204)
def delete_dataset(
    id: str,
    services: Service,
    user: Caller,
    with_experiments: Annotated[
        bool, Query(description="Also delete those that use it, so that nothing of it remains.")
    ] = False,
) -> None:
    """Experiments that use it go on working, and its file stays for them. `/uses` lists them."""
    if not with_experiments:
        datasets.delete(services.database, id, user)
        return
    uses = datasets.uses(services.database, id)
    user.require_owner(uses["owner"])
    others = [one for one in uses["experiments"] if one["owner"] != user.name]
    if others and not user.admin:
        owners = ", ".join(dict.fromkeys(one["owner"] for one in others))
        raise Forbidden(f"experiments of {owners} use it; ask them or an admin to delete those")
    transitions.delete_all(services.database, [one["id"] for one in uses["experiments"]], user)
    if not uses["is_deleted"]:
        datasets.delete(services.database, id, user)
    datasets.erase_if_unused(services.database, id)
