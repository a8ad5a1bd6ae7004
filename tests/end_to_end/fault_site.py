"""One agent of the fault run: what it is given to measure and to send, and what must be stored in the end."""

import shutil
from datetime import timedelta
from pathlib import Path

from pqnet_edge.sources.options import RecordingOptions
from pqnet_edge.sources.stream import open_streams
from pqnet_edge.spool.file import FILE_NAME
from pqnet_edge.spool.queue import Spool
from pqnet_schema.records import Record
from tests.field_data import INTERVAL, MONDAY, mains, waiting, write_wav

WEEK_INTERVALS = 1008
_PAGE, _FIRST_PAGES = 4096, 11  # an empty spool has so many; they hold where the agent resumes
_FILES, _FILE_SECONDS = 5, 400
_FIRST_SAMPLE = MONDAY + (WEEK_INTERVALS - 3) * INTERVAL - timedelta(minutes=1)
_OPTIONS = RecordingOptions(nominal_voltage=230, scale=1000, start=_FIRST_SAMPLE)
_CONFIG = """\
spool = "spool"
longest_retry_seconds = 3
[source]
kind = "folder"
path = "in"
processed = "done"
settle_seconds = 0
[[point]]
id = "{point}"
nominal_voltage = 230
scale = 1000
"""


class Recordings:
    """The week's last half hour, with two dips, and what an undisturbed meter makes of it."""

    def __init__(self, folder):
        self.files = [
            write_wav(
                folder / f"{number}.wav",
                mains(_FILE_SECONDS, dip_at=200 if number % 2 else None),
                _FIRST_SAMPLE + timedelta(seconds=number * _FILE_SECONDS),
            )
            for number in range(_FILES)
        ]
        (stream,) = open_streams(self.files, _OPTIONS)
        meter = stream.setup.meter(partial=True)
        for samples in stream.blocks():
            meter.feed(samples.voltage, samples.current, time=samples.time)
        measured = meter.finish()
        self.first_piece, *self.whole, _ = measured.records
        self.events = measured.events


class Site:
    """The rest of its week is a backlog, spooled bit by bit so that batches are always under way."""

    def __init__(self, number, folder, recordings):
        self.point = f"site-{number:02}"
        self.folder = folder / self.point
        self.is_service = number % 4 != 3
        self.verdict = "fail" if number % 2 else "pass"
        self.process = None
        self._files = recordings.files
        self._files_given = 0
        measured = [recordings.first_piece, *recordings.whole] if self.is_service else recordings.whole
        severity = (1.5 if self.verdict == "fail" else 0.5) + number / 100
        steady = recordings.whole[-1].model_dump(exclude={"start", "flagged", "pst", "plt"})
        self._backlog = [
            Record(start=MONDAY + index * INTERVAL, pst=[severity + index / 10_000], **steady)
            for index in range(WEEK_INTERVALS - len(measured))
        ]
        self._backlog_given = 0
        self.records, self.events = self._backlog + measured, recordings.events
        (self.folder / "in").mkdir(parents=True)
        (self.folder / "agent.toml").write_text(_CONFIG.format(point=self.point))

    def start(self, pqnet, url, token):
        if self.is_service:
            arguments = ("--config", self.folder / "agent.toml")
        else:
            where = ("--point", self.point, "--spool", self.folder / "spool", "--give-up-after", 300)
            signal = ("--start", _FIRST_SAMPLE.isoformat(), "--nominal-voltage", 230, "--scale", 1000)
            arguments = (*self._files, *where, *signal)
        self.process = pqnet.start("agent", *arguments, "--central", url, env={"PQNET_TOKEN": token})

    def supply(self, part):
        """Let this part of the files and of the backlog have arrived. An agent on files has all at once."""
        part = part if self.is_service else 1
        for file in self._files[self._files_given : int(part * _FILES) if self.is_service else 0]:
            Path(shutil.copy2(file, self.folder)).rename(self.folder / "in" / file.name)
            self._files_given += 1
        self.trickle(int(part * len(self._backlog)) - self._backlog_given)

    def trickle(self, count):
        records = self._backlog[self._backlog_given : self._backlog_given + max(count, 0)]
        self._backlog_given += len(records)
        if records:
            with Spool(self.folder / "spool") as spool:
                spool.add(self.point, records)

    def damage_spool(self, chance):
        """Zero a page of items, and spool again what that costs. Returns how many went without a word."""
        self.trickle(30)
        with Spool(self.folder / "spool") as spool:
            before, told_before = waiting(spool, self.point), spool.status(self.point).loss
        with (self.folder / "spool" / FILE_NAME).open("r+b") as file:
            file.seek(chance.randrange(_FIRST_PAGES, file.seek(0, 2) // _PAGE) * _PAGE)
            file.write(bytes(_PAGE))
        with Spool(self.folder / "spool") as spool:
            spool.verify()
            after = waiting(spool, self.point)
            gone, status = [item for item in before if item not in after], spool.status(self.point)
            spool.discard(self.point, waiting_too=False)
            spool.add(self.point, gone)
        return 0 if status.loss != told_before or status.set_aside else len(gone)

    def spool_status(self):
        with Spool(self.folder / "spool") as spool:
            return spool.status(self.point)

    def is_done(self):
        if not self.is_service:
            return self.process.poll() is not None
        assert self.process.poll() is None, self.process.log.read_text()
        return not any((self.folder / "in").iterdir()) and not self.spool_status().backlog
