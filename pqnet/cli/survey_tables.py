"""Prints a survey."""

from collections.abc import Sequence
from itertools import groupby

from rich.table import Table

from pqnet.cli.common import out
from pqnet.cli.verdicts import plain_table
from pqnet_central.analysis.survey import SARFI_DAYS, ProblemShare, Survey


def print_survey(survey: Survey) -> None:
    out.print(f"Flicker survey: {survey.title}\n", style="bold")
    shares = (_shares("Voltage level", survey.by_voltage_level), _shares("Load type", survey.by_load_type))
    for table in (_sites(survey), _stations(survey), _groups(survey), *shares, _dips(survey)):
        if table.row_count:
            out.print(table)
    if survey.points and survey.points[0].weeks:
        out.print(_weeks(survey))
    for note in survey.notes:
        out.print(f"Note: {note}")


def _number(value: float | None, style: str) -> str:
    return "" if value is None else format(value, style)


def _weeks(survey: Survey) -> Table:
    numbers, title = ("Passed (%)", "Failed", "No verdict"), "Weekly verdicts, on all quantities"
    table = plain_table("Point", *numbers, title=title, numbers=numbers)
    for point in survey.points:
        verdicts = [week.verdict for week in point.weeks]
        counts = (str(verdicts.count(verdict)) for verdict in ("fail", "insufficient_data"))
        table.add_row(point.point, _number(point.weeks_passed_percent, ".1f"), *counts)
    return table


def _sites(survey: Survey) -> Table:
    load_types = list(dict.fromkeys(site.load_type or "Total" for site in survey.sites))
    table = plain_table("Voltage level", *load_types, title="Busbars / feeders", numbers=load_types)
    for kv, sites in groupby(survey.sites, lambda site: site.kv):
        table.add_row(
            f"{kv:g} kV" if kv else "Total", *(f"{site.busbars} / {site.feeders}" for site in sites)
        )
    return table


def _stations(survey: Survey) -> Table:
    numbers = ("Plt limit", "Time above (%)", "Short circuit (MVA)")
    title = "Stations by time above the limit"
    table = plain_table("kV", "Rank", "Station", *numbers, "Group", title=title, numbers=numbers)
    for station in survey.stations:
        table.add_row(
            f"{station.kv:g}",
            _number(station.rank, "d"),
            station.station,
            _number(station.limit, "g"),
            _number(station.exceeded_percent, ".1f"),
            _number(station.short_circuit_mva, ".0f"),
            station.group or "undecided",
        )
    return table


def _groups(survey: Survey) -> Table:
    numbers = ("Stations", "Group mean (MVA)")
    table = plain_table("kV", "Group", *numbers, title="Groups of stations", numbers=numbers)
    for group in survey.groups:
        table.add_row(
            f"{group.kv:g}", group.group, str(group.stations), _number(group.mean_short_circuit_mva, ".1f")
        )
    return table


def _shares(heading: str, shares: Sequence[ProblemShare]) -> Table:
    numbers = ("Judged", "Problems", "With a problem (%)", "Undecided")
    table = plain_table(heading, *numbers, title=f"Problem points by {heading.lower()}", numbers=numbers)
    for s in shares:
        table.add_row(s.label, str(s.judged), str(s.problems), _number(s.percent, ".1f"), str(s.undecided))
    return table


def _dips(survey: Survey) -> Table:
    numbers = ("All points", f"Per point and {SARFI_DAYS} days")
    table = plain_table("Index", *numbers, title="Dips, swells and interruptions", numbers=numbers)
    for name, rate in survey.sarfi_per_30_days.items():
        table.add_row(f"SARFI {name}", str(survey.sarfi[name]), f"{rate:.2f}")
    return table
