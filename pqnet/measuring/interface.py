"""The measuring names of `pqnet`. The edge may import no plotting library, so it is given the views here."""

from pqnet.measuring.files import measure_files
from pqnet.measuring.notebook import measurement_html
from pqnet.measuring.plot import draw_measurement
from pqnet_edge.meter.measurement import Measurement, MeasurementViews
from pqnet_edge.meter.meter import Meter, measure

__all__ = ["Measurement", "Meter", "measure", "measure_files"]

Measurement.views = MeasurementViews(html=measurement_html, figure=draw_measurement)
