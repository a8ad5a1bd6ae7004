"""Sampled values in a pcap or pcapng capture of a process bus."""

import struct
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import chain, islice
from pathlib import Path

from pqnet_edge.sources.formats.sampled_values.data_sets import (
    TEST,
    Assembler,
    DataSet,
    Piece,
    count_marks,
    estimate_rate,
)
from pqnet_edge.sources.formats.sampled_values.frames import MAX_STREAMS, Decoder, Sample, StreamId
from pqnet_edge.sources.options import RecordingOptions
from pqnet_edge.sources.parts import choose_part
from pqnet_edge.sources.recording import MAX_RUNS, FloatArray, Recording, Run, cut_off
from pqnet_schema.errors import InputError

_MAGIC = (
    b"\xd4\xc3\xb2\xa1",
    b"\xa1\xb2\xc3\xd4",
    b"\x4d\x3c\xb2\xa1",
    b"\xa1\xb2\x3c\x4d",
    b"\x0a\x0d\x0d\x0a",
)
_FIRST_SAMPLES = 16_000
_LATEST_SECONDS = 7e9


def sniff(head: bytes) -> bool:
    return head.startswith(_MAGIC)


def read(path: Path, options: RecordingOptions) -> Recording:
    capture = _Capture(path, options.force)
    stream = _choose(capture, options.part)
    samples = capture.samples(stream)
    first = list(islice(samples, _FIRST_SAMPLES))
    rate = round(options.rate) if options.rate and options.rate >= 400 else estimate_rate(first)
    if rate is None:
        raise InputError(f"{path.name}: the stream {stream.name} keeps no standard sample rate; give --rate")
    width, data_set = len(first[0].payload), DataSet(first[0], options, accepts_test=options.force)
    marks: Counter[str] = Counter()
    origin, runs = _runs(_pieces(chain(first, samples), rate, width), rate, path.name, marks)
    notes = [*data_set.notes, *_about_quality(marks, options.force), *capture.notes]
    if not first[0].is_synchronised:
        notes.append("The merging unit is not synchronised, so times are those of the capturing computer.")
    if options.part is None:
        notes += choose_part(capture.labels(), None, "stream", path.name)[1]
    is_all_test = (
        marks[TEST] + marks["invalid or questionable"] >= sum(run.samples for run in runs) and marks[TEST]
    )
    all_test = "the quality word marks every sample as a test; --force measures them"
    return Recording(
        path=path,
        format="IEC 61850-9-2 capture",
        channels=data_set.channels,
        runs=runs,
        read=partial(_samples, capture, stream, data_set, rate, width),
        start=datetime.fromtimestamp(origin // rate, UTC) + timedelta(seconds=origin % rate / rate),
        station=stream.label(capture.streams),
        notes=tuple(notes),
        refusal=all_test if is_all_test and not options.force else data_set.refusal,
    )


class _Capture:
    """Goes through the file, and keeps the streams that it has met in their order."""

    def __init__(self, path: Path, force: bool) -> None:
        self.path, self._force = path, force
        self.streams: dict[StreamId, None] = {}
        self.notes: tuple[str, ...] = ()

    def labels(self) -> list[str]:
        return [stream.label(self.streams) for stream in self.streams]

    def samples(self, wanted: StreamId | None = None) -> Iterator[Sample]:
        from open61850.pcap import read_pcap

        decoder, done, name = Decoder(), 0, self.path.name
        try:
            for frame in read_pcap(self.path):
                if not 0 <= frame.timestamp < _LATEST_SECONDS:
                    raise ValueError("its time is outside the years 1970 to 2190")
                for stream, sample in decoder.by_stream(frame.timestamp, frame.data):
                    self.streams[stream] = None
                    if wanted is None or stream == wanted:
                        yield sample
                if len(self.streams) > MAX_STREAMS:
                    break
                done += 1
        except (ValueError, struct.error, OverflowError) as error:
            self.notes = (cut_off(name, f"is damaged or cut off at frame {done + 1}: {error}", self._force),)
        if len(self.streams) > MAX_STREAMS:
            raise InputError(f"{name}: more streams of sampled values than the limit of {MAX_STREAMS}")


def _choose(capture: _Capture, part: str | None) -> StreamId:
    """The first stream, or the one asked for: that may begin anywhere in the file."""
    for _ in islice(capture.samples(), None if part else 1):
        pass
    streams, name = list(capture.streams), capture.path.name
    if not streams:
        raise InputError(f"{name} holds no IEC 61850-9-2 sampled values (Ethernet type 0x88BA)")
    fitting = [stream for stream in streams if part and stream.fits(part)]
    return (
        fitting[0] if len(fitting) == 1 else streams[choose_part(capture.labels(), part, "stream", name)[0]]
    )


def _about_quality(marks: Counter[str], force: bool) -> Iterator[str]:
    for mark, count in marks.items():
        fate = "are measured all the same" if force and mark == TEST else "count as missing"
        lost = " (or their frames are lost)" if mark.startswith("invalid") else ""
        yield f"The quality word marks values in {count} samples as {mark}{lost}; they {fate}."


def _pieces(samples: Iterator[Sample], rate: int, width: int) -> Iterator[Piece]:
    assembler = Assembler(rate, width)
    for sample in samples:
        yield from assembler.add(sample)
    yield from assembler.flush()


def _runs(pieces: Iterator[Piece], rate: int, name: str, marks: Counter[str]) -> tuple[int, tuple[Run, ...]]:
    """The number of the first sample since 1970, and the runs. Counts the quality marks on the way."""
    spans: list[list[int]] = []
    for first, payloads, *_ in pieces:
        if not spans or spans[-1][1] != first:
            spans.append([first, first])
        spans[-1][1] += len(payloads)
        marks.update(count_marks(payloads))
        if len(spans) > MAX_RUNS:
            raise InputError(f"{name}: the stream breaks off more than {MAX_RUNS} times")
    origin = spans[0][0]
    return origin, tuple(Run((first - origin) / rate, float(rate), stop - first) for first, stop in spans)


def _samples(
    capture: _Capture, stream: StreamId, data_set: DataSet, rate: int, width: int, channels: Sequence[int]
) -> Iterator[FloatArray]:
    for piece in _pieces(capture.samples(stream), rate, width):
        yield data_set.values(piece.payloads)[list(channels)]
