"""The flicker signature of an interval: the rule that every meter follows, and its encoding.

A signature holds 48 random sums of the spectrum of each weighted envelope. The signs in the sums depend only
on the clock, so the mean product of two sites' sums is their cross-spectrum. See docs/signatures.md.
"""

import base64
import hashlib
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, Field

VERSION = 1
FRAME_SECONDS, FRAMES = 10, 60
# The first line of each band in a frame's spectrum, and the end of the last. Lines are 0.1 Hz apart.
# Bands are 0.5 Hz wide up to 16 Hz, where most flicker is, and 1 Hz wide from there to 32 Hz.
BAND_EDGES = np.concatenate([np.arange(3, 163, 5), np.arange(163, 324, 10)])
BAND_HERTZ = (BAND_EDGES[:-1] + BAND_EDGES[1:] - 1) / 2 / FRAME_SECONDS
BANDS = len(BAND_HERTZ)
ROUNDING_NOISE = 0.004
"""The part of a decoded row's power that is rounding error, for a broad spectrum."""

_LEVELS = 32  # five bits each for the real and the imaginary part
_STEPS_PER_OCTAVE, _UNITY = 512, 40_000  # of the 16-bit logarithmic scales
_HEADER = np.dtype(
    [("version", "u1"), ("voltages", "u1"), ("currents", "u1"), ("load", "<f4"), ("impedance", "<c8")]
)
_ROW = np.dtype([("peak", "<u2"), ("rms", "<u2"), ("high", "u1", BANDS), ("low", "u1", BANDS // 4)])
_SHIFTS = np.array([0, 2, 4, 6], np.uint8)
_GRID = (np.arange(_LEVELS) - (_LEVELS - 1) / 2) / (_LEVELS / 2)
_ROOTS = (_GRID[:, None] + 1j * _GRID).ravel()
_CODEBOOK = (_ROOTS * np.abs(_ROOTS)).astype(np.complex64)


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
    stream = hashlib.shake_128(f"pqnet signature {VERSION} {start}".encode()).digest(FRAMES * lines // 8)
    bits = np.unpackbits(np.frombuffer(stream, np.uint8)).reshape(FRAMES, lines)
    return np.where(bits, np.float32(-1), np.float32(1))


def encode(signatures: Signatures) -> list[bytes]:
    """One byte string for each interval. Square roots are rounded, so that weak bands keep some precision."""
    count, rows, _ = signatures.sums.shape
    packed = np.zeros(count, _layout(rows))
    header, body = packed["header"], packed["rows"]
    header["version"], header["voltages"] = VERSION, signatures.voltages
    header["currents"] = rows - signatures.voltages
    header["load"], header["impedance"] = signatures.load, signatures.impedance
    body["peak"] = _scale_code(np.abs(signatures.sums).max(axis=2))
    body["rms"] = _scale_code(np.sqrt(signatures.variance))
    relative = signatures.sums / _scale(body["peak"])[..., None]
    roots = relative / np.sqrt(np.abs(relative) + 1e-30)
    real, imaginary = (
        np.clip((part + 1) * (_LEVELS / 2), 0, _LEVELS - 1).astype(np.uint16)
        for part in (roots.real, roots.imag)
    )
    codes = real * _LEVELS + imaginary
    body["high"] = codes >> 2
    body["low"] = ((codes & 3).reshape(count, rows, BANDS // 4, 4) << _SHIFTS).sum(axis=3)
    return [each.tobytes() for each in packed]


def layout_of(signature: bytes) -> tuple[int, ...]:
    """The version, and the numbers of voltage rows and of current rows."""
    return tuple(signature[:3])


def decode(encoded: Sequence[bytes]) -> Signatures:
    """One or more signatures of this version, all with the same layout."""
    _, voltages, currents = layout_of(encoded[0])
    packed = np.frombuffer(b"".join(encoded), _layout(voltages + currents))
    header, body = packed["header"], packed["rows"]
    low = (body["low"][..., None] >> _SHIFTS & 3).reshape(body["high"].shape)
    sums = _CODEBOOK.take(body["high"].astype(np.uint16) << 2 | low)
    sums *= _scale(body["peak"]).astype(np.float32)[..., None]
    load, impedance = header["load"].astype(np.float64), header["impedance"].astype(np.complex128)
    return Signatures(voltages, sums, _scale(body["rms"]) ** 2, load, impedance)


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
    if len(data) < _HEADER.itemsize or data[0] < VERSION or (data[0] == VERSION and not _is_sound(data)):
        raise ValueError("a whole flicker signature in base64, as the meter wrote it")
    return as_text(data)


SignatureText = Annotated[str, Field(max_length=4096), AfterValidator(checked_signature)]


def _is_sound(data: bytes) -> bool:
    _, voltages, currents, load, impedance = np.frombuffer(data, _HEADER, 1)[0].item()
    return bool(
        voltages in (1, 2, 3)
        and currents in (0, 2, 4)
        and len(data) == _HEADER.itemsize + (voltages + currents) * _ROW.itemsize
        and 0 <= load < np.inf
        and abs(impedance) < np.inf
    )


def _layout(rows: int) -> np.dtype[np.void]:
    return np.dtype([("header", _HEADER), ("rows", _ROW, (rows,))])


def _scale_code(values: NDArray[np.floating]) -> NDArray[np.uint16]:
    octaves = np.log2(np.maximum(values, 1e-15))
    return np.asarray(np.clip(np.rint(octaves * _STEPS_PER_OCTAVE) + _UNITY, 0, 65_535), np.uint16)


def _scale(codes: NDArray[np.uint16]) -> NDArray[np.float64]:
    """From 1e-15 to 1e6: a damaged code cannot overflow the squares in single precision."""
    return np.asarray(np.clip(2.0 ** ((codes.astype(np.float64) - _UNITY) / _STEPS_PER_OCTAVE), 1e-15, 1e6))
