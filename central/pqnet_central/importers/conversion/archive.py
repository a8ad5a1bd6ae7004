"""What the files held for one point, as bytes and back, so that the store can keep it.

The bytes are compressed with zlib: the length of a JSON document, that document, and the arrays it refers to.
"""

import json
import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pqnet_central.importers.column_keys import ColumnKey
from pqnet_central.importers.conversion.targets import SourceFile, Target
from pqnet_central.importers.reading import RmsProfile, Waveform
from pqnet_central.importers.trend import Trend, moment
from pqnet_schema.doubts import Doubt, Exclusion
from pqnet_schema.periods import Span
from pqnet_schema.record_arrays import SINGLE_DIGITS, significant
from pqnet_schema.records import Mark, Wiring

_LENGTH = struct.Struct("<Q")
_SAMPLES, _SAMPLE_BYTES = 64, 4096
_PART_BYTES = 2**19
_WORTH_COMPRESSING = 0.7  # of the size
_PROFILE_ARRAYS = ("starts", "ends", "lowest", "highest")
_PLAIN = ("zone", "nominal_frequency", "exported")


@dataclass(frozen=True)
class Archived:
    """The measurements, and the point's facts by which they were stored."""

    measured: Target
    nominal_voltage: float
    wiring: Wiring
    connected: list[int]
    exclusion_reason: str | None = None


