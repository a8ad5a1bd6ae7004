"""Checks the caller's arrays and puts their channels in the meter's order."""

import numbers
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from pqnet_edge.dsp.arrays import Floats
from pqnet_edge.meter.layout import ChannelLayout, FeederRows
from pqnet_edge.meter.settings import HIGHEST_RATE, LOWEST_RATE, FeederSettings, MeterSettings
from pqnet_schema.errors import InputError
from pqnet_schema.quantities import PHASES

Currents = Mapping[str, ArrayLike | None]

_PHASES_OF_WIRING = {"single_phase": (1,), "four_wire": (3,), "three_wire": (2, 3), None: (1, 2, 3)}


def checked_rate(rate: object, settings: MeterSettings) -> float:
    # A recorder's nominal 400 S/s may come out a little lower from its time stamps.
    if not isinstance(rate, numbers.Real) or not 0.99 * LOWEST_RATE <= float(rate) <= HIGHEST_RATE:
        raise InputError(
            f"rate must lie between {LOWEST_RATE} and {HIGHEST_RATE:,} samples a second, not {rate!r}"
        )
    carrier = settings.signalling_frequency
    if carrier and carrier > 0.4 * float(rate):
        raise InputError(
            f"signalling at {carrier:g} Hz needs at least {carrier / 0.4:g} samples a second, not {rate}"
        )
    return float(rate)


def as_phases(name: str, samples: ArrayLike) -> Floats:
    """Phases x samples. Masked samples become NaN."""
    try:
        array = (
            np.ma.filled(samples.astype(float), np.nan)
            if isinstance(samples, np.ma.MaskedArray)
            else np.asarray(samples)
        )
    except ValueError:
        raise InputError(
            f"{name} must be an array of phases x samples, with phases of equal length"
        ) from None
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    if array.ndim not in (1, 2) or not (array.ndim == 1 or 1 <= len(array) <= PHASES):
        hint = "; transpose it" if array.ndim == 2 and 1 <= array.shape[1] <= PHASES else ""
        raise InputError(
            f"{name} must be phases x samples, with one to three phases, not of shape {array.shape}{hint}"
        )
    return array[None] if array.ndim == 1 else array


def lay_out(
    settings: MeterSettings,
    rate: float,
    feeders: Mapping[str, FeederSettings],
    voltage: ArrayLike,
    currents: Currents,
) -> ChannelLayout:
    """The first block decides which channels there are."""
    given, allowed = len(as_phases("voltage", voltage)), _PHASES_OF_WIRING[settings.wiring]
    if given not in allowed:
        raise InputError(f"{settings.wiring} wiring needs {allowed[-1]} voltage channels, not {given}")
    phases = row = PHASES if settings.line_to_line else given
    placed = []
    for name, options in feeders.items():
        measured = currents.get(name) is not None
        if measured and len(options.current_wiring or range(phases)) != phases:
            raise InputError(f"current_wiring must name all {phases} currents")
        placed.append(FeederRows(name, options, slice(row, row + phases) if measured else None))
        row += phases * measured
    return ChannelLayout(settings, rate, phases, tuple(placed))


def channels_of(layout: ChannelLayout, voltage: ArrayLike, currents: Currents) -> list[Floats]:
    """The layout's rows, in order, as arrays of rows x samples. Rows that lie together stay together."""
    if unknown := currents.keys() - {feeder.name for feeder in layout.feeders}:
        raise InputError(f"no feeder is named {min(unknown)!r}")
    channels = _all_phases(layout, "voltage", voltage, derived=2)
    for feeder in layout.feeders:
        current, name = currents.get(feeder.name), f"current of {feeder.name}" if feeder.name else "current"
        if feeder.rows:
            channels += _currents(layout, feeder, name, current, channels[0].shape[1])
        elif current is not None:
            raise InputError(f"the first block had no {name}; give NaN there if it was missing")
    return channels


def _currents(
    layout: ChannelLayout, feeder: FeederRows, name: str, current: ArrayLike | None, length: int
) -> list[Floats]:
    if current is None:
        return [np.broadcast_to(np.nan, (layout.phases, length))]
    parts, wiring = _all_phases(layout, name, current, derived=1), feeder.settings.current_wiring
    if parts[0].shape[1] != length:
        raise InputError(f"{name} has {parts[0].shape[1]} samples, voltage has {length}")
    if not wiring:
        return parts
    rows = [row[None] for part in parts for row in part]
    return [
        rows[channel - 1] if channel > 0 else np.negative(rows[-channel - 1], dtype=float)
        for channel in wiring
    ]


def _all_phases(layout: ChannelLayout, name: str, samples: ArrayLike, derived: int) -> list[Floats]:
    """Three wires carry no zero sequence, so two channels give the third, which takes the place `derived`."""
    rows = as_phases(name, samples)
    if len(rows) == 2 and layout.settings.line_to_line:
        return [rows[:derived], -np.add(rows[:1], rows[1:], dtype=float), rows[derived:]]
    if len(rows) != layout.phases:
        raise InputError(
            f"{name} has {len(rows)} channels, not {layout.phases}; give NaN for one that is absent"
        )
    return [rows]
