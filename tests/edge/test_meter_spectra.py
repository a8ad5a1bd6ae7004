import os
import subprocess
import sys

import numpy as np
import pytest

from pqnet_edge.dsp.envelope import Decimator, lowpass
from pqnet_edge.dsp.fourier import real_transform, tables
from pqnet_edge.dsp.resampling import interpolation_table
from pqnet_edge.dsp.sliding_buffer import SlidingBuffer
from pqnet_edge.dsp.windows import MEAN_SQUARE, POWER, Analyser


@pytest.mark.parametrize("size", [2**power for power in range(3, 16)])
def test_the_transform_agrees_with_numpy(size):
    points = np.random.default_rng(size).normal(size=(size, 8)).astype(np.float32)
    expected, lines = np.fft.rfft(points.astype(float), axis=0)[:-1], np.empty((size // 2, 16), np.float32)
    real_transform(points, *tables(size), lines)
    assert np.abs((lines[:, :8] + 1j * lines[:, 8:]) / 2 - expected).max() < 3e-6 * np.sqrt(size)


def buffer_of(samples):
    raw = SlidingBuffer(len(samples), np.float32)
    raw.append(samples)
    return raw


@pytest.mark.parametrize("channels", range(1, 18))
def test_every_channel_keeps_its_own_values_however_many_there_are(channels):
    rms, angles = 1.0 + np.arange(channels), 0.3 * np.arange(channels)
    raw = buffer_of(
        2**0.5 * rms[:, None] * np.cos(2 * np.pi * (np.arange(800) - 20.4) / 64.1 + angles[:, None])
    )
    analyser = Analyser(channels, 3200, 50, 1, False, False, None, interpolation_table(64))
    (values,), (phasors,) = analyser.analyse(raw, np.array([20.4, 661.4]), 10, np.array([True]))
    assert phasors == pytest.approx(rms * np.exp(1j * angles), rel=1e-4)
    assert values[:, 1] == pytest.approx(rms**2, rel=1e-4)
    assert values[:, MEAN_SQUARE] == pytest.approx(rms**2, rel=1e-4)
    assert values[:, POWER] == pytest.approx(rms * np.cos(angles), abs=1e-3)


def test_the_decimator_agrees_with_a_plain_convolution_however_it_is_cut():
    samples = np.random.default_rng(0).normal(size=(4, 3000))
    decimator, taps = Decimator(buffer_of(samples), 2, 3200, 50), lowpass(0.22 / 8, 0.76 / 8, 90)
    for end in (10, 110, 301, 310, 1777, 3000):
        decimator.advance(end)
    for series, rows in ((decimator.signals, samples), (decimator.squares, samples[:2] ** 2)):
        expected = np.array([np.convolve(row, taps, "same")[::8] for row in rows])
        assert series.end > 365
        assert series.view(series.start, series.end) == pytest.approx(
            expected[:, series.start : series.end], abs=1e-5
        )


def test_a_kernel_runs_where_no_cache_can_be_written(tmp_path):
    """Files stand where the cache folders would go, which stops root as well."""
    (tmp_path / "__pycache__").touch()
    (tmp_path / "loop.py").write_text(
        "from pqnet_edge.dsp.compiled import kernel\nprint(kernel(lambda x: x + 1)(1))\n"
    )
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "loop.py"))
    done = subprocess.run(
        [sys.executable, tmp_path / "loop.py"], env=environment, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("2\n", "")
