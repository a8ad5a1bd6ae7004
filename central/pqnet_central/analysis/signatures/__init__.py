"""Shares of flicker between sites, measured from signatures. `measurement.measure_shares` runs the steps.

1. `series` lines up each point's signatures.
2. `clocks` finds how far each clock is out, from the voltages.
3. `feeders` tells a source from a feeder that only follows the voltage or compensates it.
4. `regression` measures each metered source's part of every voltage.
5. `patterns` finds what the rest of the voltages have in common, and `separation` parts it into sources.
"""
