"""Signatures as agents of release 0.2 write them, by the table in docs/signatures.md."""

import struct

import numpy as np


def as_version_1(signatures):
    voltages, *by_interval = signatures
    return [
        struct.pack("<3B3f", 1, voltages, len(sums) - voltages, load, ohms.real, ohms.imag)
        + b"".join(map(_row, sums, variances))
        for sums, variances, load, ohms in zip(*by_interval, strict=True)
    ]


def _row(sums, variance):
    peak = max(np.abs(sums).max(), 1e-15)
    roots = np.sqrt(np.abs(sums) / peak) * np.exp(1j * np.angle(sums))
    real, imaginary = (np.minimum(16 * part + 16, 31).astype(int) for part in (roots.real, roots.imag))
    codes = 32 * real + imaginary
    scales = (round(40_000 + 512 * np.log2(size)) for size in (peak, max(variance**0.5, 1e-15)))
    return struct.pack("<2H60B", *scales, *(codes >> 2), *((codes & 3).reshape(12, 4) @ [1, 4, 16, 64]))
