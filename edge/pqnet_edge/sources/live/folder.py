"""A watched folder. Consecutive files go to one meter, so its filters run on."""

import heapq
import logging
import shutil
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from fnmatch import fnmatch
from itertools import count
from pathlib import Path
from threading import Event

from pqnet_edge.sources.formats.comtrade.reader import COMPANIONS
from pqnet_edge.sources.formats.detection import open_recording
from pqnet_edge.sources.live.config import FolderSource
from pqnet_edge.sources.live.points import Delivery
from pqnet_edge.sources.options import RecordingOptions
from pqnet_edge.sources.recording import Recording
from pqnet_edge.sources.samples import Joiner
from pqnet_edge.sources.setup.meter_setup import Setup, start_of, work_out
from pqnet_edge.sources.stream import same_layout
from pqnet_schema.errors import InputError

_SCAN_SECONDS = 1
_NOT_RECORDINGS = (".tmp", ".part", ".partial", ".filepart", ".tdms_index")
_CLOCK_ERROR = timedelta(days=1)  # the most by which a recorder's clock is believed to be ahead

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Entry:
    """A recording's file with its companions, as they were when the folder was listed."""

    parts: tuple[Path, ...]
    sizes: tuple[int, ...]
    written: float
    changed: float


@dataclass(frozen=True)
class _File:
    recording: Recording
    start: datetime

    @property
    def end(self) -> datetime:
        return self.start + timedelta(seconds=self.recording.seconds)

    def is_more_of(self, other: "_File") -> bool:
        """The same file, which went on growing after it seemed complete."""
        return self.recording.path == other.recording.path and abs(self.start - other.start) <= timedelta(
            seconds=1
        )


def read_folder(
    source: FolderSource, points: Mapping[str, RecordingOptions], stop: Event, resume: Mapping[str, datetime]
) -> Iterator[Delivery]:
    _check(source, points)
    targets = [_FolderPoint(point, options, resume.get(point)) for point, options in points.items()]
    if resume and source.processed and source.processed.is_dir():
        # After a power cut, the interval that was open needs files that are already put away.
        since = (min(resume.values()) - _CLOCK_ERROR).timestamp()
        recent = [entry for entry in _entries(source.processed, source.pattern) if entry.written >= since]
        yield from _measure(recent, [target for target in targets if target.point in resume], None, stop)
    seen: set[_Entry] = set()
    for entries in _listings(source, stop):
        ready = _settled([entry for entry in entries if entry not in seen], source.settle_seconds)
        yield from _measure(ready, targets, source.processed, stop)
        seen = {*ready, *seen.intersection(entries)}
        stop.wait(0 if ready else _SCAN_SECONDS)


def _listings(source: FolderSource, stop: Event) -> Iterator[list[_Entry]]:
    """A network share may come and go."""
    was_listed = True
    while not stop.is_set():
        try:
            entries = _entries(source.path, source.pattern)
        except OSError as error:
            if was_listed:
                log.error("%s cannot be listed (%s); waiting for it.", source.path, error.strerror)
            was_listed = False
            stop.wait(_SCAN_SECONDS)
        else:
            was_listed = True
            yield entries


def _check(source: FolderSource, points: Mapping[str, RecordingOptions]) -> None:
    if not source.path.is_dir():
        raise InputError(f"{source.path}: no such folder to watch")
    if source.processed and source.processed.resolve() == source.path.resolve():
        raise InputError(f"{source.path}: `processed` must be another folder than the watched one")
    if dated := [point for point, options in points.items() if options.start]:
        raise InputError(
            f"point {dated[0]}: `start` cannot hold for every file of a watched folder; leave it out"
        )


def _entries(folder: Path, pattern: str) -> list[_Entry]:
    """In the order of their names."""
    paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    companions: dict[str, list[Path]] = {}
    for path in paths:
        if path.suffix.lower() in COMPANIONS:
            companions.setdefault(path.stem.casefold(), []).append(path)
    found = [
        _entry(path, *(companions.get(path.stem.casefold(), []) if path.suffix.lower() == ".cfg" else []))
        for path in paths
        if fnmatch(path.name.casefold(), pattern.casefold())
        and path.suffix.lower() not in (*_NOT_RECORDINGS, *(COMPANIONS if pattern == "*" else ()))
    ]
    return [entry for entry in found if entry]


