"""A look at a few seconds of every channel: which are mains waveforms, how large, and at what frequency."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from pqnet_edge.sources.recording import LOWEST_RATE, FloatArray, Recording
from pqnet_edge.sources.setup.sine_fit import MAINS_BAND, WINDOW_SECONDS, SineFit, fit_sines, window_length
from pqnet_schema.errors import InputError

MOST_PROBES = 60
_SECONDS = 10
_LEVEL_SECONDS = 3600
_MOST_VALUES = 1 << 21
_FASTEST_RATE = 8000


class SignalError(InputError):
    """The signal does not fit what is known about it. A later part of the recording still may."""


@dataclass(frozen=True)
class Probe:
    """One value a channel, in stored units."""

    level: FloatArray  # RMS of a typical cycle while the channel is live, without its offset
    purity: FloatArray  # the part of its alternating power that lies near the mains frequency
    frequency: FloatArray  # of its strongest component
    phasor: NDArray[np.complex128]  # at the mains frequency
    is_slow: NDArray[np.bool_]  # a direct voltage, or a trace of magnitudes or angles
    is_sinusoid: NDArray[np.bool_]  # at whatever frequency
    opening: SineFit  # of the first two cycles, which in the recording of a fault come before it
    values: FloatArray  # channels x samples
    rate: float
    starts_later: frozenset[int] = frozenset()  # idle here, and a waveform further on

    def opens_live(self, index: int) -> bool:
        return self.rate >= LOWEST_RATE and bool(
            self.opening.is_mains[index] and abs(self.opening.phasor[index]) > 0.3 * self.level[index]
        )

    def is_voltage_like(self, index: int) -> bool:
        in_band = self.purity[index] > 0.55 and MAINS_BAND[0] < self.frequency[index] < MAINS_BAND[1]
        return bool(in_band) or self.opens_live(index)

    def kind(self, index: int) -> str:
        """`waveform`, `slow`, or `idle` for noise and anything else that is not of the mains."""
        if self.purity[index] > 0.25 or self.opens_live(index) or index in self.starts_later:
            return "waveform"
        return "slow" if self.is_slow[index] else "idle"

    def phasors(self, indices: Sequence[int]) -> NDArray[np.complex128]:
        """To compare with each other: from before a fault, if all these channels were live then."""
        return (self.opening.phasor if all(map(self.opens_live, indices)) else self.phasor)[list(indices)]

    def degrees_apart(self, first: int, second: int) -> float:
        one, other = self.phasors((first, second))
        return float(abs(np.angle(one * other.conjugate(), deg=True)))


def probes(recording: Recording) -> Iterator[Probe]:
    """A probe of each segment of up to ten seconds; none for a recording of under two cycles."""
    for rate, values in _excerpts(recording):
        if values.shape[1] >= max(WINDOW_SECONDS * rate, 12):
            yield probe(values, rate)


def with_late_starters(first: Probe, recording: Recording, channels: Sequence[int]) -> Probe:
    """Look further on at those of these channels that are idle in `first`: a load may start late."""
    idle = {index for index in channels if first.kind(index) != "waveform"}
    found: set[int] = set()
    for later in islice(probes(recording), MOST_PROBES if idle else 0):
        found |= {index for index in idle if later.kind(index) == "waveform"}
        if found == idle:
            break
    return replace(first, starts_later=frozenset(found))


def probe(values: FloatArray, rate: float) -> Probe:
    known = np.isfinite(values)
    mean = np.where(known, values, 0).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
    alternating = np.where(known, values - mean[:, None], 0)
    # Padding places the peak of a few cycles to within a hertz.
    size = 1 << int(max(values.shape[1] - 1, min(rate, 2 * _FASTEST_RATE))).bit_length()
    spectrum, hertz = np.fft.rfft(alternating, size), np.fft.rfftfreq(size, 1 / rate)
    power = np.abs(spectrum) ** 2
    total = np.maximum(power.sum(axis=1), 1e-300)
    purity = power[:, (hertz > MAINS_BAND[0]) & (hertz < MAINS_BAND[1])].sum(axis=1) / total
    peaks = power.argmax(axis=1)
    mains = peaks[purity.argmax()]
    cycle = rate / hertz[mains] if purity.max() > 0.25 and mains else values.shape[1]
    is_slow = (np.abs(mean) > 3 * alternating.std(axis=1)) | (power[:, hertz < 20].sum(axis=1) > total / 2)
    near_peak = np.abs(hertz - hertz[peaks, None]) <= 0.25 * hertz[peaks, None]
    has_cycles = hertz[peaks] * values.shape[1] / rate > 1.9
    is_sinusoid = (
        ((power * near_peak).sum(axis=1) > 0.7 * total)
        & has_cycles
        & (np.abs(mean) < 3 * alternating.std(axis=1))
    )
    opening = fit_sines(alternating[:, : window_length(rate)], rate)
    levels = _levels(alternating, cycle)
    return Probe(
        levels, purity, hertz[peaks], spectrum[:, mains], is_slow, is_sinusoid, opening, values, rate
    )


def _levels(alternating: FloatArray, cycle: float) -> FloatArray:
    """Faults only lower a voltage for long, so the upper part of its cycles shows its normal level."""
    count = alternating.shape[1]
    cycle = min(cycle * (10 if count > 100 * cycle else 1), count)
    energy = np.cumsum(np.pad(alternating**2, ((0, 0), (1, 0))), axis=1)
    edges = np.arange(0, count + 1e-6, cycle)
    levels = []
    for row in energy:
        rms = np.sqrt(np.maximum(np.diff(np.interp(edges, np.arange(count + 1), row)), 0) / cycle)
        levels.append(np.percentile(rms[rms >= 0.3 * np.percentile(rms, 98)], 70))
    return np.array(levels)


def usual_levels(recording: Recording, channels: Sequence[int], frequency: float) -> FloatArray:
    """Each channel's median RMS while it is live, over the recording's first minutes."""
    found, seconds, samples = [], 0.0, 0
    for block in recording.blocks(channels):
        window = max(round(10 * block.rate / frequency), 1)
        whole = block.values[:, : block.values.shape[1] // window * window]
        found.append(np.nan_to_num(whole.reshape(len(channels), -1, window).std(axis=2)))
        seconds, samples = seconds + block.values.shape[1] / block.rate, samples + block.values.size
        if seconds > _LEVEL_SECONDS or samples > 4 * _MOST_VALUES:
            break
    return np.array(
        [
            np.median(rms[rms >= 0.5 * np.percentile(rms, 98)]) if len(rms) > 4 else 0
            for rms in np.hstack(found)
        ]
    )


def _excerpts(recording: Recording) -> Iterator[tuple[float, FloatArray]]:
    """Unbroken segments, thinned where they are sampled far faster than this needs."""
    lowest = min(LOWEST_RATE, max(run.rate for run in recording.runs))
    pieces: list[FloatArray] = []
    rate = end = 0.0
    held = stride = skip = 0
    for block in recording.blocks():
        continues = (
            abs(block.offset - end) * block.rate < 1 and abs(block.rate - rate * stride) < 0.1 * block.rate
        )
        if not continues:
            if pieces:
                yield rate, np.hstack(pieces)
            stride = max(1, int(block.rate // _FASTEST_RATE))
            pieces, held, skip, rate = [], 0, 0, block.rate / stride
        end = block.offset + block.values.shape[1] / block.rate
        if block.rate < lowest:
            continue
        pieces.append(block.values[:, skip::stride].copy())
        skip = (skip - block.values.shape[1]) % stride
        held += pieces[-1].shape[1]
        length = int(min(max(_SECONDS * rate, 4000), _MOST_VALUES // len(recording.channels)))
        while held >= length:
            values = np.hstack(pieces)
            yield rate, values[:, :length]
            pieces, held = [values[:, length:]], held - length
    if pieces:
        yield rate, np.hstack(pieces)
