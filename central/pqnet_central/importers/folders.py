"""The files in folders and zips, and whether each is whole yet."""

import hashlib
import io
import os
import re
import time
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Literal

from pqnet_central.importers.formats import MAX_FILE_BYTES
from pqnet_schema.errors import InputError

SETTLE_SECONDS = 2.0  # a file that has not changed for so long is read
STALLED_SECONDS = 3600  # a file that is cut off waits so long for its end; then it is a broken copy
MAX_MEMBERS, MAX_UNPACKED_BYTES, MAX_DEPTH = 20_000, 16 * 2**30, 3  # of one zip, with the zips inside it

_HIDDEN = re.compile(r"[.~].*|__macosx|thumbs\.db|desktop\.ini|\$recycle\.bin", re.IGNORECASE)
_BEING_COPIED = (".tmp", ".part", ".partial", ".filepart", ".crdownload")
_NO_EXPORT = ".pdf .doc .docx .odt .rtf .md .html .htm .toml .json .jpg .jpeg .png .gif .bmp .heic .lnk"
_UNSAFE_IN_NAME = re.compile(r'[\x00-\x1f<>:"|?*\\\ud800-\udfff]')

Obstacle = Literal["waiting", "set aside", "ignored"]
_Stamp = tuple[int, int]  # a file's size, and when it was written


class IncompleteFileError(InputError):
    """The file is still being written."""


@dataclass(frozen=True)
class FoundFile:
    """A file on disk, or one in a zip. It has a digest, or an obstacle and its reason."""

    name: str  # from the folder on, through any zips: `week2.zip/north/dale.csv`
    path: Path
    depth: int = 1  # how many parts of `name` are those of `path`
    written: float = 0
    members: tuple[int, ...] = ()  # its position in the zip at `path`, and in each zip inside that
    sha256: str = ""
    obstacle: Obstacle | None = None
    reason: str = ""

    @property
    def full_name(self) -> str:
        """With the folders above the one that is imported."""
        parts = self.name.split("/")
        above = Path(os.path.normpath(self.path.absolute())).parts[: -self.depth]
        return "/".join([*above[1:], *parts])

    @property
    def may_grow(self) -> bool:
        return not self.members and time.time() - self.written < STALLED_SECONDS

    @contextmanager
    def copy(self) -> Iterator[Path]:
        """A private copy under its own name, which holds exactly what the digest was taken of."""
        try:
            content = self._content()
        except (OSError, IndexError, InputError, zipfile.BadZipFile):
            content = b""
        if hashlib.sha256(content).hexdigest() != self.sha256:
            raise IncompleteFileError("it changed while it was read")
        with TemporaryDirectory(prefix="pqnet-") as folder:
            path = Path(folder, _UNSAFE_IN_NAME.sub("_", PurePosixPath(self.name).name)[-60:])
            path.write_bytes(content)
            del content
            yield path

    def _content(self) -> bytes:
        if not self.members:
            return self.path.read_bytes()
        with ExitStack() as stack:
            source: Path | io.BytesIO = self.path
            for position in self.members:
                archive = stack.enter_context(zipfile.ZipFile(source))
                content = _unpacked(archive, archive.infolist()[position])
                source = io.BytesIO(content)
        return content


def is_archive(source: Path | io.BytesIO) -> bool:
    """A zip of files, not a workbook. One that is cut off can be told by its name alone."""
    if isinstance(source, Path) and not source.is_file():
        return False  # a pipe can be read only once
    try:
        with zipfile.ZipFile(source) as archive:
            return {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}.isdisjoint(archive.namelist())
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return isinstance(source, Path) and source.suffix.lower() == ".zip"


class FolderScanner:
    """Lists files. It remembers them, so that a later scan opens only those that have changed."""

    def __init__(self, roots: Iterable[Path], *, without: Path | None = None) -> None:
        self._roots = list(roots)
        self._without = without and without.resolve()
        self._since: dict[Path, tuple[_Stamp, float]] = {}  # since when we have seen a file unchanged
        self._listed: dict[Path, tuple[_Stamp, list[FoundFile]]] = {}
        self.settling = False  # whether the last scan met a file that was too fresh to read

    def scan(self) -> list[FoundFile]:
        self.settling = False
        found = [each for name, path in self._walk() for each in self._files_in(name, path)]
        present = {each.path for each in found}
        self._since = {path: each for path, each in self._since.items() if path in present}
        self._listed = {path: each for path, each in self._listed.items() if path in present}
        return sorted(found, key=lambda each: each.name)

    def _walk(self) -> Iterator[tuple[str, Path]]:
        visited = {self._without}
        for root in self._roots:
            if not root.is_dir():
                yield root.name, root
                continue
            base = root.parent if self._roots[1:] else root
            unreadable: list[OSError] = []
            for folder, folders, names in os.walk(root, onerror=unreadable.append, followlinks=True):
                real = Path(folder).resolve()
                if real in visited and Path(folder) != root:
                    folders.clear()
                    continue
                visited.add(real)
                folders[:] = sorted(each for each in folders if not _HIDDEN.fullmatch(each))
                for path in (Path(folder, each) for each in names if not _HIDDEN.fullmatch(each)):
                    yield path.relative_to(base).as_posix(), path
            for path in (Path(error.filename) for error in unreadable):
                yield path.relative_to(base).as_posix(), path

    def _files_in(self, name: str, path: Path) -> list[FoundFile]:
        file = FoundFile(_printable(name), path, name.count("/") + 1)
        if by_name := _judged_by_name(file):
            return [by_name]
        try:
            status = path.stat()
            if not path.is_file():
                return [replace(file, obstacle="set aside", reason="neither a file nor a readable folder")]
            stamp, file = (status.st_size, status.st_mtime_ns), replace(file, written=status.st_mtime)
            if not self._has_settled(path, stamp):
                self.settling = True
                return [replace(file, obstacle="waiting", reason="it is still being written")]
            if path in self._listed and self._listed[path][0] == stamp:
                return self._listed[path][1]
            found = _listed(file, status.st_size)
        except OSError as error:
            # Windows locks a file while it is copied.
            return [_unfinished(file, f"it cannot be read ({error.strerror})")]
        if all(each.obstacle != "waiting" for each in found):
            self._listed[path] = stamp, found
        return found

    def _has_settled(self, path: Path, stamp: _Stamp) -> bool:
        """By its own time; or by ours, since the clock of a network drive may be ahead."""
        if path not in self._since or self._since[path][0] != stamp:
            changed = path in self._since
            age = 0 if changed else max(time.time() - stamp[1] / 1e9, 0)
            self._since[path] = stamp, time.monotonic() - age
        return time.monotonic() - self._since[path][1] >= SETTLE_SECONDS


