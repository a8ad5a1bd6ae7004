import os
import subprocess
import sys

import numpy as np
import pytest

from pqnet_edge.dsp.fourier import real_transform, tables


@pytest.mark.parametrize("size", [2**power for power in range(3, 16)])
def test_the_transform_agrees_with_numpy(size):
    points = np.random.default_rng(size).normal(size=(size, 8)).astype(np.float32)
    expected, lines = np.fft.rfft(points.astype(float), axis=0)[:-1], np.empty((size // 2, 16), np.float32)
    real_transform(points, *tables(size), lines)
    assert np.abs((lines[:, :8] + 1j * lines[:, 8:]) / 2 - expected).max() < 3e-6 * np.sqrt(size)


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
