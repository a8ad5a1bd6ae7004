"""One point: its verdict, and its records over time."""

from typing import Any

from pqnet_central.grafana.board import TIME_RANGE, board, chooser
from pqnet_central.grafana.panels import bars, event_listing, listing, trend
from pqnet_central.grafana.queries import EVENT_PAGE, POINT, WEEK

_PHASES = (1, 2, 3)
_OF_POINT = f"FROM pq.records WHERE point = {POINT} AND $__timeFilter(start)"
_VERDICT = f"""
    SELECT verdict AS "Verdict", rules AS "Rules", round(coverage_percent) AS "Coverage, %",
           simulated AS "Simulated", provisional AS "Week still running", reason AS "Reason",
           array_to_string(doubts, ' ') AS "Doubts"
    FROM pq.verdicts WHERE point = {POINT} AND week = {WEEK}
"""
_CHECKS = f"""
    SELECT quantity AS "Quantity", phase AS "Phase", statistic AS "Statistic", value AS "Value",
           limit_value AS "Limit", unit AS "Unit", round(margin_percent) AS "Margin, %", verdict AS "Verdict",
           status AS "Limit confirmed by"
    FROM pq.checks WHERE point = {POINT} AND week = {WEEK} ORDER BY margin_percent NULLS LAST
"""
# A cast from text is no constant to the planner, and TimescaleDB would open every chunk.
_PARTS = ", ".join(f"nullif(split_part(${{week:sqlstring}}, '-', {n}), '')::int" for n in (1, 2, 3))
_MONDAY = f"make_date({_PARTS})"
_SPECTRUM = f"""
    SELECT harmonic::text AS "Order",
           percentile_disc(0.95) WITHIN GROUP (ORDER BY highest) AS "95th percentile"
    FROM (
        SELECT harmonic, max(u_percent) AS highest FROM pq.harmonics
        WHERE point = {POINT} AND NOT flagged AND harmonic BETWEEN 2 AND 25
        AND start >= {_MONDAY}::timestamp AT TIME ZONE 'UTC'
        AND start < ({_MONDAY} + 7)::timestamp AT TIME ZONE 'UTC'
        GROUP BY harmonic, start
    ) intervals GROUP BY harmonic ORDER BY harmonic
"""
_CUBIC_MEANS = ", ".join(
    f'CASE WHEN count(pst_{n}) = 12 THEN cbrt(avg(pst_{n} ^ 3)) END AS "L{n}"' for n in _PHASES
)
_PLT = f"""
    SELECT $__timeGroupAlias(start,'2h',NULL), {_CUBIC_MEANS}
    {_OF_POINT} AND NOT flagged AND duration = 600 GROUP BY 1 ORDER BY 1
"""
_EVENTS = f"""
    SELECT start AS "Start", kind AS "Kind", duration AS "Duration, s",
           round(extreme_percent) AS "Voltage, %",
           array_to_string(phases, ', ') AS "Phases", direction AS "Cause", {EVENT_PAGE}
    FROM pq.events WHERE point = {POINT} AND $__timeFilter(start) ORDER BY start DESC LIMIT 500
"""


def _series(columns: dict[str, str]) -> str:
    values = ", ".join(f'{expression} AS "{name}"' for name, expression in columns.items())
    return f"SELECT $__timeGroupAlias(start,$__interval,NULL), {values}\n{_OF_POINT} GROUP BY 1 ORDER BY 1"


def _phases(quantity: str, aggregate: str = "avg") -> str:
    return _series({f"L{phase}": f"{aggregate}({quantity}_{phase})" for phase in _PHASES})


def _highest(quantity: str) -> str:
    return f"max(greatest({', '.join(f'{quantity}_{phase}' for phase in _PHASES)}))"


def dashboard() -> dict[str, Any]:
    blame = {"total": _highest("pst"), "this feeder alone": _highest("pst_emission")}
    blame["without this feeder"] = _highest("pst_background")
    power = {
        name: f"avg({kind}_power_1 + coalesce({kind}_power_2, 0) + coalesce({kind}_power_3, 0))"
        for name, kind in (("P, W", "active"), ("Q, var", "reactive"))
    }
    frequency = {"mean": "avg(frequency)", "lowest": "min(frequency_min)", "highest": "max(frequency_max)"}
    return board(
        "point",
        "Point detail",
        [
            listing("Verdict of the chosen week", _VERDICT, height=4),
            listing("Checks, nearest to their limits first", _CHECKS, width=12, height=8),
            bars(
                "Harmonic voltages",
                _SPECTRUM,
                unit="percent",
                about="The highest phase, over the week in UTC.",
            ),
            trend("Pst", _phases("pst", "max"), about="Flagged intervals are shown too."),
            trend("Plt", _PLT, about="From twelve unflagged Pst values on even UTC hours."),
            trend("Who causes the flicker", _series(blame), about="Pst of the highest phase."),
            trend("This feeder's share", _phases("flicker_share"), unit="percentunit"),
            trend("Voltage", _phases("u_rms"), unit="volt"),
            trend("Current", _phases("i_rms"), unit="amp"),
            trend("Voltage THD", _phases("u_thd", "max"), unit="percent"),
            trend("Unbalance", _series({"negative sequence": "max(u_unbalance)"}), unit="percent"),
            trend("Frequency", _series(frequency), unit="hertz").decimals(3),
            trend("Power", _series(power), unit="short"),
            event_listing("Events", _EVENTS, "point"),
        ],
        [chooser("point", "SELECT point FROM pq.points ORDER BY point")],
        pages={
            "Report in pqnet": "point?id=${point:percentencode}&week=${week}",
            "Explore": "explore?id=${point:percentencode}&" + TIME_RANGE,
        },
    )
