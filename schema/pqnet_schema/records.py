"""The record: everything measured at one point in one interval.

Each quantity is declared here once. The wire format, the tables, the CSV and the docs follow from
`QUANTITIES`. What was not measured is None, never 0, for a whole field or for one of its entries.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import StrEnum
from typing import Annotated, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from pqnet_schema.quantities import CURRENT_BANDS, HIGHEST_ORDER, RANKS, Aggregation, Quantity
from pqnet_schema.signatures import SignatureText
from pqnet_schema.values import (
    Amperes,
    EachPhase,
    Fraction,
    Hertz,
    MainsHertz,
    Signed,
    SignedFraction,
    Size,
    UtcTime,
    Volts,
)

INTERVAL_SECONDS = 600

Origin = Literal["agent", "import", "simulation"]
Wiring = Literal["phase", "line"]
Direction = Literal["downstream", "upstream", "both", "undetermined"]
ImpedanceSource = Literal["declared", "estimated", "held"]
FlickerRole = Literal["source", "damped_source", "damping", "bystander"]
ImpedanceRefusal = Literal["too_few_changes", "follows_voltage", "misfit", "uncertain", "wiring"]


class Mark(StrEnum):
    """Something a reader of the record should know. `flagged` alone is the standard's flag."""

    GAP = "gap"
    CLOCK_STEP = "clock_step"
    MISSING_SAMPLES = "missing_samples"
    CLIPPING = "clipping"
    STUCK_CHANNEL = "stuck_channel"
    PHASE_ORDER = "phase_order"
    UNSYNCHRONISED = "unsynchronised"
    RESTART = "restart"
    GROUPS = "groups"
    CURRENT_REVERSED = "current_reversed"
    CURRENT_WRONG_PHASE = "current_wrong_phase"
    AGGREGATED = "aggregated"
    INCOMPLETE = "incomplete"
    UNALIGNED = "unaligned"
    LONG_INTERVAL = "long_interval"
    SCALED_HARMONICS = "scaled_harmonics"


@dataclass(frozen=True)
class _About:
    unit: str
    aggregation: Aggregation
    description: str
    elements: tuple[str, ...] = ()
    per_phase: bool = True


def _single(unit: str, rule: Aggregation, description: str, elements: tuple[str, ...] = ()) -> _About:
    return _About(unit, rule, description, elements, per_phase=False)


def _numbered(stem: str, count: int) -> tuple[str, ...]:
    return tuple(f"{stem}{index}" for index in range(count))


def _ranked(*stems: str) -> tuple[str, ...]:
    return tuple(f"{stem}_3s_rank{rank}" for stem in stems for rank in RANKS)


_T = TypeVar("_T")
_ORDERS = HIGHEST_ORDER + 1
_BANDS = _ranked(*(f"i_{band}" for band in CURRENT_BANDS))
_Phases = Annotated[list[_T | None], EachPhase] | None
_Harmonics = _Phases[Annotated[list[Volts | None], Field(max_length=_ORDERS)]]
_Interharmonics = _Phases[Annotated[list[Volts | None], Field(max_length=HIGHEST_ORDER)]]
_Ranks = _Phases[Annotated[list[Size | None], Field(max_length=len(RANKS))]]
_BandRanks = _Phases[Annotated[list[Size | None], Field(max_length=len(_BANDS))]]
_Pair = Annotated[list[Signed], Field(min_length=2, max_length=2)] | None
_TenSeconds = Annotated[list[MainsHertz | None], Field(max_length=60)] | None
_RMS, _CUBIC, _MEAN, _MIN, _MAX, _NONE = Aggregation


