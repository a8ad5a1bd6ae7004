"""Signals with known values, written in each format without the product's help."""

from datetime import UTC, datetime, timedelta

import numpy as np

from pqnet_edge.sources.formats.detection import open_recording
from pqnet_edge.sources.options import RecordingOptions
from pqnet_edge.sources.stream import open_streams

START = datetime(2026, 1, 25, 9, 59, 30, tzinfo=UTC)
NAMES = ("Ua", "Ub", "Uc", "Ia", "Ib", "Ic")
UNITS = ("V", "V", "V", "A", "A", "A")
_TYPES = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}


def mains(times, volts=230, amperes=10, hertz=50):
    """Three voltages, then three currents that lag by half a radian."""
    angles = 2 * np.pi * (hertz * np.asarray(times) - np.arange(3)[:, None] / 3)
    return np.sqrt(2) * np.vstack([volts * np.sin(angles), amperes * np.sin(angles - 0.5)])


def steady(seconds=0.5, rate=1600, **options):
    return mains(np.arange(round(seconds * rate)) / rate, **options)


def stored(path, **options):
    """The recording, and all its samples as stored."""
    recording = open_recording(path, RecordingOptions(**options))
    return recording, np.hstack([block.values for block in recording.blocks()])


def stream_of(*paths, **options):
    (stream,) = open_streams(paths, RecordingOptions(**options))
    return stream


def joined(stream):
    """Seconds since the stream's start, and voltages above currents."""
    blocks, setup = list(stream.blocks()), stream.setup
    origin = setup.start or blocks[0].time
    times = [(b.time - origin).total_seconds() + np.arange(b.voltage.shape[1]) / setup.rate for b in blocks]
    rows = [b.voltage if b.current is None else np.vstack([b.voltage, b.current]) for b in blocks]
    return np.concatenate(times), np.hstack(rows)


def write_comtrade(
    path, values, *, rate=1600, data_type="BINARY", revision=1999, names=NAMES, units=UNITS, rates=None,
    stamps=None, start=START, skews=None, ratings="1,1,P", status=3, tail=(), encoding="utf-8", first=1,
    hertz=50, trigger=0,
):  # fmt: skip
    """Writes a .cfg and its .dat, or a .cff. NaN becomes the format's mark of a missing sample."""
    channels, count = values.shape
    gains = np.maximum(np.nan_to_num(np.abs(values)).max(axis=1), 1e-9) / 30_000
    rates = [(rate, count)] if rates is None else rates
    form = "%m/%d/%y,%H:%M:%S.%f" if revision == 1991 else "%d/%m/%Y,%H:%M:%S.%f"
    lines = [
        "North,recorder" + ("" if revision == 1991 else f",{revision}"),
        f"{channels + status},{channels}A,{status}D",
    ]
    for n in range(channels):
        line = f"{n + 1},{names[n]},,,{units[n]},{gains[n]:.12g},0,{skews[n] if skews else 0},-32767,32767"
        lines.append(line if revision == 1991 else f"{line},{ratings}")
    lines += [f"{n + 1},trip {n},,,0" for n in range(status)]
    lines += [
        str(hertz),
        str(len(rates) if rates[0][0] else 0),
        *(f"{r},{last}" for r, last in rates),
        start.strftime(form),
        (start + timedelta(seconds=trigger)).strftime(form),
        data_type,
    ]
    config = "\r\n".join([*lines, *([] if revision == 1991 else ["1"]), *tail, ""]).encode(encoding)
    stamps = np.arange(count) * 1e6 / rate if stamps is None else stamps
    data = _data(values / gains[:, None], np.rint(stamps).astype(np.int64), data_type, status, first)
    if path.suffix == ".cff":
        middle = f"--- file type: HDR ---\r\nnotes\r\n--- file type: DAT {data_type}: {len(data)} ---\r\n"
        path.write_bytes(b"--- file type: CFG ---\r\n" + config + middle.encode() + data)
    else:
        path.write_bytes(config)
        path.with_suffix(".dat").write_bytes(data)
    return path


