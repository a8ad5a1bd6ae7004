"""pqnet's Python interface. Names load on first use, so that importing the package costs nothing."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import pqnet_schema  # noqa: F401  (makes old module names importable)

if TYPE_CHECKING:
    from pqnet_edge.meter.measurement import Measurement
    from pqnet_edge.meter.meter import Meter, measure
    from pqnet_schema.errors import InputError, PqnetError, ServiceError
    from pqnet_schema.events import Event
    from pqnet_schema.records import Record

__all__ = ["Event", "InputError", "Measurement", "Meter", "PqnetError", "Record", "ServiceError", "measure"]

_MODULES = {
    "Event": "pqnet_schema.events",
    "InputError": "pqnet_schema.errors",
    "Measurement": "pqnet_edge.meter.measurement",
    "Meter": "pqnet_edge.meter.meter",
    "PqnetError": "pqnet_schema.errors",
    "Record": "pqnet_schema.records",
    "ServiceError": "pqnet_schema.errors",
    "measure": "pqnet_edge.meter.meter",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'pqnet' has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return __all__
