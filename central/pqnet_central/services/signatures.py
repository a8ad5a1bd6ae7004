"""Source location with measured shares, where the records have flicker signatures."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from sqlalchemy import Connection

from pqnet_central.analysis.location.grid import Grid, Monitors
from pqnet_central.analysis.location.observations import Observations
from pqnet_central.analysis.location.results import Location
from pqnet_central.analysis.signatures.findings import as_patterns, with_measurements
from pqnet_central.analysis.signatures.measurement import measure_shares
from pqnet_central.analysis.signatures.series import Sums
from pqnet_central.store.clocks import store_clocks
from pqnet_central.store.signatures import load_signatures, points_with_signatures
from pqnet_schema.network import Network, Point
from pqnet_schema.records import INTERVAL_SECONDS


def locate_with_signatures(
    connection: Connection,
    network: Network,
    observations: Observations,
    locate: Callable[..., Location],
) -> Location:
    """Measure the shares, let `locate` place their sources, and store the clock offsets.

    Only the signatures of intervals with a usable Pst count, so flagged ones are left out.
    """
    span, signed = observations.span, points_with_signatures(connection, observations.span)
    usable = dict(zip((p.id for p in observations.points), np.isfinite(observations.pst), strict=True))

    def load(point: Point) -> dict[int, bytes]:
        stored = load_signatures(connection, point.id, span)
        slots = {
            int((start - span.start).total_seconds() // INTERVAL_SECONDS): stored[start] for start in stored
        }
        return {
            slot: each for slot, each in slots.items() if slot < span.intervals and usable[point.id][slot]
        }

    points = [point for point in observations.points if point.id in signed]
    measured = measure_shares(points, load, span.intervals, partial(transfer_impedances, network))
    store_clocks(connection, span, measured)
    return with_measurements(locate(patterns=as_patterns(measured, observations)), measured, observations)


def transfer_impedances(network: Network, points: Sequence[Point]) -> Sums:
    """Points x buses, per unit; 0 for what the model does not hold."""
    return Monitors(Grid(network), points).transfer
