"""What a channel's unit, phase label and name say about it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from pqnet_edge.sources.recording import AnalogChannel

Quantity = Literal["voltage", "current"]

SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "µs", "μs", "usec", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanoseconds"), 1e-9),
}
_UNIT = re.compile(
    r"(k|kilo|к|m|milli|м)?\s?(?:(v|volts?|в|伏)|(a|amps?|amp[eè]res?|а|安))(?:\s?(?:ac|pri|sec|pk))?"
)
_PREFIXES = {None: 1.0, "k": 1e3, "kilo": 1e3, "к": 1e3, "m": 1e-3, "milli": 1e-3, "м": 1e-3}
_VAGUE_UNITS = ("", "-", "none", "pu", "p.u.", "full scale", "counts")
_WORDS: dict[Quantity, re.Pattern[str]] = {
    "voltage": re.compile(r"volt|spannung|tensi|tensã|gerilim|napi[eę]|напряж|电压"),
    "current": re.compile(r"curr|strom|courant|corrente|corriente|ak[ıi]m|pr[aą]d|ток|电流"),
}
_SYMBOL = re.compile(r"(?<![a-z])(?:([uv])|i)(?:l?[abcrstyуавс0-9]n?|ab|bc|ca|rs|st|tr|l|ph)?(?![a-z])")
_LONG_SYMBOL = re.compile(r"^[^a-z]*(?:([uv])|i)[a-z]")
_COMPUTED_WAVE = re.compile(r"diff|bias|restr")
_TRACE = re.compile(r"(?<![a-z])(?:mag|magnitude|rms|angle|ang|thd|freq|[uvi]?dc)(?![a-z])|rms\b")
_NEUTRAL = re.compile(r"neutr|resid|earth|ground|(?<![a-z])3?[uvi][ _]?(?:[neg0o]|res|rsd)(?![a-z0-9])")
_NUMBERING = re.compile(r"^[a-z]?[0-9]+\s*[-:.]\s*")

_LINE_PHASES = ("abc", "rst", "ryb", "uvw", ("l1", "l2", "l3"), "123", "авс")
# Uab, Ubc, Uca; with the last named Uac; and Sepam's U21, U32, U13, which are U12, U23, U31 by another name.
# Letters come before digits, which more often number the feeders.
_LINE_SCHEMES = tuple(
    tuple(phases[first] + mark + phases[second] for first, second in pairs)
    for pairs in (((0, 1), (1, 2), (2, 0)), ((0, 1), (1, 2), (0, 2)), ((1, 0), (2, 1), (0, 2)))
    for phases in _LINE_PHASES
    for mark in ("", "-", "_")
    if pairs[0] == (0, 1) or phases[0][-1] == "1"
)
_PHASE_SCHEMES = (
    ("a", "b", "c"), ("r", "s", "t"), ("r", "y", "b"), ("r", "w", "b"), ("u", "v", "w"), ("а", "в", "с"),
    ("red", "yellow", "blue"), ("1", "2", "3"),
)  # fmt: skip


@dataclass(frozen=True)
class PhaseSet:
    """The channels of one measuring place, in phase order."""

    indices: tuple[int, ...]
    label: str
    line_to_line: bool = False
    is_guessed: bool = False  # only their angles make them a set, and their order gives the phases


def is_unit(text: str) -> bool:
    return text.lower() in SECONDS or bool(_UNIT.fullmatch(text.lower()))


def electrical_unit(channel: AnalogChannel) -> tuple[Quantity, float] | None:
    """Voltage or current, and the volts or amperes in one unit. A name may end in its unit: `Ua_kV`."""
    suffix = re.search(r"[_/ ]([km][va]|volts?|amps?)$", channel.name.lower())
    match = _UNIT.fullmatch(channel.unit.strip().lower() or (suffix[1] if suffix else ""))
    if match is None:
        return None
    return "voltage" if match[2] else "current", _PREFIXES[match[1]]


def is_computed_wave(channel: AnalogChannel) -> bool:
    """Named as a wave that a relay has worked out, such as a differential current."""
    return bool(_COMPUTED_WAVE.search(channel.name.lower()))


def trace_words(channel: AnalogChannel) -> set[str]:
    """The words in its name that suggest a trace of magnitudes, angles or the like."""
    return set(_TRACE.findall(channel.name.lower()))


def is_neutral(channel: AnalogChannel) -> bool:
    return channel.phase.upper() == "N" or bool(_NEUTRAL.search(channel.name.lower()))


def are_two_line_voltages(first: AnalogChannel, second: AnalogChannel) -> bool:
    one, other = first.name.lower(), second.name.lower()
    return any(scheme[0] in one and scheme[1] in other for scheme in _LINE_SCHEMES)


def quantities(channels: Sequence[AnalogChannel]) -> list[Quantity | None]:
    """By unit; by name only for a quantity that no unit speaks of."""
    by_unit = [unit[0] if (unit := electrical_unit(channel)) else None for channel in channels]
    found: list[Quantity | None] = []
    for channel, stated in zip(channels, by_unit, strict=True):
        is_electrical = stated or channel.unit.lower() in _VAGUE_UNITS
        named = _named_quantity(channel.name, bool(stated)) if is_electrical else None
        # An acquisition card gives the output of a current clamp in volts.
        found.append(named if named and named not in by_unit and stated != "current" else stated)
    return found


def _named_quantity(name: str, has_unit: bool) -> Quantity | None:
    name = name.lower()
    for quantity, words in _WORDS.items():
        if words.search(name):
            return quantity
    # The longest symbol counts: the I of "Bus I Ua" is a number.
    match = max([*_SYMBOL.finditer(name)][::-1], key=lambda found: len(found[0]), default=None)
    if match is None and not has_unit:
        match = _LONG_SYMBOL.search(name.replace("input", ""))
    return None if match is None else "voltage" if match[1] else "current"


def phase_sets(channels: Sequence[AnalogChannel], indices: Sequence[int]) -> list[PhaseSet]:
    """Sets of three phases: by the file's phase labels, then by names that differ in the phase only."""
    sets = list(_labelled_sets(channels, indices))
    for scheme in (*_LINE_SCHEMES, *_PHASE_SCHEMES):
        taken = {index for found in sets for index in found.indices}
        sets += _named_sets(channels, [index for index in indices if index not in taken], scheme)
    return sorted(sets, key=lambda found: found.indices)


