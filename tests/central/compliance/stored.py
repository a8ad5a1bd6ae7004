"""Points and records in a real store."""

from datetime import timedelta

from pqnet_central.store.network import store_network
from pqnet_central.store.records import store_records
from pqnet_central.store.work import Clock
from pqnet_schema.network import Network
from tests.central.compliance.weeks import WEEK, point_at, records

OWN_RULES = """\
name = "ours"
title = "Our limits"

[[limit]]
quantity = "plt"
percentile = 95
upper = 0.2
source = "Board decision 7"
status = "confirmed"
"""


def store_week(connection, point=None, **values):
    point = point or point_at()
    store_network(connection, Network(points=[point]))
    store_records(connection, point.id, records(**values))
    return point


def at(**offset):
    """The clock at a time from the end of the week."""
    return Clock(WEEK.span().end + timedelta(**offset))
