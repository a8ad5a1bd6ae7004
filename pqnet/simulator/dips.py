"""The dips that the scenario's faults cause, as each point's meter would report them."""

from datetime import timedelta

from pqnet.simulator.simulation import Simulation
from pqnet_schema.events import Event

_DIP_THRESHOLD = 0.9


def simulate_events(simulation: Simulation) -> dict[str, list[Event]]:
    """Every point's dips, by point id."""
    events: dict[str, list[Event]] = {point.id: [] for point in simulation.points}
    circuit = simulation.circuit
    for fault in simulation.scenario.faults:
        if fault.after >= (simulation.time(simulation.intervals) - simulation.start).total_seconds():
            continue
        during = circuit.fault(fault)
        for index, (point, row) in enumerate(zip(simulation.points, circuit.point_rows, strict=True)):
            if abs(during.voltage[row]) >= _DIP_THRESHOLD:
                continue
            # A fault downstream pulls the voltage down by drawing more lagging current.
            fall = circuit.steady.voltage[row] - during.voltage[row]
            rise = during.current[index] - circuit.steady.current[index]
            # A capacitor bank's current also turns that way, but only in proportion to the voltage.
            passive = abs(circuit.steady.current[index] * fall)
            downstream = (rise * (1 + 3j) * fall.conjugate()).real > 0 and abs(rise) > 2 * passive
            event = Event(
                kind="dip",
                start=simulation.start + timedelta(seconds=fault.after),
                duration=fault.duration,
                extreme_voltage=abs(during.voltage[row]) * point.nominal_voltage,
                phases=[1, 2, 3],
                reference_voltage=point.nominal_voltage,
                origin="simulation",
            )
            if point.branch or point.feeder:
                event.direction = "downstream" if downstream else "upstream"
            events[point.id].append(event)
    return events
