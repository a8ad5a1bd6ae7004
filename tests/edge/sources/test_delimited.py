import re
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pqnet_edge.sources.timeline import SampleTimes
from pqnet_schema.errors import InputError
from tests.edge.sources.files import NAMES, START, csv_text, steady, stored, stream_of

VALUES = steady(0.1)
CLEAN = csv_text(VALUES)


def saved(folder, text, encoding="utf-8"):
    path = folder / "a.csv"
    path.write_bytes(text.encode(encoding))
    return path


def stamped(form, start=START):
    return csv_text(VALUES, [(start + timedelta(seconds=n / 1600)).strftime(form) for n in range(160)])


@settings(max_examples=80)
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|.", " ."]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", "Messung Süd 2026\n\n", "Model,DS1054\nPoints,160\n", "# logger 7\n"]),
    footer=st.sampled_from(["", "\n\n", ",,,,,,\n", "End of data\n", "\x1a"]),
    quoted=st.booleans(),
    trailing=st.booleans(),
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(
    tmp_path_factory, encoding, marks, newline, title, footer, quoted, trailing
):
    text = re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN) if quoted and marks[0] != " " else CLEAN
    text = text.replace("\n", ",\n") if trailing else text
    text = (title + text + footer).translate(str.maketrans(",.", marks)).replace("\n", newline)
    recording, values = stored(saved(tmp_path_factory.mktemp("x"), text, encoding))
    assert tuple(channel.name for channel in recording.channels) == NAMES
    assert recording.rate == pytest.approx(1600)
    np.testing.assert_allclose(values, VALUES, atol=1e-4)


@pytest.mark.parametrize(
    ("header", "first_column", "unit"),
    [
        ("x-axis,1,2\nsecond,Volt,Volt", lambda n: f"{n / 1600 - 0.05:+.6E}", "Volt"),
        ("Time,Channel A,Channel B\n(ms),(V),(V)\n", lambda n: f"{n / 1.6}", "V"),
        ("X,CH1,CH2,Start,Increment\nSequence,Volt,Volt,-5e-2,6.25e-4", str, "Volt"),
        (
            "Model,MSO54\nVertical Units,V,V\nSample Interval,6.25e-4\n\nTIME,CH1,CH2",
            lambda n: f"{n / 1600}",
            "V",
        ),
        ("Sample rate: 1.6 kHz\nU1 [kV],U2 [kV]", lambda n: "", "kV"),
        ("Sample rate (kHz),1.6\nindex,U1,U2", str, ""),
        ("Fs = 1600\nR,S", lambda n: "", ""),
        ("t_us,U1,U2", lambda n: f"{n * 625}", ""),
        ("", lambda n: f"{n / 1600}", ""),
    ],
)
def test_the_layouts_of_oscilloscopes_and_loggers(tmp_path, header, first_column, unit):
    recording, values = stored(
        saved(tmp_path, csv_text(VALUES[:2], [*map(first_column, range(160))], header=header))
    )
    assert (recording.rate, recording.channels[1].unit) == (pytest.approx(1600), unit)
    np.testing.assert_allclose(values, VALUES[:2], atol=1e-4)


def test_settings_beside_the_samples_are_left_aside(tmp_path):
    beside = ["Record Length,160,", "Sample Interval,6.25e-4,", "Source,CH1,"] + [",,"] * 157
    times = [f"{cells},{n / 1600}" for n, cells in enumerate(beside)]
    recording, values = stored(saved(tmp_path, csv_text(VALUES[:1], times, header="")))
    assert recording.rate == pytest.approx(1600)
    np.testing.assert_allclose(values, VALUES[:1], atol=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        stamped("%Y-%m-%dT%H:%M:%S.%fZ"),
        stamped("%Y-%m-%d %H:%M:%S.%f+02:00", START + timedelta(hours=2)),
        stamped("%d.%m.%Y %H:%M:%S.%f"),
        stamped("%m/%d/%y %I:%M:%S.%f %p"),
        stamped("%d %b %Y %H:%M:%S.%f"),
        "Date," + stamped("%d/%m/%Y,%H:%M:%S.%f"),
        csv_text(VALUES, [f"{START.timestamp() + n / 1600:.6f}" for n in range(160)]),
        "Start time: 2026-01-25 09:59:30\n" + CLEAN,
    ],
    ids=range(8),
)
def test_spellings_of_the_time(tmp_path, text):
    setup = stream_of(saved(tmp_path, text)).setup
    assert (setup.start, setup.rate) == (START, pytest.approx(1600, rel=1e-5))


