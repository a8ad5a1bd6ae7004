"""Which point each part of the files belongs to, and the point itself: stored already, or new."""

import hashlib
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from pydantic import ValidationError

from pqnet_central.importers.annotations import AnnotatedMeasurements
from pqnet_central.importers.conversion.unread import layout_digest, unread_doubts
from pqnet_central.importers.conversion.voltages import choose_wiring, mains_frequency
from pqnet_central.importers.options import ImportOptions
from pqnet_central.importers.reading import Measurements, ParsedFile
from pqnet_central.importers.trend import Trend, moment
from pqnet_schema.doubts import Doubt
from pqnet_schema.errors import InputError
from pqnet_schema.network import DEFAULT_RULES, Point
from pqnet_schema.periods import Span
from pqnet_schema.records import Wiring

_LEAST_VALUES = 6


@dataclass
class Target(AnnotatedMeasurements):
    """What all the files hold for one point."""

    files: list["SourceFile"] = field(default_factory=list)


@dataclass(frozen=True)
class SourceFile:
    """What one file says of itself, and the doubts that reading it raised."""

    name: str
    layout: str
    span: Span | None
    doubts: list[Doubt]
    site: str | None = None
    serial: str | None = None
    fingerprint: str | None = None
    zone: str | None = None  # in which its stamps were read; None if they carry their own offsets
    zone_assumed: bool = False


def by_point(readings: Sequence[ParsedFile], options: ImportOptions) -> dict[str, Target]:
    gathered: dict[str, Target] = {}
    for reading in readings:
        layout, unread = layout_digest(reading), list(unread_doubts(reading, options))
        for source in _chosen_sources(reading, options):
            point = options.point or source
            if not point:
                raise InputError(f"{reading.file}: does not say which point it belongs to; give --point ID")
            part, whole = reading.sources[source], gathered.setdefault(point, Target())
            whole.trends += part.trends
            whole.captures += part.captures
            whole.zone = whole.zone or part.zone
            whole.nominal_frequency = whole.nominal_frequency or part.nominal_frequency
            identity = (part.site or source or None, part.serial, _fingerprint(part.trends))
            doubts, zone = [*unread, *reading.doubts, *part.doubts], reading.zones.get(source, (None, False))
            whole.files.append(
                SourceFile(reading.file, layout, span_of(part.trends), doubts, *identity, *zone)
            )
            if isinstance(part, AnnotatedMeasurements):
                whole.exclusions += part.exclusions
                whole.flag_sources |= part.flag_sources
                whole.exported |= part.exported
    return dict(sorted(gathered.items()))


def _fingerprint(trends: Sequence[Trend]) -> str | None:
    """The same for the same values in whatever time zone. None if they vary too little to be one site's."""
    columns = [values for trend in trends for values in trend.values.values()]
    if not any(len(np.unique(values)) >= _LEAST_VALUES for values in columns):
        return None
    digest = hashlib.sha256()
    for values in columns:
        digest.update(np.ascontiguousarray(values).data)
    return digest.hexdigest()[:32]


def span_of(trends: Sequence[Trend]) -> Span | None:
    filled = [trend for trend in trends if len(trend)]
    if not filled:
        return None
    return Span(moment(min(t.starts.min() for t in filled)), moment(max(t.ends.max() for t in filled)))


def _chosen_sources(reading: ParsedFile, options: ImportOptions) -> list[str]:
    names = list(reading.sources)
    if names == [""] or (not options.source and (len(names) == 1 or not options.point)):
        return names
    wanted = options.source or options.point
    if wanted not in names:
        listed = ", ".join(map(repr, names[:10])) + (", ..." if names[10:] else "")
        raise InputError(
            f"{reading.file}: holds {listed}, but not {wanted!r}. Choose one with --source, "
            "or leave out --point to import each under its own name"
        )
    if len(names) > 1:
        reading.note(f"Of the {len(names)} points in the file, only {wanted!r} is taken.")
    return [wanted]


def settle_point(
    point_id: str, stored: Point | None, measured: Measurements, options: ImportOptions
) -> tuple[Point, Wiring]:
    """The point, and the wiring of the voltages to take for it. A new one needs `options.nominal_voltage`."""
    files = ", ".join(dict.fromkeys(trend.file for trend in measured.trends)) or point_id
    hertz = mains_frequency(measured)
    if stored:
        _refuse_changes(stored, options)
        point = stored
    else:
        point = _new_point(point_id, measured, hertz, options)
    if hertz and hertz != point.nominal_frequency:
        remedy = (
            "set its nominal_frequency in the network file" if stored else f"give --nominal-frequency {hertz}"
        )
        raise InputError(
            f"{files}: measured at {hertz} Hz, but {point_id!r} is at {point.nominal_frequency} Hz; {remedy}"
        )
    asked = options.wiring or (None if stored else _wiring_of_records(measured))
    wiring = choose_wiring(files, measured, point.nominal_voltage, asked, stored.wiring if stored else None)
    return point if stored else point.model_copy(update={"wiring": wiring}), wiring


def _wiring_of_records(measured: Measurements) -> Wiring | None:
    return next((t.labels[0].get("wiring") for t in measured.trends if t.labels is not None), None)


def _new_point(point_id: str, measured: Measurements, hertz: int | None, options: ImportOptions) -> Point:
    try:
        return Point.model_validate(
            {
                "id": point_id,
                "nominal_voltage": options.nominal_voltage,
                "nominal_frequency": options.nominal_frequency or hertz or 50,
                "rules": options.rules or DEFAULT_RULES,
                "timezone": options.timezone or measured.zone or "UTC",
            }
        )
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(
            f"cannot create point {point_id[:60]!r}: {problem['loc'][0]}: {problem['msg']}"
        ) from None


def _refuse_changes(point: Point, options: ImportOptions) -> None:
    for setting in ("nominal_voltage", "nominal_frequency", "rules"):
        given, own = getattr(options, setting), getattr(point, setting)
        if given is not None and given != own:
            kept, asked = (str(value).removesuffix(".0") for value in (own, given))
            raise InputError(
                f"point {point.id!r} exists with {setting} {kept}, not {asked}. If {kept} is right, leave "
                f"out --{setting.replace('_', '-')}. If not, change the point with `pqnet point set "
                f"{shlex.quote(point.id)} --{setting.replace('_', '-')} {asked}`, "
                "or import under a new --point"
            )
