"""Panels on who causes the flicker: Pst with and without the feeder, and the impedance's fit."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from pqnet.measuring.sections import phase_names
from pqnet_edge.meter.measurement import Measurement
from pqnet_schema.records import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pqnet_edge.flicker.impedance import ImpedanceEvidence
    from pqnet_edge.flicker.steps import StepFit

_BARS = {
    "pst": "Measured, with this feeder",
    "pst_background": "Without this feeder",
    "pst_emission": "This feeder alone",
    "pst_plant_emission": "Its whole plant alone",
}
_RESISTANCE, _REACTANCE = "#cc79a7", "#3b4a6b"
_SHOWN = 0.2  # the least coherence of a band that is drawn
_REFUSED = {
    "misfit": "it does not fit an R and an L",
    "follows_voltage": "the current follows the voltage",
    "uncertain": "too uncertain",
}


def attribution_panels(measurement: Measurement) -> "list[Callable[[Axes], None]]":
    """A function that draws each panel for which there are values."""
    summary, evidence = measurement.summary, measurement.trace.impedance if measurement.trace else None
    panels: list[Callable[[Axes], None]] = []
    if summary.pst and summary.pst_emission:
        panels.append(partial(_draw_severities, summary))
    if evidence and evidence.steps:
        panels.append(partial(_draw_steps, evidence.steps))
    elif evidence and evidence.spectrum and evidence.refusal != "too_few_changes":
        panels.append(partial(_draw_spectrum, evidence))
    return panels


def _draw_severities(summary: Record, panel: "Axes") -> None:
    _, phase = max((pst, phase) for phase, pst in enumerate(summary.pst or []) if pst is not None)
    shown = [name for name in _BARS if name != "pst_emission" or summary.flicker_role != "damping"]
    values = {_BARS[name]: getattr(summary, name)[phase] for name in shown if getattr(summary, name)}
    known = {label: value for label, value in values.items() if value is not None}
    bars = panel.barh(
        list(known), list(known.values()), 0.6, color=[_REACTANCE] + ["0.65"] * (len(known) - 1)
    )
    panel.bar_label(bars, fmt="%.2f", padding=3)
    panel.invert_yaxis()
    panel.margins(x=0.12)
    _finish(panel, f"Pst on {phase_names(summary)[phase]}")


def _draw_spectrum(evidence: "ImpedanceEvidence", panel: "Axes") -> None:
    from matplotlib.ticker import EngFormatter, MultipleLocator, PercentFormatter

    from pqnet_edge.flicker.misfit import supply_response

    spectrum, estimate = evidence.spectrum, evidence.estimate
    assert spectrum is not None
    shown = (spectrum.coherence > min(_SHOWN, spectrum.coherence.max() / 2)) & (
        spectrum.current > 1e-4 * spectrum.current.max()
    )
    for part, colour, name in ((np.real, _RESISTANCE, "R"), (np.imag, _REACTANCE, "X")):
        offsets, ratios, errors = (
            spectrum.offsets[shown],
            part(spectrum.ratios[shown]),
            2 * spectrum.errors[shown],
        )
        panel.errorbar(
            offsets, ratios, errors, fmt=".", color=colour, elinewidth=0.5, label=f"{name} measured"
        )
        if estimate:
            model = supply_response(estimate.supply.impedance, estimate.supply.inductance, spectrum.offsets)
            panel.plot(spectrum.offsets, part(model), color=colour, linewidth=1, label=f"{name} fitted")
    panel.axhline(0, color="0.3", linewidth=0.8)
    panel.xaxis.set_major_locator(MultipleLocator(0.4))
    panel.xaxis.set_major_formatter(PercentFormatter(1))
    panel.yaxis.set_major_formatter(EngFormatter("Ω"))
    panel.set_xlabel("Distance from the mains frequency")
    panel.legend(fontsize="small", frameon=False, ncols=2)
    verdict = f"refused: {_REFUSED[evidence.refusal]}" if evidence.refusal in _REFUSED else "fits a supply"
    _finish(panel, f"−ΔV/ΔI {verdict}")


def _draw_steps(steps: "StepFit", panel: "Axes") -> None:
    panel.plot(steps.currents, np.abs(steps.drops), "o", color=_REACTANCE, label="measured")
    panel.plot(
        steps.currents, np.abs(steps.fitted), "x", color=_RESISTANCE, label="through the fitted impedance"
    )
    panel.set(xlabel="Step of the current (A)", ylabel="Step of the voltage (V)")
    panel.set_xlim(0, 1.1 * steps.currents.max())
    panel.set_ylim(0, 1.2 * np.abs(steps.drops).max())
    panel.legend(fontsize="small", frameon=False)
    _finish(panel, "The load's steps, from which the impedance comes")


def _finish(panel: "Axes", title: str) -> None:
    panel.set_title(title, loc="left", fontsize="medium")
    panel.spines[["top", "right"]].set_visible(False)
