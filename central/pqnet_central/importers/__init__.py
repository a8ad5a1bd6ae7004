"""Meter exports in, records and events out."""
