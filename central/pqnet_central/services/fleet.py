"""How the agents are doing, and what they or imports sent that contradicts the store."""

from sqlalchemy import Connection

from pqnet_central.store.fleet import PointHealth, State, load_fleet
from pqnet_central.store.outcomes import Conflict, load_conflicts


def fleet_health(
    connection: Connection,
    *,
    state: State | None = None,
    without_agent: bool = True,
    by_urgency: bool = False,
) -> list[PointHealth]:
    """The health of each point's agent.

    Parameters
    ----------
    connection : Connection
        To the store.
    state : str, optional
        Only the points in this state, such as `silent`.
    without_agent : bool
        Also list the points that have no agent.
    by_urgency : bool
        Those that need attention come first. Otherwise the points are in the order of their ids.
    """
    found = [
        health
        for health in load_fleet(connection)
        if state in (None, health.state) and (without_agent or health.state != "no_agent")
    ]
    return sorted(found, key=lambda health: health.urgency) if by_urgency else found


def list_conflicts(connection: Connection, point: str | None = None) -> list[Conflict]:
    """Records and events that were set aside because they contradict stored ones, of one point or all."""
    return load_conflicts(connection, point)
