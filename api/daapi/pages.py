"""The dashboard and the API's documentation. Their libraries come from Python packages."""

import importlib.util
from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

DASHBOARD = Path(__file__).with_name("dashboard")
_LIBRARIES = {
    "plotly.min.js": ("plotly", "package_data"),
    "swagger-ui-bundle.js": ("fastapi_offline", "static"),
    "swagger-ui.css": ("fastapi_offline", "static"),
}
router = APIRouter(include_in_schema=False)


@router.get("/")
async def dashboard() -> FileResponse:
    return FileResponse(DASHBOARD / "index.html")


@router.get("/docs")
async def documentation() -> FileResponse:
    return FileResponse(DASHBOARD / "docs.html")


@router.get("/libraries/{name}")
async def library(name: str, request: Request) -> Response:
    package, folder = _LIBRARIES.get(name, ("", ""))
    found = importlib.util.find_spec(package) if package else None
    if not found or not found.origin:
        raise HTTPException(404)
    files = StaticFiles(directory=Path(found.origin).parent / folder)  # which can answer 304
    return await files.get_response(name, request.scope)
