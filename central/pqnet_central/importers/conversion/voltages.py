"""Which of a file's voltages are the point's, and whether they fit its nominal voltage and frequency."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pqnet_central.importers.reading import Measurements
from pqnet_central.importers.trend import Trend
from pqnet_central.importers.units import median
from pqnet_schema.errors import InputError
from pqnet_schema.records import Wiring

LOWEST, HIGHEST = 0.75, 1.3  # of the nominal voltage; a mix-up of phase and line gives 0.58 or 1.73
_SECONDARY = (100, 110, 115, 120)  # V between lines, as voltage transformers are rated
WORDS: dict[Wiring | None, str] = {"phase": "phase-to-neutral", "line": "line-to-line", None: "RMS"}
_JUDGED = {"u_rms": "voltage", "pst": "flicker", "u_thd": "THD", "u_harmonics": "harmonics"}


def typical_voltages(trends: Sequence[Trend]) -> dict[Wiring | None, float]:
    """The median voltage of each wiring, leaving out flagged rows and those without supply."""
    columns: dict[Wiring | None, list[np.ndarray]] = {}
    for trend in trends:
        for meaning, values in trend.values.items():
            fundamental = (meaning.quantity, meaning.element, meaning.percent) == ("u_harmonics", 1, False)
            if meaning.quantity == "u_rms" or fundamental:
                columns.setdefault(meaning.wiring, []).append(values[~trend.flags & (values > 0)])
    typical = {}
    for wiring, parts in columns.items():
        values = np.concatenate(parts)
        if values.size:
            typical[wiring] = float(np.median(values[values > np.percentile(values, 99) / 20]))
    return typical


def choose_wiring(
    files: str, measured: Measurements, nominal: float, asked: Wiring | None, declared: Wiring | None
) -> Wiring:
    """The wiring that was asked for; else the one whose voltages fit; else the stored point's."""
    held: dict[Wiring, set[str]] = {}
    for meaning in (meaning for trend in measured.trends for meaning in trend.values):
        if meaning.wiring:
            held.setdefault(meaning.wiring, set()).add(meaning.quantity)
    typical = typical_voltages(measured.trends) or _before_events(measured)
    if typical and all(trend.labels is not None for trend in measured.trends) and max(typical.values()) < 1:
        typical = {}  # records of an outage
    usable = {wiring: volts for wiring, volts in typical.items() if asked is None or wiring in (asked, None)}
    fitting = [wiring for wiring, volts in usable.items() if LOWEST < volts / nominal < HIGHEST]
    if typical and not fitting:
        found = " and ".join(
            f"{WORDS[wiring]} voltage is about {volts:.5g} V" for wiring, volts in typical.items()
        )
        setting = "the point's nominal_voltage" if declared else "--nominal-voltage"
        raise InputError(
            f"{files}: the nominal voltage is {nominal:g} V{f' {WORDS[asked]}' if asked else ''}, "
            f"but the {found}. Check that {setting} is in volts, of the channels as wired, "
            f"and that the file holds primary volts{_ratio_advice(usable or typical, nominal)}"
        )
    wiring = (
        asked
        or next(filter(None, fitting), None)
        or declared
        or ("line" if set(held) == {"line"} else "phase")
    )
    _refuse_loss(files, wiring, held, typical, asked)
    return wiring


def _ratio_advice(typical: dict[Wiring | None, float], nominal: float) -> str:
    """The transformer's ratio, if the voltage is near one of the rated secondary voltages."""
    volts = typical.get("phase") or next(iter(typical.values()))
    rated = [each / root for each in _SECONDARY for root in (1, 3**0.5)]
    near = sorted(
        (each for each in rated if abs(volts / each - 1) < 0.12), key=lambda each: abs(volts - each)
    )
    if not near or nominal < 3 * volts:
        return ". If it does not, give the transformer's --voltage-ratio" if nominal > 3 * volts else ""
    return (
        ". These look like secondary volts: give the ratio on the transformer's plate, "
        f"such as --voltage-ratio {float(f'{nominal / near[0]:.4g}'):g}"
    )


def _before_events(measured: Measurements) -> dict[Wiring | None, float]:
    profiles = [c for capture in measured.captures for c in capture if not c.listed and not c.per_unit]
    return {
        wiring: float(np.median([profile.highest.max() for profile in profiles if profile.wiring == wiring]))
        for wiring in {profile.wiring for profile in profiles}
    }


def _refuse_loss(
    files: str,
    wiring: Wiring,
    held: dict[Wiring, set[str]],
    typical: dict[Wiring | None, float],
    asked: Wiring | None,
) -> None:
    """Flicker or harmonics must not be lost only because the file has them for the other wiring."""
    other: Wiring = "line" if wiring == "phase" else "phase"
    lost = [
        word for name, word in _JUDGED.items() if name in held.get(other, set()) - held.get(wiring, set())
    ]
    if not lost or (asked and wiring in held):
        return
    volts = f" (it measures about {typical[other]:.0f} V)" if other in typical else ""
    keep = f"; or --wiring {wiring} to do without" if wiring in held else ""
    raise InputError(
        f"{files}: the point takes {WORDS[wiring]} voltages, but the file has {', '.join(lost)} "
        f"{WORDS[other]} only. Give a new point the {WORDS[other]} --nominal-voltage{volts} "
        f"and --wiring {other}{keep}"
    )


def keep_wiring(trend: Trend, wiring: Wiring) -> Trend:
    values = {
        replace(meaning, wiring=None): column
        for meaning, column in trend.values.items()
        if meaning.wiring in (wiring, None)
    }
    return replace(trend, values=values)


def mains_frequency(measured: Measurements) -> int | None:
    """50 or 60, as the measured frequency or else the file's own statement shows."""
    columns = [
        v[v > 0] for trend in measured.trends for m, v in trend.values.items() if m.quantity == "frequency"
    ]
    hertz = (median(np.concatenate(columns)) if columns else None) or measured.nominal_frequency
    return next((nominal for nominal in (50, 60) if hertz and abs(hertz - nominal) < 4), None)
