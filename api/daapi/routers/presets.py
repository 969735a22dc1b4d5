"""The papers' experiments, ready to run."""

from typing import Any

from fastapi import APIRouter

from daapi import schemas
from daapi.routers.experiments import ACCEPTS, Submit
from dacore.errors import quoted, suggest
from dacore.presets import Preset, Size, presets
from dastore.errors import NotFound

router = APIRouter(prefix="/presets", tags=["presets"])


def _find(name: str) -> Preset:
    if name not in presets():
        raise NotFound(f"there is no preset {quoted(name)}; {suggest(name, presets())}")
    return presets()[name]


@router.get("", response_model=schemas.Items[schemas.PresetBrief])
def list_presets() -> Any:
    return {"items": [preset.brief() for preset in presets().values()]}


@router.get("/{name}", response_model=schemas.Preset)
def get_preset(name: str, size: Size = "quick") -> Any:
    """With a specification that can be posted as it is, and the published results."""
    preset = _find(name)
    checks = [check.model_dump(exclude_unset=True) for check in preset.checks]
    return preset.brief() | {"spec": preset.document(size), "checks": checks}


@router.post("/{name}/experiments", **ACCEPTS)
def run_preset(name: str, submit: Submit, size: Size = "quick") -> Any:
    """Queue it. Its summary then shows published beside obtained."""
    return submit(_find(name).document(size), preset=name)
