"""The application."""

from typing import Any

import pandas  # noqa: F401  Plotly fails if it meets pandas while another request is importing it
from fastapi import Depends, FastAPI
from fastapi.staticfiles import StaticFiles
from prometheus_client import CollectorRegistry

import dacore
from daapi import pages, problems
from daapi.access import SIGNED_IN
from daapi.middleware import Envelope, HeadAsGet, Prefixed
from daapi.requests import refuse_stray_parameters
from daapi.routers import (
    catalog,
    comparisons,
    datasets,
    experiments,
    figures,
    operations,
    presets,
    runs,
)
from daapi.services import Services
from dacore.experiment.spec import Spec
from dastore.settings import Settings


class _Application(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """Adds the schemas of what the routes read and write without FastAPI's help."""
        document = super().openapi()
        schemas = document["components"]["schemas"]
        for model in () if "Spec" in schemas else (Spec, problems.Problem):
            schema = model.model_json_schema(ref_template="#/components/schemas/{model}")
            schemas |= {**schema.pop("$defs"), model.__name__: schema}
        return document


def create_app(settings: Settings, *, loopback: bool = False) -> FastAPI:
    """Unless it is known to listen on `loopback` alone, it requires tokens."""
    app = _Application(
        title="dalab",
        version=dacore.__version__,
        summary="Post a data-assimilation experiment, poll it, and download the results.",
        root_path=settings.root_path,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.services, app.state.metrics = Services(settings, loopback), CollectorRegistry()
    problems.install(app)
    app.add_middleware(Envelope, registry=app.state.metrics)
    app.add_middleware(HeadAsGet)
    if settings.root_path:
        app.add_middleware(Prefixed, prefix=settings.root_path)
    guards = [SIGNED_IN, Depends(refuse_stray_parameters)]
    errors = problems.documented(401, 403, 404, 422, 503)
    for resource in (experiments, runs, figures, comparisons, datasets, presets, catalog):
        app.include_router(resource.router, prefix="/v1", dependencies=guards, responses=errors)
    app.include_router(operations.router)
    app.include_router(pages.router)
    app.mount("/static", StaticFiles(directory=pages.DASHBOARD))
    return app
