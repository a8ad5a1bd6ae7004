"""Opening a file in whichever format its content shows."""

from dataclasses import replace
from importlib import import_module
from pathlib import Path
from types import ModuleType

from pqnet_edge.sources.clock import time_in_name
from pqnet_edge.sources.formats.comtrade import reader as comtrade
from pqnet_edge.sources.options import RecordingOptions
from pqnet_edge.sources.recording import Recording, Run
from pqnet_schema.errors import InputError

# Each has `sniff(head)` and `read(path, options)`. Any text could be CSV, so that comes last.
_FORMATS = ("audio", "comtrade.reader", "tdms", "sampled_values.capture", "pqdif", "cev", "delimited.reader")
_NAMES = "COMTRADE, WAV, FLAC, TDMS, PQDIF, CEV, CSV, or a pcap capture of sampled values"
_ARCHIVES = (b"PK\x03\x04", b"\x1f\x8b", b"7z\xbc\xaf", b"Rar!", b"\xd0\xcf\x11\xe0")
_HEAD_BYTES = 4096


def main_file(path: Path) -> Path:
    """The .cfg where `path` is another part of a COMTRADE record; otherwise `path`."""
    is_part = path.suffix.lower() in comtrade.COMPANIONS and path.is_file()
    return (comtrade.sibling(path, ".cfg") if is_part else None) or path


def open_recording(path: Path, options: RecordingOptions | None = None) -> Recording:
    options = options or RecordingOptions()
    try:
        path = main_file(path)
        recording: Recording = _format_of(path).read(path, options)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{error.filename or path}: cannot be read ({error.strerror})") from None
    if recording.start is None and options.start is None and (named := time_in_name(path.stem)):
        recording = replace(
            recording,
            start=named,
            notes=(*recording.notes, "The start is taken from the file's name (--start)."),
        )
    if options.rate:
        return replace(recording, runs=(Run(0, options.rate, recording.samples),))
    return recording


def _format_of(path: Path) -> ModuleType:
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is {'a folder' if path.is_dir() else 'a pipe or device'}; name a file")
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise InputError(f"{path}: the file is empty")
    if head.startswith(_ARCHIVES):
        raise InputError(f"{path.name} is an archive or a workbook; unpack it, or save it as CSV")
    found = next((name for name in _FORMATS if _module(name).sniff(head)), None)
    if found in (None, _FORMATS[-1]):
        # Only a damaged file is judged by its name, to get the message of the reader that it was meant for.
        suffix = path.suffix.lower()
        if suffix in (".cfg", ".cff"):
            return comtrade
        if suffix == ".cev":
            return _module("cev")
        if suffix == ".dat" and (found is None or head[:2] in (b"0,", b"1,")):
            raise InputError(
                f"{path.name} looks like COMTRADE data, but {path.stem}.cfg is not in the same folder"
            )
    if found is None:
        raise InputError(f"{path.name}: its first bytes are not those of {_NAMES}")
    return _module(found)


def _module(name: str) -> ModuleType:
    """Loaded when its turn comes, since a short file takes less time to measure than all of them to load."""
    return import_module(f"{__package__}.{name}")
