"""Waveforms in, records out."""
