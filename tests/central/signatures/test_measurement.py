"""Shares and clocks from drawn signatures, whose truth is a sum of squares."""

from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.signature_weeks import LOAD, SUPPLY, DrawnSites, spectrum
from pqnet_central.analysis.signatures.measurement import measure_shares
from pqnet_schema.network import Point
from pqnet_schema.signatures import BAND_HERTZ, decode, encode
from tests.compatibility.first_signatures import as_version_1

HOURS = 8
STEADY = np.ones((2, 6 * HOURS))
# Two sources at six points. The first two points are the sources' own.
PST = np.array([[2.0, 0.5], [0.6, 1.5], [1.2, 0.4], [0.3, 1.0], [0.7, 0.7], [0.2, 0.6]])
METERED = {0: 0, 1: 1, 2: None}


def measured(sites, missing=lambda row, at: False, intervals=None):
    points = [Point(id=str(row), nominal_voltage=230) for row in range(len(sites.pst))]

    def load(point):
        row = int(point.id)
        return {at: each for at, each in enumerate(sites.signatures(row)) if not missing(row, at)}

    return measure_shares(points, load, intervals or sites.activity.shape[1])


def estimates(sites, source):
    """Points x (share, low, high)."""
    return np.array([source.shares[str(row)] for row in range(len(sites.pst))])


def truth(sites):
    return np.array([sites.shares(row) for row in range(len(sites.pst))]).T


def test_two_steady_sources_are_told_apart_and_a_drive_is_not_named():
    sites = DrawnSites(PST, STEADY, METERED)
    result = measured(sites)
    assert [source.feeder for source in result.sources] == ["0", "1"] and result.followers == {"2"}
    for index, (source, shares) in enumerate(zip(result.sources, truth(sites), strict=True)):
        assert estimates(sites, source)[:, 0] == pytest.approx(shares, abs=0.03)
        transfer = [source.transfer[str(row)].value for row in range(len(PST))]
        assert transfer == pytest.approx(PST[:, index] / PST[index, index], abs=0.02)


def test_the_intervals_cover_the_truth_about_95_times_in_100():
    covered, hourly = [], []
    for seed in range(15):
        sites = DrawnSites(PST, STEADY[:, :24], METERED, local=0.5, seed=seed)
        for source in measured(sites).sources:
            _, low, high = estimates(sites, source).T
            shares = truth(sites)[int(source.feeder)]
            covered += list((low <= shares) & (shares <= high))
            for point, each in source.contributions.items():
                hourly += [low <= shares[int(point)] <= high for _, low, high in each.hourly]
    assert len(covered) == 180 and 0.9 <= np.mean(covered) <= 0.99
    assert len(hourly) > 600 and 0.9 <= np.mean(hourly) <= 0.99


def test_hourly_shares_follow_a_source_that_stops():
    activity = STEADY.copy()
    activity[0, 24:] = 0
    sites = DrawnSites(PST, activity, METERED)
    source = next(each for each in measured(sites).sources if each.feeder == "0")
    hourly = source.contributions["4"].hourly[:, 0]
    assert hourly == pytest.approx([0.49 / (2 * 0.49 + 0.09)] * 4 + [0] * 4, abs=0.06)


@pytest.mark.parametrize("week", [6 * HOURS, 1008])
def test_offsets_and_drifts_of_clocks_are_found_also_in_a_part_of_a_week(week):
    offsets, drifts = np.random.default_rng(0).uniform(-1, 1, (2, len(PST), 1)) * [[[0.1]], [[3e-6]]]
    sites = DrawnSites(PST, STEADY, METERED, ahead=offsets + drifts * 600 * np.arange(6 * HOURS))
    clocks = measured(sites, intervals=week).clocks
    assert len(clocks) == len(PST)
    for clock in clocks:
        pair = [int(clock.point), int(clock.reference)]
        assert clock.offset == pytest.approx(sites.ahead[pair, -1] @ [1, -1], abs=0.004)
        assert clock.drift == pytest.approx(drifts[pair, 0] @ [1, -1], abs=0.2e-6)


def test_a_clock_that_steps_is_followed():
    ahead = np.zeros((len(PST), 6 * HOURS))
    ahead[4, 30:] = 0.06
    sites = DrawnSites(PST, STEADY, METERED, ahead=ahead)
    result = measured(sites)
    assert next(each for each in result.clocks if each.point == "4").offset == pytest.approx(0.06, abs=0.005)
    assert result.sources[0].shares["4"].value == pytest.approx(truth(sites)[0, 4], abs=0.04)


