"""From aggregated values to the fields of a record."""

from typing import Any

import numpy as np

from pqnet_edge.dsp.arrays import Floats
from pqnet_edge.dsp.windows import HARMONICS, INTERHARMONICS, MEAN_SQUARE, SIGNALLING
from pqnet_edge.meter.aggregator import Aggregator, distortion, live_fundamental, ratio
from pqnet_edge.meter.layout import ChannelLayout, FeederRows
from pqnet_schema.quantities import CURRENT_BANDS, HIGHEST_ORDER
from pqnet_schema.record_arrays import nullable
from pqnet_schema.records import Mark

_Arrays = dict[str, Floats | None]
_LEAST_FUNDAMENTAL = 1e-4  # Of the mean square. With less, a current is noise and has no THD.


def record_fields(
    aggregator: Aggregator, layout: ChannelLayout, feeder: FeederRows, coverage: float
) -> dict[str, Any]:
    """All but time, flicker and attribution. A mean needs `coverage` of its windows."""
    settings = layout.settings
    arrays = _frequency(aggregator)
    values = aggregator.mean("values", coverage)
    if values is not None:
        arrays |= _spectrum("u", aggregator, values, layout.voltages) | _voltage(
            aggregator, values, layout, coverage
        )
        if feeder.rows:
            arrays |= _spectrum("i", aggregator, values, feeder.rows) | _power(
                aggregator, feeder.rows, coverage
            )
            arrays |= _current(aggregator, values, feeder.rows, layout, feeder.settings.demand_current)
            arrays |= _current_unbalance(aggregator, feeder.rows, coverage)
    fields = {name: listed(array) for name, array in arrays.items()}
    return fields | {
        "flagged": aggregator.flagged,
        "marks": aggregator.marks[feeder.name] | ({Mark.GROUPS} if settings.groups else set()),
        "wiring": "line" if settings.line_to_line else "phase",
        "signalling_frequency": settings.signalling_frequency,
    }


def listed(array: Floats | None) -> Any:
    """A field as a record holds it: None if nothing of it was measured."""
    return None if array is None or np.isnan(array).all() else nullable(array)


def _percent(squared_ratio: Floats) -> Floats:
    return np.asarray(100 * np.sqrt(squared_ratio))


def _frequency(aggregator: Aggregator) -> _Arrays:
    mean = aggregator.mean("frequency", 0)
    return {
        "frequency": aggregator.mean("window_frequency", 0) if mean is None or np.isnan(mean) else mean,
        "frequency_min": aggregator.lowest.get("frequency"),
        "frequency_max": aggregator.highest.get("frequency"),
    }


def _spectrum(prefix: str, aggregator: Aggregator, values: Floats, rows: slice) -> _Arrays:
    arrays: _Arrays = {
        f"{prefix}_rms": np.sqrt(values[rows, MEAN_SQUARE]),
        f"{prefix}_harmonics": np.sqrt(values[rows, HARMONICS]),
        f"{prefix}_interharmonics": np.sqrt(values[rows, INTERHARMONICS]),
    }
    if "rms" in aggregator.lowest:
        arrays |= {
            f"{prefix}_rms_min": aggregator.lowest["rms"][rows],
            f"{prefix}_rms_max": aggregator.highest["rms"][rows],
        }
    return arrays


def _voltage(aggregator: Aggregator, values: Floats, layout: ChannelLayout, coverage: float) -> _Arrays:
    harmonics = values[layout.voltages, HARMONICS]
    thd = ratio(distortion(harmonics, layout.settings.thd_order), live_fundamental(harmonics, layout))
    arrays: _Arrays = {"u_thd": _percent(thd), "signalling": np.sqrt(values[layout.voltages, SIGNALLING])}
    under, over = aggregator.mean("under", coverage), aggregator.mean("over", coverage)
    if under is not None and over is not None:
        arrays["u_underdeviation"] = np.maximum(100 - _percent(under), 0)
        arrays["u_overdeviation"] = np.maximum(_percent(over) - 100, 0)
    if (unbalance := aggregator.mean("unbalance", coverage)) is not None:
        arrays["u_unbalance"], arrays["u_unbalance_zero"] = _percent(unbalance)
    ranked_thd, orders, signalling = map(aggregator.ranked, ("thd", "relative_harmonics", "signalling"))
    if ranked_thd is not None and orders is not None and signalling is not None:
        arrays["u_thd_3s"] = _percent(ranked_thd)
        arrays["u_harmonic_3s"] = np.where(
            np.isnan(ranked_thd), np.nan, _percent(np.fmax.reduce(orders[:, 2:], axis=1))
        )
        arrays["signalling_3s"] = np.sqrt(signalling[layout.voltages])
    return arrays


def _current(
    aggregator: Aggregator, values: Floats, rows: slice, layout: ChannelLayout, demand: float | None
) -> _Arrays:
    harmonics = values[rows, HARMONICS]
    base = np.where(harmonics[:, 1] > _LEAST_FUNDAMENTAL * values[rows, MEAN_SQUARE], harmonics[:, 1], np.nan)
    arrays: _Arrays = {"i_thd": _percent(ratio(distortion(harmonics, layout.settings.thd_order), base))}
    if demand:
        arrays["i_tdd"] = _percent(distortion(harmonics, HIGHEST_ORDER) / demand**2)
    ranked, orders = aggregator.ranked("distortion"), aggregator.ranked("harmonics")
    if ranked is not None and orders is not None:
        bands = [np.fmax.reduce(orders[rows][:, list(band)], axis=1) for band in CURRENT_BANDS.values()]
        arrays |= {"i_distortion_3s": np.sqrt(ranked[rows]), "i_bands_3s": np.sqrt(np.hstack(bands))}
    return arrays


def _current_unbalance(aggregator: Aggregator, rows: slice, coverage: float) -> _Arrays:
    sequences = aggregator.mean("sequences", coverage)
    if sequences is None:
        return {}
    zero, positive, negative = sequences[rows.start // 3]
    base = np.where(positive > 1e-12 * (zero + negative), positive, np.nan)
    return {"i_unbalance": _percent(ratio(negative, base)), "i_unbalance_zero": _percent(ratio(zero, base))}


def _power(aggregator: Aggregator, rows: slice, coverage: float) -> _Arrays:
    power = aggregator.mean("power", coverage)
    if power is None:
        return {}
    active, reactive, apparent = power[:, rows]
    return {
        "active_power": active,
        "reactive_power": reactive,
        "apparent_power": apparent,
        "power_factor": np.clip(ratio(active, apparent), -1, 1),
    }
