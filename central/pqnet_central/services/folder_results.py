"""What became of each file of a folder."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, get_args

from pqnet_central.reports.text import counted
from pqnet_schema.json_values import json_values

FileStatus = Literal["imported", "seen before", "ignored", "waiting", "set aside"]
STATUSES: tuple[FileStatus, ...] = get_args(FileStatus)


@dataclass(frozen=True)
class FileOutcome:
    """Files that were imported together share `import_id`; the first of them has their counts."""

    file: str
    status: FileStatus
    points: tuple[str, ...] = ()
    reason: str = ""  # why it did not come in
    import_id: int | None = None
    format: str | None = None
    records: int | None = None  # new, or added to
    events: int | None = None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class PointOutcome:
    """The verdict on the recording that the new files belong to."""

    point: str
    verdict: str | None
    reason: str
    reports: tuple[Path, ...] = ()


@dataclass
class FolderResult:
    files: list[FileOutcome] = field(default_factory=list)
    points: list[PointOutcome] = field(default_factory=list)
    without_files: list[str] = field(default_factory=list)  # points whose `files` fit nothing
    preview: bool = False

    @property
    def counts(self) -> dict[FileStatus, int]:
        counts = Counter(each.status for each in self.files)
        return {status: counts[status] for status in STATUSES}

    @property
    def summary(self) -> str:
        parts = ", ".join(f"{count:,} {status}" for status, count in self.counts.items() if count)
        text = f"{counted(len(self.files), 'file')}: {parts}." if self.files else "No files."
        return text + " This was a preview: nothing was stored." * self.preview

    @property
    def notes(self) -> list[str]:
        """Why files did not come in, and the warnings about those that did."""
        left = (each for each in self.files if each.status in ("waiting", "set aside"))
        reasons = [f"{each.file}: {each.status}: {each.reason}" for each in left]
        return reasons + [f"{each.file}: {text}" for each in self.files for text in each.warnings]

    def update(self, later: "FolderResult") -> None:
        """Take in a later pass over the same folder. A file that came in stays listed as imported."""
        came_in = {each.file: each for each in self.files if each.status == "imported"}
        now = {each.file: each for each in later.files}
        now |= {name: old for name, old in came_in.items() if now.get(name, old).status == "seen before"}
        self.files = sorted((came_in | now).values(), key=lambda each: each.file)
        self.points = list({each.point: each for each in self.points + later.points}.values())
        self.without_files = later.without_files

    def to_dict(self) -> dict[str, Any]:
        """What `pqnet import FOLDER --json` prints."""
        counts = {status.replace(" ", "_"): count for status, count in self.counts.items()}
        names = ("preview", "files", "points", "without_files")
        return json_values({name: getattr(self, name) for name in names} | {"counts": counts})