@dataclass
class _Arrays:
    """Those to be written. They are converted only then, a row at a time: a quarter's values are 100 MB."""

    parts: list[tuple[NDArray[Any], np.dtype[Any]]] = field(default_factory=list)
    size: int = 0

    def put(self, array: NDArray[Any] | None) -> list[Any] | None:
        return None if array is None else self._add([array], array.dtype, array.shape)

    def put_rows(self, rows: list[NDArray[Any]], *, single: bool) -> list[Any]:
        """Numbers that have no more digits than single precision holds take half the room."""
        kind = np.dtype(np.float32 if single or all(map(_is_short, rows)) else float)
        return self._add(rows, kind, (len(rows), *(rows[0].shape if rows else ())))

    def _add(self, parts: list[NDArray[Any]], kind: np.dtype[Any], shape: tuple[int, ...]) -> list[Any]:
        place = [kind.str, shape, self.size]
        self.parts += [(part, kind) for part in parts]
        self.size += math.prod(shape) * kind.itemsize
        return place

    def pieces(self) -> Iterator[bytes]:
        return (part.astype(kind, copy=False).tobytes() for part, kind in self.parts)

    def sample(self) -> bytes:
        """Short runs of the pieces, at even steps."""
        step, at, runs = max(self.size // _SAMPLES, _SAMPLE_BYTES), 0, []
        for part, kind in self.parts:
            size, count = part.size * kind.itemsize, _SAMPLE_BYTES // kind.itemsize
            firsts = (place // kind.itemsize for place in range(-at % step, size, step))
            runs += [part.flat[first : first + count].astype(kind).tobytes() for first in firsts]
            at += size
        return b"".join(runs)


def _is_short(values: NDArray[Any]) -> bool:
    with np.errstate(over="ignore", invalid="ignore"):
        kept = significant(values.astype(np.float32), SINGLE_DIGITS)
        return np.allclose(kept, values, rtol=1e-14, atol=0, equal_nan=True)


@dataclass(frozen=True)
class _StoredArrays:
    data: bytearray

    def get(self, place: list[Any] | None) -> Any:
        if place is None:
            return None
        kind, shape, offset = place
        array = np.frombuffer(self.data, kind, math.prod(shape), offset).reshape(shape)
        return significant(array, SINGLE_DIGITS) if array.dtype == np.float32 else array


def to_parts(archived: Archived) -> Iterator[bytes]:
    """The bytes, a part at a time."""
    measured, arrays = archived.measured, _Arrays()
    document = {name: getattr(measured, name) for name in _PLAIN} | {
        "facts": [archived.nominal_voltage, archived.wiring, archived.connected, archived.exclusion_reason],
        "trends": [_trend_document(each, arrays) for each in measured.trends],
        "captures": [[_profile_document(each, arrays) for each in capture] for capture in measured.captures],
        "exclusions": [each.model_dump(mode="json") for each in measured.exclusions],
        "flag_sources": list(measured.flag_sources.items()),
        "files": [
            vars(each)
            | {
                "span": each.span and [each.span.start.timestamp(), each.span.end.timestamp()],
                "doubts": [doubt.model_dump(mode="json") for doubt in each.doubts],
            }
            for each in measured.files
        ],
    }
    head = json.dumps(document).encode()
    packer, packed = zlib.compressobj(_effort(arrays)), bytearray()
    for piece in chain([_LENGTH.pack(len(head)), head], arrays.pieces()):
        packed += packer.compress(piece)
        if len(packed) >= _PART_BYTES:
            yield bytes(packed)
            packed.clear()
    yield bytes(packed) + packer.flush()


def _effort(arrays: _Arrays) -> int:
    """Values with all their digits hardly compress, and trying would take longer than the import."""
    sample = arrays.sample()
    return int(len(zlib.compress(sample, 1)) <= _WORTH_COMPRESSING * len(sample))


def from_bytes(data: bytes) -> Archived:
    plain = zlib.decompress(data)
    end = _LENGTH.size + _LENGTH.unpack_from(plain)[0]
    document, arrays = json.loads(plain[_LENGTH.size : end]), _StoredArrays(bytearray(plain[end:]))
    measured = Target(
        trends=[_trend(each, arrays) for each in document["trends"]],
        captures=[[_profile(each, arrays) for each in capture] for capture in document["captures"]],
        exclusions=list(map(Exclusion.model_validate, document["exclusions"])),
        flag_sources=dict(document["flag_sources"]),
        files=list(map(_source_file, document["files"])),
        **{name: document[name] for name in _PLAIN},
    )
    return Archived(measured, *document["facts"])


def _source_file(document: dict[str, Any]) -> SourceFile:
    span = document["span"] and Span(*map(moment, document["span"]))
    return replace(
        SourceFile(**document), span=span, doubts=list(map(Doubt.model_validate, document["doubts"]))
    )


def _trend_document(trend: Trend, arrays: _Arrays) -> dict[str, Any]:
    return {
        "file": trend.file,
        "origin": trend.origin,
        "arrays": {
            name: arrays.put(getattr(trend, name)) for name in ("starts", "durations", "flagged", "lines")
        },
        "marks": {mark: arrays.put(rows) for mark, rows in trend.marks.items()},
        "keys": [list(vars(key).values()) for key in trend.values],
        # Records are stored in single precision anyway.
        "values": arrays.put_rows(list(trend.values.values()), single=trend.labels is not None),
        "labels": None if trend.labels is None else trend.labels.tolist(),
    }


def _trend(document: dict[str, Any], arrays: _StoredArrays) -> Trend:
    keys = (ColumnKey(*key) for key in document["keys"])
    return Trend(
        file=document["file"],
        origin=document["origin"],
        values=dict(zip(keys, arrays.get(document["values"]), strict=True)),
        marks={Mark(mark): arrays.get(place) for mark, place in document["marks"].items()},
        labels=None if document["labels"] is None else np.array(document["labels"], dtype=object),
        **{name: arrays.get(place) for name, place in document["arrays"].items()},
    )


def _profile_document(profile: RmsProfile, arrays: _Arrays) -> dict[str, Any]:
    wave = profile.waveform
    return (
        vars(profile)
        | {name: arrays.put(np.asarray(getattr(profile, name), dtype=float)) for name in _PROFILE_ARRAYS}
        | {"waveform": wave and [wave.start, wave.rate, *map(arrays.put, (wave.voltage, wave.current))]}
    )


def _profile(document: dict[str, Any], arrays: _StoredArrays) -> RmsProfile:
    wave = document["waveform"]
    waveform = wave and Waveform(wave[0], wave[1], *map(arrays.get, wave[2:]))
    return replace(
        RmsProfile(**document),
        waveform=waveform,
        **{name: arrays.get(document[name]) for name in _PROFILE_ARRAYS},
    )