class Record(BaseModel):
    """One interval's values. Per-phase lists run L1, L2, L3 (L12, L23, L31 where `wiring` is `line`)."""

    model_config = ConfigDict(extra="forbid")

    start: UtcTime
    duration: float = Field(default=float(INTERVAL_SECONDS), gt=0, le=1e9, allow_inf_nan=False)
    flagged: bool = False
    marks: list[Mark] = Field(default_factory=list, max_length=len(Mark))
    origin: Origin = "agent"
    wiring: Wiring | None = None

    frequency: Annotated[Hertz | None, _single("Hz", _MEAN, "Mean frequency")] = None
    frequency_min: Annotated[Hertz | None, _single("Hz", _MIN, "Lowest frequency")] = None
    frequency_max: Annotated[Hertz | None, _single("Hz", _MAX, "Highest frequency")] = None
    frequency_10s: Annotated[
        _TenSeconds, _single("Hz", _NONE, "The 10-second frequencies", _numbered("frequency_10s_", 60))
    ] = None

    u_rms: Annotated[_Phases[Volts], _About("V", _RMS, "RMS voltage of the channels as wired")] = None
    u_rms_min: Annotated[_Phases[Volts], _About("V", _MIN, "Lowest 10/12-cycle voltage")] = None
    u_rms_max: Annotated[_Phases[Volts], _About("V", _MAX, "Highest 10/12-cycle voltage")] = None
    u_underdeviation: Annotated[_Phases[Size], _About("%", _NONE, "Underdeviation, of nominal")] = None
    u_overdeviation: Annotated[_Phases[Size], _About("%", _NONE, "Overdeviation, of nominal")] = None
    u_unbalance: Annotated[Size | None, _single("%", _RMS, "Negative-sequence voltage unbalance")] = None
    u_unbalance_zero: Annotated[Size | None, _single("%", _RMS, "Zero-sequence voltage unbalance")] = None
    u_thd: Annotated[_Phases[Size], _About("%", _RMS, "Voltage THD, of the fundamental")] = None
    u_harmonics: Annotated[
        _Harmonics, _About("V", _RMS, "Harmonic subgroups; index = order", _numbered("u_h", _ORDERS))
    ] = None
    u_interharmonics: Annotated[
        _Interharmonics,
        _About("V", _RMS, "Centred subgroups between orders n and n + 1", _numbered("u_ih", HIGHEST_ORDER)),
    ] = None
    signalling: Annotated[_Phases[Volts], _About("V", _RMS, "Mains signalling voltage")] = None
    signalling_frequency: Annotated[Size | None, _single("Hz", _NONE, "Signalling carrier")] = None

    i_rms: Annotated[_Phases[Amperes], _About("A", _RMS, "RMS current")] = None
    i_rms_min: Annotated[_Phases[Amperes], _About("A", _MIN, "Lowest 10/12-cycle current")] = None
    i_rms_max: Annotated[_Phases[Amperes], _About("A", _MAX, "Highest 10/12-cycle current")] = None
    i_unbalance: Annotated[Size | None, _single("%", _RMS, "Negative-sequence current unbalance")] = None
    i_unbalance_zero: Annotated[Size | None, _single("%", _RMS, "Zero-sequence current unbalance")] = None
    i_thd: Annotated[_Phases[Size], _About("%", _RMS, "Current THD, of the fundamental")] = None
    i_tdd: Annotated[_Phases[Size], _About("%", _RMS, "Current distortion, of the demand current")] = None
    i_harmonics: Annotated[
        _Harmonics, _About("A", _RMS, "Harmonic subgroups; index = order", _numbered("i_h", _ORDERS))
    ] = None
    i_interharmonics: Annotated[
        _Interharmonics,
        _About("A", _RMS, "Centred subgroups between orders n and n + 1", _numbered("i_ih", HIGHEST_ORDER)),
    ] = None

    active_power: Annotated[_Phases[Signed], _About("W", _MEAN, "P, positive downstream")] = None
    reactive_power: Annotated[_Phases[Signed], _About("var", _MEAN, "Fundamental Q, positive lagging")] = None
    apparent_power: Annotated[_Phases[Size], _About("VA", _MEAN, "S")] = None
    power_factor: Annotated[_Phases[SignedFraction], _About("", _MEAN, "P / S")] = None

    u_thd_3s: Annotated[_Ranks, _About("%", _NONE, "Ranked 3-second voltage THD", _ranked("u_thd"))] = None
    u_harmonic_3s: Annotated[
        _Ranks,
        _About(
            "%", _NONE, "Highest of the orders' ranked 3-second values, of the fundamental", _ranked("u_h")
        ),
    ] = None
    signalling_3s: Annotated[
        _Ranks, _About("V", _NONE, "Ranked 3-second signalling voltage", _ranked("signalling"))
    ] = None
    i_distortion_3s: Annotated[
        _Ranks, _About("A", _NONE, "Ranked 3-second RMS of current orders 2 to 50", _ranked("i_distortion"))
    ] = None
    i_bands_3s: Annotated[
        _BandRanks, _About("A", _NONE, "Highest of the orders' ranked 3-second currents, by band", _BANDS)
    ] = None

    pst: Annotated[_Phases[Size], _About("", _CUBIC, "Short-term flicker severity")] = None
    plt: Annotated[
        _Phases[Size], _About("", _NONE, "Long-term severity of the two hours that end with this interval")
    ] = None
    pinst_max: Annotated[_Phases[Size], _About("", _MAX, "Highest instantaneous flicker sensation")] = None

    flicker_power: Annotated[_Phases[Signed], _About("W", _MEAN, "Flicker power; negative = downstream")] = (
        None
    )
    flicker_power_total: Annotated[Signed | None, _single("W", _MEAN, "Flicker power of all phases")] = None
    flicker_time_downstream: Annotated[
        Fraction | None, _single("", _MEAN, "Part of the time that flicker power pointed downstream")
    ] = None
    flicker_time_upstream: Annotated[
        Fraction | None, _single("", _MEAN, "Part of the time that flicker power pointed upstream")
    ] = None
    flicker_share: Annotated[_Phases[Signed], _About("", _NONE, "This feeder's part of the flicker")] = None
    flicker_direction: Direction | None = None
    flicker_role: FlickerRole | None = None
    pst_emission: Annotated[_Phases[Size], _About("", _CUBIC, "Pst of this feeder's current alone")] = None
    pst_discriminated: Annotated[_Phases[Size], _About("", _CUBIC, "Geiger's Pst of this load alone")] = None
    pst_background: Annotated[_Phases[Size], _About("", _CUBIC, "Pst without this feeder")] = None

    impedance: Annotated[
        _Pair, _single("ohm", _NONE, "Estimated supply impedance [R, X]", ("impedance_r", "impedance_x"))
    ] = None
    impedance_uncertainty: Annotated[
        Size | None, _single("ohm", _NONE, "Uncertainty of the estimated impedance, at 95 %")
    ] = None
    impedance_source: ImpedanceSource | None = None
    impedance_refusal: ImpedanceRefusal | None = None
    short_circuit_power: Annotated[
        Size | None, _single("VA", _NONE, "Short-circuit power that the estimate implies")
    ] = None
    transfer_coefficient: Annotated[
        Size | None, _single("", _NONE, "By which the feeder's flicker values were referred, if not 1")
    ] = None
    suggested_current_wiring: Annotated[
        _Phases[Signed],
        _About("", _NONE, "The channel that seems to carry the current; negative if reversed"),
    ] = None

    # u, p and q are the weighted RMS envelopes of the voltage and of the active and the lagging reactive
    # current, at unit gain for 8.8 Hz. For any R + jX the share is -(R cov_up + X cov_uq) / cov_uu.
    cov_uu: Annotated[_Phases[Size], _About("V²", _MEAN, "Variance of the weighted voltage")] = None
    cov_up: Annotated[_Phases[Signed], _About("V·A", _MEAN, "Its covariance with the active current")] = None
    cov_uq: Annotated[_Phases[Signed], _About("V·A", _MEAN, "Its covariance with the reactive current")] = (
        None
    )
    cov_pp: Annotated[_Phases[Size], _About("A²", _MEAN, "Variance of the weighted active current")] = None
    cov_pq: Annotated[_Phases[Signed], _About("A²", _MEAN, "Covariance of the two currents")] = None
    cov_qq: Annotated[_Phases[Size], _About("A²", _MEAN, "Variance of the weighted reactive current")] = None

    variation_amplitude: Annotated[_Phases[Size], _About("", _MEAN, "Bień's amplitude variation")] = None
    variation_phase: Annotated[_Phases[Size], _About("", _MEAN, "Bień's phase variation")] = None
    variation_real: Annotated[_Phases[Size], _About("", _MEAN, "Bień's variation, real part")] = None
    variation_imaginary: Annotated[_Phases[Size], _About("", _MEAN, "Bień's variation, imaginary part")] = (
        None
    )
    variation_frequency: Annotated[Size | None, _single("Hz", _MAX, "Largest frequency deviation")] = None

    pst_plant_emission: Annotated[
        _Phases[Size], _About("", _CUBIC, "Pst of the summed currents of a source and its compensator")
    ] = None
    improvement_factor: Annotated[
        Size | None, _single("", _NONE, "Pst without this damping feeder, over Pst with it")
    ] = None
    impedance_misfit: Annotated[
        Size | None, _single("", _NONE, "How far -ΔV/ΔI is from a resistance and an inductance, over |Z|")
    ] = None

    signature: SignatureText | None = Field(default=None, description="The flicker signature, in base64")

    @property
    def end(self) -> datetime:
        return self.start + timedelta(seconds=self.duration)


QUANTITIES: dict[str, Quantity] = {
    name: Quantity(name, about.unit, about.aggregation, about.description, about.per_phase, about.elements)
    for name, field in Record.model_fields.items()
    for about in field.metadata
    if isinstance(about, _About)
}
