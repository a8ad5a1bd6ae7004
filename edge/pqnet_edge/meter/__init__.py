"""The meter: its pipeline, aggregation, settings and results."""
