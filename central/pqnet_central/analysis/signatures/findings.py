"""Measured shares as the locator takes them, and in its result."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from pqnet_central.analysis.location.findings.shares import plt95
from pqnet_central.analysis.location.observations import MeasuredPatterns, Observations
from pqnet_central.analysis.location.results import Location, Notice, PointSeverity, Relief, Source, Transfer
from pqnet_central.analysis.signatures.clocks import LARGEST_OFFSET
from pqnet_central.analysis.signatures.measurement import MeasuredShares, MeasuredSource
from pqnet_central.analysis.signatures.series import FEWEST_INTERVALS, RMS_AT_PST_ONE, Floats
from pqnet_central.analysis.signatures.shares import COVERAGE
from pqnet_central.analysis.signatures.switching import take_turns
from pqnet_schema.records import INTERVAL_SECONDS

_LEAST_FOR_DETAIL = 0.005  # the share from which a point gets a transfer coefficient and Plt without it
_LEAST_FOR_HOURS = 0.02
_UNSETTLED = 0.25  # the width of an interval that deserves a remark
_FULLY_MEASURED = 0.9
_NAMED_IN_REMARK = 5
_NEAR = 0.4  # a transfer coefficient


def as_patterns(measured: MeasuredShares, observations: Observations) -> MeasuredPatterns | None:
    """None if the signatures settle nothing. An isolated point is left to Pst: its clock may be far out."""
    ids = sorted(measured.variance.keys() - set(measured.isolated) | {x.reference for x in measured.sources})
    if not ids:
        return None
    rows = {point.id: row for row, point in enumerate(observations.points)}
    shape, pst = (len(ids), len(measured.sources)), observations.pst
    values, errors, activity = np.zeros(shape), np.zeros(shape), np.zeros((shape[1], pst.shape[1]))
    for column, source in enumerate(measured.sources):
        # Pst squared for each unit of variance depends on the kind of source, and is the same everywhere.
        whole, squares = measured.variance[source.reference], pst[rows[source.reference]] ** 2
        weights = np.where(np.isfinite(squares) & (whole > 0), np.nan_to_num(source.activity), 0)
        scale = np.nan_to_num(squares) @ weights / (whole @ weights) if weights.any() else RMS_AT_PST_ONE**-2
        size = np.nanmean(source.activity)
        activity[column] = source.activity / size
        usual = source.usual_transfer or source.transfer
        transfer = np.array([usual.get(each, (0, 0, 0)) for each in ids]) ** 2 * size * scale
        values[:, column] = transfer[:, 0]
        errors[:, column] = (transfer[:, 2] - transfer[:, 1]) / (2 * COVERAGE)
        together = [np.count_nonzero(measured.variance[each][np.isfinite(source.activity)]) for each in ids]
        errors[np.less(together, FEWEST_INTERVALS), column] = np.inf
    feeders = [source.feeder for source in measured.sources]
    return MeasuredPatterns(ids, values, errors, activity, feeders, measured.followers, measured.busbars)


def with_measurements(location: Location, measured: MeasuredShares, observations: Observations) -> Location:
    """Put what was measured in place of what the locator inferred, wherever both have an answer."""
    if not measured.variance:
        return location
    if location.exponent != 2 and measured.sources:
        text = (
            f"Signatures measure squares. Shares to the power {location.exponent:g} are inferred from them."
        )
        notice = Notice(kind="signature", text=text)
        return location.model_copy(update={"warnings": [*location.warnings, notice]})
    points = {each.point: each for each in location.points}
    phase_pst = dict(zip((point.id for point in observations.points), observations.phase_pst, strict=True))
    first = round(location.start.timestamp() / INTERVAL_SECONDS)
    sources, notices = [], _isolated_notices(measured)
    patterned = {source.number for source in location.sources if source.pattern is not None}
    transfers = [each for each in location.transfer if each.source not in patterned]
    for source in location.sources:
        if source.pattern is None:
            sources.append(source)
            continue
        found = measured.sources[source.pattern]
        relief = [each for each in source.relief if each.point not in found.shares]
        relief += [
            _relief(points[point], phase_pst[point], each.fraction, each.share.value, first)
            for point, each in found.contributions.items()
            if point in points and points[point].plt95 is not None and each.share.value >= _LEAST_FOR_DETAIL
        ]
        sources.append(_measured(source, found, points).model_copy(update={"relief": relief}))
        transfers += _transfers(source.number, found, location.transfer)
        notices += _source_notices(source.number, found, measured)
    notices += _switching_notices(location.sources, measured)
    sources = _within_the_whole(sources)
    severities = [
        each.model_copy(update={"background_share": _rest(sources, each.point)})
        if each.point in measured.variance
        else each
        for each in location.points
    ]
    changes = {"sources": sources, "points": severities, "transfer": transfers}
    return location.model_copy(update=changes | {"warnings": [*location.warnings, *notices]})


def _measured(source: Source, found: MeasuredSource, points: dict[str, PointSeverity]) -> Source:
    shares = {point: np.round(each, 4).tolist() for point, each in found.shares.items() if point in points}
    hourly = {
        point: [None if share != share else (share, low, high) for share, low, high in _rounded(each.hourly)]
        for point, each in found.contributions.items()
        if point in points and each.share.value >= _LEAST_FOR_HOURS
    }
    how = "its feeder's current with" if found.feeder else "the fluctuation that is common to"
    reasons = [
        f"Its shares at {len(shares)} of {len(points)} points were measured from {how} their voltages."
    ]
    if found.companions:
        reasons.append(
            f"The current at {_some(found.companions)} mirrors it (a compensator, or a second meter) "
            "and is counted with it."
        )
    return source.model_copy(
        update={
            "shares": source.shares | {point: value for point, (value, _, _) in shares.items()},
            "share_ranges": source.share_ranges
            | {point: (low, high) for point, (_, low, high) in shares.items()},
            "share_basis": source.share_basis | dict.fromkeys(shares, "measured"),
            "hourly": hourly,
            "reasons": [*source.reasons, *reasons],
        }
    )


def _rounded(values: Floats) -> list[list[float]]:
    rounded: list[list[float]] = values.astype(float).round(3).tolist()
    return rounded


def _within_the_whole(sources: Sequence[Source]) -> list[Source]:
    """An inferred share cannot take what was measured to be another source's."""
    taken: dict[str, float] = {}
    for source in sources:
        for point, share in source.shares.items():
            taken[point] = taken.get(point, 0) + share * (source.share_basis.get(point) == "measured")

    def limited(source: Source) -> Source:
        room = {
            p: round(max(1 - taken[p], 0), 4)
            for p in source.shares
            if source.share_basis.get(p) != "measured"
        }
        shares = {point: min(share, room.get(point, 1)) for point, share in source.shares.items()}
        ranges = {
            point: (min(low, room.get(point, 1)), min(high, room.get(point, 1)))
            for point, (low, high) in source.share_ranges.items()
        }
        return source.model_copy(update={"shares": shares, "share_ranges": ranges})

    return [limited(source) for source in sources]


