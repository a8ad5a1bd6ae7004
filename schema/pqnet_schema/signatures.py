"""The flicker signature of an interval: the rule that every meter follows, and its encoding.

A signature holds 48 random sums of the spectrum of each weighted envelope. The signs in the sums depend only
on the clock, so the mean product of two sites' sums is their cross-spectrum. See docs/signatures.md.
"""

import base64
import hashlib
from collections.abc import Sequence
from functools import cache
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, Field

from pqnet_schema import rice

VERSION = 2
"""Of what `encode` writes. Version 1 has the same sums in more bytes."""
FRAME_SECONDS, FRAMES = 10, 60
# The first line of each band in a frame's spectrum, and the end of the last. Lines are 0.1 Hz apart.
# Bands are 0.5 Hz wide up to 16 Hz, where most flicker is, and 1 Hz wide from there to 32 Hz.
BAND_EDGES = np.concatenate([np.arange(3, 163, 5), np.arange(163, 324, 10)])
BAND_HERTZ = (BAND_EDGES[:-1] + BAND_EDGES[1:] - 1) / 2 / FRAME_SECONDS
BANDS = len(BAND_HERTZ)
ROUNDING_NOISE = 0.004
"""The part of a decoded row's power that is rounding error."""

_STEPS_PER_OCTAVE, _UNITY = 512, 40_000  # of the 16-bit logarithmic scales
_SHORTEST = 15  # bytes, in any version
_VALUES, _GROUPS = 2 * BANDS, 2 * BANDS // rice.GROUP  # in a row
_MOST_ROWS = 7
_STEP_SIZES = 2.0 ** ((np.arange(256) - 200) / 4)
_WEIGHT_UNIT = 1 / 32
_LARGEST = 4095  # in steps: far more than a value needs, and damage cannot overflow single precision

