"""What this server offers, and to whom."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends

from daapi import schemas
from daapi.access import Caller
from daapi.problems import documented
from daapi.requests import SPEC_BODY, SpecDocument
from daapi.services import Service
from dacore.experiment.catalog import about_model, catalog, programs
from dastore.outages import FULL

router = APIRouter(tags=["catalog"])


@router.get("/catalog", response_model=schemas.Catalog)
def get_catalog(services: Service) -> Any:
    """Models and methods with their JSON Schemas, registered programs, and the server's limits."""
    limits = {key: value for key, value in services.settings if key.startswith("max_")}
    return {**catalog(), "programs": programs(), "limits": limits}


@router.post(
    "/catalog/model",
    response_model=schemas.AboutModel,
    responses=documented(413),
    openapi_extra=SPEC_BODY,
)
def describe_model(document: SpecDocument, services: Service) -> Any:
    """The names in a specification's model, and the methods that refuse it or its `estimate`."""
    return about_model(document, services.settings.limits)


def _notice(services: Service) -> str | None:
    return f"{FULL[0].upper()}{FULL[1:]}." if services.database.is_full() else None


@router.get("/me", response_model=schemas.Identity, response_model_exclude_none=True)
def get_identity(user: Caller, notice: Annotated[str | None, Depends(_notice)] = None) -> Any:
    return user._asdict() | {"notice": notice}
