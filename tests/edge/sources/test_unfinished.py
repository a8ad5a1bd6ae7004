"""Files that a recorder never closed or that are cut off, and times that are written too coarsely."""

from pathlib import Path

import numpy as np
import pytest

from tests.edge.sources import files
from tests.edge.sources.files import joined, steady, stored, stream_of

CASES = Path(__file__).with_name("cases")


def test_an_unclosed_tdms_file_gives_the_part_that_all_channels_have():
    stream = stream_of(CASES / "unclosed_last_segment.tdms")
    assert (stream.setup.current_channels, joined(stream)[1].shape) == (("Ia",), (2, 912))
    assert "never closed" in " ".join(stream.setup.assumptions)


def test_a_tdms_channel_of_another_length_is_named(tmp_path):
    from nptdms import ChannelObject, TdmsWriter

    with TdmsWriter(tmp_path / "a.tdms") as writer:
        rows = {"Ua": steady()[0], "Temperature": np.ones(5)}
        writer.write_segment([ChannelObject("g", *row, {"wf_increment": 1 / 1600}) for row in rows.items()])
    recording, values = stored(tmp_path / "a.tdms")
    assert values.shape == (1, 800) and "Temperature" in recording.notes[0]


def test_a_wav_header_with_no_lengths():
    recording, values = stored(CASES / "unfinished_header.wav")
    assert values.shape == (1, 1000) and "never closed" in recording.notes[0]


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "FLOAT"])
@pytest.mark.parametrize("counted", [0, 1200, 0xFFFFFFFF])
def test_a_wav_header_that_was_not_brought_up_to_date(tmp_path, subtype, counted):
    path = files.write_wav(tmp_path / "a.wav", steady()[:2] / 400, subtype=subtype)
    content = bytearray(path.read_bytes())
    at = content.index(b"data") + 4
    content[4:8], content[at : at + 4] = bytes(4), counted.to_bytes(4, "little")
    path.write_bytes(content + b"\x01")  # and a part of the next sample
    recording, values = stored(path)
    np.testing.assert_allclose(values, steady()[:2] / 400, atol=1e-4)
    assert "never closed" in recording.notes[0]


def test_a_flac_header_with_no_length(tmp_path):
    path = files.write_wav(tmp_path / "a.flac", steady(10)[0] / 400)
    content = bytearray(path.read_bytes())
    content[22:42] = bytes(20)  # the number of samples and their checksum
    path.write_bytes(content[:-10])
    recording, values = stored(path)
    assert values.shape[1] > 12_000 and "never closed" in recording.notes[0]
    np.testing.assert_allclose(values[0], steady(10)[0, : values.shape[1]] / 400, atol=1e-4)


def test_a_chunk_after_the_samples_is_no_samples(tmp_path):
    path = files.write_wav(tmp_path / "a.wav", steady()[0] / 400)
    path.write_bytes(path.read_bytes() + b"LIST\x04\0\0\0INFO")
    recording, values = stored(path)
    assert (values.shape, recording.notes) == ((1, 800), ())


@pytest.mark.parametrize(
    ("write", "unit"),
    [
        (lambda path, values: files.write_wav(path.with_suffix(".wav"), values / 400, 4000), 400),
        (lambda path, values: files.write_tdms(path, {"g": values}, 4000, segments=10), 1),
        (lambda path, values: files.write_comtrade(path, values, rate=4000), 1),
        (lambda path, values: files.write_capture(path, files.sv_frames(values)), 1),
        (lambda path, values: files.write_cev(path, values, per_cycle=80, hertz=50), 1),
    ],
)
def test_force_reads_what_a_cut_off_file_holds(tmp_path, write, unit):
    values = steady(0.3, 4000)
    path = write(tmp_path / "a.cff", values)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3 + 1])
    stream = stream_of(path, force=True, **({"scale": unit} if unit > 1 else {}))
    read = joined(stream)[1][:3]
    assert 700 < read.shape[1] <= 801 and "cut off" in " ".join(stream.setup.assumptions)
    np.testing.assert_allclose(read, values[:3, : read.shape[1]], atol=0.1)


def test_an_oscilloscope_writes_times_to_three_digits():
    setup = stream_of(CASES / "rounded_time_column.csv").setup
    assert (setup.nominal_voltage, setup.nominal_frequency) == (230, 50)


@pytest.mark.parametrize(("first", "form"), [(-0.103, ".2e"), (0, ".2e"), (0.9, ".4g"), (-0.1, ".3f")])
def test_rounded_times_give_the_rate(tmp_path, first, form):
    times = [format(first + n / 4854, form) for n in range(1000)]
    (tmp_path / "a.csv").write_text(files.csv_text(steady(1000 / 4854, 4854), times))
    (run,) = stored(tmp_path / "a.csv")[0].runs
    assert (run.rate, run.samples) == (pytest.approx(4854, rel=3e-4), 1000)