def _rest(sources: Sequence[Source], point: str) -> float:
    return round(max(1 - sum(source.shares.get(point, 0) for source in sources), 0), 4)


def _relief(point: PointSeverity, pst: Floats, fraction: Floats, share: float, first: int) -> Relief:
    """Where the source's meter was silent, it is taken at its weekly share."""
    left = np.sqrt(1 - np.clip(np.nan_to_num(fraction, nan=share), 0, 1))
    measured = np.flatnonzero(np.isfinite(pst).any(axis=0))
    by_phase = left.T if len(left) == len(measured) else left.mean(axis=0)[:, None]
    assert point.plt95 is not None
    return Relief(
        point=point.point,
        limit=point.limit,
        plt95=point.plt95,
        plt95_without=min(
            round(plt95((pst[:, measured] * by_phase).astype(float), first) or 0, 3), point.plt95
        ),
        failing=point.limit is not None and point.plt95 > point.limit,
    )


def _transfers(number: int, found: MeasuredSource, inferred: Sequence[Transfer]) -> list[Transfer]:
    measured = [
        Transfer.model_validate(
            dict(
                zip(("coefficient", "low", "high"), np.round(found.transfer[point], 4).tolist(), strict=True)
            )
            | {"from": found.reference, "to": point, "source": number, "basis": "measured"}
            | {"intervals": int(np.isfinite(each.fraction[0]).sum())}
        )
        for point, each in found.contributions.items()
        if point != found.reference and each.share.value >= _LEAST_FOR_DETAIL
    ]
    return measured + [
        each for each in inferred if each.source == number and each.to_point not in found.shares
    ]


def _isolated_notices(measured: MeasuredShares) -> list[Notice]:
    if len(measured.variance) < 2 or not measured.isolated:
        return []
    text = (
        f"The voltage at {_some(measured.isolated)} shares no fluctuation with any other point. Either no "
        f"source reaches it, or its clock is more than {LARGEST_OFFSET:g} s out. So no share of a source "
        "elsewhere was measured there."
    )
    return [Notice(kind="signature", text=text)]


def _source_notices(number: int, found: MeasuredSource, measured: MeasuredShares) -> list[Notice]:
    texts = []
    covered = np.isfinite(found.activity).sum() / np.any(list(measured.variance.values()), axis=0).sum()
    if covered < _FULLY_MEASURED:
        texts.append(
            f"Source {number} was measured in {100 * covered:.0f} % of the intervals that have signatures. "
            "Its measured shares are for that time."
        )
    if found.usual_transfer:
        texts.append(
            f"The pattern of source {number} changed, but not its spectrum or where it is loudest. "
            "It is counted as one source, before and after switching in the network. "
            "It could also be two like sources that took turns."
        )
    if unsettled := [point for point, each in found.shares.items() if each.high - each.low > _UNSETTLED]:
        texts.append(
            f"The signatures do not settle the share of source {number} at {_some(unsettled)}: "
            "use its range." + ("" if found.feeder else " A meter on the source's feeder would settle it.")
        )
    return [Notice(kind="signature", point=found.reference, text=text) for text in texts]


def _switching_notices(sources: Sequence[Source], measured: MeasuredShares) -> list[Notice]:
    """For the pairs that take turns, but could not be shown to be one source."""
    unmetered = {
        each.number: measured.sources[each.pattern]
        for each in sources
        if each.pattern is not None and measured.sources[each.pattern].feeder is None
    }
    notices = []
    for (first, one), (second, other) in combinations(unmetered.items(), 2):
        known = np.isfinite(one.activity + other.activity)
        near = min(x.transfer.get(y.reference, (0,))[0] for x, y in ((one, other), (other, one))) > _NEAR
        if near and take_turns(one.activity[known], other.activity[known]):
            text = (
                f"Sources {first} and {second} lie near each other and do not work at the same time. "
                "They may be one source, before and after switching in the network."
            )
            notices.append(Notice(kind="signature", text=text))
    return notices


def _some(points: Sequence[str]) -> str:
    more = len(points) - _NAMED_IN_REMARK
    return ", ".join(points[:_NAMED_IN_REMARK]) + (f" and {more:,} more" if more > 0 else "")
