"""Flicker estimated from a file of RMS voltages (`--cycle-rms`)."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pqnet.measuring.notebook import as_html
from pqnet.measuring.sections import rms_log_sections
from pqnet_edge.flicker.rms_series import SeriesFlicker, flicker_from_rms
from pqnet_edge.meter.settings import make_settings
from pqnet_edge.sources.formats.detection import open_recording
from pqnet_edge.sources.formats.rms_log import read_rms_log
from pqnet_edge.sources.options import RecordingOptions
from pqnet_schema.record_arrays import nullable


@dataclass(frozen=True)
class RmsLogMeasurement:
    """The flicker of a log with one RMS value every `interval` seconds. It has no records or events."""

    file: Path
    voltage_channels: list[str]
    lamp: int
    nominal_frequency: int
    interval: float
    flicker: SeriesFlicker

    @property
    def title(self) -> str:
        supply = f"{self.nominal_frequency} Hz mains, {self.lamp} V lamp"
        return f"{self.file.name}: {supply} (--nominal-frequency, --lamp)"

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `pqnet measure --cycle-rms`."""
        flicker = self.flicker
        return {
            "source": {
                "files": [str(self.file)],
                "voltage_channels": self.voltage_channels,
                "lamp": self.lamp,
                "nominal_frequency": self.nominal_frequency,
            },
            "interval": self.interval,
            "summary": {"pst": nullable(flicker.pst_overall), "pinst_max": nullable(flicker.pinst_max)},
            "pst": nullable(flicker.pst.T),
            "warning": flicker.warning,
        }

    def _repr_html_(self) -> str:
        return as_html([self.title], rms_log_sections(self.voltage_channels, self.flicker))


def measure_rms_log(file: Path, options: RecordingOptions) -> RmsLogMeasurement:
    recording = open_recording(file, options)
    log = read_rms_log(recording, options)
    frequency = options.nominal_frequency or (
        60 if recording.line_frequency == 60 or round(recording.rate) in (60, 120) else 50
    )
    usual = 230 if frequency == 50 else 120
    lamp = make_settings(
        nominal_voltage=options.nominal_voltage or usual, nominal_frequency=frequency, lamp=options.lamp
    ).chosen_lamp
    flicker = flicker_from_rms(log.values, interval=log.interval, lamp=lamp, nominal_frequency=frequency)
    return RmsLogMeasurement(file, log.names, lamp, frequency, log.interval, flicker)
