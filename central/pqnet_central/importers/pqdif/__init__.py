"""Trends and events from PQDIF files (IEEE 1159.3)."""
