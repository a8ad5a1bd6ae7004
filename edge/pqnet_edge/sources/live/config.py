"""How the live sources are described in the agent's file."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from pqnet_edge.sources.recording import MAX_CHANNELS


class _Source(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class SampledValuesSource(_Source):
    """IEC 61850-9-2 frames on a network interface. A point picks its stream with `part` (the svID)."""

    kind: Literal["sampled_values"]
    interface: str = Field(min_length=1, max_length=15)


class RawSource(_Source):
    """Interleaved little-endian samples on standard input, or on a Unix socket that the agent listens on."""

    kind: Literal["raw"]
    rate: float = Field(ge=400, le=1e6)
    channels: int = Field(ge=1, le=MAX_CHANNELS)
    sample_format: Literal["int16", "int32", "float32", "float64"] = "float32"
    socket: Path | None = None


class FolderSource(_Source):
    """A folder into which a recorder drops its files."""

    kind: Literal["folder"]
    path: Path
    pattern: str = Field(default="*", min_length=1)
    settle_seconds: float = Field(default=2, ge=0, le=3600)  # unchanged for so long, a file is complete
    processed: Path | None = None  # finished files are moved here


LiveSource = Annotated[SampledValuesSource | RawSource | FolderSource, Field(discriminator="kind")]
