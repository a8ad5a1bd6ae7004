"""Table 5 does not scale to Pst 10 at its slowest rates, as a calculation apart from the meter shows."""

import numpy as np
import pytest
from scipy import signal

from pqnet.conformance.case import read_rows
from pqnet_edge.meter.meter import measure
from tests.edge.meter_signals import before_tick, plain_pst, plain_sensation, times, wave

TABLE_5 = {
    (230, 50, 1): 2.715,
    (230, 60, 1): 2.719,
    (120, 50, 1): 3.178,
    (120, 50, 2): 2.561,
    (120, 60, 1): 3.181,
    (120, 60, 2): 2.564,
}
RATE, SETTLING = 500, 120


def steps(t, changes_per_minute, percent):
    return 1 + percent / 200 * signal.square(np.pi * changes_per_minute / 60 * (t - 2.5))


def standard_pst(lamp, mains, changes, percent, level_seconds=27.3):
    """IEC 61000-4-15 on the RMS envelope. Block 1 divides by a level that follows it slowly."""
    rms, keep = steps(times(SETTLING + 600, RATE), changes, percent), np.exp(-1 / (level_seconds * RATE))
    level, _ = signal.lfilter([1 - keep], [1, -keep], rms, zi=[keep])
    return plain_pst(plain_sensation((rms / level) ** 2 - 1, RATE, lamp, mains)[SETTLING * RATE :])


@pytest.mark.parametrize(("row", "percent"), TABLE_5.items())
def test_the_standards_input_stage_puts_ten_times_table_5_out_of_tolerance(row, percent):
    assert standard_pst(*row, percent) == pytest.approx(1, rel=0.01)
    assert standard_pst(*row, 10 * percent, level_seconds=np.inf) == pytest.approx(10, rel=0.01)
    assert standard_pst(*row, 10 * percent) > 10.5


@pytest.mark.parametrize("row", TABLE_5)
def test_the_depths_in_use_give_pst_10(row):
    (depth,) = (
        float(cells["depth"])
        for cells in read_rows("flicker_table5_range.csv")
        if tuple(int(cells[key]) for key in ("lamp", "mains", "changes_per_minute")) == row
        and cells["expected"] == "10"
    )
    assert standard_pst(*row, depth) == pytest.approx(10, rel=0.005)


@pytest.mark.parametrize(("row", "percent"), TABLE_5.items())
def test_the_meter_reads_ten_times_table_5_as_the_standard_does(row, percent):
    (lamp, mains, changes), t = row, times(SETTLING + 602, 1600)
    voltage = wave(t, mains, angles=0) * steps(t, changes, 10 * percent)
    options = {"nominal_frequency": mains, "lamp": lamp, "start": before_tick(SETTLING)}
    (record,) = measure(voltage, rate=1600, nominal_voltage=230, **options).records
    assert record.pst == pytest.approx([standard_pst(*row, 10 * percent)], rel=0.02)