def test_clocks_that_run_free_and_are_set_every_few_hours_are_followed():
    random = np.random.default_rng(0)
    rates, since = random.uniform(0.003, 0.012, (len(PST), 1)), random.integers(20, size=(len(PST), 1))
    sites = DrawnSites(PST, STEADY, METERED, ahead=(np.arange(6 * HOURS) + since) * rates % 0.1)
    assert_two_sources_are_measured(sites, measured(sites))


def assert_two_sources_are_measured(sites, result):
    assert sorted(str(source.feeder) for source in result.sources) == ["0", "1"]
    for source in result.sources:
        assert estimates(sites, source)[:, 0] == pytest.approx(truth(sites)[int(source.feeder)], abs=0.04)


def rewritten(sites, change):
    """The sites, with each point's decoded signatures changed."""
    return SimpleNamespace(
        pst=sites.pst,
        activity=sites.activity,
        signatures=lambda row: encode(change(row, decode(sites.signatures(row)))),
    )


def test_signatures_of_both_versions_combine_also_at_one_point():
    sites = DrawnSites(PST, STEADY, METERED)

    def signatures(row):
        own, upgraded = sites.signatures(row), [48, 0, 20][row % 3]
        return as_version_1(decode(own))[:upgraded] + own[upgraded:]

    result = measured(SimpleNamespace(pst=PST, activity=STEADY, signatures=signatures))
    assert_two_sources_are_measured(sites, result)
    assert all(variance.all() for variance in result.variance.values())


@pytest.mark.parametrize("factor", [0.1, 10])
def test_a_wrong_supply_impedance_does_not_spoil_the_shares(factor):
    sites = DrawnSites(PST, STEADY, METERED)

    def declared(_, signatures):
        return signatures._replace(load=3 * signatures.load, impedance=signatures.impedance + factor * SUPPLY)

    assert_two_sources_are_measured(sites, measured(rewritten(sites, declared)))


def test_two_rhythms_with_harmonics_in_common_are_two_sources():
    """Every line of the faster one is also a line of the slower one, at a fixed phase."""
    slow, fast = np.arange(48) % 2 == 0, np.arange(48) % 4 == 0
    sites = DrawnSites(PST, STEADY, METERED, spectra=[slow / 24, fast / 12])
    sites._sources[1] = sites._sources[0] * fast * 2**0.5 * np.exp(1j * np.arange(48) ** 2)
    assert_two_sources_are_measured(sites, measured(sites))


@pytest.mark.parametrize("sign", [1, -1], ids=["adding up", "cancelling"])
def test_the_interval_of_locked_rhythms_holds_what_each_causes_alone_and_what_goes_with_it(sign):
    slow, fast = np.arange(48) % 2 == 0, np.arange(48) % 8 == 0
    sites = DrawnSites(PST, STEADY, METERED, spectra=[slow / 24, fast / 6])
    sites._sources[1] = sign * sites._sources[0] * fast * 2 * np.exp(1j * (np.arange(48) % 3 - 1))
    sources = measured(sites).sources
    assert sorted(source.feeder for source in sources) == ["0", "1"]
    cross = 2 * PST.prod(axis=1) * sign * np.cos(np.arange(0, 48, 8) % 3 - 1).mean() / 2
    whole = (PST**2).sum(axis=1) + 0.3**2 + cross
    for source in sources:
        (_, low, high), alone = estimates(sites, source).T, PST[:, int(source.feeder)] ** 2
        for share in np.clip([alone / whole, (alone + cross) / whole], 0, 1):
            assert (low <= share).all() and (share <= high).all()


def test_a_tone_whose_sum_happens_to_vanish_keeps_its_share():
    sites = DrawnSites(PST, STEADY, METERED, spectra=[np.arange(48) == 17, spectrum(8, 5)])
    sites._sources[0, 5] *= 1e-3

    def following(row, signatures):
        if row == 0:
            signatures.sums[:, 4] += LOAD * signatures.sums[:, 0]
        return signatures

    assert_two_sources_are_measured(sites, measured(rewritten(sites, following)))