def _entry(*parts: Path) -> _Entry | None:
    try:
        states = [part.stat() for part in parts]
    except OSError:
        return None
    # Copying keeps a file's modification time, but not the time of its last change.
    changed = max(state.st_ctime for state in states)
    entry = _Entry(parts, tuple(state.st_size for state in states), states[0].st_mtime, changed)
    return entry if parts[0].is_file() else None


def _settled(entries: list[_Entry], seconds: float) -> list[_Entry]:
    """Those that have stopped changing. One that has only just been overtaken by the next is waited for."""
    now = time.time()
    settled: list[_Entry] = []
    overtaken = False
    for entry in entries:
        age = abs(now - entry.changed)
        overtaken = overtaken or age < seconds
        if age >= (10 * seconds if overtaken else seconds):
            settled.append(entry)
    return settled


def _measure(
    entries: list[_Entry], targets: "list[_FolderPoint]", processed: Path | None, stop: Event
) -> Iterator[Delivery]:
    opened = [(entry, [target.open(entry) for target in targets]) for entry in entries if not stop.is_set()]
    readable = [
        (min(starts), *each) for each in opened if (starts := [file.start for file in each[1] if file])
    ]
    for _, entry, files in sorted(readable, key=lambda each: each[0]):
        failed: list[str] = []
        # In step, since the points of one busbar share a meter.
        each = [
            _until_error(target, file, failed) for target, file in zip(targets, files, strict=True) if file
        ]
        for delivery in heapq.merge(*each, key=lambda delivery: delivery.samples.time):
            if stop.is_set():
                return
            yield delivery
        if processed and all(files) and not failed:
            _put_away(entry, processed)


def _until_error(target: "_FolderPoint", file: _File, failed: list[str]) -> Iterator[Delivery]:
    try:
        yield from target.deliver(file)
    except InputError as error:
        failed.append(target.point)
        log.error("Point %s: %s. The file is left where it is.", target.point, error)


def _put_away(entry: _Entry, folder: Path) -> None:
    """Never over a file of the same name: some recorders count from 1 again every day."""
    try:
        if _entry(*entry.parts) != entry:
            return
        folder.mkdir(parents=True, exist_ok=True)
        for number in count():
            targets = [
                folder / f"{part.stem}{f'.{number}' if number else ''}{part.suffix}" for part in entry.parts
            ]
            if not any(target.exists() for target in targets):
                break
        for part, target in zip(entry.parts[::-1], targets[::-1], strict=True):
            shutil.move(part, target)
    except OSError as error:
        log.error("%s cannot be moved to %s (%s)", entry.parts[0], folder, error.strerror)


class _FolderPoint:
    def __init__(self, point: str, options: RecordingOptions, resume: datetime | None) -> None:
        self.point, self._options, self._resume = point, options, resume
        self._chain: tuple[Setup, Joiner] | None = None
        self._last: _File | None = None

    def open(self, entry: _Entry) -> _File | None:
        """A file with no clock is taken to have ended when it was last written."""
        try:
            recording = open_recording(entry.parts[0], self._options)
            start = start_of(recording, self._options)
            return _File(
                recording, start or datetime.fromtimestamp(round(entry.written - recording.seconds), UTC)
            )
        except InputError as error:
            log.error("Point %s: %s. The file is tried again when it changes.", self.point, error)
            return None

    def deliver(self, file: _File) -> Iterator[Delivery]:
        if self._resume and file.end < self._resume:
            return
        self._check_order(file)
        last = self._last
        if self._chain is None or last is None or not same_layout(last.recording, file.recording):
            setup = work_out(replace(file.recording, start=file.start), self._options)
            self._chain = setup, Joiner(setup)
        setup, joiner = self._chain
        known = 0
        if last is not None and file.is_more_of(last):
            file, known = replace(file, start=last.start), round(last.recording.seconds * setup.rate)
        self._last = file
        for samples in joiner.samples(file.recording, file.start):
            if known < samples.voltage.shape[1]:
                yield Delivery(self.point, setup, samples.part(max(known, 0), None, setup.rate))
            known -= samples.voltage.shape[1]

    def _check_order(self, file: _File) -> None:
        name = file.recording.path.name
        if file.start > datetime.now(UTC) + _CLOCK_ERROR:
            raise InputError(f"{name} starts at {file.start:%Y-%m-%d %H:%M}, in the future")
        if self._last and file.end <= self._last.end and not file.is_more_of(self._last):
            raise InputError(
                f"{name} ends before what is already measured; ship it with `pqnet agent {name}`"
            )
