"""The agent's file: where the centre is, which live sources there are, and which points they serve."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from pqnet_edge.agent.sender import HEARTBEAT_SECONDS, LONGEST_RETRY_SECONDS
from pqnet_edge.meter.settings import MeterSettings
from pqnet_edge.sources.live.config import LiveSource, RawSource
from pqnet_edge.sources.options import RecordingOptions
from pqnet_edge.spool.queue import DEFAULT_MAX_BYTES
from pqnet_schema.errors import InputError
from pqnet_schema.network import Name
from pqnet_schema.toml_file import Problem, Table, fold_keys, read_toml

# Ninety days of full records, at 10 kB each in the spool.
MEGABYTES_A_POINT = 130
_KINDS = ("raw", "sampled_values", "folder")


def _source_table(table: Any) -> Any:
    if not isinstance(table := fold_keys(table), dict):
        return table
    for key in table.keys() & {"kind", "sample_format"}:
        table[key] = str(table[key]).strip().lower().replace("-", "_")
    if table.get("kind") not in _KINDS:
        raise ValueError(f"kind must be one of: {', '.join(_KINDS)}")
    return table


def _meter_options(options: dict[str, Any]) -> dict[str, Any]:
    if misplaced := sorted(options.keys() & RecordingOptions.model_fields.keys()):
        raise ValueError(f"{misplaced[0]} belongs in the [[point]] table itself")
    MeterSettings.model_validate(options | {"nominal_voltage": 1})
    return options


class PointConfig(RecordingOptions, Table):
    """A point: its source, how to read that (the flags of `pqnet measure`), and the meter's options."""

    id: Name
    source: Annotated[Name, AfterValidator(str.lower)] | None = None
    meter: Annotated[dict[str, Any], BeforeValidator(fold_keys), AfterValidator(_meter_options)] = {}  # noqa: RUF012


class AgentConfig(Table):
    central: str | None = Field(default=None, description="Left out, the agent only fills its spool")
    spool: Path
    token_file: Path | None = None
    ca_file: Path | None = None
    allow_http: bool = False
    simulated: bool = False
    spool_megabytes: int = Field(default=DEFAULT_MAX_BYTES // 10**6, ge=1, le=10**7)
    heartbeat_seconds: float = Field(default=HEARTBEAT_SECONDS, ge=0.1, le=600)
    longest_retry_seconds: float = Field(default=LONGEST_RETRY_SECONDS, ge=1, le=3600)
    sources: dict[str, Annotated[LiveSource, BeforeValidator(_source_table)]] = Field(
        alias="source", min_length=1
    )
    points: list[PointConfig] = Field(alias="point", min_length=1)

    @field_validator("sources", mode="before")
    @classmethod
    def _name_a_lone_source(cls, sources: Any) -> Any:
        """`[source]` will do for `[source.NAME]` where there is only one."""
        return _named(sources)

    def points_of(self, source: str) -> list[PointConfig]:
        return [point for point in self.points if point.source in (source, None)]


def read_config(path: Path) -> AgentConfig:
    """Paths in the file count from the file's own folder."""
    config = read_toml(path, AgentConfig, check=_cross_check)
    if sum(reads_stdin(source) for source in config.sources.values()) > 1:
        raise InputError(f"{path}: only one raw source can read standard input; give the others a socket")
    if config.spool_megabytes < (needed := MEGABYTES_A_POINT * len(config.points)):
        raise InputError(
            f"{path}: to hold 90 days of these points, spool_megabytes must be at least {needed}"
        )
    sources = {name: _anchored(source, path.parent) for name, source in config.sources.items()}
    anchored: AgentConfig = _anchored(config, path.parent)
    return anchored.model_copy(update={"sources": sources})


def reads_stdin(source: LiveSource) -> bool:
    return isinstance(source, RawSource) and source.socket is None


def _anchored(table: Any, folder: Path) -> Any:
    paths = {name: folder / value.expanduser() for name, value in table if isinstance(value, Path)}
    return table.model_copy(update=paths)


def _named(sources: Any) -> Any:
    is_lone = isinstance(sources, dict) and not all(isinstance(table, dict) for table in sources.values())
    return {"source": sources} if is_lone else fold_keys(sources)


def _cross_check(tables: Mapping[str, Any]) -> Iterator[Problem]:
    tables = fold_keys(tables)
    sources, points = _named(tables.get("source")), tables.get("point")
    if not isinstance(sources, dict) or not isinstance(points, list):
        return
    ids: set[str] = set()
    used: set[str] = set()
    for index, point in enumerate(map(fold_keys, points)):
        if not isinstance(point, dict):
            continue
        if (name := str(point.get("id", index)).strip()) in ids:
            yield Problem(("point", index, "id"), "is given twice")
        ids.add(name)
        source = str(point.get("source", next(iter(sources)) if len(sources) == 1 else "")).strip().lower()
        used.add(source)
        if source not in sources:
            yield Problem(("point", index, "source"), f"must name one of: {', '.join(sources)}")
    for name in sources.keys() - used:
        yield Problem(("source", name), "no point uses this source")
