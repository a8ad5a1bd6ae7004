"""IEC 61850-9-2 sampled values (the 9-2LE and IEC 61869-9 data sets): their channels, rate and times."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pqnet_edge.sources.formats.sampled_values.frames import VALUE_BYTES, Sample
from pqnet_edge.sources.options import RecordingOptions
from pqnet_edge.sources.recording import COUNTS, AnalogChannel, FloatArray

# Samples a second in 9-2LE (80 and 256 a cycle) and IEC 61869-9.
RATES = (4000, 4800, 5760, 12_800, 14_400, 15_360)
# Bits of the quality word (IEC 61850-7-3, as 9-2LE packs them). A derived value, bit 13, is sound.
_INVALID = 0b11
TEST = "test"
_UNUSABLE = {
    "invalid or questionable": _INVALID,
    "overflow": 1 << 2,
    "failure": 1 << 6,
    "old data": 1 << 7,
    "substituted": 1 << 10,
    TEST: 1 << 11,
    "blocked by the operator": 1 << 12,
}
_LE_CHANNELS = (
    *(AnalogChannel(f"I{phase.lower()}", "A", phase) for phase in "ABCN"),
    *(AnalogChannel(f"U{phase.lower()}", "V", phase) for phase in "ABCN"),
)
_PER_COUNT = {"A": 0.001, "V": 0.01, COUNTS: 1.0}  # in every data set of IEC 61869-9


class DataSet:
    """What a stream's values are. Frames do not say: that is in the SCL file, or in the options."""

    def __init__(self, sample: Sample, options: RecordingOptions, accepts_test: bool = False) -> None:
        count = len(sample.payload) // VALUE_BYTES
        named = [re.fullmatch(r"(?:ch)?([0-9]{1,4})", name.lower()) for name in options.voltage or ()]
        voltages = {int(match[1]) for match in named if match}
        self.refusal: str | None = None
        self.notes: tuple[str, ...] = ()
        if count == len(_LE_CHANNELS) and voltages <= {5, 6, 7, 8}:
            self.channels: tuple[AnalogChannel, ...] = _LE_CHANNELS
            if not options.voltage:
                self.notes = (
                    "Frames do not say what they carry. The 8 values are assumed to be 4 currents and then "
                    "4 voltages (9-2LE); check that against the SCL file (--voltage, --current).",
                )
        else:
            volts, amperes = COUNTS if options.scale else "V", COUNTS if options.current_scale else "A"
            units = [volts if n in voltages else amperes if voltages else COUNTS for n in range(1, count + 1)]
            phases = _phases_of_currents(count, voltages)
            self.channels = tuple(
                AnalogChannel(f"ch{n}", unit, phases.get(n, "")) for n, unit in enumerate(units, 1)
            )
            if {"V", "A"} & set(units):
                self.notes = (
                    "A count is assumed to be 10 mV or 1 mA, as in IEC 61869-9 (--scale, --current-scale).",
                )
            if not voltages and not options.scale:
                self.refusal = (
                    f"the stream's data set has {count} values, and frames do not say which are voltages; "
                    "give their numbers with --voltage (they follow the currents, as in --voltage 4,5,6)"
                )
        self._factors = np.array([[_PER_COUNT[channel.unit]] for channel in self.channels])
        self._unusable = sum(bits for mark, bits in _UNUSABLE.items() if mark != TEST or not accepts_test)

    def values(self, payloads: list[bytes]) -> FloatArray:
        """Channels x samples; NaN where the merging unit does not vouch for a value."""
        words = _words(payloads)
        return np.ascontiguousarray(np.where(words[1] & self._unusable, np.nan, words[0]) * self._factors)


def _phases_of_currents(count: int, voltages: set[int]) -> dict[int, str]:
    """By number from 1. Beside three voltages, values come in threes, or in fours with the neutral last."""
    size = 4 if count % 4 == 0 and min(voltages, default=0) % 4 == 1 else 3
    if len(voltages) != 3 or count % size:
        return {}
    # IEC 61869-9 puts the currents first, so what follows the voltages is more voltages.
    numbers = range(1, min(voltages)) or range(size + 1, count + 1)
    return {number: "ABCN"[(number - 1) % size] for number in numbers}


def count_marks(payloads: list[bytes]) -> Counter[str]:
    """How many samples bear each mark that makes a value unusable, on any channel. Lost ones are invalid."""
    quality = np.bitwise_or.reduce(_words(payloads)[1], axis=0)
    return +Counter({mark: int(np.count_nonzero(quality & bits)) for mark, bits in _UNUSABLE.items()})


def _words(payloads: list[bytes]) -> NDArray[np.int32]:
    """Values and quality words, each as channels x samples."""
    return np.frombuffer(b"".join(payloads), ">i4").reshape(len(payloads), -1, 2).T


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


class Piece(NamedTuple):
    """Samples with no break between them."""

    first: int  # counted from 1970
    payloads: list[bytes]
    last: Sample
    follows_gap: bool


class Assembler:
    """Puts a stream's samples on the time axis. A few lost frames become missing samples, more a gap.

    A synchronised counter is the sample's place within its second, and the arrival time names the second.
    From then on the counter leads, since arrival times jitter.
    """

    def __init__(self, rate: int, width: int) -> None:
        self._rate, self._width = rate, width
        self._lost = _INVALID.to_bytes(VALUE_BYTES) * (width // VALUE_BYTES)
        self._last: Sample | None = None
        self._first = 0
        self._payloads: list[bytes] = []
        self._follows_gap = True

    def add(self, sample: Sample) -> Iterator[Piece]:
        """The pieces that this sample completes."""
        step = self._step(sample)
        # Redundant networks deliver every frame twice.
        if len(sample.payload) != self._width or (step is not None and -self._rate // 10 < step <= 0):
            return
        if step is not None and 0 < step <= self._rate // 50:
            self._payloads += [self._lost] * (step - 1)
        else:
            yield from self.flush()
            self._first, self._follows_gap = self._anchor(sample), True
        self._payloads.append(sample.payload)
        self._last = sample
        if len(self._payloads) >= self._rate // 2:
            yield from self.flush()

    def flush(self) -> Iterator[Piece]:
        if self._payloads and self._last is not None:
            piece = Piece(self._first, self._payloads, self._last, self._follows_gap)
            self._first, self._payloads, self._follows_gap = self._first + len(self._payloads), [], False
            yield piece

    def _step(self, sample: Sample) -> int | None:
        """Samples since the last one; None where the counter cannot tell."""
        last = self._last
        if last is None or sample.is_synchronised > last.is_synchronised:
            return None
        period = 65536 if max(sample.counter, last.counter) >= self._rate else self._rate
        step = (sample.counter - last.counter + period // 2) % period - period // 2
        return step if abs(sample.arrival - last.arrival) < 0.75 else None

    def _anchor(self, sample: Sample) -> int:
        if sample.is_synchronised and sample.counter < self._rate:
            return round(sample.arrival - sample.counter / self._rate) * self._rate + sample.counter
        return round(sample.arrival * self._rate)
