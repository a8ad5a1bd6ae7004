"""Holding on to envelopes: the fundamental's complex RMS value against time, phases x samples."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pqnet_edge.dsp.compiled import kernel

Envelope = NDArray[np.complex64]
Signals = NDArray[np.float32]
Values = NDArray[np.float64]


def as_envelope(samples: ArrayLike) -> Envelope:
    """Phases x samples in single precision, which resolves a thousandth of visible flicker."""
    return np.atleast_2d(np.asarray(samples, dtype=np.complex64))


@kernel
def convolve(samples: Signals, taps: Signals, spacing: int | np.intp, result: Signals) -> None:
    """An FIR filter of 4n taps, oldest first, that lie `spacing` samples apart."""
    for n in range(result.size):
        result[n] = 0
    for k in range(0, taps.size, 4):
        a, b, c, d = taps[k], taps[k + 1], taps[k + 2], taps[k + 3]
        w, x = samples[k * spacing :], samples[(k + 1) * spacing :]
        y, z = samples[(k + 2) * spacing :], samples[(k + 3) * spacing :]
        for n in range(result.size):
            result[n] += a * w[n] + b * x[n] + c * y[n] + d * z[n]


class Framer:
    """Cuts a stream into frames of `length` samples that start `hop` samples apart."""

    def __init__(self, length: int, hop: int) -> None:
        self.length, self.hop = length, hop
        self._rest: NDArray[Any] | None = None

    def span(self, block: NDArray[Any]) -> NDArray[Any]:
        """The samples of the frames that this block completes; none if it completes no frame."""
        joined = np.concatenate([block[..., :0] if self._rest is None else self._rest, block], axis=-1)
        count = max((joined.shape[-1] - self.length) // self.hop + 1, 0)
        self._rest = joined[..., count * self.hop :].copy()
        return joined[..., : (count - 1) * self.hop + self.length if count else 0]

    def frames(self, block: NDArray[Any]) -> NDArray[Any]:
        """The frames that this block completes, as a view: ... x frames x length."""
        span = self.span(block)
        if not span.shape[-1]:
            return np.empty((*span.shape[:-1], 0, self.length), span.dtype)
        return np.lib.stride_tricks.sliding_window_view(span, self.length, axis=-1)[..., :: self.hop, :]

    def drain(self) -> NDArray[Any] | None:
        """The start of the next frame, if any. Only the frames' overlap is kept of it."""
        rest, overlap = self._rest, self.length - self.hop
        if rest is None or rest.shape[-1] <= overlap:
            return None
        self._rest = rest[..., rest.shape[-1] - overlap :].copy()
        return rest


class Store:
    """Collects blocks until they are taken, and reuses its memory."""

    def __init__(self, rows: int, capacity: int) -> None:
        self._samples: Envelope = np.empty((rows, capacity), np.complex64)
        self.length = 0

    @property
    def room(self) -> int:
        return int(self._samples.shape[1]) - self.length

    def append(self, block: NDArray[Any]) -> None:
        end = self.length + block.shape[-1]
        self._samples[:, self.length : end] = block
        self.length = end

    def take(self) -> Envelope:
        """All that was appended, valid until the next `append`."""
        length, self.length = self.length, 0
        return self._samples[:, :length]
