"""Reads back what pqnet's own exports carry besides the values: doubts, exclusions and the flags' sources."""

from dataclasses import dataclass, field, replace
from datetime import UTC
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from pqnet_central.importers.column_keys import RECORD_COLUMNS, ColumnKey
from pqnet_central.importers.conversion.frequencies import FREQUENCY, STEP
from pqnet_central.importers.reading import Measurements, ParsedFile
from pqnet_central.importers.trend import FloatArray, Trend
from pqnet_schema.doubts import Doubt, Exclusion
from pqnet_schema.errors import InputError
from pqnet_schema.pqdif.ids import ValueType
from pqnet_schema.pqdif.model import Observation
from pqnet_schema.record_columns import FLAG_SOURCES, OWN_OBSERVATION
from pqnet_schema.records import Mark

_DOUBTS, _EXCLUSIONS = TypeAdapter(list[Doubt]), TypeAdapter(list[Exclusion])


@dataclass
class AnnotatedMeasurements(Measurements):
    exclusions: list[Exclusion] = field(default_factory=list)
    flag_sources: dict[float, str] = field(default_factory=dict)  # by the record's start, in UTC seconds
    exported: bool = False  # by pqnet, so a phase at 0 V is a lost one and not an unused input

    def add(self, place: str, column: str, cell: str, start: float = 0) -> None:
        """Take one cell of the column `flag_source`, `doubts` or `exclusions`."""
        if not cell:
            return
        try:
            if column == "doubts":
                self.doubts += [each for each in _DOUBTS.validate_json(cell) if each not in self.doubts]
            elif column == "exclusions":
                self.exclusions += [
                    each for each in _EXCLUSIONS.validate_json(cell) if each not in self.exclusions
                ]
            elif cell.lower() in FLAG_SOURCES:
                self.flag_sources[start] = cell.lower()
            else:
                raise InputError(f"{place}: {column} should be one of {', '.join(FLAG_SOURCES)}")
        except ValidationError as error:
            problem = error.errors()[0]["msg"]
            raise InputError(
                f"{place}: {column} is not as pqnet wrote it ({problem}); empty the cell"
            ) from None


class OwnObservations:
    """The observations in which pqnet writes what PQDIF has no identifier for. Their times are UTC."""

    def __init__(self, file: str) -> None:
        self._file = file
        self._found: dict[str, AnnotatedMeasurements] = {}

    def take(self, observation: Observation) -> bool:
        """False for any other observation."""
        if observation.name != OWN_OBSERVATION:
            return False
        found = self._found.setdefault(observation.source.name, AnnotatedMeasurements(exported=True))
        origin = observation.start.replace(tzinfo=UTC).timestamp()
        for channel in observation.channels:
            name, _, detail = channel.name.partition(": ")
            values, lengths = channel.find(ValueType.VAL), channel.find(ValueType.INTERVAL)
            if not (values and lengths and len(values.values) == len(lengths.values) == len(channel.times)):
                raise InputError(f"{observation.place}: channel {name!r} is not as pqnet wrote it")
            starts = np.round(origin + channel.times - lengths.values, 3)
            if name in ("doubts", "exclusions", "flag_source"):
                for start in starts.tolist():
                    found.add(observation.place, name, detail, start)
            elif name == "mark" and detail in tuple(Mark):
                marks = {Mark(detail): np.ones(len(starts), dtype=bool)}
                found.trends.append(Trend(self._file, starts, lengths.values, {}, marks=marks))
            elif key := FREQUENCY if name == "frequency_10s" else RECORD_COLUMNS.get(name):
                found.trends.append(self._trend(key, starts, lengths.values, values.values))
        return True

    def _trend(self, key: ColumnKey, starts: FloatArray, lengths: FloatArray, values: FloatArray) -> Trend:
        return Trend(
            self._file,
            starts,
            np.full(len(starts), float(STEP)) if key is FREQUENCY else lengths,
            {key: values},
        )

    def add_to(self, reading: ParsedFile) -> None:
        for name in self._found.keys() & reading.sources.keys():
            own, read = self._found[name], reading.sources[name]
            both: dict[str, Any] = {"trends": read.trends + own.trends, "doubts": read.doubts + own.doubts}
            reading.sources[name] = replace(own, **(vars(read) | both))