def _data(counts, stamps, data_type, status, first):
    channels, count = counts.shape
    numbers = first + np.arange(count)
    if data_type == "ASCII":
        table = np.vstack(
            [numbers, stamps, np.nan_to_num(np.rint(counts), nan=99999), np.zeros((status, count))]
        )
        return "".join(",".join(map(str, row)) + "\r\n" for row in table.T.astype(int).tolist()).encode()
    kind = np.dtype(_TYPES[data_type])
    fields = [("n", "<u4"), ("t", "<u4"), ("a", kind, (channels,)), ("s", "<u2", ((status + 15) // 16,))]
    records = np.zeros(count, fields)
    records["n"], records["t"] = numbers, stamps % 2**32
    records["a"] = (counts if kind.kind == "f" else np.nan_to_num(np.rint(counts), nan=np.iinfo(kind).min)).T
    return records.tobytes()


def csv_text(values, times=None, *, header="Time,Ua,Ub,Uc,Ia,Ib,Ic", rate=1600):
    times = [f"{n / rate:.7f}" for n in range(values.shape[1])] if times is None else times
    rows = [
        ",".join([*filter(None, [time]), *(f"{v:.4f}" for v in row)])
        for time, row in zip(times, values.T, strict=True)
    ]
    return "\n".join([*filter(None, [header]), *rows, ""])


def write_wav(path, values, rate=1600, subtype="PCM_16"):
    import soundfile

    soundfile.write(path, np.atleast_2d(values).T, rate, subtype)
    return path


def write_tdms(path, groups, rate=1600, segments=3):
    from nptdms import ChannelObject, TdmsWriter

    timing = {"wf_increment": 1 / rate, "wf_start_time": np.datetime64(START.replace(tzinfo=None))}
    with TdmsWriter(path) as writer:
        for group, values in groups.items():
            for part in np.array_split(values, segments, axis=1):
                rows = zip(NAMES, UNITS, part, strict=False)
                writer.write_segment(
                    [ChannelObject(group, n, v.copy(), {"unit_string": u, **timing}) for n, u, v in rows]
                )
    return path


def sv_frames(
    values, *, name="MU01", rate=4000, first=0, per_frame=1, synchronised=True, invalid=(), simulated=False
):
    """Frames of the 9-2LE data set with their arrival times; sample 0 is taken at START."""
    from open61850 import ethernet, sv

    words = np.zeros((values.shape[1], 8, 2), ">i4")
    words[:, :3, 0], words[:, 4:7, 0] = np.rint(values[3:].T * 1000), np.rint(values[:3].T * 100)
    words[list(invalid), 4, 1] = 1
    asdus = [
        sv.SvAsdu(name, (first + n) % rate, 1, 2 * synchronised, row.tobytes()) for n, row in enumerate(words)
    ]
    addresses = {"dst_mac": "01:0c:cd:04:00:01", "src_mac": "02:00:00:00:00:01", "app_id": 0x4000}
    frames = []
    for n in range(0, len(asdus), per_frame):
        apdu = sv.encode_sv_pdu(sv.SvPDU(asdus[n : n + per_frame]))
        frame = ethernet.build_frame(ethertype=0x88BA, apdu=apdu, reserved1=0x8000 * simulated, **addresses)
        delay = 0.001 + 0.0001 * (n * 7 % 3)
        frames.append((START.timestamp() + (first + n + per_frame - 1) / rate + delay, frame))
    return frames


def write_capture(path, frames):
    from open61850.pcap import PcapWriter

    with PcapWriter(path) as writer:
        for arrival, frame in frames:
            writer.write(frame, arrival)
    return path


def write_pqdif(path, *observed, rate=1600):
    from pqnet_schema.pqdif import ids, model
    from pqnet_schema.pqdif.writer import write_observations

    def channel(n, samples):
        unit, measured = (ids.Unit.VOLTS, 1) if n < 3 else (ids.Unit.AMPS, 2)
        series = model.Series(ids.ValueType.VAL, ids.Characteristic.INSTANTANEOUS, unit, samples)
        times = np.arange(len(samples)) / rate
        return model.Channel(f"channel {n}", ids.QuantityType.WAVEFORM, measured, n % 3 + 1, times, (series,))

    start, source = START.replace(tzinfo=None), model.Source("North")
    observations = [
        model.Observation(f"capture {k}", start, source, tuple(channel(*each) for each in enumerate(values)))
        for k, values in enumerate(observed)
    ]
    with path.open("wb") as file:
        write_observations(file, observations, name=path.name, created=start)
    return path


def write_cev(path, values, *, per_cycle=16, hertz=60, labels=None, trigger=0, peaks=False, rms_current=0):
    """Voltages above currents, in V and A, as SEL scales them: a sine's peak is its RMS value."""
    labels = labels or ["VA(kV)", "VB(kV)", "VC(kV)", "IA", "IB", "IC"]
    scaled = values / (1 if peaks else np.sqrt(2)) / [[1000 if "kV" in label else 1] for label in labels]
    at = START + timedelta(seconds=trigger / per_cycle / hertz)
    lines = [
        '"FID",',
        '"FID=SEL-351-5-R100-V0-Z001001-D20200101",',
        '"MONTH","DAY","YEAR","HOUR","MIN","SEC","MSEC",',
        f"{at.month},{at.day},{at.year},{at.hour},{at.minute},{at.second},{round(at.microsecond / 1000)},",
        '"FREQ","SAM/CYC_A","SAM/CYC_D","NUM_OF_CYC","EVENT","IA",',
        f'{hertz:.2f},{per_cycle},4,{values.shape[1] // per_cycle},"AG T",{rms_current},',
        "".join(f'"{label}",' for label in labels) + '"TRIG","TRIP 51G * *",',
    ]
    for n, row in enumerate(scaled.T):
        lines.append("".join(f"{value:.4f}," for value in row) + ('">"' if n == trigger else " ") + ',"C0",')
    text = "".join(f'{line}"{sum(line.encode()) % 65536:04X}"\r\n' for line in [*lines, '"SETTINGS",'])
    path.write_bytes(f'{text}"\r\nCTR := 120  PTR := 180\r\n","0000"\r\n'.encode())
    return path
