"""WAV (also RF64 and Wave64) and FLAC, read through libsndfile."""

import io
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pqnet_edge.sources.clock import read_dates, read_time
from pqnet_edge.sources.options import RecordingOptions
from pqnet_edge.sources.recording import (
    FULL_SCALE,
    AnalogChannel,
    FloatArray,
    Recording,
    Run,
    block_length,
    cut_off,
)
from pqnet_schema.errors import InputError

_UNKNOWN_LENGTHS = (
    0,
    0x7FFFFFFF,
    0x7FFFF000,
    0x80000000,
    0xFFFFFFFF,
)  # left by programs that write to a pipe
_MAX_CHUNKS = 1000
_UNCOUNTED = 2**62  # libsndfile gives the largest length that it can for FLAC that states none
_FLAC_STEP = 256
_NEVER_CLOSED = (
    "The recorder never closed this file: its header does not count all the samples. They are read."
)

Lengths = dict[int, bytes]  # what a closed file's header would hold, by position


def sniff(head: bytes) -> bool:
    return head[:4] in (b"fLaC", b"RF64", b"riff") or (
        head[:4] in (b"RIFF", b"RIFX") and head[8:12] == b"WAVE"
    )


def read(path: Path, options: RecordingOptions) -> Recording:
    import soundfile

    chunks = _riff_chunks(path)
    lengths, notes = _true_lengths(path, chunks, options.force)
    try:
        with _opened(path, lengths) as file:
            limit = 32767 / 32768 if file.subtype.startswith("PCM") else None
            channels = tuple(
                AnalogChannel(f"ch{n + 1}", FULL_SCALE, full_scale=limit) for n in range(file.channels)
            )
            run = Run(0, float(file.samplerate), file.frames)
            if file.frames > _UNCOUNTED:
                run, notes = Run(0, run.rate, _count(file)), (_NEVER_CLOSED,)
            encoding, stated_date = f"{file.format} {file.subtype}", file.date
    except (soundfile.SoundFileError, UnicodeError) as error:
        raise InputError(f"{path.name}: the audio header is damaged ({_reason(error)})") from None
    start = _broadcast_start(path, chunks, run.rate) or _tagged_start(stated_date)
    samples = partial(_samples, path, lengths, run.samples)
    return Recording(path, encoding, channels, (run,), samples, start, notes=notes)


class _Mended(io.FileIO):
    """Reads as if these lengths stood in the header. The file itself is never changed."""

    def __init__(self, path: Path, lengths: Lengths) -> None:
        super().__init__(path)
        self._bytes = {at + n: byte for at, length in lengths.items() for n, byte in enumerate(length)}

    def readinto(self, buffer: Any) -> int:
        first, count = self.tell(), super().readinto(buffer) or 0
        for at, byte in self._bytes.items():
            if first <= at < first + count:
                memoryview(buffer)[at - first] = byte
        return count


@contextmanager
def _opened(path: Path, lengths: Lengths) -> Iterator[Any]:
    import soundfile

    with _Mended(path, lengths) as mended, soundfile.SoundFile(mended if lengths else path) as file:
        yield file


def _samples(path: Path, lengths: Lengths, declared: int, channels: Sequence[int]) -> Iterator[FloatArray]:
    import soundfile

    done = 0
    try:
        with _opened(path, lengths) as file:
            while len(frames := file.read(min(block_length(file.channels), declared - done), always_2d=True)):
                done += len(frames)
                yield np.ascontiguousarray(frames.T[list(channels)])
    except soundfile.SoundFileError as error:
        raise InputError(
            f"{path.name} is damaged or cut off after sample {done} of {declared} ({_reason(error)})"
        ) from None


def _count(file: Any) -> int:
    """The samples that can be decoded. A last frame that is broken is left out."""
    import soundfile

    count = 0
    with suppress(soundfile.SoundFileError):
        while length := len(file.read(_FLAC_STEP)):
            count += length
    return count


def _reason(error: Exception) -> str:
    return str(getattr(error, "error_string", error)).removeprefix("Error : ").rstrip(".")


def _riff_chunks(path: Path) -> dict[bytes, tuple[int, int]]:
    """Position and declared length of each chunk of a WAV file, up to its samples."""
    chunks: dict[bytes, tuple[int, int]] = {}
    with path.open("rb") as file:
        if file.read(12)[:4] not in (b"RIFF", b"RF64"):
            return chunks
        for _ in range(_MAX_CHUNKS):
            if b"data" in chunks or len(header := file.read(8)) < 8:
                break
            name, length = struct.unpack("<4sI", header)
            chunks[name] = (file.tell(), length)
            file.seek(length + length % 2, 1)
    return chunks


def _true_lengths(
    path: Path, chunks: dict[bytes, tuple[int, int]], force: bool
) -> tuple[Lengths, tuple[str, ...]]:
    """libsndfile believes a length that is too short, and passes over one that is too long, in silence."""
    if b"data" not in chunks:
        return {}, ()
    (position, length), size = chunks[b"data"], path.stat().st_size
    at, width = (chunks[b"ds64"][0] + 8, 8) if b"ds64" in chunks else (position - 4, 4)
    with path.open("rb") as file:
        file.seek(at)
        length = int.from_bytes(file.read(width), "little")
        file.seek(min(position + length + length % 2, size))
        after = file.read(8)
    if length not in _UNKNOWN_LENGTHS and position + length > size:
        problem = f"is cut off at byte {size}: its header promises {position + length} bytes"
        return {}, (cut_off(path.name, problem, force),)
    is_tag = after.startswith((b"ID3", b"TAG"))
    is_chunk = after[:4].replace(b" ", b"").isalnum() and int.from_bytes(after[4:], "little") < size
    if position + length <= size and (len(after) < 8 or is_tag or is_chunk):
        return {}, ()
    held = size - position
    if held >= 256**width:
        raise InputError(f"{path.name} was never closed and holds more than the 4 GiB that WAV can count")
    return {4: min(size - 8, 2**32 - 1).to_bytes(4, "little"), at: held.to_bytes(width, "little")}, (
        _NEVER_CLOSED,
    )


def _broadcast_start(path: Path, chunks: dict[bytes, tuple[int, int]], rate: float) -> datetime | None:
    """Broadcast WAV (EBU Tech 3285) gives the date, the time and the samples since midnight."""
    position, length = chunks.get(b"bext", (0, 0))
    if length < 346:
        return None
    with path.open("rb") as file:
        file.seek(position + 320)
        fields = file.read(26)
    text = fields[:18].decode("latin-1")
    start = _tagged_start(f"{text[:10]} {text[10:12]}:{text[13:15]}:{text[16:]}")
    seconds = int.from_bytes(fields[18:], "little") / rate
    if start is None or not 0 < seconds < 86_400:
        return start
    return start.replace(
        hour=int(seconds // 3600),
        minute=int(seconds // 60 % 60),
        second=int(seconds % 60),
        microsecond=int(seconds % 1 * 1e6),
    )


def _tagged_start(text: str) -> datetime | None:
    time = read_time(text)
    days = set(read_dates(time.date_text).values()) if time else set()
    return time.on(days.pop()) if time and len(days) == 1 else None
