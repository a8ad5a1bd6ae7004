"""One known week, written as a table in a drawn language, layout, set of units and form of time.

The headings here are written out by themselves, and do not come from the vocabulary that they test.
"""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from tests.central.imports.exports import workbook

ZONE = "Europe/Warsaw"
_KEYS = "code page|date|time|u_rms|i_rms|frequency|unbalance|harmonic|active_power|avg|min|max|flag"
_LANGUAGES = """\
cp1252|Date|Time|Voltage|Current|Frequency|Voltage unbalance|Voltage harmonic {}|Active power|Avg|Min|Max|Flag
cp1252|Datum|Uhrzeit|Spannung|Strom|Frequenz|Spannungsunsymmetrie|{}. Harmonische Spannung|Wirkleistung|\
Mittelwert|Minimum|Maximum|Markierung
cp1252|Date|Heure|Tension|Courant|Fréquence|Déséquilibre de tension|Harmonique {} de tension|\
Puissance active|moy.|min.|max.|Marquage
cp1252|Fecha|Hora|Tensión|Corriente|Frecuencia|Desequilibrio de tensión|Armónico de tensión {}|\
Potencia activa|media|mín.|máx.|Marca
cp1252|Data|Hora|Tensão|Corrente|Frequência|Desequilíbrio de tensão|Harmônica {} de tensão|\
Potência ativa|média|mínima|máxima|Marcação
cp1252|Data|Ora|Tensione|Corrente|Frequenza|Squilibrio di tensione|Armonica {} di tensione|\
Potenza attiva|media|minima|massima|Contrassegno
cp1250|Data|Czas|Napięcie|Prąd|Częstotliwość|Asymetria napięcia|Harmoniczna {} napięcia|Moc czynna|\
śred.|min.|maks.|Flaga
cp1250|Datum|Čas|Napětí|Proud|Kmitočet|Nesymetrie napětí|{}. harmonická napětí|Činný výkon|\
průměr|min|max|Příznak
cp1250|Dátum|Čas|Napätie|Prúd|Frekvencia|Nesymetria napätia|{}. harmonická napätia|Činný výkon|\
Priem|Min|Max|Príznak
cp1254|Tarih|Saat|Gerilim|Akım|Frekans|Gerilim dengesizliği|Gerilim {}. harmonik|Aktif güç|\
Ort.|Min.|Maks.|Bayrak"""
LANGUAGES = [dict(zip(_KEYS.split("|"), row.split("|"), strict=True)) for row in _LANGUAGES.splitlines()]
_PHASES = ["L1 L2 L3", "A B C", "L1-N L2-N L3-N", "AN BN CN", "R S T"]
_DATES = ["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y"]
_CLOCKS = ["%H:%M", "%H:%M:%S", "%H:%M:%S.000", "%I:%M:%S %p", "%H:%M:%S %Z", "%H:%M:%S%z"]


def known_week(rows=1008):
    """By the record's names, in its units; harmonics in percent. The values need no more than 3 decimals."""
    random = np.random.default_rng(0)

    def around(middle, spread, decimals):
        return (middle + spread * random.uniform(-1, 1, rows)).round(decimals)

    week = {"frequency": around(50, 0.05, 2), "u_unbalance": around(0.6, 0.3, 2)}
    for phase in (1, 2, 3):
        volts, amperes = around(231, 5, 0), around(80, 40, 1)
        orders = {3: around(1, 0.5, 2), 5: around(3, 1, 2), 7: around(1.5, 0.5, 2)}
        own = {"u_rms": volts, "u_rms_min": volts - 3, "u_rms_max": volts + 2, "i_rms": amperes}
        own |= {"pst": around(0.5, 0.3, 2), "active_power": (0.9 * volts * amperes).round(-1)}
        own |= {"u_thd": np.sqrt(sum(each**2 for each in orders.values())).round(2)}
        own |= {f"u_h{order}": percent for order, percent in orders.items()}
        week |= {f"{name}_{phase}": values for name, values in own.items()}
    return week, random.random(rows) < 0.02


