"""Says in words who causes the flicker in a record."""

import math
from collections.abc import Sequence

from pqnet_edge.flicker.direction import DAMPING, FAINTEST_PST
from pqnet_edge.flicker.weighting import SETTLING_SECONDS
from pqnet_schema.records import INTERVAL_SECONDS, Mark, Record

_APART = 0.15  # between the share and the part of Pst squared: then the share would mislead
_CLEAR_EXPORT = -0.3  # power factor
_SIDES = {
    "downstream": "The source is downstream, on this feeder.",
    "upstream": "The source is upstream: in the supply, or on another feeder of this busbar.",
    "both": "There are sources on both sides.",
}
_SUPPLIES = {
    "declared": "the declared supply impedance",
    "estimated": "the estimated supply impedance",
    "held": "the supply impedance estimated earlier",
}
_REFUSALS = {
    "too_few_changes": "the current changes too seldom or too little",
    "follows_voltage": "the current only follows the voltage, as that of a load, a filter or a machine does",
    "misfit": "ΔV/ΔI does not fit a resistance and an inductance, as beside a compensator or at an inverter",
    "uncertain": "other flicker or noise hides this feeder's changes",
}
_COMPENSATOR_OR_SOURCE = "this feeder may be a compensator, or a source beside one"
_SETTLE = (
    "Measure the compensator's current too, with --all-feeders, "
    "or declare the impedance with --impedance R,X."
)


def explain_flicker(record: Record) -> list[str]:
    """Plain sentences about the phase with the highest Pst; the first gives Pst and the feeder's part."""
    measured = [(pst, phase) for phase, pst in enumerate(record.pst or []) if pst is not None]
    if not measured:
        lacking = f"more than {SETTLING_SECONDS:g} s of live voltage (a standard Pst needs ten minutes)"
        return [f"No Pst: the flickermeter needs {lacking}.", *_about_wiring(record)]
    pst, phase = max(measured)
    return [
        _headline(record, pst, phase),
        *_about_side(record, pst, phase),
        *_about_emission(record, phase),
        *_about_damping(record, phase),
        *_about_impedance(record),
        *_about_wiring(record),
        *_about_export(record),
        *caution_if_brief(record),
    ]


def caution_if_brief(record: Record) -> list[str]:
    """A sentence if the record's Pst rests on less than the standard's ten minutes."""
    if record.duration >= INTERVAL_SECONDS or not any(record.pst or []):
        return []
    seconds = math.ceil(record.duration - SETTLING_SECONDS)
    return [f"This Pst is only an indication: it covers at most {seconds} s of the standard's ten minutes."]


def _of_phase(values: Sequence[float | None] | None, phase: int) -> float | None:
    return values[phase] if values and phase < len(values) else None


def _severity(pst: float) -> str:
    """One decimal, but two where one would hide much of the value or which side of 1 it is on."""
    return f"{pst:.2f}".removesuffix("0") if pst < 1.1 else f"{pst:.1f}"


def _headline(record: Record, pst: float, phase: int) -> str:
    share, background = _of_phase(record.flicker_share, phase), _of_phase(record.pst_background, phase)
    if share is None or background is None or record.flicker_direction == "undetermined":
        return f"Pst {_severity(pst)}{', flagged' if record.flagged else ''}."
    without = f"without it {_severity(background)}."
    if record.flagged:
        # Pst includes the dips; the share leaves them out.
        return f"Pst {_severity(pst)}, flagged. Dips aside, this feeder causes {_percent(share)}; {without}"
    if record.flicker_role == "damping" or (share < -0.05 and not record.flicker_role):
        return f"Pst {_severity(pst)}, which this feeder damps; {without}"
    if (
        record.flicker_role
        and pst > DAMPING * background
        and abs(1 - (background / pst) ** 2 - min(share, 1)) > _APART
    ):
        return f"This feeder raises Pst from {background:.2f} to {pst:.2f}."
    return f"Pst {_severity(pst)}, of which this feeder causes {_percent(share)}; {without}"


def _percent(share: float) -> str:
    return f"{100 * min(max(share, 0), 1):.0f} %"


def _about_side(record: Record, pst: float, phase: int) -> list[str]:
    if record.flicker_direction is None:
        return ["Saying who causes it needs the currents."]
    if record.flicker_direction == "undetermined":
        return [f"The source is undetermined: {_why_undetermined(record, pst, phase)}."]
    side, share = _SIDES[record.flicker_direction], _of_phase(record.flicker_share, phase)
    if record.flicker_direction == "upstream" and record.flicker_role in ("source", "damped_source"):
        side = f"{side.replace('The source', 'The main source')} This feeder is a smaller one."
    sentences = [f"Dips aside, {side.lower()}" if record.flagged and share is None else side]
    if share is not None and share > 1.2 and record.flicker_role != "damped_source":
        cause = "the declared impedance may be too high" if record.impedance_source == "declared" else None
        sentences.append(
            f"Its share comes to {100 * share:.0f} %: {cause or 'something else damps its flicker'}."
        )
    misled = {"upstream": record.flicker_time_downstream, "downstream": record.flicker_time_upstream}
    if (misled.get(record.flicker_direction) or 0) > 0.5:
        sentences.append("Flicker power alone points the other way, as it does with some kinds of load.")
    return sentences


