"""pqnet's Python interface. Names load on first use, so that importing the package costs nothing."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import pqnet_schema  # noqa: F401  (makes old module names importable)

if TYPE_CHECKING:
    from pqnet.interface.store import Store, open_store
    from pqnet.measuring.interface import Measurement, Meter, measure, measure_files
    from pqnet_schema.errors import InputError, PqnetError, ServiceError
    from pqnet_schema.events import Event
    from pqnet_schema.records import Record

__all__ = [
    "Event",
    "InputError",
    "Measurement",
    "Meter",
    "PqnetError",
    "Record",
    "ServiceError",
    "Store",
    "measure",
    "measure_files",
    "open_store",
]

_MODULES = {
    "pqnet.interface.store": ("Store", "open_store"),
    "pqnet.measuring.interface": ("Measurement", "Meter", "measure", "measure_files"),
    "pqnet_schema.errors": ("InputError", "PqnetError", "ServiceError"),
    "pqnet_schema.events": ("Event",),
    "pqnet_schema.records": ("Record",),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'pqnet' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
