"""National Instruments TDMS, read through npTDMS."""

import logging
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pqnet_edge.sources.options import RecordingOptions
from pqnet_edge.sources.parts import choose_part, listing
from pqnet_edge.sources.recording import (
    AnalogChannel,
    FloatArray,
    Recording,
    Run,
    block_length,
    check_channel_count,
    cut_off,
)
from pqnet_edge.sources.timeline import SampleTimes
from pqnet_schema.errors import InputError

MAX_SEGMENTS = 1_000_000
MAX_METADATA_BYTES = 16 * 2**20
_LEAD_IN_BYTES = 28
_BIG_ENDIAN = 1 << 6
_NEVER_CLOSED = 2**64 - 1
_COMMON_PART = 0.9  # in a closed file, a channel shorter than this part of the longest is of another kind


def sniff(head: bytes) -> bool:
    return head.startswith(b"TDSm")


def read(path: Path, options: RecordingOptions) -> Recording:
    ending = _check_segments(path, options.force)
    with _opened(path) as file:
        groups = {group.name: found for group in file.groups() if (found := _sampled(group, bool(ending)))}
        if not groups:
            raise InputError(f"{path.name} holds no channel of samples")
        names = sorted(groups, key=lambda name: -len(groups[name][0]))
        chosen, notes = choose_part(names, options.part, "group", path.name)
        group = names[chosen]
        clock = next((each for each in groups[group] if _is_clock(each)), None)
        channels = [each for each in groups[group] if each is not clock and each.dtype.kind != "M"]
        check_channel_count(len(channels), path.name)
        if len(channels[0]) > path.stat().st_size:
            raise InputError(f"{path.name} is damaged: it declares more samples than it has bytes")
        count = min(map(len, groups[group]))
        notes = (*ending, *_about_left_out(file[group], groups[group], count), *notes)
        return Recording(
            path=path,
            format="TDMS",
            channels=tuple(AnalogChannel(each.name, _unit(each)) for each in channels),
            runs=_runs(channels[0], clock, count, options.rate, path),
            read=partial(_samples, path, group, [each.name for each in channels], count),
            start=_start(channels[0], clock),
            notes=notes,
        )


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    from nptdms import TdmsFile
    from nptdms.log import log_manager

    log_manager.set_level(logging.ERROR)
    try:
        # Given an open file, npTDMS leaves aside a .tdms_index beside it, which may be stale.
        with path.open("rb") as raw, TdmsFile.open(raw) as file:
            yield file
    except InputError:
        raise
    except Exception as error:  # npTDMS reports damage with whatever exception it runs into
        reason = str(error)[:120] or type(error).__name__
        raise InputError(f"{path.name}: its TDMS metadata or samples are damaged ({reason})") from None


def _check_segments(path: Path, force: bool) -> tuple[str, ...]:
    """npTDMS reads a cut-off file as a shorter one, and believes any length that it is told.

    Returns a note if the file does not end as it should.
    """
    size, position = path.stat().st_size, 0
    with path.open("rb") as file:
        for number in range(1, MAX_SEGMENTS + 1):
            file.seek(position)
            lead_in = file.read(_LEAD_IN_BYTES)
            place = f"{path.name}, segment {number} at byte {position}"
            if len(lead_in) < _LEAD_IN_BYTES and number > 1:
                return (cut_off(path.name, f"is cut off at byte {size}, in segment {number}", force),)
            if len(lead_in) < _LEAD_IN_BYTES or not sniff(lead_in):
                raise InputError(
                    f"{place}: expected a lead-in of {_LEAD_IN_BYTES} bytes that starts with TDSm"
                )
            length, metadata = struct.unpack_from(">QQ" if lead_in[4] & _BIG_ENDIAN else "<QQ", lead_in, 12)
            if metadata > min(length, MAX_METADATA_BYTES):
                raise InputError(f"{place}: {metadata} bytes of metadata are more than it can hold")
            position += _LEAD_IN_BYTES + length
            if length == _NEVER_CLOSED:
                return ("The recorder never closed this file. What it holds is read.",)
            if position == size:
                return ()
            if position > size:
                problem = f"is cut off at byte {size}, and segment {number} should end at {position}"
                return (cut_off(path.name, problem, force),)
    raise InputError(f"{path.name} has more than {MAX_SEGMENTS} segments; defragment it")