def test_local_flicker_alone_gives_no_source():
    result = measured(DrawnSites(0 * PST, STEADY, {2: None}, local=1.5))
    assert not result.sources and not result.clocks and len(result.isolated) == len(PST)


def test_a_source_is_not_found_twice_while_its_meter_is_silent():
    sites = DrawnSites(PST, STEADY, METERED)
    result = measured(sites, lambda row, at: row == 0 and at >= 24)
    assert sorted(source.feeder for source in result.sources) == ["0", "1"]
    for source in result.sources:
        assert estimates(sites, source)[:, 0] == pytest.approx(truth(sites)[int(source.feeder)], abs=0.05)


def test_a_switched_line_changes_the_shares_and_makes_no_new_source():
    before = DrawnSites(PST, STEADY, METERED)
    after = DrawnSites(PST * [[1, 1], [2.5, 1], [2, 1], [5, 1], [2.5, 1], [6, 1]], STEADY, METERED)
    switched = SimpleNamespace(
        pst=PST,
        activity=STEADY,
        signatures=lambda row: before.signatures(row)[:30] + after.signatures(row)[30:],
    )
    sources = {source.feeder: source for source in measured(switched).sources}
    assert sources.keys() == {"0", "1"}
    expected = [truth(before)[0, 3]] * 5 + [truth(after)[0, 3]] * 3
    assert sources["0"].contributions["3"].hourly[:, 0] == pytest.approx(expected, abs=0.06)
    own = 30 * 0.3**2 + 18 * 1.5**2
    assert sources["0"].shares["3"].value == pytest.approx(own / (own + 48 * 1.09), abs=0.03)


def test_a_line_that_is_out_for_one_hour_changes_that_hours_share():
    usual, out = DrawnSites(PST, STEADY, METERED), DrawnSites(PST.copy(), STEADY, METERED)
    out.pst[3, 0] = 1.5
    switched = SimpleNamespace(
        pst=PST,
        activity=STEADY,
        signatures=lambda row: out.signatures(row)[:6] + usual.signatures(row)[6:],
    )
    source = next(each for each in measured(switched).sources if each.feeder == "0")
    assert source.contributions["3"].hourly[0, 0] == pytest.approx(truth(out)[0, 3], abs=0.08)


def test_a_tone_is_measured_within_an_hour():
    """It gives one value an interval, where a furnace gives dozens."""
    sites = DrawnSites(PST[:, :1], STEADY[:1, :6], {0: 0}, local=0.2, spectra=[np.arange(48) == 17])
    (source,) = measured(sites).sources
    assert source.feeder == "0"
    assert [source.shares[row].value for row in "024"] == pytest.approx(truth(sites)[0, [0, 2, 4]], abs=0.05)


def test_under_an_hour_gives_nothing():
    assert not measured(DrawnSites(PST, STEADY[:, :5], METERED)).variance


@pytest.mark.parametrize(
    ("activity", "spectra"),
    [
        (np.ones((2, 144)), [spectrum(4, 2), spectrum(10, 5)]),
        (np.random.default_rng(0).uniform(0.2, 1, (2, 144)) * (np.arange(144) < 90), None),
    ],
    ids=["steady, with different spectra", "the same hours and spectrum"],
)
def test_sources_without_a_meter_are_parted_by_their_signals(activity, spectra):
    sites = DrawnSites(PST, activity, spectra=spectra)
    sources = measured(sites).sources
    assert sorted(source.reference for source in sources) == ["0", "1"]
    for source in sources:
        assert estimates(sites, source)[:, 0] == pytest.approx(truth(sites)[int(source.reference)], abs=0.05)


def test_like_sources_without_a_meter_or_a_model_get_wide_ranges_that_hold_the_truth():
    sites = DrawnSites(PST, np.ones((2, 144)))
    sources = measured(sites).sources
    assert sorted(source.reference for source in sources) == ["0", "1"]
    for source in sources:
        (_, low, high), shares = estimates(sites, source).T, truth(sites)[int(source.reference)]
        assert (low <= shares).all() and (shares <= high).all() and (high - low).max() > 0.25


def radial(feeders=3, length=6):
    """Transfer impedances between the buses of cables that leave one transformer."""
    feeder, place = np.divmod(np.arange(feeders * length), length)
    shared = (np.minimum.outer(place, place) + 1) * np.equal.outer(feeder, feeder)
    return 0.05 + 1j + shared * (0.04 + 0.05j)