def _printable(name: str) -> str:
    """A name in another code page than the system's holds bytes that are no text."""
    return name.encode(errors="replace").decode()


def _judged_by_name(file: FoundFile) -> FoundFile | None:
    suffix = PurePosixPath(file.name).suffix.lower()
    if suffix in _NO_EXPORT.split():
        return replace(file, obstacle="ignored", reason="a document or a picture")
    if suffix in _BEING_COPIED and not file.members:
        return replace(file, obstacle="waiting", reason=f"a name that ends in {suffix} is still being copied")
    return None


def _unfinished(file: FoundFile, reason: str) -> FoundFile:
    return replace(file, obstacle="waiting" if file.may_grow else "set aside", reason=reason)


def _listed(file: FoundFile, size: int) -> list[FoundFile]:
    if not size:
        return [_unfinished(file, "it is empty")]
    if is_archive(file.path):
        try:
            return list(_members(file, file.path, _Budget()))
        except zipfile.BadZipFile:
            return [_unfinished(file, "the zip is cut off or damaged")]
        except (ValueError, NotImplementedError, InputError) as error:
            return [replace(file, obstacle="set aside", reason=f"the zip cannot be read: {error}")]
    if size > MAX_FILE_BYTES:
        return [replace(file, obstacle="set aside", reason=_too_large())]
    with file.path.open("rb") as opened:
        return [replace(file, sha256=hashlib.file_digest(opened, "sha256").hexdigest())]


def _too_large() -> str:
    return f"it is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB"


@dataclass
class _Budget:
    members: int = 0
    size: int = 0

    def spend(self, entries: list[zipfile.ZipInfo]) -> None:
        self.members += len(entries)
        self.size += sum(each.file_size for each in entries if each.file_size <= MAX_FILE_BYTES)
        if self.members > MAX_MEMBERS or self.size > MAX_UNPACKED_BYTES:
            raise InputError(
                f"it holds more than {MAX_MEMBERS:,} files or {MAX_UNPACKED_BYTES // 2**30} GiB; unpack it"
            )


def _members(outer: FoundFile, source: Path | io.BytesIO, budget: _Budget) -> Iterator[FoundFile]:
    with zipfile.ZipFile(source) as archive:
        budget.spend(archive.infolist())
        for position, entry in enumerate(archive.infolist()):
            parts = [each for each in re.split(r"[/\\]", entry.filename) if each.strip(".")]
            if entry.filename.endswith(("/", "\\")) or not parts or any(map(_HIDDEN.fullmatch, parts)):
                continue
            file = replace(outer, name="/".join([outer.name, *parts]), members=(*outer.members, position))
            if by_name := _judged_by_name(file):
                yield by_name
                continue
            try:
                content = _unpacked(archive, entry)
            except InputError as error:
                yield replace(file, obstacle="set aside", reason=str(error))
                continue
            if not is_archive(io.BytesIO(content)):
                yield replace(file, sha256=hashlib.sha256(content).hexdigest())
            elif len(file.members) < MAX_DEPTH:
                yield from _members(file, io.BytesIO(content), budget)
            else:
                yield replace(file, obstacle="set aside", reason=f"zips lie more than {MAX_DEPTH} deep")


def _unpacked(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    if entry.flag_bits & 1:
        raise InputError("it has a password; unpack it first")
    if not 0 < entry.file_size <= MAX_FILE_BYTES:
        raise InputError(_too_large() if entry.file_size else "it is empty")
    try:
        with archive.open(entry) as member:
            return member.read(entry.file_size + 1)
    except NotImplementedError:
        raise InputError("it is packed by a method that pqnet does not know; unpack it first") from None
    except Exception:  # each method of compression has errors of its own
        raise InputError("it is damaged inside the zip") from None
