"""Settings, from DALAB_* environment variables."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import platformdirs
from pydantic import AfterValidator, Field, PositiveFloat, PositiveInt, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from dacore.spec.limits import Limits
from dastore.errors import SetupError

_MB = 2**20
_Prefix = Annotated[
    str,
    Field(pattern=r"^(/[A-Za-z0-9_~-][A-Za-z0-9._~-]*)*/?$"),
    AfterValidator(lambda path: path.rstrip("/")),
]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="DALAB_", env_ignore_empty=True)

    data_dir: Path = Field(default_factory=lambda: platformdirs.user_data_path("dalab"))
    database_url: str | None = None
    broker_url: str | None = None
    broker_ca: Path | None = None
    queue: str = "dalab"
    root_path: _Prefix = ""
    require_token: bool | None = None
    log_level: Literal["DEBUG", "INFO", "WARNING", "ERROR"] = "INFO"
    warm_kernels: bool = True
    start_method: Literal["fork", "spawn"] = "fork" if sys.platform == "linux" else "spawn"
    lease_seconds: float = Field(15.0, ge=2)
    checkpoint_seconds: PositiveFloat = 5.0

    max_body_mb: PositiveFloat = 4
    max_upload_mb: PositiveFloat = 32
    max_reading_mb: PositiveFloat = 2560
    max_reading_seconds: PositiveFloat = 60
    max_replay_seconds: PositiveFloat = 120
    max_helpers: int = Field(4, ge=2, le=64)
    max_helper_seconds: PositiveFloat = 300
    max_nesting: int = Field(20, ge=5, le=100)
    max_yaml_aliases: int = Field(100, ge=0)
    max_state_size: PositiveInt = 200_000
    max_members: PositiveInt = 2_000
    max_runs: PositiveInt = 50_000
    max_steps: PositiveInt = 10**10
    max_study_values: PositiveInt = 5_000_000
    max_memory_mb: PositiveFloat = 2048
    max_output_mb: PositiveFloat = 4096
    max_restart_mb: float = Field(256, gt=0, le=900)  # a value in either database ends at 1 GB
    max_run_seconds: PositiveFloat = 6 * 3600
    max_queued_runs: PositiveInt = 100_000

    @property
    def limits(self) -> Limits:
        return Limits(
            state_size=self.max_state_size,
            members=self.max_members,
            runs=self.max_runs,
            study_values=self.max_study_values,
            steps=self.max_steps,
            memory_bytes=int(self.max_memory_mb * _MB),
            output_bytes=int(self.max_output_mb * _MB),
        )


def load_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        faults = (f"DALAB_{str(e['loc'][0]).upper()}: {e['msg']}" for e in error.errors())
        raise SetupError("; ".join(faults)) from None
