"""The kinds of panel that the dashboards use, in one style."""

from collections.abc import Mapping, Sequence
from textwrap import dedent
from typing import Any, TypeVar, cast

from grafana_foundation_sdk.builders import (
    barchart,
    common,
    dashboard,
    geomap,
    nodegraph,
    stat,
    table,
    timeseries,
)
from grafana_foundation_sdk.models import common as options
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.geomap import TooltipMode

from pqnet_central.grafana.queries import DATA_SOURCE, PAGES, Query

_Panel = TypeVar(
    "_Panel", barchart.Panel, geomap.Panel, nodegraph.Panel, stat.Panel, table.Panel, timeseries.Panel
)

_CLOSEST_ZOOM = 15  # streets; a map that is fitted to its points zooms in no further
VERDICT_WORDS = {"pass": "pass", "fail": "fail", "insufficient_data": "too little data"}  # as in the reports
COLOURS = {
    **dict.fromkeys(("pass", "ok", "finished"), "green"),
    **dict.fromkeys(("fail", "silent", "never_heard", "problem"), "red"),
    **dict.fromkeys(("insufficient_data", "no_verdict", "backlog", "clock", "signal"), "orange"),
}


def _placed(
    panel: _Panel, title: str, queries: Sequence[Query], width: int, height: int, about: str
) -> _Panel:
    panel.title(title).description(about).datasource(DATA_SOURCE).span(width).height(height)
    for query in queries:
        panel.with_target(query)
    return panel


def _properties(values: Mapping[str, Any]) -> list[model.DynamicConfigValue]:
    return [model.DynamicConfigValue(id_val=name, value=value) for name, value in values.items()]


def _fixed(colour: str) -> list[model.DynamicConfigValue]:
    return _properties({"color": {"mode": "fixed", "fixedColor": colour}})


def _legend() -> common.VizLegendOptions:
    return common.VizLegendOptions().show_legend(True).placement(options.LegendPlacement.BOTTOM)


def _page_link(title: str, address: str) -> dict[str, Any]:
    return {"title": title, "url": f"{PAGES}/{address}", "targetBlank": True}


def numbers(title: str, sql: str, *, colours: Mapping[str, str] = {}, width: int = 24) -> stat.Panel:
    """One row; each column becomes a big number under its name."""
    panel = _placed(stat.Panel(), title, [Query(sql)], width, 4, "")
    panel.text_mode(options.BigValueTextMode.VALUE_AND_NAME).graph_mode(options.BigValueGraphMode.NONE)
    panel.reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
    panel.color_scheme(dashboard.FieldColor().mode(model.FieldColorModeId.FIXED).fixed_color("text"))
    for column, colour in colours.items():
        panel.override_by_name(column, _fixed(colour))
    return panel


def listing(title: str, sql: str, *, width: int = 24, height: int = 9, about: str = "") -> table.Panel:
    """A table. A column `Point` links to the point's dashboard, and `Verdict` and `State` are coloured."""
    panel = _placed(table.Panel(), title, [Query(sql)], width, height, about).filterable(True)
    cast(Any, panel.show_header(True).build().options).footer = None  # Grafana 13 has dropped it
    url = "/d/pqnet-point?var-point=${__value.raw:percentencode}&${week:queryparam}&${__url_time_range}"
    report = _page_link("Open its report in pqnet", "point?id=${__value.raw:percentencode}&week=${week}")
    panel.override_by_name(
        "Point", _properties({"links": [{"title": "Open this point", "url": url}, report]})
    )
    words = {
        word: {"color": colour, "text": VERDICT_WORDS.get(word, word.replace("_", " "))}
        for word, colour in COLOURS.items()
    }
    coloured = {
        "mappings": [{"type": "value", "options": words}],
        "custom.cellOptions": {"type": "color-text"},
    }
    panel.override_by_regexp(
        "Verdict|State", _properties(coloured | {"color": {"mode": "fixed", "fixedColor": "text"}})
    )
    wrapped = {"custom.wrapText": True, "custom.minWidth": 420}
    return panel.override_by_regexp("Reason|Finding", _properties(wrapped))


