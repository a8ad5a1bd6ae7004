"""The survey, on records built to match the tables of Farsadi and Kalenderli."""

from datetime import timedelta

import pytest

from pqnet_central.services.campaigns import read_campaign
from pqnet_central.services.survey import survey_campaign, survey_own_weeks, survey_week
from pqnet_central.store.campaigns import store_campaign
from pqnet_central.store.events import store_events
from pqnet_central.store.network import store_network
from pqnet_central.store.records import store_records
from pqnet_schema.errors import InputError
from pqnet_schema.events import Event
from pqnet_schema.network import Bus, Network
from pqnet_schema.records import Record
from tests.central.compliance.weeks import WEEK, point_at, spell

START = WEEK.span().start
# Table 3: per cent of the week above Plt 0.72, and short-circuit MVA, of TS 1 to TS 23.
EXCEEDING = [100, 98.8, 98.8, 98.7, 30.1, 13.25, 13.04, 12.6, 12.04, 10.84, 8.43, 7.2, 6.02, 6.02]
EXCEEDING += [4.81, 4.81, 4.8, 4.8, 4.6, 3.2, 2.2, 1.2, 1.2]
MVA = [5634, 5148, 5171, 5329, 334, 325, 923, 1119, 814, 1318, 1518, 1143, 455, 1689]
MVA += [1668, 1060, 1868, 3828, 854, 2746, 4183, 1871, 2387]
# Table 2: busbars and feeders.
SITES = {
    33: {"heavy industry": (11, 19), "industry + urban": (56, 89), "urban only": (20, 24)},
    154: {"heavy industry": (4, 6), "industry + urban": (31, 39), "urban only": (10, 11)},
    380: {"heavy industry": (2, 2), "industry + urban": (9, 14), "urban only": (1, 1)},
}


def store_pst(connection, point, values, start=START):
    """The second phase carries the values; the first stays quiet."""
    steps = enumerate(values)
    store_records(
        connection, point, [Record(start=start + i * timedelta(minutes=10), pst=[0.1, x]) for i, x in steps]
    )


def test_table_3_gives_14_problem_stations_and_the_group_means(connection):
    names = [f"TS {number}" for number in range(1, 24)]
    buses = [
        Bus(id=f"b{mva}", kv=154, substation=n, short_circuit_mva=mva)
        for n, mva in zip(names, MVA, strict=True)
    ]
    points = [
        point_at(
            154, id=bus.id, bus=bus.id, rules="turkey", load_type="Heavy industry" if index < 4 else "urban"
        )
        for index, bus in enumerate(buses)
    ]
    store_network(connection, Network(buses=buses, points=points))
    for index, (point, percent) in enumerate(zip(points, EXCEEDING, strict=True)):
        # Each was measured in a week of its own. From an odd hour it holds 83 Plt values, as the paper's did.
        pst = spell(0.72, 0.73, 12 * round(percent * 0.83), first=6)
        store_pst(connection, point.id, pst, START + timedelta(days=9 * index, hours=11))

    survey = survey_own_weeks(connection)
    stations = {station.station: station for station in survey.stations}
    assert {name for name in names if stations[name].outcome == "problem"} == set(names[:14])
    assert [stations[name].exceeded_percent for name in names] == pytest.approx(EXCEEDING, abs=100 / 83 / 2)
    assert [station.station for station in survey.stations[:5]] == names[:5]
    assert [group.stations for group in survey.groups] == [4, 10, 9]
    means = [group.mean_short_circuit_mva for group in survey.groups]
    assert means == pytest.approx([5320.5, 963.8, 2273.9], abs=0.05)
    assert [(s.label, s.problems, s.judged) for s in survey.by_voltage_level] == [("154 kV", 14, 23)]
    assert [(s.label, s.problems, s.judged) for s in survey.by_load_type] == [
        ("heavy industry", 4, 4),
        ("urban", 10, 19),
    ]


