"""The analysts' views. Later migrations may add views and columns, but never remove or change one."""

from alembic import op
from sqlalchemy import text

revision = "0006"
down_revision = "0005"

# Each line of a view is `expression [AS name] | comment`. The comments give the units, and make docs/sql.md.
_WEEK = "Monday of the week"
_CHECK = """
    c.quantity | Such as plt, u_rms or u_h5
    c.phase | 1 to 3; null for the whole system
    c.statistic | Such as p95
    c.value | The percentile: V, Hz, Pst or Plt, and % for harmonics, THD and unbalance
    c."limit" AS limit_value | The limit on the value's side, in its unit
    c.margin_percent | % of the allowed range left unused; negative beyond the limit
    c.exceeded_percent | % of the used values beyond the limit
    c.verdict | pass, fail, insufficient_data or not_measured
"""
_CHECK_TYPES = """quantity text, phase int, statistic text, value float8, "limit" float8, margin_percent float8,
    exceeded_percent float8, verdict text"""
_POINT_WEEK = f"""
    p.id AS point | Id of the point
    a.monday AS week | {_WEEK}
"""
_SOURCE = f"""
    first_day AS week | {_WEEK}
    number AS source | Number of the source within its week
"""
_INCIDENT = f"""
    first_day AS week | {_WEEK}
    number AS incident | Number of the incident within its week
"""