def event_listing(title: str, sql: str, point: str, *, width: int = 24, height: int = 9) -> table.Panel:
    """A listing with the columns `Kind` and `EVENT_PAGE`. `point` is the variable with the point's id."""
    query = f"id=${{{point}:percentencode}}&kind=${{__data.fields.Kind}}&start=${{__value.raw:percentencode}}"
    shown = {"type": "regex", "options": {"pattern": ".+", "result": {"text": "open"}}}
    link = {"links": [_page_link("Open this event in pqnet", f"event?{query}")], "mappings": [shown]}
    return listing(title, sql, width=width, height=height).override_by_name("Page", _properties(link))


def trend(title: str, sql: str, *, unit: str = "none", width: int = 12, about: str = "") -> timeseries.Panel:
    panel = _placed(timeseries.Panel(), title, [Query(sql, "time_series")], width, 8, about)
    return panel.unit(unit).line_width(1).span_nulls(False).legend(_legend())


def bars(
    title: str, sql: str, *, unit: str = "none", stacked: bool = False, width: int = 12, about: str = ""
) -> barchart.Panel:
    """The first column, text, names the bars."""
    panel = _placed(barchart.Panel(), title, [Query(sql)], width, 8, about).legend(_legend())
    # A unit for the whole panel would also be put on names that look like numbers.
    panel.override_by_field_type("number", _properties({"unit": unit}))
    panel.stacking(options.StackingMode.NORMAL if stacked else options.StackingMode.NONE)
    for verdict, words in VERDICT_WORDS.items():
        panel.override_by_name(words, _fixed(COLOURS[verdict]))
    return panel


def graph(title: str, nodes: str, edges: str, *, about: str, nothing: tuple[str, str]) -> nodegraph.Panel:
    """`nodes` has id, title, subtitle, mainstat, color; `edges` has id, source, target, mainstat, thickness.

    A result without rows has no columns in Grafana, and the panel then throws. So a graph without an edge
    gets one, between two nodes that say `nothing`.
    """
    found, empty = f"WITH edges AS ({dedent(edges)})", "WHERE NOT EXISTS (SELECT FROM edges)"
    words = ", ".join(f"('none:{number}', '{each}')" for number, each in enumerate(nothing))
    queries = {
        "nodes": f"{found}, nodes AS ({dedent(nodes)})\nSELECT * FROM nodes UNION ALL\n"
        f"SELECT id, title, '', NULL, 'gray' FROM (VALUES {words}) words (id, title) {empty}",
        "edges": f"{found}\nSELECT * FROM edges UNION ALL SELECT 'none', 'none:0', 'none:1', NULL, 1 {empty}",
    }
    return _placed(
        nodegraph.Panel(), title, [Query(sql, ref=ref) for ref, sql in queries.items()], 12, 14, about
    )


def severity_map(title: str, sql: str, *, about: str) -> geomap.Panel:
    """Markers at `latitude` and `longitude`, coloured by `severity`: 0 passes, 1 is undecided, 2 fails."""
    location = common.FrameGeometrySource().mode(options.FrameGeometrySourceMode.COORDS)
    style = {"color": {"field": "severity"}, "size": {"fixed": 7}, "opacity": 0.9}
    markers = (
        common.MapLayerOptions()
        .type("markers")
        .name("Points")
        .location(location.latitude("latitude").longitude("longitude"))
        .config({"showLegend": False, "style": style})
        .tooltip(True)
    )
    steps = [
        model.Threshold(value=value, color=colour)
        for value, colour in ((None, "green"), (1, "orange"), (2, "red"))
    ]
    panel = _placed(geomap.Panel(), title, [Query(sql)], 12, 14, about)
    panel.view(geomap.MapViewConfig().id("fit").all_layers(True).padding(10).zoom(_CLOSEST_ZOOM)).layers(
        [markers]
    )
    panel.basemap(common.MapLayerOptions().type("default").name("Map"))
    panel.controls(geomap.ControlsOptions().show_zoom(True).show_attribution(True))
    panel.tooltip(geomap.TooltipOptions().mode(TooltipMode.DETAILS))
    panel.color_scheme(dashboard.FieldColor().mode(model.FieldColorModeId.THRESHOLDS))
    return panel.thresholds(dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps))
