"""Which channels are the voltages and currents of which feeder."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from pqnet_edge.sources.recording import AnalogChannel
from pqnet_edge.sources.setup.names import (
    PhaseSet,
    Quantity,
    are_two_line_voltages,
    electrical_unit,
    is_computed_wave,
    phase_sets,
    quantities,
    trace_words,
)
from pqnet_edge.sources.setup.nominal import LOWEST_MAINS_VOLTS
from pqnet_edge.sources.setup.probe import Probe
from pqnet_edge.sources.setup.voltage_or_current import doubts_as_voltage

_HUM_VOLTS = 0.05


@dataclass(frozen=True)
class Feeder:
    """Channel indices in phase order; a current that was not recorded is None."""

    name: str
    voltage: tuple[int, ...]
    current: tuple[int | None, ...] = ()
    line_to_line: bool = False
    pairing_is_guessed: bool = False  # nothing ties these currents to this voltage
    currents_are_guessed: bool = False  # nothing says that these channels are currents at all


def find_feeders(channels: Sequence[AnalogChannel], probe: Probe) -> list[Feeder]:
    """Each set of currents with its busbar's voltages, and each busbar that has none; the likeliest first."""
    kinds = quantities(channels)
    derived = derived_channels(channels, probe)
    voltages, currents = (
        [index for index, kind in enumerate(kinds) if kind == wanted and index not in derived]
        for wanted in ("voltage", "current")
    )
    busbars = _busbars(channels, voltages, probe)
    if not busbars:
        return _by_signal_alone(channels, kinds, probe)
    phases = 3 if busbars[0].line_to_line and len(currents) > 2 else len(busbars[0].indices)
    circuits = _circuits(channels, currents, phases, probe)
    feeders = _pair(channels, busbars, circuits)
    feeders.sort(key=lambda feeder: (feeder.pairing_is_guessed, not _carries_load(feeder, probe)))
    used = {feeder.voltage for feeder in feeders}
    feeders += [
        Feeder(bus.label, bus.indices, (), bus.line_to_line) for bus in busbars if bus.indices not in used
    ]
    return _named_apart(feeders)


def derived_channels(channels: Sequence[AnalogChannel], probe: Probe) -> set[int]:
    """Those that the recorder worked out. A word such as `Freq` means nothing if a mains wave bears it."""
    words = [trace_words(channel) for channel in channels]
    waves = [
        each for index, each in enumerate(words) if probe.is_voltage_like(index) and not probe.is_slow[index]
    ]
    harmless = set().union(*waves)
    return {index for index, each in enumerate(channels) if is_computed_wave(each) or words[index] - harmless}


def _carries_load(feeder: Feeder, probe: Probe) -> bool:
    return any(index is not None and probe.kind(index) == "waveform" for index in feeder.current)


def _busbars(channels: Sequence[AnalogChannel], voltages: list[int], probe: Probe) -> list[PhaseSet]:
    volts = {index: _volts(channels[index], probe.level[index]) for index in voltages}
    live = [index for index in voltages if probe.is_voltage_like(index) and volts[index] > _HUM_VOLTS]
    # A dead conductor picks up a little of its neighbours' voltage.
    live = [index for index in live if volts[index] > LOWEST_MAINS_VOLTS] or live
    sets = [
        found
        for found in phase_sets(channels, voltages)
        if set(found.indices) & set(live) and not _in_phase([i for i in found.indices if i in live], probe)
    ]
    if sets:
        return [found for found in sets if not found.line_to_line] or sets
    if len(live) == 2 and _alike(live, probe) and probe.degrees_apart(*live) > 100:
        line_to_line = are_two_line_voltages(*(channels[index] for index in live))
        return [PhaseSet(tuple(live), channels[live[0]].name, line_to_line)]
    three = next(_three_phases(live, probe), ())
    if three:
        return [PhaseSet(three, channels[three[0]].name)]
    return [PhaseSet((index,), channels[index].circuit or channels[index].name) for index in live]


def _volts(channel: AnalogChannel, level: float) -> float:
    unit = electrical_unit(channel)
    return level * (unit[1] if unit else 1)


def _in_phase(indices: list[int], probe: Probe) -> bool:
    """U1, U2 and U3 may be one phase of three busbars."""
    return len(indices) > 1 and all(probe.degrees_apart(*pair) < 45 for pair in combinations(indices, 2))


def _alike(indices: Sequence[int], probe: Probe) -> bool:
    levels = np.abs(probe.phasors(indices))
    return bool(levels.min() > 0.7 * levels.max())