_VIEWS = {
    "points": (
        "Where the meters are.",
        """
        p.id AS point | Id of the point
        p.name | Its name in words
        p.nominal_voltage | V, of the channels as wired
        p.nominal_frequency | Hz
        p.wiring | phase (to neutral) or line (to line)
        coalesce(b.kv, round((p.nominal_voltage * CASE p.wiring WHEN 'phase' THEN sqrt(3) ELSE 1 END / 1000)::numeric, 1)) AS kv | kV between lines
        p.bus | Its busbar
        p.branch | The branch whose current it measures
        p.feeder | The feeder whose current it measures
        b.substation | Of its busbar
        b.latitude | Degrees north
        b.longitude | Degrees east
        p.rules | The rule set that it is judged by
        p.timezone | In which its weeks are cut
        p.load_type | As given in the network file
        p.customer | As given in the network file
        """,
        "point p LEFT JOIN bus b ON b.id = p.bus",
    ),
    "buses": (
        "Busbars.",
        """
        id AS bus | Id of the busbar
        kv | kV between lines
        substation | Its substation
        latitude | Degrees north
        longitude | Degrees east
        short_circuit_mva | MVA, as declared
        """,
        "bus",
    ),
    "branches": (
        "Lines and transformers.",
        """
        id AS branch | Id of the branch
        from_bus | One end
        to_bus | The other end
        r_pu | Per unit on 100 MVA
        x_pu | Per unit on 100 MVA
        """,
        "branch",
    ),
    "harmonics": (
        "The records' spectra, a row for each phase and order. Always filter by point and start.",
        """
        p.id AS point | Id of the point
        s.start | Start of the interval
        r.flagged | A dip, swell or interruption touched it
        phase | 1 to 3
        h AS harmonic | Order, 0 to 50
        s.u_harmonics[phase][h + 1] AS u | V
        100 * s.u_harmonics[phase][h + 1] / nullif(s.u_harmonics[phase][2], 0) AS u_percent | % of the fundamental
        s.i_harmonics[phase][h + 1] AS i | A
        s.u_interharmonics[phase][h + 1] AS u_interharmonic | V, between this order and the next
        s.i_interharmonics[phase][h + 1] AS i_interharmonic | A, between this order and the next
        """,
        """spectrum s JOIN record r USING (point_key, start) JOIN point p ON p.key = s.point_key,
        generate_series(1, r.phases) phase, generate_series(0, 50) h""",
    ),
    "frequencies": (
        "The 10-second frequencies. Always filter by point and record_start.",
        """
        p.id AS point | Id of the point
        r.start AS record_start | Start of the 10-minute interval
        r.start + (f.n - 1) * interval '10 s' AS start | Start of the 10 seconds
        50 + f.millihertz / 1000.0::float8 AS frequency | Hz
        r.flagged | The record is flagged
        """,
        """record r JOIN point p ON p.key = r.point_key, unnest(r.frequency_10s) WITH ORDINALITY f(millihertz, n)
        WHERE f.millihertz IS NOT NULL""",
    ),
    "events": (
        "Dips, swells, interruptions, rapid changes and frequency excursions.",
        """
        p.id AS point | Id of the point
        e.start | When it began
        e.kind | dip, swell, interruption, rapid_change or frequency_excursion
        e.duration | s
        e.extreme_voltage | V: the residual or the highest voltage
        100 * e.extreme_voltage / coalesce(nullif(e.reference_voltage, 0), p.nominal_voltage) AS extreme_percent | % of the reference voltage
        e.extreme_frequency | Hz, of a frequency excursion
        e.phases | The phases affected
        e.direction | Side of its cause: upstream, downstream or undetermined
        e.truncated | Its start or end was not seen
        e.origin | agent, import or simulation
        """,
        "event e JOIN point p ON p.key = e.point_key",
    ),
    "event_profiles": (
        "The half-cycle RMS voltage through each event that has one.",
        """
        p.id AS point | Id of the point
        e.start AS event_start | When the event began
        e.kind | Its kind
        u.phase::int AS phase | 1 to 3
        (e.profile->>'offset')::float8 + (v.n - 1) / (e.profile->>'rate')::float8 AS seconds | s from its start
        v.volts::float8 AS u_rms | V
        """,
        """event e JOIN point p ON p.key = e.point_key,
        jsonb_array_elements(e.profile->'voltage') WITH ORDINALITY u(series, phase),
        jsonb_array_elements_text(u.series) WITH ORDINALITY v(volts, n)""",
    ),
    "verdicts": (
        "Each point's result for each week, the running one included.",
        _POINT_WEEK
        + """
        a.starts_at | When the week starts in the point's time zone
        a.ends_at | When it ends
        a.rules | The rule set
        a.verdict | pass, fail or insufficient_data
        a.reason | The verdict in words
        100 * a.coverage AS coverage_percent | % of the week's intervals that have a record
        a.worst_quantity | The quantity that decides, or comes nearest to its limit
        a.worst_phase | Its phase
        a.worst_margin_percent | % of its allowed range left unused; negative beyond the limit
        a.provisional | The week is not closed yet
        a.heading_for_failure | The running week fails if it goes on like this
        a.simulated | It rests on simulated records
        a.revision | Rises when late data change a closed week's result
        a.assessed_at | When it was judged
        """,
        "assessment a JOIN point p ON p.key = a.point_key",
    ),
    "worst_checks": (
        "The worst check of each family of quantities; quick over the whole network.",
        _POINT_WEEK + "h.key AS family | Such as plt, u_rms or u_harmonics" + _CHECK,
        f"""assessment a JOIN point p ON p.key = a.point_key, jsonb_each(a.headline) h,
        jsonb_to_record(h.value) c({_CHECK_TYPES})""",
    ),
    "checks": (
        "Every check behind each verdict. Filter by point.",
        _POINT_WEEK
        + _CHECK
        + """
        c.unit | Of the value and the limit
        coalesce(c.used, 0) AS used | Values judged
        coalesce(c.flagged, 0) AS flagged | Values left out as flagged
        c.source | Where the limit comes from
        c.status | How well the limit is confirmed
        """,
        f"""assessment a JOIN point p ON p.key = a.point_key
        JOIN assessment_revision v ON (v.point_key, v.monday, v.revision) = (a.point_key, a.monday, a.revision),
        jsonb_to_recordset(v.result->'checks')
            c({_CHECK_TYPES}, unit text, used int, flagged int, source text, status text)""",
    ),
    "locations": (
        "Each week's search for flicker sources.",
        f"""
        first_day AS week | {_WEEK}
        outcome | sources_found, quiet or insufficient_data
        summary | The result in words
        simulated | It rests on simulated records
        located_at | When it was worked out
        """,
        "location",
    ),
    "sources": (
        "The flicker sources of each week.",
        _SOURCE
        + """
        bus | The likeliest busbar; null if the evidence names none
        confidence | How sure that is, in words
        summary | The finding in words
        monitored | Its busbar has a monitor
        feeder_point | The point on whose feeder it lies, if one shows it
        next_monitor | The busbar where one more monitor would settle it
        loudest_point | Where it causes most flicker
        pst95 | 95th percentile of the Pst that it causes there
        active_percent | % of the week in which it was active
        """,
        "flicker_source",
    ),
    "source_candidates": (
        "Every busbar that the evidence cannot rule out as a source's place.",
        _SOURCE
        + """
        rank | Order, best first
        bus | The busbar
        score | Its weight, 0 to 1
        reason | Why it stays on the list
        """,
        "source_candidate",
    ),
    "source_shares": (
        "Each source's part in each point's flicker; what they leave is background.",
        _SOURCE
        + """
        point | Id of the point
        100 * share AS share_percent | % of the point's flicker
        plt95 | The point's 95th percentile of Plt
        plt95_without | The same without this source
        plt_limit | The point's limit
        """,
        "source_share",
    ),
    "source_activity": (
        "When each source was active.",
        _SOURCE
        + """
        start | Start of the interval
        pst | The Pst that it caused at its loudest point
        """,
        "source_activity",
    ),
    "flicker_flows": (
        "Flicker power on each monitored branch and feeder, over a week.",
        f"""
        first_day AS week | {_WEEK}
        point | Id of the point
        bus | Its busbar
        branch | The branch, if it measures one
        far_bus | That branch's other end
        feeder | The feeder, if it measures one
        watts | W; positive where flicker travels from the busbar into the branch or feeder
        towards_bus_percent | % of the intervals in which it travelled towards the busbar
        away_percent | % of the intervals in which it travelled away
        """,
        "flicker_flow",
    ),
    "incidents": (
        "Dips seen at several points within moments.",
        _INCIDENT
        + """
        start | When it began
        duration | s
        origin_bus | The likely origin
        origin_point | The point nearest to it
        reason | Why, in words
        """,
        "incident",
    ),
    "incident_points": (
        "What each point saw of an incident.",
        _INCIDENT
        + """
        point | Id of the point
        kind | dip or interruption
        start | When it began there
        duration | s
        residual_percent | % of the nominal voltage
        direction | Side of the cause: upstream, downstream or undetermined
        """,
        "incident_point",
    ),
    "fleet": (
        "The health of each point's agent.",
        """
        point | Id of the point
        state | ok, finished, no_agent, never_heard, silent, problem, backlog, clock or signal
        last_heard | Its last heartbeat
        last_record | Start of its newest record
        version | Of pqnet on the agent
        clock_offset | s, agent minus centre
        backlog | Records and events waiting in its spool
        backlog_growing | More are waiting than before
        set_aside | Records and events that the centre rejected
        spool_bytes | Size of its spool, bytes
        signal | Marks on its newest record
        problem | What it reports, in words
        """,
        "fleet_status",
    ),
    "coverage": (
        "How many records each point-week holds.",
        _POINT_WEEK
        + """
        a.records | Records stored
        (extract(epoch FROM a.ends - a.starts) / 600)::int AS intervals | 10-minute intervals in the week
        a.changed | When its data last changed
        """,
        "point_week a JOIN point p ON p.key = a.point_key",
    ),
    "conflicts": (
        "Records and events kept aside because they contradict stored ones.",
        """
        p.id AS point | Id of the point
        c.start | Start of the record or event
        c.kind | record, or the event's kind
        c.difference | The first value that differs
        c.received | When it arrived
        """,
        "conflict c JOIN point p ON p.key = c.point_key",
    ),
    "job_failures": (
        "Weekly jobs that failed and will be tried again.",
        f"""
        job | Its name
        monday AS week | {_WEEK}
        nullif(point, '') AS point | Id of the point; null for the whole network
        attempts | Tries so far
        error | The last failure in words
        failed_at | When that was
        """,
        "job_failure WHERE attempts > 0",
    ),
}

