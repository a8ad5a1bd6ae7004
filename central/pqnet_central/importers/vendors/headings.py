"""What a column's heading says: its quantity, phase, statistic and unit.

A heading is read only if every word of it is known and the words make sense together. So an unknown
qualifier, as in `Voltage setpoint L1`, leaves the column unread and never passes for the voltage.
"""

import re
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

from pqnet_central.importers.column_keys import POWERS, ColumnKey, Interpretation, in_unit
from pqnet_central.importers.vendors.words import Concepts, fold, quantity_words, split_words
from pqnet_schema.records import QUANTITIES, Wiring

_BRACKETED_UNIT = re.compile(
    r"\[(?!l[123]|avg|min|max)([^\]]*)\]"
    r"|\((k?v|k?a|ma|hz|%[^)]*|[km]?(?:w|va|var)h?|p\.?u\.?|°c?|volts?|amps?|watts?|-*)\)"
)
_UNIT_IN_WORDS = re.compile(r"(?<=^v)(?:olts?|rms)$|(?<=^a)(?:mps?|mperes?|rms)$|(?<=w)atts?$|(?<=var)s$")
_HALF = re.compile(r"(?<![luv\d])1/2(?!\d)")
# The time that a value is taken over. `min` is a minute only where it cannot be the minimum.
_WINDOW = re.compile(
    r"\(\d+ ?(?:min|ms|s|sec)\)|(?<![^ (])\d+[- ]?(?:ms|sec|sek|cyc|cycles?)\b|(?<= )(?:1[05]min|10 ?s)\b"
)
_LETTER_PHASES = {"a": "1", "b": "2", "c": "3", "r": "1", "s": "2", "t": "3"}
_RST = frozenset("rst")
_LINE_PAIRS = {"12": 1, "21": 1, "23": 2, "32": 2, "31": 3, "13": 3}
_KINDS = {"voltage": "u", "current": "i"}
_STATISTICS = {"minimum": "_min", "maximum": "_max", "mean": "", "instant": ""}
_WIRINGS: dict[str, Wiring] = {"phase_to_neutral": "phase", "phase_to_phase": "line"}
# The concepts that name each quantity; * is the u of a voltage or the i of a current.
_NAMED_BY = {
    frozenset(concepts.split()): quantity
    for quantity, ways in {
        "*_rms": "",
        "frequency": "frequency",
        "pst": "pst, flicker pst, flicker short, flicker short pst",
        "plt": "plt, flicker plt, flicker long, flicker long plt",
        "pinst": "pinst, flicker pinst",
        "*_thd": "thd, thd harmonic",
        "i_tdd": "tdd",
        "*_harmonics": "harmonic",
        "*_interharmonics": "interharmonic",
        "*_unbalance": "unbalance, unbalance negative, negative",
        "*_unbalance_zero": "unbalance zero, zero",
        "active_power": "power, active, power active",
        "reactive_power": "reactive, power reactive",
        "apparent_power": "apparent, power apparent",
        "power_factor": "power_factor",
    }.items()
    for concepts in ways.split(",")
}
_MEASURES = frozenset().union(*_NAMED_BY)
_MEASURED_IN = {"v": "voltage", "kv": "voltage", "a": "current", "ka": "current", "ma": "current"}
_MEASURED_IN |= {"hz": "frequency", "w": "active", "kw": "active", "var": "reactive", "kvar": "reactive"}
_NO_PHASE, _TOTAL, _NEUTRAL = 0, -1, -2
NO_PLACE = "a record has no place for it"


@dataclass(frozen=True)
class Heading:
    """A heading that was understood. `found` is None if the column is to be left out, for `reason`."""

    quantity: str  # without its statistic; empty if it is none of a record's
    found: Interpretation | None = None
    reason: str = NO_PLACE
    phased: bool = False  # whether it names a phase
    rank: int = 0  # of two columns for one value, the one of lower rank is taken


def bracketed_unit(heading: str) -> str:
    """The last one, as a row of units is added at the end."""
    units = [(square or round_).strip() for square, round_ in _BRACKETED_UNIT.findall(fold(heading))]
    return _UNIT_IN_WORDS.sub("", units[-1]) if units else ""


