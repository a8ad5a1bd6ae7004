"""Whether a feeder causes flicker, only follows the voltage, or compensates another feeder.

Any current that answers its voltage correlates with every site, so correlation proves nothing. A source shows
in two things at its own busbar. Its current changes far more than a load's could by following the voltage.
And the voltage falls with its current, or just before it, whereas a compensator's current comes after.
"""

from dataclasses import dataclass

import numpy as np

from pqnet_central.analysis.signatures.series import Floats, Series, Sums, level, power, tone_significance
from pqnet_schema.signatures import BAND_HERTZ

LEAST_PST = 0.2  # at its own busbar: a feeder with less is part of the background
_USUAL_ANGLE = np.radians(65)  # of a supply impedance
_SUPPLY_ANGLES = np.radians([25, 80])  # the usual range, from a cable to a transformer
# A load's relative change of current over that of its voltage: 1 for a heater or a drive, with either sign.
_FOLLOWING_SIGMA, _FOLLOWING_MOST = 2.0, 3.0
_IMPEDANCE_ERROR = 0.1
# The phase of the voltage against the feeder's drop. A compensator next door makes the voltage lead.
_SOURCE_PHASES = np.radians([-35, 110])
_PLAIN_PHASE = np.radians(45)
# The coherence must be this many times what following explains: with the impedance known, without it,
# and where the phase could also be a capacitor's behind a rectifier.
_MARGIN_KNOWN, _MARGIN_UNKNOWN, _MARGIN_LEADING = 0.1, 16.0, 100.0
_CIRCULAR = 0.5
_LEAST_COHERENCE = 0.02
_SIGNIFICANT = 5.0
# A further component of the current is the feeder's own if it is far over following and over rounding.
_OVER_FOLLOWING, _OVER_ROUNDING = 50.0, 0.02


@dataclass(frozen=True)
class Feeder:
    """A point's balanced voltage and its feeder's currents, as `Series` holds them; 0 without currents.

    `angle` is that of the supply impedance, or a guess. Where it is `known`, the currents are free of
    following.
    """

    voltage: Sums
    current: Sums
    load: Floats
    angle: float
    known: bool

    @property
    def drop(self) -> Sums:
        """The relative change of voltage that the current causes, for each ohm."""
        return np.asarray(
            -float(np.cos(self.angle)) * self.current[0] - float(np.sin(self.angle)) * self.current[1]
        )

    @property
    def following(self) -> float:
        """The power of the current's change, if the whole load were a resistor."""
        return float(power(self.voltage).sum(axis=0) @ self.load**2)

    def may_matter(self) -> bool:
        """False for most feeders: their current only follows, or has nothing to do with the flicker."""
        return float(power(self.drop).sum()) > (0 if self.known else _MARGIN_UNKNOWN) * self.following

    def own_flicker(self) -> float:
        """About the Pst that it causes at its busbar; 0 if it cannot be shown to be a source."""
        drop = self.drop
        products, size = self.voltage * drop.conj(), power(drop)
        shared, total = complex(products.sum()), float(size.sum())
        by_chance = abs(shared) <= _SIGNIFICANT * np.sqrt(power(products).sum() / 2)
        if by_chance and tone_significance(self.voltage, drop) <= _SIGNIFICANT:
            return 0.0
        coherence, phase = abs(shared) ** 2 / total / float(power(self.voltage).sum()), np.angle(shared)
        margin = _MARGIN_LEADING if phase > _PLAIN_PHASE else _MARGIN_KNOWN if self.known else _MARGIN_UNKNOWN
        # A motor that absorbs an interharmonic can seem to lead, by as much as the angle is wrong.
        latest = _PLAIN_PHASE if _circularity(self.current) > _CIRCULAR else _SOURCE_PHASES[1]
        is_source = _SOURCE_PHASES[0] < phase < latest and coherence > max(
            _LEAST_COHERENCE, margin * self.following / total
        )
        return level(size.sum(axis=0)[self.load > 0] * abs(shared / total) ** 2) if is_source else 0.0

    def own_rows(self) -> Sums:
        """Its drop, and whatever else in its currents fluctuates by itself: another angle, or unbalance.

        A row that only follows would explain every site's voltage, so it must be left out.
        """
        floor = max(_OVER_FOLLOWING * self.following, _OVER_ROUNDING * float(power(self.current).sum()))
        rows, left = [self.drop], self.current
        while True:
            last = rows[-1]
            left = left - np.tensordot(left, last.conj(), 2)[:, None, None] * (last / power(last).sum())
            sizes = power(left).sum(axis=(1, 2))
            if sizes.max() <= floor:
                return np.stack(rows)
            rows.append(left[sizes.argmax()])


def _main_angle(current: Sums) -> float:
    """Of the supply impedances that are usual, the angle at which this current would cause the most.

    A current that turns in a circle causes the same at every angle, and gets the most usual one.
    """
    active, reactive = current[:2]
    half_difference = float(power(active).sum() - power(reactive).sum()) / 2
    angle = np.arctan2(abs(np.vdot(active, reactive).real), half_difference) / 2
    angle = np.clip(angle, *_SUPPLY_ANGLES)
    return float(angle + _circularity(current) * (_USUAL_ANGLE - angle))


def _circularity(current: Sums) -> float:
    """1 for an interharmonic, whose active and reactive parts are a quarter period apart; 0 for a furnace."""
    return 2 * abs(float(np.vdot(current[0], current[1]).imag)) / (float(power(current[:2]).sum()) + 1e-30)


def feeder_of(series: Series, mains: float) -> Feeder:
    """Where the supply impedance Z is known, take out of the currents what follows the voltage.

    The voltage without the feeder, u + Z i, owes nothing to the feeder's own fluctuation. So whatever
    correlates with it is following (an instrumental variable). An error in Z spoils that where the feeder
    dominates, so the estimate is weighed against what loads usually do.
    """
    voltage, current, impedance = series.balanced * (series.load > 0), series.current, series.impedance
    if not impedance:
        return Feeder(voltage, current, series.load, _main_angle(current), known=False)
    with_inductance = impedance.real + 1j * impedance.imag * BAND_HERTZ[:, None] / mains
    drop = -with_inductance.astype(np.complex64) * current[0] - impedance.imag * current[1]
    background, following = voltage - drop, voltage * series.load.astype(np.float32)
    reach, own = float(np.vdot(background, following).real), current.copy()
    for row in own[:2]:
        error = _IMPEDANCE_ERROR**2 * float(power(drop).sum()) * float(power(row).sum())
        error += float((power(row) * power(background)).sum(dtype=np.float64)) / 2
        factor = float(np.vdot(background, row).real) * reach / (reach**2 + error / _FOLLOWING_SIGMA**2 or 1)
        row -= float(np.clip(factor, -_FOLLOWING_MOST, _FOLLOWING_MOST)) * following
    return Feeder(voltage, own, series.load, float(np.angle(impedance)), known=True)
