"""Notices that an import may have gone to the wrong point or time, and names the remedy."""

import shlex
from collections import defaultdict
from collections.abc import Iterator
from datetime import timedelta

import numpy as np
from sqlalchemy import Connection

from pqnet_central.analysis import slips as signs
from pqnet_central.analysis.compliance.statistics import Floats
from pqnet_central.analysis.slips import Levels, Slip
from pqnet_central.reports.text import listed
from pqnet_central.store import slips as store
from pqnet_central.store.campaigns import load_campaigns
from pqnet_central.store.columns import load_columns
from pqnet_central.store.imports import ImportAtPoint, load_imports, update_import
from pqnet_central.store.points import former_ids, load_points
from pqnet_central.store.removal import cut_doubts
from pqnet_schema.doubts import DoubtKind
from pqnet_schema.offsets import offset_text
from pqnet_schema.periods import SEVEN_DAYS, Span
from pqnet_schema.record_columns import as_datetime64
from pqnet_schema.records import INTERVAL_SECONDS


def check_import(connection: Connection, at: ImportAtPoint) -> list[str]:
    """Compare the import with what was stored before it, keep the doubts, and return the warnings."""
    if at.span is None:
        return []
    levels = store.import_levels(connection, at, at.span)
    found = [] if at.confirmed or at.is_empty else list(filter(None, _slips(connection, at, at.span, levels)))
    warnings = []
    if found or at.slips:
        run = load_imports(connection, [at.import_id])[0]
        store.store_slips(connection, at, at.span, listed(run.files, 3), found)
        for span in at.withdrawn_spans:
            cut_doubts(connection, at.point, span, at.import_id)
        which = f"{at.import_id}{f' --point {shlex.quote(at.point)}' if len(run.points) > 1 else ''}"
        warnings = [" ".join(filter(None, (each.text, each.detail))) for each in found]
        warnings += [_remedy(connection, which, found)] if found else []
    update_import(connection, at, levels=levels, slips=warnings)
    return warnings


def _remedy(connection: Connection, which: str, found: list[Slip]) -> str:
    lines = []
    if any(each.kind == DoubtKind.WRONG_POINT for each in found):
        lines.append(f"If it is the wrong point: `pqnet imports undo {which} --reason TEXT`.")
    for each in found:
        if each.other_import and load_imports(connection, [each.other_import])[0].files:
            lines.append(f"If the other one is: `pqnet imports undo {each.other_import} --reason TEXT`.")
        if each.offset:
            lines.append(
                f"To correct the clock: `pqnet imports shift {which} --by {offset_text(each.offset)}`."
            )
    lines.append(f"If all is right: `pqnet imports confirm {which} --reason TEXT`.")
    return " ".join([*lines, "Until then the report carries this doubt, and its mail is held."])


def _slips(connection: Connection, at: ImportAtPoint, span: Span, levels: Levels) -> Iterator[Slip | None]:
    if at.sites or at.serials:
        yield from _of_names(connection, at, span)
    if holder := store.held_elsewhere(connection, at, span):
        text = "The store holds the same measurements under another point."
        since = f", from import {holder.import_id}" if holder.import_id else ""
        yield Slip(DoubtKind.WRONG_POINT, text, f"That is {holder.point!r}{since}.", holder.import_id)
    if levels and signs.differs(levels, history := store.point_levels(connection, at, span)):
        others = defaultdict(list)
        for each in store.trusted_imports(connection, at, here=False):
            others[each.point].append(each.levels)
        yield signs.level_slip(levels, history, others)
    # An agent's spool has no columns. The fleet page watches its clock, and it cannot be shifted.
    if at.columns and "frequency" in at.columns and at.tally["records"].get("stored", 0) >= signs.A_DAY:
        yield _of_clock(connection, at, span)


def _of_names(connection: Connection, at: ImportAtPoint, span: Span) -> Iterator[Slip | None]:
    points = {each.id: each for each in load_points(connection)}
    point, earlier = points.pop(at.point), store.trusted_imports(connection, at, here=True)
    renamed = former_ids(connection)
    sites, known = (
        [renamed.get(site, site) for each in imports for site in each.sites] for imports in ([at], earlier)
    )
    yield signs.site_slip(sites, point, known, list(points.values()))
    if at.serials and not signs.names_point(sites, point):
        middle = span.start + (span.end - span.start) / 2
        stays = [
            (serial, stay.point)
            for campaign in load_campaigns(connection).values()
            for stay in campaign.stays
            for serial in at.serials
            if signs.same_name(serial, stay.device) and stay.span.start <= middle < stay.span.end
        ]
        strangers = [serial for serial in at.serials if (serial, point.id) not in stays]
        yield signs.serial_slip(strangers, [s for each in earlier for s in each.serials], dict(stays))


def _of_clock(connection: Connection, at: ImportAtPoint, span: Span) -> Slip | None:
    """The grid's frequency is the same everywhere at one time, so it is a clock that both meters saw."""
    week = Span(span.start, min(span.end, span.start + SEVEN_DAYS))
    own = _frequency(connection, at.point, week)
    if np.count_nonzero(~np.isnan(own)) < signs.A_DAY:
        return None
    margin = timedelta(seconds=signs.LONGEST_LAG * INTERVAL_SECONDS)
    wide = Span(week.start - margin, week.end + margin)
    lags = {}
    for witness in store.frequency_witnesses(connection, at, wide):
        if (lag := signs.frequency_lag(own, _frequency(connection, witness, wide))) is not None:
            lags[witness] = lag
        if list(lags.values()) == [0]:
            break  # two clocks that agree are hardly both wrong
    return signs.clock_slip(lags)


def _frequency(connection: Connection, point_id: str, span: Span) -> Floats:
    records = load_columns(connection, point_id, span, ["frequency"])
    slots = np.rint((records.start - as_datetime64(span.start)) / np.timedelta64(INTERVAL_SECONDS, "s"))
    grid = np.full(span.intervals + 1, np.nan)
    grid[slots.astype(np.intp)] = np.where(records.flagged, np.nan, records["frequency"])
    return grid[:-1]