@lru_cache(maxsize=16384)
def read_heading(folded: str, default_phase: int = 1, *, rst: bool = False) -> Heading | None:
    """`rst` lets R, S and T be phases; otherwise they are too easily something else."""
    unit = bracketed_unit(folded)
    if unit in ("a", "v") and f"({unit})" in folded and not re.search(r"\d|\b[abc]n?\b.*\(", folded):
        folded = folded.replace("(a)", " a ")  # `Voltage (A)` names a phase
        unit = bracketed_unit(folded)
    text, windows = _WINDOW.subn(" ", _HALF.sub(" halfcycle ", _BRACKETED_UNIT.sub(" ", folded)).strip())
    words = _without_minutes(split_words(text))
    readings = [each for each in quantity_words().readings(words) if rst or _RST.isdisjoint(each)]
    # Only where no word names the quantity does the unit do so, as in `L1-N (V)`.
    for implied in ((), (_MEASURED_IN.get(unit, "filler"),)):
        understood = [
            found
            for concepts in readings
            if not (implied and (_MEASURES | _KINDS.keys()) & set(concepts))
            if (found := _understand(concepts + implied, unit, default_phase, windows + len(implied)))
        ]
        if understood:
            # `Current A` is of phase A, not in amperes and of no phase.
            first = understood[0]
            # But the last letter of `Uunb` is no phase.
            rivals = (each for each in understood if not first.found or each.quantity == first.quantity)
            return next((each for each in rivals if each.phased and (each.found or each is first)), first)
    return Heading("") if re.fullmatch(r"[km]?(?:w|va|var)h|°c?|deg", unit) else None


def _without_minutes(words: tuple[str, ...]) -> tuple[str, ...]:
    """In `avg 10 min` the statistic comes first."""
    for at in range(1, len(words) - 1):
        counted = words[at].isdigit() and words[at + 1] in ("min", "s")
        if counted and quantity_words().concepts(words[at - 1]) & _STATISTICS.keys():
            return words[:at] + words[at + 2 :]
    return words


def _understand(concepts: Concepts, unit: str, default_phase: int, rank: int) -> Heading | None:
    said = set(concepts)
    unit = unit or next((each[5:].replace("percent", "%") for each in concepts if each[:5] == "unit_"), "")
    kinds = {_KINDS[each] for each in said & _KINDS.keys()}
    order, concepts = _take_order(concepts)
    measures = said & _MEASURES - ({"thd"} if order is not None else set())
    stem = _NAMED_BY.get(frozenset(measures), "")
    if "unbalance" in stem:
        stem, concepts = _sequence(stem, said, unit, concepts)
        rank += 2 * (not kinds) + (measures == {"unbalance"} and "2" not in said)
        kinds = kinds or {"u"}
    quantity = stem.replace("*", min(kinds, default="*"))
    if "other" in said or ("fundamental" in said and quantity != "reactive_power"):
        return Heading("" if quantity[:1] in ("", "*") else quantity, phased=True)
    if measures & {"active", "reactive", "apparent", "power"} and measures & {"harmonic", "thd"}:
        return Heading("")
    statistics = {_STATISTICS[each] for each in said & _STATISTICS.keys()}
    conductors = _conductors(concepts)
    if not _fits(quantity, kinds, order) or len(statistics) > 1 or conductors is None:
        return None
    phase, wiring, repeats = conductors
    statistic = min(statistics, default="")
    if phase == _NEUTRAL and "unbalance" in quantity:
        return None  # the n of `Unbalance Vn` is the negative sequence
    if (quantity == "sequence" and phase > 0 and said.isdisjoint(_KINDS)) or (kinds == {"i"} and unit == "v"):
        return None  # the n of `L1-N (V)` is the neutral, and the a of `A-N (V)` the phase
    if phase == _NEUTRAL or quantity == "sequence":
        return Heading(quantity, phased=True)
    known = QUANTITIES.get(quantity + statistic)
    if known is None or (order is not None and order >= len(known.elements)):
        return Heading(quantity, phased=phase > 0)
    if known.per_phase and phase == _TOTAL:
        return Heading(quantity, reason="of all phases together")
    if not known.per_phase and phase > 0 and quantity != "frequency":
        return None
    meaning = ColumnKey(known.name, (phase or default_phase) if known.per_phase else None, order)
    meaning = meaning.wired(wiring)
    if wiring == "line" and known.per_phase and not meaning.wiring:
        return None
    found = in_unit(meaning, "%r" if "of_rms" in said else unit)
    rank += repeats + ("of_rms" in said) + 2 * ("instant" in said) + (0 if known.per_phase else max(phase, 0))
    rank += ("half_cycle" in said) * (-2 if statistic else 2) - ("fundamental" in said)
    return Heading(quantity, found, phased=phase > 0, rank=rank) if found else None


