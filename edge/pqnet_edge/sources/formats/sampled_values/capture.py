"""Sampled values in a pcap or pcapng capture of a process bus."""

import struct
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import chain, islice
from pathlib import Path

from pqnet_edge.sources.formats.sampled_values.data_sets import (
    Assembler,
    Piece,
    channels_of,
    estimate_rate,
    values_of,
)
from pqnet_edge.sources.formats.sampled_values.frames import MAX_STREAMS, Decoder, Sample
from pqnet_edge.sources.options import RecordingOptions
from pqnet_edge.sources.parts import choose_part
from pqnet_edge.sources.recording import MAX_RUNS, FloatArray, Recording, Run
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
    names = list(dict.fromkeys(sample.stream for sample in islice(_decoded(path), _FIRST_SAMPLES)))
    if not names:
        raise InputError(f"{path.name} holds no IEC 61850-9-2 sampled values (Ethernet type 0x88BA)")
    if len(names) > MAX_STREAMS:
        raise InputError(
            f"{path.name}: {len(names)} streams of sampled values, and the limit is {MAX_STREAMS}"
        )
    chosen, notes = choose_part(names, options.part, "stream", path.name)
    samples = _decoded(path, names[chosen])
    first = list(islice(samples, _FIRST_SAMPLES))
    rate = round(options.rate) if options.rate and options.rate >= 400 else estimate_rate(first)
    if rate is None:
        raise InputError(
            f"{path.name}: the stream {names[chosen]} keeps no standard sample rate; give --rate"
        )
    origin, runs = _runs(_pieces(chain(first, samples), rate, len(first[0].payload)), rate, path.name)
    if not first[0].is_synchronised:
        notes += ("The merging unit is not synchronised, so times are those of the capturing computer.",)
    return Recording(
        path=path,
        format="IEC 61850-9-2 capture",
        channels=channels_of(first[0]),
        runs=runs,
        read=partial(_samples, path, names[chosen], rate, len(first[0].payload)),
        start=datetime.fromtimestamp(origin // rate, UTC) + timedelta(seconds=origin % rate / rate),
        station=names[chosen],
        notes=notes,
    )


def _decoded(path: Path, stream: str | None = None) -> Iterator[Sample]:
    from open61850.pcap import read_pcap

    decoder, done = Decoder(), 0
    try:
        for frame in read_pcap(path):
            if not 0 <= frame.timestamp < _LATEST_SECONDS:
                raise ValueError("its time is outside the years 1970 to 2190")
            samples = decoder.decode(frame.timestamp, frame.data)
            yield from (sample for sample in samples if stream in (None, sample.stream))
            done += 1
    except (ValueError, struct.error, OverflowError) as error:
        raise InputError(f"{path.name} is damaged or cut off at frame {done + 1}: {error}") from None


def _pieces(samples: Iterator[Sample], rate: int, width: int) -> Iterator[Piece]:
    assembler = Assembler(rate, width)
    for sample in samples:
        yield from assembler.add(sample)
    yield from assembler.flush()


def _runs(pieces: Iterator[Piece], rate: int, name: str) -> tuple[int, tuple[Run, ...]]:
    """The number of the first sample since 1970, and the runs."""
    spans: list[list[int]] = []
    for first, payloads, *_ in pieces:
        if not spans or spans[-1][1] != first:
            spans.append([first, first])
        spans[-1][1] += len(payloads)
        if len(spans) > MAX_RUNS:
            raise InputError(f"{name}: the stream breaks off more than {MAX_RUNS} times")
    origin = spans[0][0]
    return origin, tuple(Run((first - origin) / rate, float(rate), stop - first) for first, stop in spans)


def _samples(path: Path, stream: str, rate: int, width: int, channels: Sequence[int]) -> Iterator[FloatArray]:
    for piece in _pieces(_decoded(path, stream), rate, width):
        yield values_of(piece.payloads)[list(channels)]
