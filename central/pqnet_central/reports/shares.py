"""Shares in words, and the section of a point's report that says whose flicker it suffers."""

from collections.abc import Sequence

from pqnet_central.analysis.location.results import Basis
from pqnet_central.analysis.signatures.results import SufferedShare
from pqnet_central.reports.document import Cell, Column, Paragraph, Section, Table, Value

SHARE_NOTE = (
    "43 (41–45) is a measured share and its 95 % interval. "
    "~43 (30–55) is inferred from Pst, with its range; where Pst cannot settle it, only the range is given."
)
_TITLE = "Whose flicker this point suffers"
_LEAST_LISTED = 0.005


def source_name(number: int, feeder_point: str | None, bus: str | None) -> str:
    place = feeder_point or bus
    return f"Source {number}" + (f": {place}" if place else "")


def share_text(share: float | None, limits: tuple[float, float] | None, basis: Basis) -> str | None:
    """In per cent, as SHARE_NOTE explains."""
    low, high = (f"{100 * each:.0f}" for each in limits or (0, 0))
    if share is None:
        return f"{low}–{high}" if limits else None
    return "~" * (basis == "inferred") + f"{100 * share:.0f}" + (f" ({low}–{high})" if low != high else "")


def suffered_section(point: str, shares: Sequence[SufferedShare], *, name_others: bool) -> Section:
    """Unless `name_others`, all sources elsewhere are one row, so a customer learns nothing of another."""
    listed = [each for each in shares if each.high >= _LEAST_LISTED]
    if not listed:
        return Section(_TITLE, [])
    shown = [each for each in listed if name_others or each.feeder_point == point]
    rows = [_row(_name(each, point), each) for each in shown]
    if others := [each for each in listed if each not in shown]:
        rows.append(_row("Sources elsewhere, or without a meter", _together(others)))
    columns = [
        Column("Source"),
        Column("Share (%)"),
        Column("How it is known"),
        Column("Plt 95 % without it", 2),
    ]
    words = "The rest is local flicker and background, which no source that was found explains."
    if name_others and any(each.feeder_point != point for each in listed):
        words += " This copy names other sites. The mailed report and a limited reader's page do not."
    return Section(_TITLE, [Table("suffered", "", columns, rows, SHARE_NOTE), Paragraph(words)])


def _name(share: SufferedShare, point: str) -> str:
    own = share.feeder_point == point
    return "This point's own feeder" if own else source_name(share.number, share.feeder_point, share.bus)


def _row(name: str, each: SufferedShare) -> list[Cell | Value]:
    return [name, share_text(each.share, (each.low, each.high), each.basis), each.basis, each.plt95_without]


def _together(shares: Sequence[SufferedShare]) -> SufferedShare:
    """The ranges are added whole, which errs on the wide side."""
    values = [each.share for each in shares if each.share is not None]
    return SufferedShare(
        number=0,
        feeder_point=None,
        bus=None,
        basis="measured" if all(each.basis == "measured" for each in shares) else "inferred",
        share=min(sum(values), 1) if len(values) == len(shares) else None,
        low=min(sum(each.low for each in shares), 1),
        high=min(sum(each.high for each in shares), 1),
        plt95_without=None,
    )
