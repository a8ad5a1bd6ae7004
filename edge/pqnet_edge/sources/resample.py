"""One even time grid for a recording with several rates, a wandering rate, or skewed channels."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pqnet_edge.sources.recording import LOWEST_RATE, Block, FloatArray, Recording, Run
from pqnet_edge.sources.timeline import JITTER

_HALF_WIDTH = 16  # samples at the lower rate; the response is then flat to 0.42 of that rate
_KAISER_BETA = 8.0
_FRACTIONS = 4096
_SKEW_RANGE = (1e-6, 0.02)  # seconds: less is not worth a filter, and more is a mistake in the file
_OUTPUT_LENGTH = 1 << 18  # taps times samples worked on at once


@dataclass(frozen=True)
class _Segment:
    """Runs that follow each other at nearly one rate, as from a recorder that tracks the mains."""

    runs: list[Run]

    @property
    def numbers(self) -> FloatArray:
        return np.cumsum([0.0, *(run.samples for run in self.runs)])

    @property
    def times(self) -> FloatArray:
        return np.array([*(run.offset for run in self.runs), self.runs[-1].end])


def even_blocks(recording: Recording, channels: Sequence[int], rate: float) -> Iterator[Block]:
    """The channels at `rate`, all as if sampled with the first. What is no waveform is left out."""
    skews = np.array([recording.channels[index].skew for index in channels])
    skews -= skews[0]
    skews[(np.abs(skews) < _SKEW_RANGE[0]) | (np.abs(skews) > _SKEW_RANGE[1])] = 0
    blocks = recording.blocks(channels)
    due = -math.inf
    for segment in _segments(recording.runs):
        numbers, times = segment.numbers, segment.times
        pieces = _take(blocks, int(numbers[-1]))
        own_rate = segment.runs[0].rate
        begin = due if abs(due - times[0]) * rate < 1 else times[0]
        on_grid = np.abs((times - begin) * rate - numbers).max() < JITTER
        if own_rate < max(LOWEST_RATE, 0.8 * rate) or not (on_grid or times[-1] - times[0] >= 0.015):
            for _ in pieces:
                pass
            continue
        if not on_grid or skews.any():
            pieces = _interpolate(pieces, segment, begin, rate, skews * own_rate)
        done = 0
        for values in pieces:
            yield Block(begin + done / rate, rate, values)
            done += values.shape[1]
        due = begin + done / rate


def _segments(runs: Sequence[Run]) -> list[_Segment]:
    segments: list[_Segment] = []
    for run in runs:
        last = segments[-1].runs if segments else None
        if (
            last
            and abs(run.offset - last[-1].end) * run.rate < 0.5
            and abs(run.rate / last[0].rate - 1) < 0.1
        ):
            last.append(run)
        else:
            segments.append(_Segment([run]))
    return segments


def _take(blocks: Iterator[Block], samples: int) -> Iterator[FloatArray]:
    while samples > 0:
        values = next(blocks).values
        samples -= values.shape[1]
        yield values


@lru_cache(maxsize=8)
def _kernels(dilation: float) -> FloatArray:
    """Windowed sincs, one row for each fraction of a sample from 0 to 1."""
    half = math.ceil(_HALF_WIDTH * dilation)
    fractions = np.linspace(0, 1, math.ceil(_FRACTIONS / dilation) + 1)
    distance = np.arange(1 - half, half + 1) - fractions[:, None]
    kernels: FloatArray = np.sinc(distance / dilation) * np.i0(
        _KAISER_BETA * np.sqrt(1 - (distance / half) ** 2)
    )
    return np.asarray(kernels / kernels.sum(axis=1, keepdims=True))


def _extended(pieces: Iterator[FloatArray], margin: int) -> Iterator[FloatArray]:
    """The signal, mirrored through its end points: that keeps its value and slope there."""
    held: FloatArray | None = None
    before = margin
    for piece in pieces:
        held = piece if held is None else np.hstack([held, piece])
        if held.shape[1] > 2 * margin:
            held = np.pad(held, ((0, 0), (before, 0)), mode="reflect", reflect_type="odd")
            yield held[:, : -margin - 1]
            held, before = held[:, -margin - 1 :], 0
    if held is not None:
        yield np.pad(held, ((0, 0), (before, margin)), mode="reflect", reflect_type="odd")


def _interpolate(
    pieces: Iterator[FloatArray], segment: _Segment, begin: float, rate: float, lags: FloatArray
) -> Iterator[FloatArray]:
    numbers, times = segment.numbers, segment.times
    ratio = segment.runs[0].rate / rate
    kernels = _kernels(ratio if ratio > 1.1 else 1.0)
    margin = kernels.shape[1] // 2 + math.ceil(np.abs(lags).max()) + 2
    total, done = math.ceil((times[-1] - begin) * rate - 1e-6), 0
    held, first = np.empty((len(lags), 0)), -margin
    for piece in _extended(pieces, margin):
        held = np.hstack([held, piece])
        reach = first + held.shape[1] - margin
        ready = (
            total if reach >= numbers[-1] else math.floor((np.interp(reach, numbers, times) - begin) * rate)
        )
        while done < min(ready, total):
            count = min(ready - done, total - done, max(_OUTPUT_LENGTH // kernels.shape[1], 1))
            positions = np.interp(begin + (done + np.arange(count)) / rate, times, numbers) - first
            yield np.array(
                [_read_at(row, positions - lag, kernels) for row, lag in zip(held, lags, strict=True)]
            )
            done += count
        spent = max(int(np.interp(begin + done / rate, times, numbers)) - margin - first, 0)
        held, first = held[:, spent:], first + spent


def _read_at(samples: FloatArray, positions: FloatArray, kernels: FloatArray) -> FloatArray:
    fractions, taps = len(kernels) - 1, kernels.shape[1]
    whole, row = np.divmod(np.rint(positions * fractions).astype(np.int64), fractions)
    whole += 1 - taps // 2
    if whole[-1] - whole[0] == len(whole) - 1 and np.ptp(row) <= 1:  # a plain delay
        if not row[0]:
            return np.asarray(samples[whole + taps // 2 - 1])
        return np.asarray(np.correlate(samples[whole[0] : whole[-1] + taps], kernels[row[0]]))
    return np.asarray(np.einsum("ij,ij->i", sliding_window_view(samples, taps)[whole], kernels[row]))