def _labelled_sets(channels: Sequence[AnalogChannel], indices: Sequence[int]) -> Iterator[PhaseSet]:
    labels = [
        re.sub(r"^(ph(ase)? ?|[vi]|l(?=.n?$))(?=.)|(?<=.)-?[ng]$", "", channels[index].phase.lower())
        for index in indices
    ]
    for at in range(len(indices) - 2):
        three = tuple(indices[at : at + 3])
        scheme = tuple(labels[at : at + 3])
        if scheme in _LINE_SCHEMES or scheme in _PHASE_SCHEMES:
            # A label of A, B and C on channels named Uab, Ubc and Uca still means line voltages.
            by_name = any(list(_named_sets(channels, three, lines)) for lines in _LINE_SCHEMES)
            yield PhaseSet(
                three, _label([channels[index] for index in three]), by_name or scheme in _LINE_SCHEMES
            )


def _named_sets(
    channels: Sequence[AnalogChannel], indices: Sequence[int], scheme: tuple[str, ...]
) -> Iterator[PhaseSet]:
    names = {index: _NUMBERING.sub("", channels[index].name.lower())[:200] for index in indices}
    free: dict[str, list[int]] = {}
    for index, name in names.items():
        free.setdefault(name, []).append(index)
    for index, name in names.items():
        for match in re.finditer(re.escape(scheme[0]), name):
            siblings = [name[: match.start()] + phase + name[match.end() :] for phase in scheme]
            # U11 beside U12, U23 and U31 shows that the digits are a busbar and a phase.
            is_grid = scheme[0] in ("12", "21") and name[: match.start()] + "11" + name[match.end() :] in free
            if not is_grid and index in free[name] and all(free.get(sibling) for sibling in siblings):
                three = tuple(free[sibling].pop(0) for sibling in siblings)
                yield PhaseSet(three, _label([channels[each] for each in three]), scheme in _LINE_SCHEMES)
                break


def _label(three: list[AnalogChannel]) -> str:
    """The circuit that the file names, or else the words that the three names share."""
    if three[0].circuit and all(channel.circuit == three[0].circuit for channel in three):
        return three[0].circuit
    first, *others = (re.split(r"[\s_.:/-]+", channel.name) for channel in three)
    shared = [
        word for word in first if all(word in other for other in others) and not is_unit(word.strip("()[]"))
    ]
    return " ".join(word for word in shared if word.upper() not in ("", "I", "U")) or three[0].name
