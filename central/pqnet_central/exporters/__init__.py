"""Stored records out, as CSV or PQDIF."""
