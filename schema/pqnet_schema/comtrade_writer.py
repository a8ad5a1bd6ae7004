"""An event's waveform excerpt as a COMTRADE 1999 record, the revision that every viewer opens."""

import re
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pqnet_schema.errors import InputError
from pqnet_schema.events import Event, Trace

_LARGEST, _MISSING = 32767, -32768


def event_files(
    event: Event, *, station: str, nominal_frequency: float, line_to_line: bool = False
) -> dict[str, bytes]:
    """The .cfg, .dat and .hdr by file name; none for an event with no excerpt. Times are UTC."""
    excerpt = event.excerpt
    if excerpt is None or not any(excerpt.voltage):
        return {}
    station = re.sub(r"[,\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", station).strip()[:64]
    values = _padded([*excerpt.voltage, *excerpt.current])
    gains = np.nan_to_num(np.abs(values)).max(axis=1) / _LARGEST
    gains[gains == 0] = 1
    start = event.start.astimezone(UTC)
    stamp_microseconds = max(1.0, np.ceil(values.shape[1] / excerpt.rate * 1e6 / 2**31))
    config = [
        f"{station},pqnet,1999",
        f"{len(values)},{len(values)}A,0D",
        *_channel_lines(excerpt, gains, line_to_line),
        f"{nominal_frequency:g}",
        "1",
        f"{excerpt.rate:.12g},{values.shape[1]}",
        _stamp(start + timedelta(seconds=excerpt.offset)),
        _stamp(start),
        "BINARY",
        f"{stamp_microseconds:g}",
    ]
    safe_station = re.sub(r"[^\w-]+", "_", station).strip("_-")[:40] or "event"
    stem = f"{safe_station}_{start:%Y%m%dT%H%M%S}_{start.microsecond // 1000:03}Z_{event.kind}"
    return {
        f"{stem}.cfg": _text(config),
        f"{stem}.dat": _data(values / gains[:, None], 1e6 / excerpt.rate / stamp_microseconds),
        f"{stem}.hdr": _text(_header(event)),
    }


def write_event(
    event: Event, folder: Path, *, station: str, nominal_frequency: float, line_to_line: bool = False
) -> Path | None:
    """Write the event's files into `folder`, and give the path of the .cfg."""
    files = event_files(
        event, station=station, nominal_frequency=nominal_frequency, line_to_line=line_to_line
    )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # The .cfg comes last, so that a program watching the folder never finds it without its data.
        for name in reversed(files):
            (folder / name).write_bytes(files[name])
    except OSError as error:
        raise InputError(f"{folder}: events cannot be saved there ({error.strerror})") from None
    return next((folder / name for name in files), None)


def _padded(rows: list[list[float | None]]) -> NDArray[np.float64]:
    length = max(map(len, rows))
    return np.array([row + [None] * (length - len(row)) for row in rows], dtype=np.float64)


def _channel_lines(excerpt: Trace, gains: NDArray[np.float64], line_to_line: bool) -> list[str]:
    voltages = ("AB", "BC", "CA") if line_to_line else "ABC"
    channels = [("U", phase, "V") for phase in voltages[: len(excerpt.voltage)]]
    channels += [("I", phase, "A") for phase in "ABC"[: len(excerpt.current)]]
    return [
        f"{number},{symbol}{phase.lower()},{phase},,{unit},{gain:.9e},0,0,{-_LARGEST},{_LARGEST},1,1,P"
        for number, ((symbol, phase, unit), gain) in enumerate(zip(channels, gains, strict=True), 1)
    ]


def _data(counts: NDArray[np.float64], stamp_step: float) -> bytes:
    channels, length = counts.shape
    records = np.empty(length, [("number", "<u4"), ("stamp", "<u4"), ("analog", "<i2", (channels,))])
    records["number"] = np.arange(1, length + 1)
    records["stamp"] = np.rint(np.arange(length) * stamp_step)
    records["analog"] = np.nan_to_num(np.rint(counts), nan=_MISSING).T
    return records.tobytes()


def _header(event: Event) -> list[str]:
    facts = event.model_dump(mode="json", exclude={"profile", "excerpt"}, exclude_none=True)
    return [
        "Times are UTC, voltages primary volts, durations seconds.",
        *(f"{k}: {v}" for k, v in facts.items()),
    ]


def _stamp(moment: datetime) -> str:
    return f"{moment:%d/%m/%Y,%H:%M:%S.%f}"


def _text(lines: list[str]) -> bytes:
    return "".join(f"{line}\r\n" for line in lines).encode()
