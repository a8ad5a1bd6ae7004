"""The data part of a COMTRADE record: ASCII, BINARY, BINARY32 or FLOAT32."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pqnet_edge.sources.formats.comtrade.config import Config
from pqnet_edge.sources.formats.text_table import TextTable, decode_head, split_row
from pqnet_edge.sources.recording import FloatArray
from pqnet_schema.errors import InputError

STAMP_RANGE = 2**32
_ANALOG_TYPES = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}
_READ_BYTES = 1 << 20


def _to_units(stored: FloatArray, config: Config, channels: Sequence[int]) -> FloatArray:
    stored *= np.array([[config.analogs[index].gain] for index in channels])
    stored += np.array([[config.analogs[index].offset] for index in channels])
    return stored


@dataclass(frozen=True)
class BinaryData:
    path: Path
    config: Config
    position: int = 0

    @property
    def record_type(self) -> np.dtype[Any]:
        analog = (_ANALOG_TYPES[self.config.data_type], (len(self.config.analogs),))
        status = ("<u2", ((self.config.status_channels + 15) // 16,))
        return np.dtype([("number", "<u4"), ("stamp", "<u4"), ("analog", *analog), ("status", *status)])

    def place(self, record: int) -> str:
        size = self.record_type.itemsize
        return f"byte {self.position + record * size}, in records of {size} bytes"

    def stamps(self) -> Iterator[FloatArray]:
        """Every record's time stamp, NaN where it has none; damage is found on the way."""
        done, numbered = 0, None
        for records in self._records():
            steps = np.diff(records["number"]).astype(np.uint16)  # some recorders count in 16 bits
            if numbered is None:
                numbered = self._is_numbered(steps)
            if numbered:
                self._check_numbers(steps, done)
            done += len(records)
            yield np.where(records["stamp"] == STAMP_RANGE - 1, np.nan, records["stamp"])

    def samples(self, channels: Sequence[int]) -> Iterator[FloatArray]:
        for records in self._records():
            stored = records["analog"].T[list(channels)]
            values = stored.astype(np.float64, order="C")
            if stored.dtype.kind == "i":
                values[stored == np.iinfo(stored.dtype).min] = np.nan
            yield _to_units(values, self.config, channels)

    def _records(self) -> Iterator[NDArray[Any]]:
        record_type = self.record_type
        with self.path.open("rb") as file:
            file.seek(self.position)
            while True:
                data = file.read((_READ_BYTES // record_type.itemsize) * record_type.itemsize)
                count = len(data) // record_type.itemsize
                while count and data.endswith(
                    b"\x1a" * record_type.itemsize, 0, count * record_type.itemsize
                ):
                    count -= 1  # old systems pad a file to whole sectors with end-of-file marks
                if not count:
                    return
                yield np.frombuffer(data, record_type, count)

    def _is_numbered(self, steps: NDArray[np.uint16]) -> bool:
        """Some recorders leave the sample numbers empty; then only the file's size can vouch for it."""
        if len(steps) < 2 or np.count_nonzero(steps[:4] == 1) >= 2:
            return True
        expected = self.config.rates[-1][1] * self.record_type.itemsize
        surplus = self.path.stat().st_size - self.position - expected
        if steps.any() and not 0 <= surplus <= self.record_type.itemsize + 2:
            raise InputError(
                f"{self.path.name} does not hold the {self.config.data_type} records of "
                f"{self.record_type.itemsize} bytes that its configuration describes: the sample numbers "
                "do not count up, and the size does not fit"
            )
        return False

    def _check_numbers(self, steps: NDArray[np.uint16], done: int) -> None:
        wrong = steps != 1
        lost = np.flatnonzero(wrong[:-2] & wrong[1:-1] & wrong[2:])
        declared = self.config.rates[-1][1]
        if len(lost) and (record := done + int(lost[0]) + 1) < (declared or np.inf):
            raise InputError(
                f"{self.path.name} is damaged at sample {record + 1} ({self.place(record)}): "
                "the sample numbers should count up by one"
            )


@dataclass(frozen=True)
class AsciiData:
    path: Path
    config: Config
    table: TextTable

    @classmethod
    def open(cls, path: Path, config: Config, skip_lines: int = 0, head_bytes: int = 0) -> "AsciiData":
        with path.open("rb") as file:
            text, encoding = decode_head(file.read(head_bytes + 65536), "latin-1", path.name)
        row = next((line for line in text.split("\n")[skip_lines:] if line.strip(" ,;\t\x1a")), "")
        delimiter = next(
            (mark for mark in ";\t" if mark in row and row.count(mark) > len(config.analogs)), ","
        )
        found = len(split_row(row.rstrip(" ,;\t"), delimiter))
        declared = 2 + len(config.analogs) + config.status_channels
        width = max(declared, len(split_row(row, delimiter))) if found <= declared else declared
        decimal = "," if delimiter == ";" or (delimiter == "\t" and "," in row) else "."
        encoding = "utf-8" if encoding == "latin-1" else encoding
        return cls(path, config, TextTable(path, encoding, skip_lines, delimiter, decimal, width))

    def place(self, record: int) -> str:
        return f"line {self.table.skip_lines + record}"

    def stamps(self) -> Iterator[FloatArray]:
        """Every row's time stamp. All its samples are parsed too, so that damage is found before any use."""
        for rows in self.table.rows(range(2 + len(self.config.analogs))):
            yield rows.numbers[1]

    def samples(self, channels: Sequence[int]) -> Iterator[FloatArray]:
        marks = [[999_999 if self.config.analogs[index].largest > 99_999 else 99_999] for index in channels]
        in_range = np.array([[self.config.analogs[index].largest > 999_999] for index in channels])
        for rows in self.table.rows([0, *(2 + index for index in channels)]):
            values = np.ascontiguousarray(rows.numbers[1:])
            values[((values == marks) | (values == 999_999)) & ~in_range] = np.nan
            yield _to_units(values, self.config, channels)
