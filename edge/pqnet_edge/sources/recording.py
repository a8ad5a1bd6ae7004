"""The one type that every file format is read into."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pqnet_schema.errors import InputError

FloatArray = NDArray[np.float64]

MAX_CHANNELS = 1024
MAX_RUNS = 10_000
MAX_SPAN_SECONDS = 1e9
BLOCK_VALUES = 1 << 19
LOWEST_RATE = 399.0  # slower samples are no waveform; time stamps may put 400 S/s a little lower
FULL_SCALE, COUNTS = "full scale", "counts"  # the units of uncalibrated channels


def block_length(channels: int) -> int:
    """Samples a block, such that a block of this many channels stays near 4 MB."""
    return max(256, BLOCK_VALUES // max(channels, 8))


def cut_off(name: str, problem: str, force: bool) -> str:
    """A file that ends early may be a broken copy, so it is read only when forced. Returns the note."""
    if not force:
        raise InputError(f"{name} {problem} (--force reads what it holds)")
    return f"The file {problem}. What it holds is read."


def check_channel_count(count: int, place: str) -> None:
    if count < 1:
        raise InputError(f"{place}: there is no analog channel")
    if count > MAX_CHANNELS:
        raise InputError(f"{place}: {count} analog channels, and the limit is {MAX_CHANNELS}")


@dataclass(frozen=True)
class AnalogChannel:
    """One analog channel, described in the file's own words."""

    name: str
    unit: str = ""
    phase: str = ""
    circuit: str = ""
    ratio: float = 1.0  # primary value per stored value
    rated_primary: float | None = None  # of its instrument transformer
    skew: float = 0.0  # seconds by which it is sampled after the sample's time
    full_scale: float | None = None  # the stored value at which its converter clips, where that is certain


@dataclass(frozen=True)
class Run:
    """Evenly spaced samples, the first of them `offset` seconds after the recording's first."""

    offset: float
    rate: float
    samples: int

    @property
    def end(self) -> float:
        return self.offset + self.samples / self.rate


@dataclass(frozen=True)
class Block:
    """Part of a run: channels x samples as stored, with NaN for a missing sample."""

    offset: float
    rate: float
    values: FloatArray


@dataclass(frozen=True)
class Recording:
    """What a file holds. The samples stay on disk until `blocks` is iterated."""

    path: Path
    format: str
    channels: tuple[AnalogChannel, ...]
    runs: tuple[Run, ...]
    read: Callable[[Sequence[int]], Iterator[FloatArray]]  # all samples of these channels, in pieces
    start: datetime | None = None  # naive where the file names no zone
    station: str = ""
    line_frequency: float | None = None
    notes: tuple[str, ...] = ()
    trigger: float | None = None  # seconds after the first sample
    refusal: str | None = None  # why it can be inspected but not measured with these options

    def __post_init__(self) -> None:
        check_channel_count(len(self.channels), self.path.name)
        if not self.runs or not all(run.samples for run in self.runs):
            raise InputError(f"{self.path.name} holds no samples")
        if not all(1e-6 < run.rate < 1e12 and abs(run.end) < MAX_SPAN_SECONDS for run in self.runs):
            raise InputError(f"{self.path.name}: its sample rate or times are impossible; give --rate")

    @property
    def samples(self) -> int:
        return sum(run.samples for run in self.runs)

    @property
    def seconds(self) -> float:
        return self.runs[-1].end

    @property
    def rate(self) -> float:
        """The rate at which most of the samples were taken."""
        taken: dict[float, int] = {}
        for run in self.runs:
            taken[run.rate] = taken.get(run.rate, 0) + run.samples
        return max(taken, key=lambda rate: taken[rate])

    def blocks(self, channels: Sequence[int] | None = None) -> Iterator[Block]:
        """The samples in order; no block reaches across two runs."""
        pieces = self.read(range(len(self.channels)) if channels is None else channels)
        piece = np.empty((0, 0))
        for run in self.runs:
            done = 0
            while done < run.samples:
                if not piece.shape[1]:
                    piece = self._next(pieces)
                values, piece = piece[:, : run.samples - done], piece[:, run.samples - done :]
                if values.shape[1]:
                    yield Block(run.offset + done / run.rate, run.rate, values)
                done += values.shape[1]

    def _next(self, pieces: Iterator[FloatArray]) -> FloatArray:
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                piece = next(pieces)
        except StopIteration:
            raise InputError(
                f"{self.path.name} ends before the {self.samples} samples that it declares"
            ) from None
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror or error}") from None
        # Some recorders mark a missing sample with the largest number of their format.
        piece[np.abs(piece) > 1e30] = np.nan
        return piece