def _why_undetermined(record: Record, pst: float, phase: int) -> str:
    if _miswired(record):
        return "the currents look miswired"
    if record.impedance_refusal == "wiring":
        return (
            "a generator that follows the voltage would look the same as a load with miswired currents; "
            "confirm or correct the wiring with --current-wiring"
        )
    if pst < FAINTEST_PST:
        return "the flicker is too small to judge"
    if _of_phase(record.flicker_power, phase) is None:
        return (
            "the recording is too short" if record.duration < 26 else "no current was measured on its phase"
        )
    if record.cov_uu is None:
        return "dips, swells or breaks spoil too much of the signal"
    if record.flagged and not record.flicker_share:
        return "dips aside, the flicker is too small or the load shows too little"
    if record.impedance_source == "declared" and record.impedance and record.flicker_share:
        return "the declared impedance and the measured one give different answers"
    if record.impedance_source and not record.pst_emission:
        return f"{_COMPENSATOR_OR_SOURCE}; measure the busbar's other feeders too, with --all-feeders"
    if record.impedance_source is None:
        if record.impedance_refusal == "misfit":
            return _COMPENSATOR_OR_SOURCE
        return "the recording does not show the supply impedance; give it with --impedance R,X"
    return "too little of the flicker lies where the current was measured"


def _about_emission(record: Record, phase: int) -> list[str]:
    emission = _of_phase(record.pst_emission, phase)
    if emission is None or record.impedance_source is None or record.flicker_role == "damping":
        return []
    text = f"Alone on {_SUPPLIES[record.impedance_source]} it would cause Pst {_severity(emission)}"
    if record.transfer_coefficient:
        text += f", referred by a transfer coefficient of {record.transfer_coefficient:g}"
    return [f"{text}."]


def _about_damping(record: Record, phase: int) -> list[str]:
    plant, sentences = _of_phase(record.pst_plant_emission, phase), []
    if record.improvement_factor:
        sentences.append(
            f"It damps flicker from elsewhere, by an improvement factor of {record.improvement_factor:.2f}."
        )
    if plant is not None:
        sentences.append(f"The whole plant, with its other feeders, emits Pst {_severity(plant)}.")
    elif record.flicker_role == "damped_source" and record.impedance_source:
        doubt = ", or the declared impedance is too high" * (record.impedance_source == "declared")
        sentences.append(
            f"A compensator or a machine on another feeder takes back a part of that{doubt}. "
            "For the plant's net emission, measure the compensator's current too, with --all-feeders."
        )
    elif (
        record.impedance_refusal == "misfit"
        and not record.impedance_source
        and record.flicker_direction != "upstream"
    ):
        known = record.flicker_role == "damped_source"
        sentences.append("A compensator seems to damp it, so its emission is not known. " * known + _SETTLE)
    return sentences


def _about_impedance(record: Record) -> list[str]:
    if not record.impedance:
        reason = _REFUSALS.get(record.impedance_refusal or "")
        return [f"No impedance is estimated: {reason}."] if reason else []
    resistance, reactance = record.impedance
    size = math.hypot(resistance, reactance)
    digits = f"z.{max(2 - math.floor(math.log10(size or 1)), 0)}f"
    sign = "−" if reactance < 0 else "+"
    text = f"Estimated supply impedance {resistance:{digits}} {sign} j{abs(reactance):{digits}} Ω"
    if (record.impedance_uncertainty or 0) > size:
        return [f"{text}. The load's steps fix only the drop that they cause, and not R and X apart."]
    if record.impedance_uncertainty is not None and size:
        text += f" (±{math.ceil(100 * record.impedance_uncertainty / size)} %)"
    if record.short_circuit_power:
        power = record.short_circuit_power / 1e6
        text += f", a short-circuit power of {power:{'.0f' if power >= 100 else '.3g'}} MVA"
    return [f"{text}."]


def _about_export(record: Record) -> list[str]:
    """Currents that are all reversed cannot always be told from a generator's."""
    active, apparent = (
        sum(filter(None, each or [])) for each in (record.active_power, record.apparent_power)
    )
    if record.flicker_direction in (None, "undetermined") or not active < _CLEAR_EXPORT * apparent:
        return []
    return [
        "The feeder exports power. If it is really a load, its currents are reversed and this answer "
        "does not hold (--current-wiring)."
    ]


def _miswired(record: Record) -> list[str]:
    faults = {Mark.CURRENT_REVERSED: "reversed", Mark.CURRENT_WRONG_PHASE: "on the wrong phase"}
    return [fault for mark, fault in faults.items() if mark in record.marks]


def _about_wiring(record: Record) -> list[str]:
    if not (faults := _miswired(record)):
        return []
    channels = [round(channel) for channel in record.suggested_current_wiring or [] if channel is not None]
    as_wired = ",".join(str(n) for n in range(1, len(channels or record.i_rms or [None]) + 1))
    mend = f"Correct it with --current-wiring={','.join(map(str, channels))}" if channels else "Check it"
    return [
        f"A current transformer looks {' or '.join(faults)}. {mend}, "
        f"or confirm the wiring with --current-wiring={as_wired}."
    ]
