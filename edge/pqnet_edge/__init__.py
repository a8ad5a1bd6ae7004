"""Waveforms in, records out."""

import pqnet_schema  # noqa: F401  (makes old module names importable)