def _three_phases(live: list[int], probe: Probe) -> Iterator[tuple[int, ...]]:
    """Three channels of one size, a third of a turn apart: side by side, or each next to its current."""
    for step in (1, 2):
        for first in range(len(live) - 2 * step):
            three = tuple(live[first : first + 2 * step + 1 : step])
            if _alike(three, probe) and all(
                abs(probe.degrees_apart(*two) - 120) < 20 for two in combinations(three, 2)
            ):
                yield three


def _circuits(
    channels: Sequence[AnalogChannel], currents: list[int], phases: int, probe: Probe
) -> list[PhaseSet]:
    sets = [found for found in phase_sets(channels, currents) if not found.line_to_line]
    if phases == 3 and not sets:
        loaded = [index for index in currents if probe.is_voltage_like(index)]
        for three in _three_phases(loaded, probe):
            if not any(set(three) & set(found.indices) for found in sets):
                sets.append(PhaseSet(three, channels[three[0]].name, is_guessed=True))
    elif phases == 1:
        sets = [PhaseSet((index,), channels[index].circuit or channels[index].name) for index in currents]
        # Of the three phases of one feeder, nothing tells which belongs to this voltage.
        sets = [] if any(not found.label[-1].isdigit() for found in phase_sets(channels, currents)) else sets
    elif phases == 2:
        sets = [PhaseSet(tuple(currents), channels[currents[0]].name)] if len(currents) == 2 else []
    # An idle input with an offset looks like a trace of magnitudes too, but it has a phase label.
    inputs = {index for index in currents if probe.kind(index) != "slow" or channels[index].phase.isalnum()}
    return [found for found in sets if inputs & set(found.indices)] or sets


def _words(channels: Sequence[AnalogChannel], found: PhaseSet) -> set[str]:
    texts = [f"{channels[index].name} {channels[index].circuit}".lower() for index in found.indices]
    return set.intersection(
        *({*re.findall(r"[^\W_]+", text), *re.findall(r"\d+|[^\W\d_]+", text)} for text in texts)
    )


def _pair(
    channels: Sequence[AnalogChannel], busbars: list[PhaseSet], circuits: list[PhaseSet]
) -> list[Feeder]:
    """Currents go with the busbar whose names share most words with theirs."""
    busbar_words = [_words(channels, busbar) for busbar in busbars]
    shared = [[len(_words(channels, circuit) & words) for words in busbar_words] for circuit in circuits]
    closest = max(map(max, shared), default=0)
    feeders = []
    for circuit, scores in zip(circuits, shared, strict=True):
        busbar = busbars[scores.index(max(scores))]
        guessed = scores.count(max(scores)) > 1 or max(scores) == 0 < closest
        feeders.append(
            Feeder(
                circuit.label,
                busbar.indices,
                circuit.indices,
                busbar.line_to_line,
                guessed or circuit.is_guessed,
            )
        )
    return feeders


def _by_signal_alone(
    channels: Sequence[AnalogChannel], kinds: list[Quantity | None], probe: Probe
) -> list[Feeder]:
    """For channels with no telling name or unit, as in a WAV file."""
    if "voltage" in kinds:
        return []
    unknown = [index for index, kind in enumerate(kinds) if kind is None]
    live = [index for index in unknown if probe.is_voltage_like(index)]
    if not live:
        return []
    doubts = doubts_as_voltage(live, probe)
    likeliest = min(live, key=lambda index: doubts[index])
    # One phase may be the faulted one, so a set is judged by its middle channel.
    three = min(_three_phases(live, probe), key=lambda found: sorted(doubts[i] for i in found)[1], default=())
    is_fair = bool(three) and (likeliest in three or min(doubts[i] for i in three) == doubts[likeliest])
    voltage = three if is_fair else (likeliest,)
    others = [
        index for index in range(len(kinds)) if index not in voltage and probe.kind(index) == "waveform"
    ]
    if len(others) > len(voltage) == 3:
        others = list(next(_three_phases(others, probe), ()))
    current = tuple(others) if len(others) == len(voltage) else ()
    return [Feeder(channels[voltage[0]].name, voltage, current, currents_are_guessed=bool(current))]


def _named_apart(feeders: list[Feeder]) -> list[Feeder]:
    uses = Counter(feeder.name for feeder in feeders)
    return [
        replace(feeder, name=f"{feeder.name} ({number})") if uses[feeder.name] > 1 else feeder
        for number, feeder in enumerate(feeders, 1)
    ]