_RECORD_COLUMNS = """
    p.id AS point | Id of the point
    r.start | Start of the interval
    r.duration | s; 600 unless an import kept another length
    r.flagged | A dip, swell or interruption touched it
    r.marks | What else a reader should know
    r.origin | agent, import or simulation
    r.wiring | phase (to neutral) or line (to line)
    r.flicker_direction | downstream, upstream, both or undetermined
    r.impedance_source | declared, estimated, or held from an earlier interval
"""
_VALUE_COLUMNS = """
    SELECT attname FROM pg_attribute
    WHERE attrelid = 'record'::regclass AND atttypid = 'real'::regtype AND attname <> 'duration' ORDER BY attnum
"""


def upgrade() -> None:
    op.execute("CREATE SCHEMA pq")
    values = "".join(f"r.{name} |\n" for name in op.get_bind().scalars(text(_VALUE_COLUMNS)))
    records = "The records, with a column for each single value and for each phase of the others."
    _create("records", records, _RECORD_COLUMNS + values, "record r JOIN point p ON p.key = r.point_key")
    for name, view in _VIEWS.items():
        _create(name, *view)


def _create(name: str, comment: str, columns: str, source: str) -> None:
    described = [[part.strip() for part in line.split("|")] for line in columns.splitlines() if line.strip()]
    statements = [
        f"CREATE VIEW pq.{name} AS SELECT {', '.join(expression for expression, _ in described)} FROM {source}",
        f"COMMENT ON VIEW pq.{name} IS $${comment}$$",
        *(
            f"COMMENT ON COLUMN pq.{name}.{expression.rpartition(' AS ')[2].rpartition('.')[2]} IS $${about}$$"
            for expression, about in described
        ),
    ]
    op.execute(";\n".join(statements))
