"""IEC 61850-9-2 sampled values (the 9-2LE and IEC 61869-9 data sets): from frames to numbered samples."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from pqnet_edge.sources.recording import MAX_CHANNELS, Channel, FloatArray

# Samples a second in 9-2LE (80 and 256 a cycle) and IEC 61869-9.
RATES = (4000, 4800, 5760, 12_800, 14_400, 15_360)
MAX_STREAMS = 256
_INVALID = 0b11  # of the quality word: 0 is good; anything else is invalid or questionable
_VALUE_BYTES = 8
_LE_CHANNELS = (
    *(Channel(f"I{phase.lower()}", "A", phase) for phase in "ABCN"),
    *(Channel(f"U{phase.lower()}", "V", phase) for phase in "ABCN"),
)
_LE_UNITS = np.repeat([[0.001], [0.01]], 4, axis=0)


@dataclass(frozen=True, slots=True)
class Sample:
    stream: str
    arrival: float  # seconds since 1970
    counter: int
    is_synchronised: bool
    payload: bytes


def decode_frame(arrival: float, frame: bytes) -> Iterator[Sample]:
    """The samples in an Ethernet frame; none in other traffic. Raises ValueError for a malformed one."""
    from open61850.sv import decode_sv_frame

    decoded = decode_sv_frame(frame)
    for asdu in decoded[1].asdus if decoded else ():
        if len(asdu.sample) % _VALUE_BYTES or not 0 < len(asdu.sample) <= _VALUE_BYTES * MAX_CHANNELS:
            raise ValueError(f"{len(asdu.sample)} bytes of samples are no pairs of value and quality")
        yield Sample(asdu.sv_id, arrival, asdu.smp_cnt, asdu.smp_synch > 0, asdu.sample)


def channels_of(sample: Sample) -> tuple[Channel, ...]:
    """Only the data set of four currents and four voltages is known without its SCL file."""
    count = len(sample.payload) // _VALUE_BYTES
    return _LE_CHANNELS if count == 8 else tuple(Channel(f"ch{n + 1}", "counts") for n in range(count))


def values_of(payloads: list[bytes]) -> FloatArray:
    """Channels x samples; NaN where the merging unit does not vouch for a value."""
    words = np.frombuffer(b"".join(payloads), ">i4").reshape(len(payloads), -1, 2).T
    values = np.where(words[1] & _INVALID, np.nan, words[0])
    return np.ascontiguousarray(values * _LE_UNITS if len(values) == 8 else values)


def estimate_rate(samples: list[Sample]) -> int | None:
    """The standard rate that the counter keeps against the arrival times, if there is one."""
    counters = np.array([sample.counter for sample in samples])
    steps, highest = np.diff(counters), counters.max()
    # The counter starts again each second, so where that is seen it gives the rate exactly.
    if highest + 1 in RATES and (steps < -highest / 2).any():
        return int(highest + 1)
    elapsed = np.diff([sample.arrival for sample in samples])
    plain = (np.abs(steps) < 1000) & (elapsed < 0.1)
    if elapsed[plain].sum() <= 0:
        return None
    pace = steps[plain].sum() / elapsed[plain].sum()
    nearest = min(RATES, key=lambda rate: abs(rate - pace))
    return nearest if abs(pace / nearest - 1) < 0.03 else None


@dataclass
class Numbering:
    """Gives each sample of a stream its number since 1970.

    A synchronised counter is the sample's place within its second, and the arrival time names the second. From
    then on the counter leads, since arrival times jitter; they only count the seconds that a break has lasted.
    """

    rate: int
    width: int
    _last: Sample | None = field(default=None, init=False)
    _number: int = field(default=0, init=False)

    def number(self, sample: Sample) -> int | None:
        """None for a sample that is repeated (as on redundant networks), late, or of another data set."""
        if len(sample.payload) != self.width:
            return None
        last = self._last
        step = 0
        if last is not None:
            period = 65536 if max(sample.counter, last.counter) >= self.rate else self.rate
            step, expected = sample.counter - last.counter, (sample.arrival - last.arrival) * self.rate
            step += (
                round((expected - step) / period) * period
                if (step % period != 1 or expected > period)
                else (1 - step)
            )
            if -self.rate // 10 < step <= 0:
                return None
        if last is None or not 0 < step <= self.rate or sample.is_synchronised > last.is_synchronised:
            self._number = self._anchor(sample)
        else:
            self._number += step
        self._last = sample
        return self._number

    def _anchor(self, sample: Sample) -> int:
        if sample.is_synchronised and sample.counter < self.rate:
            return round(sample.arrival - sample.counter / self.rate) * self.rate + sample.counter
        return round(sample.arrival * self.rate)


class Assembler:
    """Collects numbered samples into unbroken pieces. A few lost frames become missing samples, more a gap."""

    def __init__(self, rate: int, width: int) -> None:
        self._numbering = Numbering(rate, width)
        self._lost = b"\x00\x00\x00\x00\x00\x00\x00\x01" * (width // _VALUE_BYTES)
        self._longest_fill = rate // 50
        self._piece_length = rate // 2
        self._first: int | None = None
        self._payloads: list[bytes] = []

    def add(self, sample: Sample) -> Iterator[tuple[int, list[bytes]]]:
        """The pieces that this completes, each with the number of its first sample."""
        number = self._numbering.number(sample)
        if number is None:
            return
        lost = -1 if self._first is None else number - self._first - len(self._payloads)
        if 0 <= lost <= self._longest_fill:
            self._payloads += [self._lost] * lost
        else:
            yield from self.flush()
            self._first = number
        self._payloads.append(sample.payload)
        if len(self._payloads) >= self._piece_length:
            yield from self.flush()

    def flush(self) -> Iterator[tuple[int, list[bytes]]]:
        if self._payloads and self._first is not None:
            piece = self._first, self._payloads
            self._first, self._payloads = self._first + len(self._payloads), []
            yield piece
