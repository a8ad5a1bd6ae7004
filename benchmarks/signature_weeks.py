"""Signatures drawn directly as normal numbers, for many points or for quick tests. No meter runs."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pqnet_schema.signatures import BAND_HERTZ, BANDS, Signatures, encode

RMS_AT_PST_ONE = 1e-3
SUPPLY = 0.3 + 1j  # ohms
LOAD = 0.03  # siemens: every feeder pulls its busbar down by some 1 %


def spectrum(peak, width):
    """The part of the variance in each band, for a resonance of this many hertz."""
    density = 1 / (1 + ((BAND_HERTZ - peak) / width) ** 2)
    return density / density.sum()


@dataclass
class DrawnSites:
    """Three-phase points. `pst` (points x sources) is what each source causes alone at activity 1.

    `activity` (sources x intervals) multiplies variances. `feeders` maps a point's row to the source on its
    feeder, or to None for a drive, which only follows. `ahead` (points x intervals) is the clocks' error.
    """

    pst: np.ndarray
    activity: np.ndarray
    feeders: dict = field(default_factory=dict)
    local: float = 0.3
    ahead: np.ndarray | None = None
    spectra: list | None = None
    seed: int = 0

    def variances(self, row):
        """Sources x intervals, in Pst squared."""
        return self.pst[row, :, None] ** 2 * self.activity

    def shares(self, row):
        own = self.variances(row).mean(axis=1)
        return own / (own.sum() + self.local**2)

    def measured_pst(self, row):
        return np.sqrt(self.variances(row).sum(axis=0) + self.local**2)

    def signatures(self, row):
        """One for each interval. A clock's error turns the sums, but loses nothing here."""
        local = self._drawn(np.random.default_rng([self.seed, 1, row]), spectrum(8, 5)) * np.float32(
            self.local
        )
        voltage = np.tensordot(self.pst[row].astype(np.float32), self._sources, 1) + local
        variance = self.measured_pst(row) ** 2
        rows, variances = [voltage] * 3, [variance] * 3
        if row in self.feeders:
            source = self.feeders[row]
            current, size = voltage, variance
            gains = [-LOAD, 0.2 * LOAD, 0, 0]
            if source is not None:
                current, size = (
                    self._sources[source] * float(self.pst[row, source]),
                    self.variances(row)[source],
                )
                gains = [-SUPPLY.real / abs(SUPPLY) ** 2, -SUPPLY.imag / abs(SUPPLY) ** 2, 0, 0]
            rows += [gain * current for gain in gains]
            variances += [gain**2 * size for gain in gains]
        sums = np.stack(rows, axis=1) * np.float32(RMS_AT_PST_ONE)
        if self.ahead is not None:
            sums *= np.exp(-2j * np.pi * np.outer(self.ahead[row], BAND_HERTZ)).astype(np.complex64)[:, None]
        load, unknown = np.full(len(sums), LOAD * (row in self.feeders)), np.zeros(len(sums), complex)
        return encode(Signatures(3, sums, np.transpose(variances) * RMS_AT_PST_ONE**2, load, unknown))

    @cached_property
    def _sources(self):
        random, spectra = (
            np.random.default_rng([self.seed, 0]),
            self.spectra or [spectrum(8, 5)] * len(self.activity),
        )
        drawn = np.array([self._drawn(random, each) for each in spectra], np.complex64)
        return (
            drawn.reshape(*self.activity.shape, BANDS) * np.sqrt(self.activity, dtype=np.float32)[..., None]
        )

    def _drawn(self, random, parts):
        normal = random.standard_normal((self.activity.shape[1], 2 * BANDS), np.float32).view(np.complex64)
        return normal * np.sqrt(parts / 2, dtype=np.float32)