def test_day_or_month_first_must_be_said(tmp_path):
    path = saved(tmp_path, stamped("03/04/2026 %H:%M:%S.%f"))
    with pytest.raises(InputError, match=r"line 2: 03/04/2026 is 03 April or 04 March; give --date-order"):
        stream_of(path)
    assert stream_of(path, date_order="month-first").setup.start.month == 3


def test_the_repeated_hour_must_be_settled(tmp_path):
    path = saved(tmp_path, stamped("2026-10-25 02:30:%S.%f"))
    with pytest.raises(InputError, match=r"--timezone \+0200 or --timezone \+0100"):
        stream_of(path, timezone="Europe/Berlin")
    assert stream_of(path, timezone="+0100").setup.start.hour == 1


def test_a_time_column_that_contradicts_the_signal_asks_for_the_rate(tmp_path):
    path = saved(tmp_path, csv_text(steady(), rate=1.6))
    with pytest.raises(InputError, match=r"runs at 0.05.* Hz.*--rate \(about 1600 for 50 Hz"):
        stream_of(path)
    assert stream_of(path, rate=1600).setup.nominal_frequency == 50


def test_empty_cells_are_missing_samples_and_thousands_are_grouped(tmp_path):
    text = "t;U;I\n0;1.234,5;1\n0,001;;2\n0,002;N/A;3\n0,003;-12 000,25;4\n0,004;5,5;5\n"
    np.testing.assert_array_equal(
        stored(saved(tmp_path, text))[1][0], [1234.5, np.nan, np.nan, -12000.25, 5.5]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN[:-30], r"a.csv line 161: \d fields where 7 were expected; is the file cut off"),
        (CLEAN.replace("\n0.0500000,", "\n0.0500000,x"), "line 82: expected a number in field 2"),
        (CLEAN.replace("\n0.0006250,", "\n0.0006250,x"), "line 3: expected a number in field 2"),
        (CLEAN.replace("\n0.0000000,", "\n0.0000000,x"), "line 2: expected a number in field 2"),
        (CLEAN.replace("\n0.0500000,", "\nbuffer overrun\n0.0500000,"), "line 82: expected numbers"),
        (CLEAN.replace("\n0.0500000,", "\n0.0100000,"), "goes backwards at sample 81"),
        (csv_text(VALUES, [""] * 160, header=",".join(NAMES)), "no time column.*--rate"),
        ("Time,Ua\n", "no table of numbers"),
        (("1," * 2000 + "1\n") * 5, "the limit is 1024"),
        (CLEAN * 30 + "1" * 2_000_000, "longer than the limit"),
        (CLEAN.replace("\n0.0000000,", "\n#DIV/0!,"), "line 2: expected a number in field 1"),
        (re.sub(r"-([0-9.]+)", r"\1-", CLEAN), "line 2: expected a number in field 3"),
    ],
    ids=range(12),
)
def test_a_bad_file_names_the_place(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        stored(saved(tmp_path, text))


@settings(max_examples=60)
@given(
    st.lists(
        st.tuples(st.sampled_from([400, 960, 6400]), st.integers(20, 400), st.sampled_from([0, 0.01, 9])),
        min_size=1,
        max_size=5,
    ),
    st.integers(50, 700),
)
def test_runs_give_every_sample_its_time(stretches, piece):
    steps = np.concatenate(
        [np.r_[np.full(count - 1, 1 / rate), 1 / rate + gap] for rate, count, gap in stretches]
    )
    times = np.cumsum(steps) - steps
    timeline = SampleTimes("x")
    for first in range(0, len(times), piece):
        timeline.add(np.round(times[first : first + piece], 6))
    runs = timeline.runs()
    fitted = np.concatenate([run.offset + np.arange(run.samples) / run.rate for run in runs])
    np.testing.assert_allclose(fitted, times, atol=1e-5)
    assert len(runs) <= len(stretches)


@pytest.mark.parametrize("rate", [960, 6400])
def test_coarsely_written_stamps_are_not_gaps(rate):
    timeline = SampleTimes("x")
    timeline.add(np.round(np.arange(10 * rate) / rate, 3))
    (run,) = timeline.runs()
    assert run.rate == pytest.approx(rate, rel=1e-4)


def test_one_lost_row_is_a_gap():
    timeline = SampleTimes("x")
    timeline.add(np.delete(np.arange(1000), 400) / 1000)
    assert [(run.offset, run.samples) for run in timeline.runs()] == [(0, 400), (0.401, 599)]
