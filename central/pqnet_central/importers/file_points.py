"""Which point a file belongs to: by the points' `files`, by what the file states, or by its own name."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fnmatch import translate
from pathlib import Path, PurePosixPath

from pqnet_central.importers.formats import MAX_FILE_BYTES, find_file_tables
from pqnet_central.importers.options import ImportOptions
from pqnet_central.importers.tabular.identity import stated_identity
from pqnet_central.importers.tabular.reader import listed
from pqnet_central.importers.tabular.record_csv import read_record_csv
from pqnet_central.importers.vendors.mapping import read_mapping
from pqnet_schema.errors import InputError
from pqnet_schema.network import Point
from pqnet_schema.pqdif.container import is_pqdif
from pqnet_schema.pqdif.observations import read_observations
from pqnet_schema.spool_export import is_spool_export
from pqnet_schema.text import read_bytes


@dataclass(frozen=True)
class Stated:
    """What a file says of its own place."""

    names: tuple[str, ...] = ()  # of its points or instruments, or the site in a table's title
    is_title: bool = False
    is_spool: bool = False


def stated_in(path: Path, options: ImportOptions) -> Stated:
    if is_spool_export(path):
        return Stated(is_spool=True)
    data = read_bytes(path, MAX_FILE_BYTES)
    if is_pqdif(data):
        return Stated(tuple(sorted({each.source.name for each in read_observations(path)} - {""})))
    mapping = read_mapping(options.mapping) if options.mapping else None
    found = find_file_tables(data, path.name, mapping, options)
    if names := {name for table in found.records for name in read_record_csv(table, options).sources if name}:
        return Stated(tuple(sorted(names)))
    site = stated_identity(found.titles)[0]
    return Stated((site,) if site else (), is_title=True)


def _key(text: str) -> str:
    """macOS writes an accent in a file's name as a character of its own."""
    return " ".join(unicodedata.normalize("NFC", text).casefold().split())


def _compiled(pattern: str) -> re.Pattern[str]:
    """It may begin at any folder. A name with brackets also fits itself."""
    key = _key(pattern.replace("\\", "/")).removeprefix("./")
    in_last_part = "" if "/" in key else r"(?![^/]*/)"
    return re.compile(rf"(?:.*/)?{in_last_part}(?:{translate(key)}|{re.escape(key)}\Z)")


class PointFinder:
    """Letter case makes no difference. Where two points fit, neither is taken."""

    def __init__(self, points: Iterable[Point], former_ids: Mapping[str, str]) -> None:
        points = list(points)
        self._patterns = [(point.id, each, _compiled(each)) for point in points for each in point.files]
        self._ids = {point.id for point in points}
        self._by_id: dict[str, set[str]] = {}
        self._by_name: dict[str, set[str]] = {}
        for known, now in [*((each, each) for each in self._ids), *former_ids.items()]:
            self._by_id.setdefault(_key(known), set()).add(now)
        for point in points:
            self._by_name.setdefault(_key(point.name or point.id), set()).add(point.id)

    def fitting(self, name: str) -> dict[str, str]:
        """Points, each with its pattern that fits. If none fits a file in a zip, the zip's name counts."""
        key = _key(name)
        fitting = {point: pattern for point, pattern, compiled in self._patterns if compiled.match(key)}
        around = key.rpartition(".zip/")[0]
        return self.fitting(f"{around}.zip") if around and not fitting else fitting

    def by_pattern(self, name: str) -> str | None:
        if len(fitting := self.fitting(name)) > 1:
            both = ", ".join(f"{point} ({pattern})" for point, pattern in list(fitting.items())[:4])
            raise InputError(f"its name fits the `files` of several points: {both}. Make them differ")
        return next(iter(fitting), None)

    def named(self, name: str) -> str | None:
        """The point with this id, former id or name."""
        if name in self._ids:
            return name
        fitting = self._by_id.get(_key(name)) or self._by_name.get(_key(name), set())
        return next(iter(fitting)) if len(fitting) == 1 else None

    def by_own_name(self, name: str) -> str | None:
        """`dale.csv`, or a file in the folder `dale` or in `dale.zip`."""
        parts = PurePosixPath(name).parts
        called = {self.named(each) for part in parts for each in (part, PurePosixPath(part).stem)} - {None}
        return called.pop() if len(called) == 1 else None

    def by_content(self, name: str, stated: Stated, *, may_create: bool) -> str | None:
        """For a file that fits no pattern. None stands for several points, which the file names."""
        if stated.is_spool or len(stated.names) > 1:
            return None
        by_name = self.by_own_name(name)
        if by_name:
            self.check(by_name, stated.names)
        own = stated.names[0] if stated.names else None
        if point := by_name or (own and self.named(own)):
            return point
        if own and may_create and not stated.is_title:
            return own
        says = f"it names {listed([own])}, which is no point" if own else "it names no point"
        raise InputError(f"its name fits no point's `files`, and {says}")

    def check(self, point: str, stated: Iterable[str]) -> None:
        """A file that is called after one point and names another is not guessed at."""
        named = {self.named(each) for each in stated} - {None}
        if named and point not in named:
            raise InputError(
                f"by its name it belongs to {point!r}, but inside it names {min(map(str, named))!r}. "
                "Rename it, or import it by itself with --point"
            )
