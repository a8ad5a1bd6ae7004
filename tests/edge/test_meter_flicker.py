import numpy as np
import pytest
import soundfile
from scipy import signal

from pqnet_edge.flicker.flickermeter import apply_sections
from pqnet_edge.flicker.rms_series import flicker_from_rms
from pqnet_edge.flicker.severity import Classifier
from pqnet_edge.flicker.weighting import PINST_SCALE, weighting_response, weighting_sections
from pqnet_edge.meter.meter import measure
from pqnet_schema.errors import InputError
from tests.edge.meter_signals import before_tick, plain_pinst, plain_pst, rectangular, times, wave

TABLE_5 = {
    (230, 50): {1: 2.715, 2: 2.191, 7: 1.450, 39: 0.894, 110: 0.722, 1620: 0.407, 4000: 2.343},
    (230, 60): {1: 2.719, 2: 2.194, 7: 1.450, 39: 0.895, 110: 0.723, 1620: 0.409, 4800: 3.263},
    (120, 50): {1: 3.178, 2: 2.561, 7: 1.694, 39: 1.045, 110: 0.844, 1620: 0.545, 4000: 3.426},
    (120, 60): {1: 3.181, 2: 2.564, 7: 1.694, 39: 1.040, 110: 0.844, 1620: 0.548, 4800: 4.837},
}
QUICK = {(230, 50, 1), (230, 50, 4000), (120, 60, 39), (120, 60, 4800)}


def table_5_rows():
    for (lamp, mains), rows in TABLE_5.items():
        for changes, percent in rows.items():
            marks = () if (lamp, mains, changes) in QUICK else pytest.mark.long
            yield pytest.param(lamp, mains, changes, percent, marks=marks)


def pst_of(voltage, rate, lamp=230, mains=50):
    return measure(voltage, rate=rate, nominal_voltage=230, nominal_frequency=mains, lamp=lamp).summary.pst[0]


@pytest.mark.parametrize(("lamp", "mains", "changes", "percent"), list(table_5_rows()))
def test_table_5_agrees_with_a_plain_flickermeter(lamp, mains, changes, percent):
    rate, t = 4800, times(620 if changes < 39 else 80, 4800)
    voltage = wave(t, mains, angles=0) * rectangular(t, changes, percent)
    pst = pst_of(voltage, rate, lamp, mains)
    assert pst == pytest.approx(plain_pst(plain_pinst(voltage, rate, lamp, mains)[20 * rate :]), rel=0.02)
    assert pst == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("rate", "mains", "hertz", "depth"),
    [(4410, 50, 42.5, 0.003), (10240, 50, 50.1, 0.02), (5000.5, 50, 57.5, 0.001), (7777, 60, 69, 0.005)],
)
def test_random_fluctuations_agree_with_a_plain_flickermeter(rate, mains, hertz, depth):
    t, random = times(60, rate), np.random.default_rng(int(rate))
    swings = signal.sosfilt(signal.butter(2, 15, fs=rate, output="sos"), random.normal(size=(2, t.size)))
    amplitude, phase = depth * swings / swings.std()
    voltage = wave(t, hertz, angles=phase, harmonics={5: 0.05, 7: 0.03}) * (1 + amplitude)
    plain = plain_pst(plain_pinst(voltage, rate, mains=mains)[round(20 * rate) :])
    assert pst_of(voltage, rate, mains=mains) == pytest.approx(plain, rel=0.02)


@pytest.mark.parametrize("rate", [400, 10240])
def test_an_offset_is_no_flicker(rate):
    assert pst_of(wave(times(30, rate), angles=0) + 15, rate) < 0.02


@pytest.mark.parametrize(("name", "pst"), [("038", 0.54), ("026", 0.64), ("029", 0.104)])
def test_real_recordings(shared_data, name, pst):
    samples, rate = soundfile.read(shared_data / f"waveforms/wav/whu_{name}_ref.wav")
    (record,) = measure(
        samples * 220 / samples.std(), rate=rate, nominal_voltage=220, start=before_tick(60)
    ).records
    assert record.pst == pytest.approx([pst], rel=0.02)
    assert record.u_harmonics[0][3] > 0
    assert record.u_harmonics[0][4:] == [None] * 47
    assert not record.marks


@pytest.mark.parametrize("rate", [200, 409.6, 6400])
@pytest.mark.parametrize(("lamp", "mains"), [(230, 50), (120, 50)])
def test_the_digital_weighting_matches_the_analog_one(rate, lamp, mains):
    hertz = np.linspace(0.5, 35, 70)
    _, response = signal.sosfreqz(weighting_sections(rate, lamp, mains), hertz, fs=rate)
    assert np.abs(response) == pytest.approx(np.abs(weighting_response(hertz, lamp, mains)), rel=0.01)


def test_the_scale_of_pinst():
    assert pytest.approx(309_600, rel=0.001) == PINST_SCALE


@pytest.mark.parametrize("order", [2, 4, 5])
@pytest.mark.parametrize("rows", [1, 4, 6])
def test_sections_filter_like_scipy_across_blocks(order, rows):
    sections, x = signal.butter(order, 0.1, output="sos"), np.random.default_rng(0).normal(size=(rows, 300))
    state = np.zeros((rows, len(sections), 2))
    blocks = [apply_sections(sections, state, block) for block in np.split(x, [7, 100], axis=1)]
    assert np.hstack(blocks) == pytest.approx(signal.sosfilt(sections, x), abs=1e-9)


def test_the_classifier_gives_the_exact_percentiles_pst():
    pinst = np.random.default_rng(0).lognormal(sigma=2, size=(1, 60_000))
    whole, part = Classifier(1), Classifier(1)
    whole.add(pinst[:, :10_000])
    part.add(np.append(pinst[:, 10_000:], [[np.nan]], axis=1))
    whole.merge(part)
    assert whole.pst() == pytest.approx([plain_pst(pinst)], rel=0.002)
    assert whole.maximum == pytest.approx([pinst.max()])


def test_the_classifier_takes_any_levels_in_any_order():
    parts = [np.full((2, 100), value) for value in (1.0, np.nan, 1e-3, 0.0, 50.0)]
    parts[0][1] = np.nan
    merged = Classifier(2)
    for part in parts:
        single = Classifier(2)
        single.add(part)
        merged.merge(single)
    joined = np.hstack(parts)
    assert merged.counts.tolist() == [400, 300]
    assert merged.pst() == pytest.approx([plain_pst(row[~np.isnan(row)]) for row in joined], rel=0.002)


def test_cycle_rms_values_show_slow_flicker_and_warn_of_fast():
    result = flicker_from_rms(
        230 * (1 + 0.00447 * signal.square(2 * np.pi * 39 / 120 * times(625, 50))), interval=0.02
    )
    assert result.pst == pytest.approx(np.ones((1, 1)), abs=0.02)
    assert "above 25 Hz" in result.warning


def test_slow_logs_are_refused():
    with pytest.raises(InputError, match="every second"):
        flicker_from_rms([230.0] * 100, interval=60)