def on_radial_grid(powers, spectra=None, change=lambda row, signatures: signatures):
    """Steady sources of these complex powers by bus, and a small load on every bus."""
    transfer = radial()
    loads = [(bus, 0.02 * np.exp(1j)) for bus in range(len(transfer))]
    pst = np.column_stack([(transfer[:, bus] * np.conj(power)).real for bus, power in [*powers, *loads]])
    spectra = (spectra or [spectrum(8, 5)] * len(powers)) + [spectrum(8, 5)] * len(loads)
    sites = DrawnSites(pst, np.ones((pst.shape[1], 288)), local=0.01, spectra=spectra)
    points = [Point(id=str(row), nominal_voltage=230, bus=str(row)) for row in range(len(pst))]
    signatures = rewritten(sites, change).signatures
    found = measure_shares(points, lambda x: dict(enumerate(signatures(int(x.id)))), 288, lambda _: transfer)
    return truth(sites), [estimates(sites, source) for source in found.sources]


@pytest.mark.parametrize("spectra", [None, [spectrum(8, 5), spectrum(5, 3)]], ids=["alike", "unlike"])
def test_two_close_sources_are_two_and_their_ranges_hold_the_truth(spectra):
    """On one cable, three buses apart: their patterns differ by a twentieth."""
    shares, found = on_radial_grid([(2, 1.5j), (5, 1.2j)], spectra)
    assert len(found) == 2
    for (_, low, high), true in zip(
        sorted((x.T for x in found), key=lambda x: x[0, 5] / x[0, 0]), shares[:2], strict=True
    ):
        assert (low <= true).all() and (true <= high).all()


def test_the_active_power_of_a_furnace_is_no_second_source():
    shares, found = on_radial_grid([(5, 2j), (5, 0.6)])
    assert len(found) == 1 and found[0][:, 0] == pytest.approx(shares[0], abs=0.04)


def test_a_motor_that_damps_the_slow_changes_makes_no_second_source():
    damping = (1 - 0.2 / (1 + 1j * BAND_HERTZ / 6)).astype(np.complex64)

    def damped(row, signatures):
        return signatures._replace(sums=signatures.sums * damping) if row >= 12 else signatures

    assert len(on_radial_grid([(5, 2j)], change=damped)[1]) == 1


def test_the_local_flicker_of_a_busbar_with_two_meters_is_no_second_source():
    local = 0.4 * np.eye(5)[[0, 0, 1, 2, 3, 4]]
    sites = DrawnSites(np.hstack([PST[[0, 0, 1, 2, 3, 4], 1:], local]), np.ones((6, 144)), local=0.01)
    (source,) = measured(sites).sources
    assert estimates(sites, source)[:, 0] == pytest.approx(truth(sites)[0], abs=0.04)


@pytest.mark.parametrize(("buses", "sources"), [([1], 1), ([0, 1], 2)])
def test_patterns_that_take_turns_are_one_source_unless_each_fits_a_bus(buses, sources):
    pst, longer = np.array([[2.0, 2.0], [1.5, 0.7], [1.0, 0.3], [0.6, 1.2], [0.3, 0.8]]), np.arange(144) < 90
    sites = DrawnSites(pst, np.array([longer, ~longer], float))
    points = [Point(id=str(row), nominal_voltage=230) for row in range(5)]
    found = measure_shares(
        points,
        lambda point: dict(enumerate(sites.signatures(int(point.id)))),
        144,
        lambda _: 1j * pst[:, buses],
    ).sources
    assert len(found) == sources
    if sources == 1:
        usual = [found[0].usual_transfer[point.id].value for point in points]
        assert usual == pytest.approx(pst[:, 1] / 2, abs=0.03)


def test_a_source_that_only_two_points_see_is_sized_where_it_dominates_the_spectrum():
    """The cross-spectrum alone gives only the product of its two sizes."""
    sites = DrawnSites(np.array([[1.2], [0.4], [0]]), STEADY[:1], local=0.5, spectra=[spectrum(3, 0.5)])
    (source,) = measured(sites).sources
    for row in (0, 1):
        share, low, high = source.shares[str(row)]
        assert low < truth(sites)[0, row] < high and share == pytest.approx(truth(sites)[0, row], abs=0.06)
