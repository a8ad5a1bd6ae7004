"""Solves netlists in ngspice, and reads the true flicker from them with a plain flickermeter of its own."""

import hashlib
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

RATE = 1600
PARTS = Path(__file__).with_name("parts.lib").read_text("utf-8")
CACHE = os.environ.get("PQNET_TEST_SPICE_CACHE")  # a folder in which the tests keep what they have solved
needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")


def solve(netlist, cache=None):
    """Every saved vector at RATE, by name. With a `cache` folder, each netlist is solved only once."""
    kept = cache and Path(cache, f"{hashlib.sha256(netlist.encode()).hexdigest()[:24]}.npz")
    if kept and kept.exists():
        return dict(np.load(kept))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in.cir").write_text(netlist.replace(".include parts.lib", PARTS), "utf-8")
        Path(folder, ".spiceinit").write_text("set num_threads=1\n", "utf-8")
        command = ["ngspice", "-b", "-r", "out.raw", "in.cir"]
        run = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
        if run.returncode or "too small" in run.stderr:
            raise ArithmeticError(f"ngspice found no solution: {run.stderr[-300:]}")
        head, body = Path(folder, "out.raw").read_bytes().split(b"Binary:\n", 1)
    names = re.findall(r"(?m)^\t\d+\t(\S+)", head.decode())
    time, *columns = np.frombuffer(body).reshape(-1, len(names)).T
    even = np.arange(0, time[-1], 1 / (8 * RATE))
    waves = {
        name: signal.resample_poly(np.interp(even, time, column), 1, 8)[:-16].astype(np.float32)
        for name, column in zip(names[1:], columns, strict=True)
    }
    if kept:
        np.savez(kept.with_suffix(".part.npz"), **waves)
        kept.with_suffix(".part.npz").rename(kept)
    return waves


def true_pst(voltage, mains=50):
    """Pst of each phase from 20 s on, by IEC 61000-4-15 for the 230 V lamp."""
    square = voltage**2 / np.mean(voltage**2, axis=1, keepdims=True) - 1
    damping, w1, w2, w3, w4 = 2 * np.pi * np.array([4.05981, 9.15494, 2.27979, 1.22535, 21.9])
    poles = [*np.roots([1, 2 * damping, w1**2]), -w3, -w4]
    lamp = signal.zpk2sos(*signal.bilinear_zpk([0, -w2], poles, 1.74802 * w1 * w3 * w4 / w2, RATE))
    high = signal.butter(1, 0.05, "high", fs=RATE, output="sos")
    low = signal.butter(6, 0.7 * mains, fs=RATE, output="sos")
    weighted = signal.sosfilt(np.vstack([high, low, lamp]), square)
    smooth = signal.butter(1, 1 / (0.6 * np.pi), fs=RATE, output="sos")
    pinst = 1238400 / 4 * signal.sosfilt(smooth, weighted**2)[:, 20 * RATE :]
    levels = {0.0314: [0.1], 0.0525: [0.7, 1, 1.5], 0.0657: [2.2, 3, 4], 0.28: [6, 8, 10, 13, 17]}
    terms = (levels | {0.08: [30, 50, 80]}).items()
    return np.sqrt(sum(k * np.percentile(pinst, 100 - np.array(p), axis=1).mean(axis=0) for k, p in terms))