def drawn_export(random, week, flags):
    """The file, the options that its user would give, and the UTC start of its first interval."""
    words = random.choice(LANGUAGES)
    columns = _columns(random, words, week)
    first = random.choice([datetime(2026, *day, tzinfo=UTC) for day in ((1, 5), (3, 25), (7, 2), (10, 21))])
    stamps = random.choice(["start", "end"])
    times = [first + timedelta(minutes=10 * (row + (stamps == "end"))) for row in range(len(flags))]
    date, clock = random.choice(_DATES), random.choice(_CLOCKS)
    local = [each.astimezone(ZoneInfo(ZONE)) for each in times]
    keys = {words["date"]: [f"{t:{date}}" for t in local], words["time"]: [f"{t:{clock}}" for t in local]}
    if random.random() < 0.5:
        keys = {"/".join(keys): [" ".join(pair) for pair in zip(*keys.values(), strict=True)]}
    keys[words["flag"]] = ["X" if each else "" for each in flags]
    order = list(range(len(flags)))
    order = random.choice([order, order, order[::-1], random.sample(order, len(order))])
    random.shuffle(columns)
    cut = random.choice([len(columns), len(columns) // 2])
    delimiter, mark = random.choice([";,", ",.", "\t,", "\t.", ";."])
    unit_form = random.choice(["{} [{}]", "{} ({})", "row"])
    tables = [_rows(keys, part, order, mark, unit_form) for part in (columns[:cut], columns[cut:]) if part]
    options = {"stamps": stamps, "timezone": ZONE, "nominal_voltage": 230}
    if random.random() < 0.1:
        return workbook(**{f"S{number}": rows for number, rows in enumerate(tables)}), options, first
    titles = random.choice([[], [["Site:", "North"], []]])
    text = "".join(delimiter.join(row) + "\r\n" for rows in tables for row in titles + rows)
    case = random.choice([str, str, str.upper])
    encoding = random.choice(["utf-8", "utf-8-sig", "utf-16", words["code page"]])
    return case(text).encode(encoding), options, first


def _columns(random, words, week):
    """Heading, unit and values."""
    phases = random.choice(_PHASES).split()
    form = random.choice(["{0} {1} {2}", "{0}_{1}_{2}", "{2} {0} {1}", "{1} {0} ({2})"])
    mean = random.choice([words["avg"], ""])
    volt_unit, volt_scale = random.choice([("V", 1), ("kV", 1e3), ("", 1), ("", 1e3)])
    watt_unit, watt_scale = random.choice([("W", 1), ("kW", 1e3), ("", 1), ("", 1e3)])
    in_volts, stated = random.random() < 0.5, random.random() < 0.5
    columns = [(words["frequency"], "Hz", week["frequency"]), (words["unbalance"], "%", week["u_unbalance"])]
    for number, phase in enumerate(phases, 1):
        own = {name.removesuffix(f"_{number}"): values for name, values in week.items()}
        named = [
            (words["u_rms"], statistic, volt_unit, own[f"u_rms{suffix}"] / volt_scale)
            for statistic, suffix in ((mean, ""), (words["min"], "_min"), (words["max"], "_max"))
        ]
        named += [(words["i_rms"], mean, "A", own["i_rms"]), ("Pst", "", "", own["pst"])]
        named += [(words["active_power"], mean, watt_unit, own["active_power"] / watt_scale)]
        named += [(f"THD {words['u_rms']}", mean, "%", own["u_thd"])]
        percent = fundamental(week, number) / 100 if in_volts else 1
        unit = ("V" if in_volts else "%") * stated
        named += [(words["harmonic"].format(n), "", unit, own[f"u_h{n}"] * percent) for n in (3, 5, 7)]
        for name, statistic, unit, values in named:
            columns.append((form.format(name, phase, statistic).replace("()", "").strip(" _"), unit, values))
    return columns


def fundamental(week, phase):
    return week[f"u_rms_{phase}"] / np.sqrt(1 + (week[f"u_thd_{phase}"] / 100) ** 2)


def _rows(keys, columns, order, mark, unit_form):
    if unit_form == "row":
        rows = [[*keys, *(each[0] for each in columns)], [""] * len(keys) + [each[1] for each in columns]]
    else:
        rows = [[*keys, *(unit_form.format(name, unit) if unit else name for name, unit, _ in columns)]]
    cells = [*keys.values(), *([f"{v:.6g}".replace(".", mark) for v in each[2].tolist()] for each in columns)]
    return rows + [[column[row] for column in cells] for row in order]