def test_table_2_counts_busbars_and_feeders(connection):
    buses, points = [], []
    for kv, row in SITES.items():
        for kind, (busbars, feeders) in row.items():
            buses += [Bus(id=f"{kv} {kind} {n}", kv=kv) for n in range(busbars)]
            points += [
                point_at(
                    kv, id=f"{kv} {kind} {n}", bus=f"{kv} {kind} {n % busbars}", feeder="f", load_type=kind
                )
                for n in range(feeders)
            ]
    store_network(connection, Network(buses=buses, points=points))

    survey = survey_week(connection, WEEK)
    found = {(site.kv, site.load_type): (site.busbars, site.feeders) for site in survey.sites}
    assert {kv: {kind: found[kv, kind] for kind in row} for kv, row in SITES.items()} == SITES
    assert (found[33, None], found[None, "urban only"], found[None, None]) == (
        (87, 132),
        (31, 36),
        (144, 205),
    )
    assert {(share.judged, share.percent) for share in survey.by_voltage_level} == {(0, None)}


def campaign_file(tmp_path, *stays):
    path = tmp_path / "campaign.toml"
    lines = [
        f'[[stay]]\ndevice = "m1"\npoint = "{p}"\nstart = {start}\nend = {end}\n' for p, start, end in stays
    ]
    path.write_text('id = "winter"\n' + "".join(lines))
    return path


def test_a_campaign_uses_only_what_was_measured_during_each_stay(connection, tmp_path):
    store_network(connection, Network(points=[point_at(id="a", timezone="UTC+3"), point_at(id="b")]))
    store_pst(connection, "a", spell(0.3, 5, 144, size=1300, first=1100))
    store_pst(connection, "b", [0.3] * 1008, START + timedelta(days=8))
    dips = [
        Event(kind="dip", start=START + timedelta(days=day), duration=0.1, extreme_voltage=100)
        for day in (1, 8)
    ]
    store_events(connection, "a", dips)
    stays = ("a", "2026-01-05T13:00:00", "2026-01-12T13:00:00"), ("b", "2026-01-13", "2026-01-16")
    for _ in range(2):
        store_campaign(connection, read_campaign(connection, campaign_file(tmp_path, *stays)))

    survey = survey_campaign(connection, "winter")
    a, b = survey.points
    assert (a.device, a.start, a.coverage, a.outcome) == (
        "m1",
        START + timedelta(hours=10),
        1,
        "within_limit",
    )
    assert (b.coverage, b.outcome) == (3 / 7, "undecided")
    assert (survey.sarfi["50"], survey.sarfi_per_30_days["50"]) == (1, 30 / (7 + 3))


def test_a_faulty_campaign_lists_all_its_errors(connection, tmp_path):
    store_network(connection, Network(points=[point_at(id="a")]))
    stays = [
        ("a", "2026-01-05", "2026-01-12"),
        ("z", "2026-01-11", "2026-01-18"),
        ("a", "2026-03-02", "2026-03-01"),
    ]
    with pytest.raises(InputError) as raised:
        read_campaign(connection, campaign_file(tmp_path, *stays, ("a", '"5.1.2026"', "2026-05-01")))
    assert [line.partition(" line ")[2] for line in str(raised.value).splitlines()[1:]] == [
        "9: stay 2, point: there is no point 'z'",
        "10: stay 2, start: device 'm1' is also in stay 1 then",
        "16: stay 3, end: must be after start",
        "20: stay 4, start: '5.1.2026' is not a time such as 2026-01-05 or 2026-01-05T10:30:00",
    ]


def test_an_imported_interruption_does_not_show_that_dips_were_recorded(connection):
    store_network(connection, Network(points=[point_at(id="trend"), point_at(id="log")]))
    for name, kind, volts in (("trend", "interruption", 0), ("log", "dip", 100)):
        store_records(connection, name, [Record(start=START, pst=[0.3], origin="import")])
        store_events(connection, name, [Event(kind=kind, start=START, duration=30, extreme_voltage=volts)])
    survey = survey_week(connection, WEEK)
    assert {point.point for point in survey.points if point.monitored_days} == {"log"}
    assert (survey.sarfi_per_30_days["10"], survey.sarfi_per_30_days["50"]) == (0, pytest.approx(30 * 144))