def _fits(quantity: str, kinds: set[str], order: int | None) -> bool:
    if not quantity or "*" in quantity or len(kinds) > 1:
        return False
    if quantity in (*POWERS, "power_factor"):
        return not kinds and order is None
    of_voltage = quantity in ("frequency", "pst", "plt", "pinst")
    return quantity.endswith("harmonics") == (order is not None) and not (of_voltage and kinds == {"i"})


def _take_order(concepts: Concepts) -> tuple[int | None, Concepts]:
    """The number that follows the word for a harmonic; else the only one that cannot be a phase's."""
    named = [at for at, each in enumerate(concepts) if each in ("harmonic", "interharmonic")]
    numbers = [at for at, each in enumerate(concepts) if each.isdigit()]
    if not named or any(second == first + 1 for first, second in pairwise(numbers) if first > named[0]):
        return None, concepts
    free = [at for at in numbers if at == 0 or concepts[at - 1] != "conductor"]
    # In `THD harmonic U1` or `Harmonic U3` the number is the phase.
    unbound = [at for at in free if at == 0 or concepts[at - 1] not in _KINDS]
    lettered = len(free) < len(numbers) or not _LETTER_PHASES.keys().isdisjoint(concepts)
    chosen = [at for at in numbers if at - 1 in named] or unbound or (free if lettered else [])
    if len(chosen) != 1:
        return None, concepts
    return int(concepts[chosen[0]]), concepts[: chosen[0]] + concepts[chosen[0] + 1 :]


def _sequence(stem: str, said: set[str], unit: str, concepts: Concepts) -> tuple[str, Concepts]:
    """A sequence is an unbalance only in percent. Beside `unbalance`, 2 and 0 name the sequence."""
    if "unbalance" not in said:
        return stem if unit.startswith("%") else "sequence", concepts
    rest = tuple(each for each in concepts if each not in ("0", "2"))
    return "*_unbalance_zero" if "0" in said else stem, rest


def _conductors(concepts: Concepts) -> tuple[int, Wiring | None, bool] | None:
    """The phase, the wiring, and whether the phase is named twice, as in `Van (V1)`."""
    numbers = [each for each in concepts if each.isdigit()]
    letters = [_LETTER_PHASES[each] for each in concepts if each in _LETTER_PHASES]
    stated = next((_WIRINGS[each] for each in concepts if each in _WIRINGS), None)
    names = {name for name in ("".join(numbers), "".join(letters)) if name}
    repeats = bool(numbers and letters)
    if numbers[1:] == numbers[:1] != []:
        names, repeats = names - {"".join(numbers)} | {numbers[0]}, True
    if "total" in concepts and not (names and "thd" in concepts):
        return _TOTAL, None, False
    if not names:
        return _NEUTRAL if "neutral" in concepts else _NO_PHASE, stated, False
    name = names.pop()
    if names:
        return None
    if name in ("1", "2", "3"):
        return int(name), stated or "phase", repeats
    # `U1 L2` is no pair of lines: the two would be written alike.
    before = {concepts[at - 1] == "conductor" for at, each in enumerate(concepts) if each.isdigit()}
    unlike = len(before) > 1 and concepts[concepts.index(numbers[0]) - 1] != "conductor"
    if name in _LINE_PAIRS and "neutral" not in concepts and not unlike:
        return _LINE_PAIRS[name], "line", repeats
    return {"4": (_NEUTRAL, None, False), "123": (_TOTAL, None, False)}.get(name)
