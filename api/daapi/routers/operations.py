"""Health, readiness and metrics."""

import contextlib
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CollectorRegistry, Gauge, generate_latest

import dacore
from daapi import schemas
from daapi.access import SIGNED_IN
from daapi.problems import documented
from daapi.services import Service
from dastore import upkeep
from dastore.database import UNAVAILABLE

router = APIRouter(tags=["operations"])


@router.get("/health", response_model=schemas.Health)
async def get_health() -> Any:
    """The API process is alive."""
    return {"status": "ok", "version": dacore.__version__}


@router.get(
    "/health/ready", response_model=schemas.Readiness, responses={503: {"model": schemas.Readiness}}
)
def get_readiness(services: Service, response: Response) -> Any:
    """503 unless the database and the broker answer, a worker is alive, and the disk has room."""
    parts = {"database": False, "broker": services.queue.length() is not None, "workers": 0}
    is_full = False
    with contextlib.suppress(*UNAVAILABLE):
        parts |= {"workers": upkeep.live_workers(services.database), "database": True}
        is_full = services.database.is_full()
    is_ready = all(parts.values()) and not is_full
    response.status_code = 200 if is_ready else 503
    return {
        "status": "ok" if is_ready else "degraded",
        "version": dacore.__version__,
        "disk_full": is_full,
        **parts,
    }


@router.get(
    "/metrics",
    response_class=PlainTextResponse,
    dependencies=[SIGNED_IN],
    responses=documented(401, 403, 503),
)
def get_metrics(request: Request, services: Service) -> bytes:
    """In Prometheus's text format."""
    registry = CollectorRegistry()
    for name, counts in zip(("experiments", "runs"), upkeep.counts(services.database), strict=True):
        gauge = Gauge(f"dalab_{name}", f"Stored {name}.", ["status"], registry=registry)
        for status, count in counts.items():
            gauge.labels(status).set(count)
    Gauge("dalab_workers", "Live worker processes.", registry=registry).set(
        upkeep.live_workers(services.database)
    )
    Gauge("dalab_broker_up", "Whether the broker answers.", registry=registry).set(
        services.queue.length() is not None
    )
    Gauge("dalab_disk_full", "Whether new data are refused.", registry=registry).set(
        services.database.is_full()
    )
    return generate_latest(registry) + generate_latest(request.app.state.metrics)
