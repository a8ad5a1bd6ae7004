"""A site's week as three vendors export it, with their headings, flags, stamps and spellings."""

from datetime import datetime, timedelta

import numpy as np

MONDAY = datetime.fromisoformat("2026-01-19")
PHASES = (1, 2, 3)


def site_week(seed, rows=1008, *, pst=0.4, orders=50):
    """Rows x phases of each quantity; `harmonics` has the orders 1 to `orders` in percent."""
    random = np.random.default_rng(seed)

    def around(middle, spread):
        return middle + spread * random.uniform(-1, 1, (rows, 3))

    usual = {3: 1.2, 5: 2.4, 7: 1.1}
    harmonics = {n: around(usual.get(n, 0.1), 0.08) for n in range(2, orders + 1)}
    volts, amperes = around(231, 4), around(random.uniform(30, 200), 20)
    return {
        "volts": volts,
        "amperes": amperes,
        "watts": 0.9 * volts * amperes,
        "pst": around(pst, 0.1),
        "thd": np.sqrt(sum(each**2 for each in harmonics.values())),
        "harmonics": {1: np.full((rows, 3), 100.0)} | harmonics,
        "hertz": around(50, 0.04)[:, 0],
        "unbalance": around(0.5, 0.2)[:, 0],
    }


def _by_phase(patterns, names=PHASES):
    return {
        pattern.format(name): values[:, at]
        for pattern, values in patterns.items()
        for at, name in enumerate(names)
    }


def _table(head, stamp, first, columns, delimiter, mark):
    form = delimiter.join(["%.3f"] * len(columns))
    rows = (
        f"{first + timedelta(minutes=10 * at):{stamp}}{delimiter}{(form % tuple(row)).replace('.', mark)}"
        for at, row in enumerate(np.column_stack(list(columns.values())).tolist())
    )
    return "\r\n".join([delimiter.join([head, *columns]), *rows, ""])


def sonel(week, first=MONDAY, serial="XX0000"):
    """Contents by the ends of their names. Times are local, one hour ahead of UTC."""
    volts = week["volts"]
    fundamental = volts / np.sqrt(1 + (week["thd"] / 100) ** 2)
    values = _by_phase(
        {"U L{} min [V]": volts - 2, "U L{} max [V]": volts + 2, "U L{} avg [V]": volts}
        | {"I *L{} avg [A]": week["amperes"], "Pst L{} inst [---]": week["pst"]}
        | {"P L{} avg [kW]": week["watts"] / 1000}
    ) | {"f avg [Hz]": week["hertz"], "U2/U1 Σ avg [%]": week["unbalance"]}
    spectrum = {f"U H {n} L{{}} avg [V]": each * fundamental / 100 for n, each in week["harmonics"].items()}
    harmonics = _by_phase({"THD U L{} avg [%]": week["thd"]} | spectrum)
    head = f"Analyzer:;PQM-711 ({serial})\r\nTime:;(UTC+1)\r\n\r\n;;'E';'P';'G';'T';'A';Date;Time (UTC+1)"
    stamp, end = ";; ; ; ; ; ;%Y-%m-%d;%H:%M:%S.004", first + timedelta(minutes=10)
    files = {".csv": values, "_Uharmo.csv": harmonics}
    return {name: _table(head, stamp, end, columns, ";", ",").encode() for name, columns in files.items()}


def eberle(week, first=MONDAY):
    volts = week["volts"]
    values = _by_phase(
        {"'UL{}_[V]'": volts, "'UL{}_min_[V]'": volts - 2, "'UL{}_max_[V]'": volts + 2}
        | {"'IL{}_[A]'": week["amperes"], "'Pst_UL{}'": week["pst"]}
    ) | {"'F_[Hz]'": week["hertz"], "'Unbalance_-_Voltage_(_Neg./Pos.)_[%]'": week["unbalance"]}
    spectrum = {f"'H{n}_UL{{}}_[%]'": each for n, each in week["harmonics"].items()}
    files = {".csv": values, "_Uharmo.csv": _by_phase({"'THDL{}_[%]'": week["thd"]} | spectrum)}
    head, stamp = "Date;Time;Flagging", "%Y/%m/%d;%H:%M:%S; "
    return {name: _table(head, stamp, first, columns, ";", ",").encode() for name, columns in files.items()}


def fluke(week, first=MONDAY):
    volts = week["volts"]
    spectrum = {f"Volts Harmonics{n} {{}}N Avg [%f]": each for n, each in week["harmonics"].items()}
    columns = _by_phase(
        {"Vrms ph-n {}N Min": volts - 2, "Vrms ph-n {}N Avg": volts, "Vrms ph-n {}N Max": volts + 2}
        | {"Current {} Avg": week["amperes"], "Pst {}N": week["pst"], "THD V {}N Avg": week["thd"]}
        | spectrum,
        "ABC",
    ) | {"Frequency Avg": week["hertz"], "Unbalance Vn Avg": week["unbalance"]}
    end = first + timedelta(minutes=10)
    return {".txt": _table("Date\tTime", "%m/%d/%Y\t%I:%M:%S %p", end, columns, "\t", ".").encode("utf-16")}


VENDORS = (sonel, eberle, fluke)
