"""Where flicker and dips come from: arrays and plain values in, a `Location` out.

1. `observations` puts every point's records on the same 10-minute intervals.
2. `screening` leaves out the points and intervals that cannot be trusted.
3. `separation` finds how many patterns the Pst values hold, and when each is active.
4. `identification` matches each pattern to the transfer impedances of `grid`.
   `states` repeats 3 and 4 for each state of the network, and follows the sources through them.
5. `placement` adds the measured flicker directions, and gives each bus a probability.
6. `findings` names the sources, and works out shares, propagation and warnings.

`locator.locate` runs steps 2 to 6. `incidents` groups dips, and `results` holds the answer's models.

A number is "tuned" when it was chosen on the simulated weeks of benchmarks/location.py and
benchmarks/location_opendss. That holds for every number in this package that names no other origin. None was
fitted to a real network with known sources.
"""
