"""Measuring files, and showing a measurement: what `pqnet measure` and the Python interface share."""