def _sampled(group: Any, ends_early: bool) -> list[Any]:
    """The channels on the time axis of the group's longest. Where writing stopped, some are shorter."""
    numeric = [each for each in group.channels() if len(each) and each.dtype.kind in "iufM"]
    if not numeric:
        return []
    longest = max(numeric, key=len)
    step, fewest = (
        longest.properties.get("wf_increment"),
        len(longest) * (0.1 if ends_early else _COMMON_PART),
    )
    return [
        each
        for each in numeric
        if len(each) >= fewest
        and (_is_clock(each) or _is_clock(longest) or each.properties.get("wf_increment", step) == step)
    ]


def _about_left_out(group: Any, read: list[Any], count: int) -> Iterator[str]:
    names, longest = {each.name for each in read}, max(map(len, read))
    if count < longest:
        yield f"The channels hold {count} to {longest} samples; the {count} that all have are read."
    if others := [each.name for each in group.channels() if each.name not in names]:
        yield f"Not used: {listing(others)} (no samples, or another rate or length)."


def _is_clock(channel: Any) -> bool:
    return bool(channel.dtype.kind == "M" or channel.name.lower().startswith(("time", "zeit")))


def _unit(channel: Any) -> str:
    return str(channel.properties.get("unit_string") or channel.properties.get("NI_UnitDescription") or "")


def _runs(first: Any, clock: Any, count: int, rate: float | None, path: Path) -> tuple[Run, ...]:
    step = float(first.properties.get("wf_increment", 0))
    # LabVIEW leaves the increment at 1 for an array that was never a waveform.
    if rate or (step > 0 and step != 1):
        return (Run(0, rate or float(f"{1 / step:.12g}"), count),)
    if clock is None:
        raise InputError(f"{path.name} has neither a wf_increment nor a time channel; give --rate")
    timeline, origin = SampleTimes(path.name), clock[0]
    for stamps in _reblocked(clock, block_length(1), count):
        elapsed = stamps - origin
        timeline.add(
            elapsed / np.timedelta64(1, "s") if clock.dtype.kind == "M" else elapsed.astype(np.float64)
        )
    return timeline.runs()


def _start(first: Any, clock: Any) -> datetime | None:
    """TDMS times are UTC, and an unset one reads 1904."""
    stamp = (
        clock[0] if clock is not None and clock.dtype.kind == "M" else first.properties.get("wf_start_time")
    )
    if not isinstance(stamp, np.datetime64) or not np.datetime64("1971") < stamp < np.datetime64("2200"):
        return None
    start: datetime = stamp.astype("datetime64[us]").item()
    return start.replace(tzinfo=UTC) + timedelta(seconds=float(first.properties.get("wf_start_offset", 0)))


def _samples(
    path: Path, group: str, names: list[str], count: int, channels: Sequence[int]
) -> Iterator[FloatArray]:
    with _opened(path) as file:
        length = block_length(len(channels))
        readers = [_reblocked(file[group][names[index]], length, count) for index in channels]
        for rows in zip(*readers, strict=True):
            yield np.array(rows, dtype=np.float64)


def _reblocked(channel: Any, length: int, left: int) -> Iterator[NDArray[Any]]:
    """npTDMS reads a whole chunk for any part of it, so take each chunk once and cut it here."""
    held: list[NDArray[Any]] = []
    count = 0
    for chunk in channel.data_chunks():
        held.append(chunk[:][:left])
        left -= len(held[-1])
        count += len(held[-1])
        if count >= length:
            values = held[0] if len(held) == 1 else np.concatenate(held)
            count %= length
            yield from values[: len(values) - count].reshape(-1, length)
            held = [values[len(values) - count :]]
    if count:
        yield np.concatenate(held)
