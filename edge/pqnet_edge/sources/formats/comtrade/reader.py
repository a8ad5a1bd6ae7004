"""COMTRADE records: a .cfg with its .dat, or both in one .cff."""

import re
from pathlib import Path

from pqnet_edge.sources.formats.comtrade.config import COUNTS_LINE, parse_config
from pqnet_edge.sources.formats.comtrade.data import AsciiData, BinaryData
from pqnet_edge.sources.formats.comtrade.times import Data, find_runs
from pqnet_edge.sources.formats.text_table import decode_head, wide_encoding
from pqnet_edge.sources.options import RecordingOptions
from pqnet_edge.sources.recording import Recording
from pqnet_schema.errors import InputError
from pqnet_schema.text import decode_text, read_text

MAX_CONFIG_BYTES = 4 * 2**20
COMPANIONS = (".dat", ".hdr", ".inf")
_SECTION = re.compile(rb"--- *file +type *: *([a-z]{3})[^\r\n]{0,80}(?:\r\n|\r|\n)", re.IGNORECASE)


def sniff(head: bytes) -> bool:
    text = decode_head(head[:2048], "latin-1", "")[0]
    return bool(COUNTS_LINE.search(text) or _SECTION.search(text.encode()))


def sibling(path: Path, suffix: str) -> Path | None:
    """The file of the same name with another extension, in whatever letter case."""
    for spelling in (suffix, suffix.upper()):
        if path.with_suffix(spelling).is_file():
            return path.with_suffix(spelling)
    wanted = (path.stem + suffix).casefold()
    return next((other for other in path.parent.iterdir() if other.name.casefold() == wanted), None)


def read(path: Path, options: RecordingOptions) -> Recording:
    with path.open("rb") as file:
        head = file.read(MAX_CONFIG_BYTES)
    narrow = decode_head(head, None, path.name)[0].encode() if wide_encoding(head) else head
    data = _combined(path, narrow, options) if _SECTION.search(narrow[:2048]) else _pair(path, options)
    runs, notes = find_runs(data, options.rate, options.force)
    config = data.config
    return Recording(
        path=path,
        format=f"COMTRADE {config.revision} {config.data_type}",
        channels=tuple(analog.channel for analog in config.analogs),
        runs=runs,
        read=data.samples,
        start=config.start,
        station=config.station,
        line_frequency=config.line_frequency,
        notes=(*config.notes, *notes),
        trigger=config.trigger,
    )


def _pair(path: Path, options: RecordingOptions) -> Data:
    config = parse_config(read_text(path, options.encoding, MAX_CONFIG_BYTES).content, path.name, options)
    data_path = sibling(path, ".dat")
    if data_path is None:
        raise InputError(
            f"{path.name}: its samples should be in {path.stem}.dat, which is not in the same folder"
        )
    return AsciiData.open(data_path, config) if config.data_type == "ASCII" else BinaryData(data_path, config)


def _combined(path: Path, head: bytes, options: RecordingOptions) -> Data:
    sections: dict[bytes, re.Match[bytes]] = {}
    for match in _SECTION.finditer(head):
        sections.setdefault(match[1].upper(), match)
        if b"DAT" in sections:
            break
    for name in (b"CFG", b"DAT"):
        if name not in sections:
            raise InputError(
                f"{path.name}: expected a line '--- file type: {name.decode()} ---' within the first "
                f"{MAX_CONFIG_BYTES // 2**20} MiB; is the file cut off?"
            )
    begin, samples = sections[b"CFG"].end(), sections[b"DAT"].end()
    end = min(match.start() for match in sections.values() if match.start() >= begin)
    text = decode_text(head[begin:end], options.encoding, name=path.name).content
    config = parse_config(text, path.name, options, first_line=len(head[:begin].splitlines()) + 1)
    if config.data_type == "ASCII":
        return AsciiData.open(
            path, config, skip_lines=len(head[:samples].splitlines()), head_bytes=4 * samples
        )
    return BinaryData(path, config, position=samples)
