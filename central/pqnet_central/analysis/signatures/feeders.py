"""Whether a feeder causes flicker, only follows the voltage, or compensates another feeder.

Any current that answers its voltage correlates with every site, so correlation proves nothing. A source shows
in two things at its own busbar. Its current changes far more than a load's could by following the voltage.
And the voltage falls with its current, or just before it, whereas a compensator's current comes after.
"""

from dataclasses import dataclass, replace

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
# So is a smaller one, if it changes the voltage as much as the drop does: these are ratios of squares.
_OVER_PASSIVE, _SAME_IMPEDANCE = 4.0, (0.4, 2.5)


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
        return self._following(self.voltage)

    @property
    def contamination(self) -> float:
        """The RMS part of its drop that a passive load would take from all other flicker."""
        drop = self.drop
        return float(np.sqrt(self._following(_without(self.voltage, drop)) / power(drop).sum()))

    def _following(self, voltage: Sums) -> float:
        return float(power(voltage).reshape(-1, len(self.load)).sum(axis=0) @ self.load**2)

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

    def own_rows(self, unbalanced: Sums) -> Sums:
        """Its drop, and whatever else in its currents fluctuates by itself: another angle, or unbalance.

        A row or a band that only follows would explain every site's voltage, so it must be left out.
        `unbalanced` is the voltage that the negative sequence follows.
        """
        rows, left, voltages = [self.drop], self.current, [self.voltage, unbalanced * (self.load > 0)]
        ohms_squared = _squared_slope(self.voltage, rows[0])
        rounding = _OVER_ROUNDING * float(power(self.current).sum())

        def is_own(row: Sums, voltage: Sums) -> bool:
            size, following = float(power(row).sum()), self._following(voltage)
            if size <= max(rounding, _OVER_PASSIVE * following):
                return False
            least, most = (each * ohms_squared for each in _SAME_IMPEDANCE)
            return size > _OVER_FOLLOWING * following or least < _squared_slope(voltage, row) < most

        while True:
            left, voltages = _without(left, rows[-1]), [_without(each, rows[-1]) for each in voltages]
            own = [row for index, row in enumerate(left) if is_own(row, voltages[index // 2])]
            if not own:
                break
            rows.append(max(own, key=lambda row: power(row).sum()))
        by_band = 0 if self.known else _OVER_PASSIVE * power(self.voltage) @ self.load**2
        return np.asarray(np.stack(rows) * (power(self.current).sum(axis=(0, 2)) > by_band)[:, None])


def _without(signals: Sums, row: Sums) -> Sums:
    return np.asarray(
        signals - np.tensordot(signals, row.conj(), 2)[..., None, None] * (row / power(row).sum())
    )


def _squared_slope(signals: Sums, row: Sums) -> float:
    return float(power(np.tensordot(signals, row.conj() / power(row).sum(), 2)).sum())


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
    dominates, so the estimate is weighed against what loads usually do. A feeder that shows as a source
    without Z is left as it is: a wrong Z would cost it more than its following does.
    """
    voltage, current, impedance = series.balanced * (series.load > 0), series.current, series.impedance
    if not impedance:
        return Feeder(voltage, current, series.load, _main_angle(current), known=False)
    plain = Feeder(voltage, current, series.load, float(np.angle(impedance)), known=False)
    if plain.may_matter() and plain.own_flicker() >= LEAST_PST:
        return plain
    with_inductance = impedance.real + 1j * impedance.imag * BAND_HERTZ[:, None] / mains
    drop = -with_inductance.astype(np.complex64) * current[0] - impedance.imag * current[1]
    background, following = voltage - drop, voltage * series.load.astype(np.float32)
    reach, own = float(np.vdot(background, following).real), current.copy()
    for row in own[:2]:
        error = _IMPEDANCE_ERROR**2 * float(power(drop).sum()) * float(power(row).sum())
        error += float((power(row) * power(background)).sum(dtype=np.float64)) / 2
        factor = float(np.vdot(background, row).real) * reach / (reach**2 + error / _FOLLOWING_SIGMA**2 or 1)
        row -= float(np.clip(factor, -_FOLLOWING_MOST, _FOLLOWING_MOST)) * following
    return replace(plain, current=own, known=True)
