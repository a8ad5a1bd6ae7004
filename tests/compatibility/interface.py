"""The public interface. `python -m tests.compatibility.interface` adds what is new to interface.json."""

import dataclasses
import inspect
import json
import tempfile
from pathlib import Path

import pqnet
from docs.generate import commands, view_columns
from pqnet.embedded import open_services
from pqnet_central.api.app import create_app
from pqnet_central.api.pages import downloads, events, fleet, point, points, sources
from pqnet_central.api.settings import ApiSettings
from pqnet_edge.meter.settings import MeterSettings
from pqnet_schema.records import QUANTITIES, Mark

PAGES = (points, point, sources, events, fleet, downloads)
PROMISED = Path(__file__).with_name("interface.json")


def arguments(function):
    """A positional argument's place is part of the promise."""
    parameters = inspect.signature(function).parameters.values()
    return [
        each.name if each.kind is each.KEYWORD_ONLY else f"{place}:{each.name}"
        for place, each in enumerate(parameters)
        if each.kind is not each.VAR_KEYWORD
    ]


def _python():
    methods = {
        f"Meter.{name}": getattr(pqnet.Meter, name) for name in ("__init__", "feed", "flush", "finish")
    }
    return {
        "pqnet": pqnet.__all__,
        **{name: arguments(function) for name, function in {"measure": pqnet.measure, **methods}.items()},
        "meter options": list(MeterSettings.model_fields),
        "Measurement": [
            *(field.name for field in dataclasses.fields(pqnet.Measurement)),
            pqnet.Measurement.to_dict.__name__,
        ],
        "Record": list(pqnet.Record.model_fields),
        "Event": list(pqnet.Event.model_fields),
        "marks": list(Mark),
        "record columns": [
            f"{each.columns[0]}..{each.columns[-1]} {each.unit}".strip() for each in QUANTITIES.values()
        ],
    }


def _commands():
    return {
        name: [
            word
            for each in command.params
            for word in (*each.opts, *each.secondary_opts, each.envvar)
            if word
        ]
        for name, command in commands().items()
    }


def _routes(engine, folder):
    paths = create_app(engine, ApiSettings(data_dir=folder)).openapi()["paths"]
    return {
        f"{method.upper()} {path}": [parameter["name"] for parameter in operation.get("parameters", [])]
        for path, operations in paths.items()
        for method, operation in operations.items()
    } | {"pages": [route.path for page in PAGES for route in page.router.routes]}


def _views(engine):
    views = {}
    with engine.connect() as connection:
        for view, _, column, kind, _ in view_columns(connection):
            views.setdefault(f"pq.{view}", []).append(f"{column} {kind}")
    return views


def current_interface(engine, folder):
    return _python() | _commands() | _routes(engine, folder) | _views(engine)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, open_services(folder) as services:
        current = current_interface(services.engine, services.data_dir)
    promised = json.loads(PROMISED.read_text("utf-8")) if PROMISED.exists() else {}
    for name, members in current.items():
        promised[name] = list(dict.fromkeys([*promised.get(name, []), *members]))
    lines = (
        f"{json.dumps(name)}: {json.dumps(members, ensure_ascii=False)}" for name, members in promised.items()
    )
    PROMISED.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
