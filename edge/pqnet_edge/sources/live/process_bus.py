"""IEC 61850-9-2 sampled values from a network interface. Needs Linux and CAP_NET_RAW."""

import logging
import time
from collections.abc import Iterable, Iterator, Mapping
from threading import Event

from pqnet_edge.sources.formats.sampled_values.data_sets import Assembler, DataSet, Piece, estimate_rate
from pqnet_edge.sources.formats.sampled_values.frames import (
    ETHERTYPE_HSR,
    MAX_STREAMS,
    Decoder,
    Sample,
    StreamId,
)
from pqnet_edge.sources.live.config import SampledValuesSource
from pqnet_edge.sources.live.points import POLL_SECONDS, Delivery, StreamPoint
from pqnet_edge.sources.live.steering import Steering
from pqnet_edge.sources.options import RecordingOptions
from pqnet_schema.errors import InputError, ServiceError

_RING_BYTES = 32 * 2**20  # several seconds of a busy bus, for while the meter closes an interval
_FIRST_SAMPLES = 16_000  # over a second at any standard rate, so the counter is seen to start again
_COMPLAINT_SECONDS = 60
_REPLACED_SECONDS = 1  # a stream that has been silent this long may come back from another address

log = logging.getLogger(__name__)

Frame = tuple[float, bytes]


def read_process_bus(
    source: SampledValuesSource, points: Mapping[str, RecordingOptions], stop: Event
) -> Iterator[Delivery]:
    return deliver_frames(_frames(source.interface, stop), points)


def deliver_frames(
    frames: Iterable[Frame | None], points: Mapping[str, RecordingOptions]
) -> Iterator[Delivery]:
    """`frames` holds each frame with its arrival time, and None whenever the bus is silent."""
    bus = _Bus(points)
    for frame in frames:
        yield from bus.flush() if frame is None else bus.add(*frame)
    yield from bus.flush()


def _frames(interface: str, stop: Event) -> Iterator[Frame | None]:
    from open61850.capture import PacketCapture
    from open61850.ethernet import ETHERTYPE_SV

    try:
        with PacketCapture(
            interface,
            (ETHERTYPE_SV, ETHERTYPE_HSR),
            buffer_bytes=_RING_BYTES,
            timeout=POLL_SECONDS,
            outgoing=False,
        ) as capture:
            while not stop.is_set():
                began, frame = time.monotonic(), capture.recv()
                if frame is None:  # an interface that is down answers at once
                    stop.wait(POLL_SECONDS - (time.monotonic() - began))
                yield frame and (frame.timestamp, frame.data)
    except PermissionError:
        raise ServiceError(f"interface {interface}: reading sampled values needs CAP_NET_RAW") from None
    except (OSError, AttributeError) as error:
        raise ServiceError(f"interface {interface}: cannot capture from it ({error})") from None


class _Bus:
    """Sorts samples to the streams that the points ask for."""

    def __init__(self, points: Mapping[str, RecordingOptions]) -> None:
        self._points = points
        self._streams: dict[StreamId, _Stream | None] = {}
        self._decoder = Decoder()
        self._complained: float | None = None

    def add(self, arrival: float, frame: bytes) -> Iterator[Delivery]:
        try:
            samples = self._decoder.by_stream(arrival, frame)
        except ValueError as error:
            if self._complained is None or abs(arrival - self._complained) > _COMPLAINT_SECONDS:
                self._complained = arrival
                log.warning("Malformed frames of sampled values are left out: %s", error)
            return
        for identity, sample in samples:
            if identity not in self._streams and len(self._streams) < MAX_STREAMS:
                self._streams[identity] = self._open(identity, sample)
            if stream := self._streams.get(identity):
                yield from stream.add(sample)

    def flush(self) -> Iterator[Delivery]:
        for stream in filter(None, self._streams.values()):
            yield from stream.flush()

    def _open(self, identity: StreamId, sample: Sample) -> "_Stream | None":
        wanted = {
            point: options
            for point, options in self._points.items()
            if (not sample.is_simulated if options.part is None else identity.fits(options.part))
        }
        for other, stream in self._streams.items():
            if stream and (point := next(filter(stream.serves, wanted), None)):
                if other.name == identity.name and sample.arrival - stream.heard > _REPLACED_SECONDS:
                    log.warning("The stream %r now comes from %s.", identity.name, identity.source)
                    return self._streams.pop(other)
                both = other, identity
                raise InputError(
                    f"point {point}: the bus carries several streams ({other.label(both)!r}, "
                    f"{identity.label(both)!r}); give the point's svID as `part`, with what tells it apart"
                )
        if not wanted:
            log.warning("No point asks for the stream %r, which is on the bus.", " ".join(identity))
        return _Stream(wanted) if wanted else None


class _Stream:
    """One merging unit's samples, and the points measured from them."""

    def __init__(self, points: Mapping[str, RecordingOptions]) -> None:
        self._points = points
        self._first: list[Sample] = []
        self._assembler: Assembler | None = None
        self._targets: list[tuple[StreamPoint, DataSet]] = []
        self._steering = Steering()
        self._rate = 0
        self.heard = 0.0

    def serves(self, point: str) -> bool:
        return point in self._points

    def add(self, sample: Sample) -> Iterator[Delivery]:
        self._first.append(sample)
        self.heard = sample.arrival
        if self._assembler is None and len(self._first) >= _FIRST_SAMPLES:
            self._begin()
        if self._assembler is not None:
            samples, self._first = self._first, []
            for each in samples:
                yield from self._deliver(self._assembler.add(each))

    def flush(self) -> Iterator[Delivery]:
        if self._assembler is not None:
            yield from self._deliver(self._assembler.flush())

    def _begin(self) -> None:
        first = self._first[0]
        given = next((round(options.rate) for options in self._points.values() if options.rate), 0)
        self._rate = given if given >= 400 else estimate_rate(self._first) or 0
        if not self._rate:
            raise InputError(
                f"the stream {first.stream!r} keeps no standard sample rate; give its points `rate`"
            )
        self._assembler = Assembler(self._rate, len(first.payload))
        for point, options in self._points.items():
            data_set = DataSet(first, options)
            if data_set.refusal:
                raise InputError(f"point {point}: {data_set.refusal}")
            for note in data_set.notes:
                log.info("Point %s: %s", point, note)
            self._targets.append((StreamPoint(point, options, data_set.channels, self._rate), data_set))

    def _deliver(self, pieces: Iterator[Piece]) -> Iterator[Delivery]:
        for piece in pieces:
            begin, seconds = piece.first / self._rate, len(piece.payloads) / self._rate
            if piece.last.is_synchronised or piece.follows_gap:
                self._steering = Steering()
            correction = self._steering.correction
            self._steering.advance(begin + seconds, piece.last.arrival, seconds)
            for target, data_set in self._targets:
                yield from target.add(begin + correction, data_set.values(piece.payloads))
