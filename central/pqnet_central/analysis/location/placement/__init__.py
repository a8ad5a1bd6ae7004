"""Step 5: a probability for each bus, from the match and the measured flicker directions.

In order: `directions`, `buses`, `feeders`.
"""
