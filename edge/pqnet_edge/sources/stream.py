"""From files and options to streams that a meter can be fed with."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

from pqnet_edge.sources.formats.detection import main_file, open_recording
from pqnet_edge.sources.options import RecordingOptions
from pqnet_edge.sources.recording import Recording
from pqnet_edge.sources.samples import CLOCK_DRIFT, NO_CLOCK, Joiner, Samples
from pqnet_edge.sources.setup.feeders import Feeder, find_feeders
from pqnet_edge.sources.setup.meter_setup import Setup, first_looks, measuring_rate, start_of, work_out
from pqnet_schema.errors import InputError

LONGEST_BREAK_SECONDS = 2  # between files that still count as one recording

Dated = tuple[Recording, datetime | None]


@dataclass(frozen=True)
class Stream:
    """One feeder in one file, or in several that follow each other."""

    setup: Setup
    files: tuple[Dated, ...]

    @property
    def paths(self) -> list[Path]:
        return [recording.path for recording, _ in self.files]

    @property
    def seconds(self) -> float:
        return sum(recording.seconds for recording, _ in self.files)

    def blocks(self) -> Iterator[Samples]:
        joiner = Joiner(self.setup)
        for recording, start in self.files:
            yield from joiner.samples(recording, start or NO_CLOCK)


def open_streams(
    paths: Sequence[Path], options: RecordingOptions, *, feeders: Sequence[str] | None = None
) -> list[Stream]:
    """A stream for each feeder of each chain of consecutive files.

    `feeders` names several, or if empty asks for all; by default `options` picks one.
    """
    if feeders is not None and (options.voltage or options.current):
        raise InputError("--voltage and --current describe one feeder; leave them out to measure several")
    distinct = {main_file(path).resolve(): path for path in paths}
    dated = _dated([open_recording(path, options) for path in distinct.values()], options)
    return [
        Stream(replace(work_out(chain[0][0], chosen), start=chain[0][1]), tuple(chain))
        for chain in _chains(dated)
        for chosen in _each_feeder(chain[0][0], options, feeders)
    ]


def list_feeders(recording: Recording) -> list[Feeder]:
    found = (find_feeders(recording.channels, probe) for probe in first_looks(recording))
    return next(filter(None, found), [])


def same_layout(first: Recording, second: Recording) -> bool:
    same_channels = (first.channels, first.station) == (second.channels, second.station)
    return same_channels and abs(measuring_rate(first) / measuring_rate(second) - 1) < 0.01


def _each_feeder(
    recording: Recording, options: RecordingOptions, feeders: Sequence[str] | None
) -> list[RecordingOptions]:
    if feeders is None:
        return [options]
    names = feeders or [feeder.name for feeder in list_feeders(recording)]
    return [options.model_copy(update={"feeder": name}) for name in names] or [options]


def _dated(recordings: list[Recording], options: RecordingOptions) -> list[Dated]:
    """--start sets the first file's time. Files with clocks keep their distances; others follow in turn."""
    if options.start is None:
        return [(recording, start_of(recording, options)) for recording in recordings]
    start = start_of(recordings[0], options) or NO_CLOCK
    own = [start_of(recording, RecordingOptions()) for recording in recordings]
    stamps = [stamp for stamp in own if stamp is not None]
    if len(set(stamps)) == len(recordings):
        return [(each, start + (stamp - min(stamps))) for each, stamp in zip(recordings, stamps, strict=True)]
    dated: list[Dated] = []
    for recording in recordings:
        dated.append((recording, start))
        start += timedelta(seconds=recording.seconds)
    return dated


def _chains(dated: list[Dated]) -> list[list[Dated]]:
    chains: list[list[Dated]] = []
    for file in sorted(dated, key=lambda file: file[1] or NO_CLOCK):
        chain = next((chain for chain in chains if _follows(chain[-1], file)), None)
        if chain is None:
            chains.append([file])
        else:
            chain.append(file)
    return chains


def _follows(earlier: Dated, later: Dated) -> bool:
    if earlier[1] is None or later[1] is None:
        return False
    seconds = earlier[0].seconds
    pause = (later[1] - earlier[1]).total_seconds() - seconds
    rounding = min(0.999, seconds / 2) if later[1].microsecond == 0 else 0.001
    in_time = -rounding - CLOCK_DRIFT * seconds <= pause <= LONGEST_BREAK_SECONDS + CLOCK_DRIFT * seconds
    return in_time and same_layout(earlier[0], later[0])