_HEADER_1 = np.dtype(
    [("version", "u1"), ("voltages", "u1"), ("currents", "u1"), ("load", "<f4"), ("impedance", "<c8")]
)
_ROW_1 = np.dtype([("peak", "<u2"), ("rms", "<u2"), ("high", "u1", BANDS), ("low", "u1", BANDS // 4)])
_GRID_1 = (np.arange(32) - 15.5) / 16  # five bits each for the real and the imaginary part
_ROOTS_1 = (_GRID_1[:, None] + 1j * _GRID_1).ravel()
_CODEBOOK_1 = (_ROOTS_1 * np.abs(_ROOTS_1)).astype(np.complex64)


class Signatures(NamedTuple):
    """Signatures of one layout. The first axis of each array runs over the intervals.

    Attributes
    ----------
    sums
        Intervals x rows x bands. The first `voltages` rows are the phases' amplitudes, relative to their
        mean. Then come the feeder's active and lagging reactive current, in positive and in negative
        sequence, over the mean voltage [S]: times an impedance, they give the feeder's own relative drop.
    variance
        Intervals x rows: the exact variance of each weighted signal, which the squared sums only estimate.
    load
        The feeder's RMS current over the voltage; 0 without currents. [S]
    impedance
        The supply impedance that the meter used; 0 if it knew none. [ohm]
    """

    voltages: int
    sums: NDArray[np.complex64]
    variance: NDArray[np.float64]
    load: NDArray[np.float64]
    impedance: NDArray[np.complex128]


def signs(start: int) -> NDArray[np.float32]:
    """+1 or -1 for each frame and line of the interval that begins `start` seconds after 1970, in UTC."""
    lines = BAND_EDGES[-1] - BAND_EDGES[0]
    stream = hashlib.shake_128(f"pqnet signature 1 {start}".encode()).digest(FRAMES * lines // 8)
    bits = np.unpackbits(np.frombuffer(stream, np.uint8)).reshape(FRAMES, lines)
    return np.where(bits, np.float32(-1), np.float32(1))


def encode(signatures: Signatures) -> list[bytes]:
    """One byte string for each interval.

    Rows resemble each other, so only what the rows before it do not predict is kept of each. The rounding is
    dithered: else two meters with nearly the same voltage would make the same error, and so show a source.
    """
    count, rows, _ = signatures.sums.shape
    sums = np.where(np.isfinite(signatures.sums), signatures.sums, 0)
    values = np.ascontiguousarray(sums, np.complex64).view(np.float32)
    head = np.zeros(count, _head(signatures.voltages, rows - signatures.voltages))
    head["layout"] = VERSION, signatures.voltages, rows - signatures.voltages
    head["seed"] = values.view(np.uint32).sum(axis=(1, 2)) % 251
    head["rms"] = _scale_code(np.sqrt(signatures.variance))
    if rows > signatures.voltages:
        head["load"] = _scale_code(signatures.load) * (signatures.load > 0)
        ohms = np.stack([signatures.impedance.real, signatures.impedance.imag], axis=1)
        head["impedance"] = np.clip(ohms, -65_504, 65_504)
    head["steps"] = _step_codes(values, signatures.voltages)
    values /= _steps(head)
    head["weights"] = _predictors(values)
    weights, dither = _weights(head), _dithers()[head["seed"], :rows]
    rounded = np.empty(values.shape, np.int16)
    for row in range(rows):
        offset = (weights[:, row, None, :row] @ values[:, :row])[:, 0] + dither[:, row]
        rounded[:, row] = np.clip(np.rint(values[:, row] - offset), -_LARGEST, _LARGEST)
        values[:, row] = offset + rounded[:, row]
    strings = rice.pack(rounded.reshape(count, rows * _GROUPS, rice.GROUP))
    return [first.tobytes() + rest for first, rest in zip(head, strings, strict=True)]


def layout_of(signature: bytes) -> tuple[int, ...]:
    """The version, and the numbers of voltage rows and of current rows."""
    return tuple(signature[:3])


def decode(encoded: Sequence[bytes]) -> Signatures:
    """One or more signatures, all with the same layout, of this version or an earlier one."""
    version, voltages, currents = layout_of(encoded[0])
    if version == 1:
        return _decode_1(encoded, voltages, currents)
    layout, rows = _head(voltages, currents), voltages + currents
    head = np.frombuffer(b"".join(each[: layout.itemsize] for each in encoded), layout)
    rounded = rice.unpack([each[head.itemsize :] for each in encoded], rows * _GROUPS)
    values = np.clip(rounded, -_LARGEST, _LARGEST).astype(np.float32).reshape(len(head), rows, _VALUES)
    values += _dithers()[head["seed"], :rows]
    weights = _weights(head)
    for row in range(1, rows):
        values[:, row] += (weights[:, row, None, :row] @ values[:, :row])[:, 0]
    sums = (values * _steps(head)).view(np.complex64)
    load, impedance = np.zeros(len(head)), np.zeros(len(head), np.complex128)
    if currents:
        load, impedance = _scale(head["load"]) * (head["load"] > 0), head["impedance"] @ np.array([1, 1j])
    return Signatures(voltages, sums, _scale(head["rms"]) ** 2, load, impedance)


def as_text(signature: bytes) -> str:
    return base64.b64encode(signature).decode()


def from_text(text: str) -> bytes:
    return base64.b64decode(text, validate=True)


def checked_signature(text: str) -> str:
    """A signature of a later version passes unread, so that it is stored until the centre is upgraded."""
    try:
        data = from_text(text)
    except ValueError:
        data = b""
    if len(data) < _SHORTEST or data[0] < 1 or (data[0] <= VERSION and not _is_sound(data)):
        raise ValueError("a whole flicker signature in base64, as the meter wrote it")
    return as_text(data)


SignatureText = Annotated[str, Field(max_length=4096), AfterValidator(checked_signature)]


def _is_sound(data: bytes) -> bool:
    version, voltages, currents = layout_of(data)
    rows = voltages + currents
    if voltages not in (1, 2, 3) or currents not in (0, 2, 4):
        return False
    if version == 1:
        *_, load, impedance = np.frombuffer(data, _HEADER_1, 1)[0].item()
        whole = len(data) == _HEADER_1.itemsize + rows * _ROW_1.itemsize
        return bool(whole and 0 <= load < np.inf and abs(impedance) < np.inf)
    head = _head(voltages, currents)
    return rice.is_whole(data[head.itemsize :], rows * _GROUPS) and (
        not currents or bool(np.isfinite(np.frombuffer(data, head, 1)["impedance"]).all())
    )


@cache
def _head(voltages: int, currents: int) -> np.dtype[np.void]:
    rows, feeder = voltages + currents, [("load", "<u2"), ("impedance", "<f2", (2,))] if currents else []
    by_row = [("rms", "<u2", (rows,)), ("steps", "u1", (rows,)), ("weights", "i1", (rows * (rows - 1) // 2,))]
    return np.dtype([("layout", "u1", (3,)), ("seed", "u1"), *feeder, *by_row])


def _step_codes(values: NDArray[np.float32], voltages: int) -> NDArray[np.uint8]:
    """The negative sequence is rounded no finer than the positive, so a balanced feeder's takes few bits."""
    squares = np.square(values, dtype=np.float64).mean(axis=2)
    if squares.shape[1] > voltages + 2:
        squares[:, -2:] = np.maximum(squares[:, -2:], squares[:, -4:-2].mean(axis=1, keepdims=True))
    nearest = np.searchsorted(_STEP_SIZES * 2 ** (1 / 8), np.sqrt(12 * ROUNDING_NOISE * squares))
    return np.asarray(np.minimum(nearest, len(_STEP_SIZES) - 1), np.uint8)


def _predictors(values: NDArray[np.float32]) -> NDArray[np.int8]:
    """Each row's least-squares weights on the rounded rows before it, all from one Cholesky factor."""
    rows, exact = values.shape[1], values.astype(np.float64)
    factor = np.linalg.cholesky(exact @ exact.swapaxes(1, 2) + _VALUES / 12 * np.eye(rows))
    weights = -np.linalg.inv(factor / np.diagonal(factor, axis1=1, axis2=2)[:, None])
    earlier = weights[:, np.tri(rows, k=-1, dtype=bool)]
    return np.asarray(np.clip(np.rint(earlier / _WEIGHT_UNIT), -128, 127), np.int8)


def _steps(head: NDArray[np.void]) -> NDArray[np.float32]:
    return np.asarray(_STEP_SIZES[head["steps"], None], np.float32)


def _weights(head: NDArray[np.void]) -> NDArray[np.float32]:
    count, rows = head["steps"].shape
    weights = np.zeros((count, rows, rows), np.float32)
    weights[:, np.tri(rows, k=-1, dtype=bool)] = head["weights"] * _WEIGHT_UNIT
    return weights


@cache
def _dithers() -> NDArray[np.float32]:
    """Seeds x rows x values, from -1/2 to 1/2."""
    streams = (hashlib.shake_128(f"pqnet dither {seed}".encode()) for seed in range(256))
    drawn = np.frombuffer(b"".join(each.digest(_MOST_ROWS * _VALUES) for each in streams), np.uint8)
    return ((drawn.astype(np.float32) - 127.5) / 256).reshape(256, _MOST_ROWS, _VALUES)


def _decode_1(encoded: Sequence[bytes], voltages: int, currents: int) -> Signatures:
    layout = np.dtype([("header", _HEADER_1), ("rows", _ROW_1, (voltages + currents,))])
    packed = np.frombuffer(b"".join(encoded), layout)
    header, body = packed["header"], packed["rows"]
    low = (body["low"][..., None] >> np.array([0, 2, 4, 6], np.uint8) & 3).reshape(body["high"].shape)
    sums = _CODEBOOK_1.take(body["high"].astype(np.uint16) << 2 | low)
    sums *= _scale(body["peak"]).astype(np.float32)[..., None]
    load, impedance = header["load"].astype(np.float64), header["impedance"].astype(np.complex128)
    return Signatures(voltages, sums, _scale(body["rms"]) ** 2, load, impedance)


def _scale_code(values: NDArray[np.floating]) -> NDArray[np.uint16]:
    octaves = np.log2(np.maximum(values, 1e-15))
    return np.asarray(np.clip(np.rint(octaves * _STEPS_PER_OCTAVE) + _UNITY, 0, 65_535), np.uint16)


def _scale(codes: NDArray[np.uint16]) -> NDArray[np.float64]:
    """From 1e-15 to 1e6: a damaged code cannot overflow the squares in single precision."""
    return np.asarray(np.clip(2.0 ** ((codes.astype(np.float64) - _UNITY) / _STEPS_PER_OCTAVE), 1e-15, 1e6))
