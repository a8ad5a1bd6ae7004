"""The flags that change how the meter measures."""

from pqnet.cli.recording_options import Flags, flag_group
from pqnet.measuring.options import meter_options

_EVENTS: Flags = {
    "dip_threshold": (float, "%", "Of the nominal voltage (90)."),
    "swell_threshold": (float, "%", "Of the nominal voltage (110)."),
    "interruption_threshold": (float, "%", "Of the nominal voltage (5)."),
    "hysteresis": (float, "%", "Of dips, swells and interruptions (2)."),
    "sliding_reference": (bool, None, "Judge dips and swells by the last minute's voltage."),
    "rapid_change_threshold": (float, "%", "Of the nominal voltage (5)."),
    "rapid_change_hysteresis": (float, "%", "Default: half the threshold."),
    "frequency_threshold": (float, "%", "Off nominal, for a frequency excursion (1)."),
}
_HARMONICS: Flags = {
    "groups": (bool, None, "Harmonic and interharmonic groups in place of subgroups."),
    "thd_order": (int, "N", "The highest order in THD (40)."),
    "demand_current": (float, "AMPS", "The base of TDD."),
    "signalling_frequency": (float, "HZ", "The carrier of mains signalling."),
}
_FLICKER: Flags = {
    "current_wiring": (
        str,
        "1,-2,3",
        "For each phase the current channel that carries it; negative if reversed.",
    ),
    "flicker_power_method": (int, "1|2|3", "Axelberg's method (3)."),
    "transfer_coefficient": (float, "T", "Refers the feeder's flicker across a transformer (1)."),
    "step_threshold": (float, "VA", "The smallest load step from which the impedance is estimated."),
    "time_constant": (float, "S", "Of the impedance estimate (300)."),
}


with_meter_options = flag_group(
    "meter_options", {"Flicker": _FLICKER, "Events": _EVENTS, "Harmonics": _HARMONICS}, meter_options
)
