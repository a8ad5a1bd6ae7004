"""W: the flickermeter's high-pass, low-pass and lamp filters (IEC 61000-4-15, block 3)."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pqnet_edge.dsp.arrays import Complexes, Floats

SETTLING_SECONDS = 20.0
SMOOTHING_SECONDS = 0.3
_REFERENCE_HERTZ = 8.8
_HIGH_PASS_HERTZ = 0.05
_LOW_PASS_HERTZ = {50: 35.0, 60: 42.0}


class _Lamp(NamedTuple):
    """The standard's k, and its λ and ω1 to ω4 in hertz."""

    gain: float
    damping: float
    resonance: float
    zero: float
    slow_pole: float
    fast_pole: float


_LAMPS = {
    230: _Lamp(1.74802, 4.05981, 9.15494, 2.27979, 1.22535, 21.9),
    120: _Lamp(1.6357, 4.167375, 9.077169, 2.939902, 1.394468, 17.31512),
}


def _pole_pairs(lamp: int, mains: float) -> list[Complexes]:
    """The poles of W in hertz, grouped as sections; the high-pass comes first, to remove the mean."""
    constants = _LAMPS[lamp]
    butterworth = _LOW_PASS_HERTZ[round(mains)] * np.exp(1j * np.pi * np.array([7, 9, 11]) / 12)
    resonance = complex(-constants.damping, math.sqrt(constants.resonance**2 - constants.damping**2))
    return [
        np.array([-_HIGH_PASS_HERTZ], complex),
        np.array([-constants.slow_pole, -constants.fast_pole], complex),
        *(np.array([pole, np.conj(pole)]) for pole in (resonance, *butterworth)),
    ]


def weighting_response(hertz: ArrayLike, lamp: int, mains: float) -> Complexes:
    """The response of the standard's analog filters, for the 120 or 230 V lamp on 50 or 60 Hz mains."""
    constants = _LAMPS[lamp]
    s = 1j * np.asarray(hertz, float)
    gain = constants.gain * constants.resonance * constants.slow_pole * constants.fast_pole / constants.zero
    numerator = gain * _LOW_PASS_HERTZ[round(mains)] ** 6 * s**2 * (s + constants.zero)
    poles = np.concatenate(_pole_pairs(lamp, mains))
    return np.asarray(numerator / np.prod(s[..., None] - poles, axis=-1))


@lru_cache
def weighting_sections(rate: float, lamp: int, mains: float) -> Floats:
    """W as six second-order sections (b0 b1 b2 1 a1 a2) for `rate` samples a second.

    The bilinear transform would warp 35 Hz by a tenth at 200 S/s. So poles and zeros are mapped exactly,
    and four spare pairs of zeros take out the slight rise with frequency that this leaves.
    """
    turn = 2 * np.pi / rate
    sections = np.zeros((6, 6))
    for section, poles in zip(sections, _pole_pairs(lamp, mains), strict=True):
        section[3 : 4 + poles.size] = np.poly(np.exp(turn * poles)).real
    sections[0, :3] = 1, -1, 0
    sections[1, :3] = np.poly([1, math.exp(-turn * _LAMPS[lamp].zero)])
    sections[2:, 1] = 1

    hertz = np.array([_REFERENCE_HERTZ, 0.62 * mains])
    powers = np.exp(-1j * turn * np.outer(np.arange(3), hertz))
    response = np.prod(sections[:, :3] @ powers / (sections[:, 3:] @ powers), axis=0)
    wanted = np.abs(weighting_response(hertz, lamp, mains) / response) ** 0.25
    slope, offset = np.polyfit(np.cos(turn * hertz), wanted, 1)
    sections[2:, :3] = slope / 2, offset, slope / 2
    return sections


def _unit_perceptibility() -> float:
    """The factor that makes the highest Pinst 1 for 0.25 % at 8.8 Hz on the 230 V lamp."""
    amplitude = 0.0025 * float(abs(weighting_response(_REFERENCE_HERTZ, 230, 50)))
    ripple = 1 / abs(1 + 4j * math.pi * _REFERENCE_HERTZ * SMOOTHING_SECONDS)
    return 2 / (amplitude**2 * (1 + ripple))


PINST_SCALE = _unit_perceptibility()
