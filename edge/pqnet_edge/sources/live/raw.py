"""Interleaved samples from any acquisition program, on standard input or a Unix socket."""

import logging
import os
import select
import socket
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event

import numpy as np

from pqnet_edge.sources.clock import to_utc
from pqnet_edge.sources.live.config import RawSource
from pqnet_edge.sources.live.points import POLL_SECONDS, Delivery, StreamPoint
from pqnet_edge.sources.live.steering import Steering
from pqnet_edge.sources.options import RecordingOptions
from pqnet_edge.sources.recording import COUNTS, AnalogChannel, FloatArray
from pqnet_schema.errors import InputError, ServiceError

SILENCE_SECONDS = 5  # after which what comes is timed anew
_BLOCK_SECONDS = 0.5
_STANDARD_INPUT = 0
_PIPE_BYTES = 65536

log = logging.getLogger(__name__)


def read_raw(source: RawSource, points: Mapping[str, RecordingOptions], stop: Event) -> Iterator[Delivery]:
    sample_type = np.dtype(source.sample_format).newbyteorder("<")
    unit, full_scale = (COUNTS, float(np.iinfo(sample_type).max)) if sample_type.kind == "i" else ("", None)
    channels = tuple(AnalogChannel(f"ch{n + 1}", unit, full_scale=full_scale) for n in range(source.channels))
    targets = [StreamPoint(point, options, channels, source.rate) for point, options in points.items()]
    clock = _Clock(source.rate, _replay_start(points))
    for connection in _connections(source.socket, stop):
        for values, arrival, resumed in _blocks(connection, source, stop):
            seconds = clock.time_of(values.shape[1], arrival, resumed)
            for target in targets:
                yield from target.add(seconds, values)
    for target in targets if not stop.is_set() else ():
        yield from target.close()


def _replay_start(points: Mapping[str, RecordingOptions]) -> float | None:
    starts = {
        to_utc(options.start, options.timezone).timestamp() for options in points.values() if options.start
    }
    if len(starts) > 1:
        raise InputError(f"the points {', '.join(points)} share one stream of samples, but differ in `start`")
    return starts.pop() if starts else None


class _Clock:
    """Counts samples from `start`; with none, from their arrival."""

    def __init__(self, rate: float, start: float | None) -> None:
        self._rate, self._is_replay = rate, start is not None
        self._origin, self._count = start or 0.0, 0
        self._steering = Steering()

    def time_of(self, samples: int, arrival: float, resumed: bool) -> float:
        if resumed and not self._is_replay:
            self._origin, self._count, self._steering = arrival - samples / self._rate, 0, Steering()
        first = self._origin + self._count / self._rate + self._steering.correction
        self._count += samples
        if not self._is_replay:
            self._steering.advance(self._origin + self._count / self._rate, arrival, samples / self._rate)
        return first


def _blocks(
    connection: socket.socket, source: RawSource, stop: Event
) -> Iterator[tuple[FloatArray, float, bool]]:
    """Channels x samples, when the last of them came, and whether they follow a silence."""
    frame = np.dtype(source.sample_format).itemsize * source.channels
    size = frame * min(int(_BLOCK_SECONDS * source.rate), 2**22 // source.channels)
    held, arrival, silent, resumed, ended = bytearray(), 0.0, 0.0, True, False
    while not ended:
        is_ready = _is_readable(connection)
        if is_ready:
            data = _read(connection, size - len(held))
            held += data
            resumed = resumed or silent >= SILENCE_SECONDS
            arrival, silent, ended = time.time() if data else arrival, 0, not data
        else:
            silent += POLL_SECONDS
        ended = ended or stop.is_set()
        whole = len(held) // frame * frame
        if whole and (whole == size or ended or not is_ready):
            yield _decode(bytes(held[:whole]), source), arrival, resumed
            del held[:whole]
            resumed = False
    if held and not stop.is_set():
        log.warning(
            "The samples ended %d bytes into a frame of %d; are channels and sample_format right?",
            len(held),
            frame,
        )


def _decode(data: bytes, source: RawSource) -> FloatArray:
    stored = np.frombuffer(data, np.dtype(source.sample_format).newbyteorder("<"))
    with np.errstate(invalid="ignore"):
        values = stored.reshape(-1, source.channels).T.astype(np.float64, order="C")
    values[np.abs(values) > 1e30] = np.nan
    return values


def _is_readable(connection: socket.socket) -> bool:
    return bool(select.select([connection], [], [], POLL_SECONDS)[0])


def _read(connection: socket.socket, size: int) -> bytes:
    try:
        return connection.recv(size)
    except ConnectionError:
        return b""


def _connections(path: Path | None, stop: Event) -> Iterator[socket.socket]:
    """Standard input, or each program that connects, one after another."""
    if path is None:
        near, far = socket.socketpair()
        threading.Thread(target=_pass_on_input, args=(far,), name="stdin", daemon=True).start()
        with near:
            yield near
        return
    with _listening(path) as listener:
        while not stop.is_set():
            if _is_readable(listener):
                with listener.accept()[0] as connection:
                    yield connection


def _pass_on_input(target: socket.socket) -> None:
    """Windows can wait with a time limit for a socket, but not for a pipe."""
    with target, suppress(OSError):
        while data := os.read(_STANDARD_INPUT, _PIPE_BYTES):
            target.sendall(data)


@contextmanager
def _listening(path: Path) -> Iterator[socket.socket]:
    if not hasattr(socket, "AF_UNIX"):
        raise InputError("this system has no Unix sockets; leave out `socket`, and pipe the samples in")
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            _clear_stale(path)
            listener.bind(str(path))
            path.chmod(0o660)  # before `listen`, so nobody else can have connected
            listener.listen(1)
        except OSError as error:
            raise ServiceError(f"{path}: cannot listen there ({error.strerror or error})") from None
        try:
            yield listener
        finally:
            path.unlink(missing_ok=True)


def _clear_stale(path: Path) -> None:
    """Remove the socket that a killed agent left, and nothing else."""
    if not path.exists():
        return
    if not path.is_socket():
        raise InputError(f"{path} exists and is no socket; choose another path")
    with socket.socket(socket.AF_UNIX) as caller:
        caller.settimeout(1)
        try:
            caller.connect(str(path))
        except ConnectionRefusedError:
            path.unlink()
            return
    raise ServiceError(f"{path}: another program is listening there")
