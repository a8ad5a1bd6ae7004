"""SEL's compressed event reports."""

import re
from datetime import timedelta

import numpy as np
import pytest

from pqnet_schema.errors import InputError
from tests.edge.sources.files import START, joined, mains, steady, stored, stream_of, write_cev

SUPPLY = {"volts": 7967, "amperes": 300, "hertz": 59.9}


def report(folder, per_cycle=16, **options):
    values = steady(15 / 59.9, per_cycle * 59.9, **SUPPLY)
    return write_cev(
        folder / "a.cev", values, per_cycle=per_cycle, hertz=59.9, trigger=4 * per_cycle, **options
    )


@pytest.mark.parametrize(("per_cycle", "peaks"), [(4, False), (16, False), (32, False), (32, True)])
def test_a_report_gives_primary_waves_from_its_first_sample(tmp_path, per_cycle, peaks):
    stream = stream_of(report(tmp_path, per_cycle, peaks=peaks, rms_current=300))
    seconds, values = joined(stream)
    np.testing.assert_allclose(values, mains(seconds, **SUPPLY), atol=0.2)
    assert (stream.setup.nominal_frequency, round(stream.setup.nominal_voltage)) == (60, 7967)
    assert abs(stream.setup.start - START) < timedelta(milliseconds=1)
    assert ("harmonics mean nothing" in " ".join(stream.setup.assumptions)) == (per_cycle == 4)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\r\n", "\r").encode(),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: f"=>CEV 1\r\n\x02{text}\x03\r\n=>".encode(),
        lambda text: text.replace('"', "").replace(",", ";").replace(".", ",").encode(),
    ],
)
def test_a_report_reads_the_same_however_it_is_saved(tmp_path, save):
    path = report(tmp_path)
    expected = stored(path)[1]
    path.write_bytes(save(path.read_bytes().decode()))
    np.testing.assert_array_equal(stored(path)[1], expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace("\n0.0000,", "\n9.0000,", 1), "line 8: the checksum is wrong"),
        (lambda text: "\n".join(text.split("\n")[:107]), "cut off after sample 100 of 240"),
        (lambda text: re.sub(r'"\w{4}"\n', "\n", text).replace("59.90", "x"), "a number for FREQ"),
        (lambda text: text[:150], "TRIG"),
    ],
)
def test_damage_is_refused_with_its_place(tmp_path, change, message):
    path = report(tmp_path)
    path.write_text(change(path.read_text()))
    with pytest.raises(InputError, match=message):
        stored(path)
