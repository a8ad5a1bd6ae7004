"""SEL's compressed event reports (.cev): pairs of label and value lines, then a row for each sample."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from pqnet_edge.sources.formats.text_table import decode_head, read_number
from pqnet_edge.sources.options import RecordingOptions
from pqnet_edge.sources.recording import (
    LOWEST_RATE,
    AnalogChannel,
    FloatArray,
    Recording,
    Run,
    check_channel_count,
    cut_off,
)
from pqnet_schema.errors import InputError

MAX_BYTES = 64 * 2**20
_FIRST_LINE = re.compile(r'^[\x02 ]*"?FID"? *([,;\t])', re.M)
_CHECKSUM = re.compile(r'(.*,)"([0-9A-F]{4})"')
_LABEL = re.compile(r"(.*?) *\((\w+)\)")
_PHASE_CURRENT = re.compile(r"I[ABC][WXYST1-4]?")
_TIME_LABELS = ("YEAR", "MONTH", "DAY", "HOUR", "MIN", "SEC")
_NO_VALUE = -99_999
_FILTERED = 4  # samples a cycle in the default report, which holds the fundamental alone

Row = tuple[int, list[str]]  # a line's number and its fields


def sniff(head: bytes) -> bool:
    text = decode_head(head, "latin-1", "")[0].removeprefix("ï»¿")
    return bool(_FIRST_LINE.search(text)) and "SAM/CYC" in text


def read(path: Path, options: RecordingOptions) -> Recording:
    name = path.name
    rows, notes = _rows(path, options)
    table = next((at for at, (_, cells) in enumerate(rows) if "TRIG" in cells), None)
    if table is None:
        raise InputError(f"{name}: expected a line of channel names with TRIG among them; is it cut off?")
    summary = _summary(rows[:table])
    labels = rows[table][1][: rows[table][1].index("TRIG")]
    check_channel_count(len(labels), name)
    per_cycle, hertz = (_positive(summary, key, name) for key in ("SAM/CYC_A", "FREQ"))
    values, marks = _table(rows[table + 1 :], len(labels), name)
    notes += _about_length(len(marks), per_cycle * (_number(summary, "NUM_OF_CYC") or 0), name, options)
    channels = tuple(_channel(label, summary) for label in labels)
    # The relay's sampling follows the frequency that it measures.
    rate = per_cycle * hertz
    trigger = next((marks.index(mark) for mark in ">*" if mark in marks), 0) / rate
    waves = [index for index, each in enumerate(channels) if _is_wave(each)]
    if _holds_peaks(values, channels, marks, summary, round(per_cycle)):
        notes.append("The samples are taken as instantaneous values, since the relay's summary agrees so.")
    else:
        values[waves] *= math.sqrt(2)
        notes.append("SEL scales samples so that their peak is the RMS value; they are multiplied by √2.")
    if per_cycle == _FILTERED:
        while LOWEST_RATE / 4 < rate < LOWEST_RATE:
            values, rate = _doubled(values, waves, rate / hertz), 2 * rate
        notes.append(
            "The report is filtered to the fundamental at 4 samples a cycle, and is interpolated. "
            "Its harmonics mean nothing, and the edges of an event are spread over a cycle."
        )
    elif per_cycle > _FILTERED:
        notes.append("Unless this is a raw report (CEV R), the relay has filtered out its harmonics.")

    def samples(wanted: Sequence[int]) -> Iterator[FloatArray]:
        yield values[list(wanted)]

    return Recording(
        path=path,
        format="SEL CEV",
        channels=channels,
        runs=(Run(0, rate, values.shape[1]),),
        read=samples,
        start=_start(summary, trigger, name),
        station=summary.get("FID", "").removeprefix("FID="),
        line_frequency=_number(summary, "NFREQ") or (50 if hertz < 55 else 60),
        notes=tuple(notes),
        trigger=trigger,
    )


def _rows(path: Path, options: RecordingOptions) -> tuple[list[Row], list[str]]:
    """The lines up to the relay's settings. A checksum is the sum of the bytes before it."""
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path.name} is larger than the limit of {MAX_BYTES // 2**20} MiB for a CEV report")
    text = decode_head(path.read_bytes(), "latin-1", path.name)[0].removeprefix("ï»¿")
    first = _FIRST_LINE.search(text)
    if first is None:
        raise InputError(f'{path.name}: expected a first line that starts with "FID"')
    rows: list[Row] = []
    wrong: list[int] = []
    checked = 0
    for number, line in enumerate(text[first.start() :].split("\n"), text.count("\n", 0, first.start()) + 1):
        line = line.strip("\x00\x02\x03\x1a ")
        try:
            cells = [cell.strip() for cell in next(csv.reader([line], delimiter=first[1]), [])]
        except csv.Error as error:
            raise InputError(f"{path.name} line {number}: {error}") from None
        if cells[:1] in (["SETTINGS"], ["FID"]) and rows:
            break
        if any(cells) and not line.startswith("="):  # = is the relay's prompt
            rows.append((number, cells))
        if match := _CHECKSUM.fullmatch(line):
            checked += 1
            wrong += (
                [number] if sum(match[1].encode("latin-1", "replace")) % 2**16 != int(match[2], 16) else []
            )
    # A program that saves the file again changes the quotes or numbers of every line; damage changes a few.
    if wrong and len(wrong) < checked / 2 and not options.force:
        raise InputError(
            f"{path.name} line {wrong[0]}: the checksum is wrong, so the line is damaged (--force reads it)"
        )
    is_vouched_for = not wrong and checked > len(rows) / 2
    return rows, [] if is_vouched_for else ["Checksums are missing or wrong: the file has been changed."]


def _summary(rows: list[Row]) -> dict[str, str]:
    summary: dict[str, str] = {}
    for (_, labels), (_, values) in zip(rows[::2], rows[1::2], strict=False):
        summary = dict(zip(labels, values, strict=False)) | summary
    return summary


def _cell(text: str) -> float | None:
    return read_number(text, "," if "," in text else ".")


def _number(summary: dict[str, str], key: str) -> float | None:
    value = _cell(summary.get(key, ""))
    return value if value is not None and 0 < value < 1e9 else None


def _positive(summary: dict[str, str], key: str, name: str) -> float:
    value = _number(summary, key)
    if value is None or not 1 <= value <= 10_000:
        raise InputError(f"{name}: expected a number for {key}, found {summary.get(key, '')[:40]!r}")
    return value


def _sample(cells: list[str]) -> Sequence[float | None]:
    if "_" not in "".join(cells):  # which float() would pass over
        with suppress(ValueError):
            return list(map(float, cells))
    return [math.nan if cell.startswith("$") else _cell(cell) for cell in cells]


def _table(rows: list[Row], width: int, name: str) -> tuple[FloatArray, list[str]]:
    """Channels x samples, and each sample's mark: > at the trigger, * where the summary was taken."""
    values, marks = [], []
    for number, cells in rows:
        if len(cells) <= width and number == rows[-1][0]:
            break
        row = _sample(cells[:width])
        if len(cells) <= width or None in row:
            raise InputError(f"{name} line {number}: expected {width} numbers and the trigger mark")
        values.append(row)
        marks.append(cells[width][:1])
    if len(values) < 2:
        raise InputError(f"{name} holds no samples")
    table = np.array(values, dtype=np.float64).T
    return np.where((table == _NO_VALUE) | ~(np.abs(table) < 1e30), np.nan, table), marks


def _about_length(found: int, declared: float, name: str, options: RecordingOptions) -> list[str]:
    if found >= math.floor(declared):
        return []
    return [cut_off(name, f"is cut off after sample {found} of {declared:.0f}", options.force)]


def _channel(label: str, summary: dict[str, str]) -> AnalogChannel:
    """Older relays give currents no unit. Values are primary unless PRIM_VAL says NO."""
    match = _LABEL.fullmatch(label)
    name, unit = (match[1], match[2]) if match else (label, "")
    unit = unit or ("A" if name.startswith("I") else "Hz" if name == "FREQ" else "")
    ratio = _number(summary, f"CTR_{name}") or _number(summary, f"PTR_{name}") or 1.0
    return AnalogChannel(name, unit, ratio=ratio if summary.get("PRIM_VAL") == "NO" else 1.0)


def _is_wave(channel: AnalogChannel) -> bool:
    return channel.name.startswith(("I", "V")) and not channel.name.startswith("VDC")


def _holds_peaks(
    values: FloatArray,
    channels: Sequence[AnalogChannel],
    marks: list[str],
    summary: dict[str, str],
    cycle: int,
) -> bool:
    """Whether the summary's largest RMS current is the amplitude of its samples over √2."""
    stated = {
        index: _number(summary, each.name) or _number(summary, f"{each.name}({each.unit})") or 0.0
        for index, each in enumerate(channels)
        if _PHASE_CURRENT.fullmatch(each.name)
    }
    index = max(stated, key=lambda index: stated[index], default=None)
    if index is None or not _FILTERED < cycle <= values.shape[1]:
        return False
    turn = np.exp(2j * np.pi * np.arange(cycle) / cycle)
    amplitudes = np.abs(np.convolve(np.nan_to_num(values[index]), turn, "valid")) * 2 / cycle
    amplitude = amplitudes[max(marks.index("*") - cycle + 1, 0)] if "*" in marks else amplitudes.max()
    return bool(abs(amplitude / math.sqrt(2) - stated[index]) < 0.1 * stated[index])


def _doubled(values: FloatArray, waves: list[int], per_cycle: float) -> FloatArray:
    """Adds a sample midway between each two, from the nearest four.

    The weights are exact for the mains and for two thirds of its frequency, where an open line may ring.
    """
    half_steps = np.pi / per_cycle * np.array([1, 2 / 3])
    inner, outer = np.linalg.solve(2 * np.cos(np.outer(half_steps, [1, 3])), np.ones(2))
    doubled, near = np.repeat(values, 2, axis=1)[:, :-1], values[waves, :-1] + values[waves, 1:]
    doubled[waves, 1::2] = near / (2 * np.cos(half_steps[0]))
    doubled[waves, 3:-2:2] = inner * near[:, 1:-1] + outer * (values[waves, :-3] + values[waves, 3:])
    return doubled


def _start(summary: dict[str, str], trigger: float, name: str) -> datetime:
    """The report is dated at its trigger."""
    try:
        year, month, day, hour, minute, second = (int(summary[label]) for label in _TIME_LABELS)
        year += 2000 if year < 70 else 1900 if year < 100 else 0
        moment = datetime(year, month, day, hour, minute)  # noqa: DTZ001
        if not 1900 < moment.year < 2200 or not 0 <= second <= 60:
            raise ValueError
        return moment + timedelta(seconds=second + (_number(summary, "MSEC") or 0) / 1000 - trigger)
    except (KeyError, ValueError, OverflowError):
        raise InputError(f"{name}: expected a date and time under {', '.join(_TIME_LABELS)}") from None
