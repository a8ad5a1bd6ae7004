"""The feeder that the options ask for, or the reason why a recording has none."""

from dataclasses import replace

from pqnet_edge.sources.options import RecordingOptions
from pqnet_edge.sources.parts import find_named, listing
from pqnet_edge.sources.recording import LOWEST_RATE, Recording
from pqnet_edge.sources.setup.feeders import Feeder, find_feeders
from pqnet_edge.sources.setup.names import phase_sets, quantities
from pqnet_edge.sources.setup.probe import Probe, SignalError
from pqnet_schema.errors import InputError

ABSENT = ("-", "none")


def select_feeder(recording: Recording, probe: Probe, options: RecordingOptions) -> tuple[Feeder, list[str]]:
    """The feeder, and a note on the others where none was asked for."""
    feeders = find_feeders(recording.channels, probe)
    voltage = tuple(_index(recording, name) for name in options.voltage or ())
    current = tuple(
        None if name.lower() in ABSENT else _index(recording, name) for name in options.current or ()
    )
    names, notes = [feeder.name for feeder in feeders], []
    if voltage:
        if not options.force and not any(map(probe.is_voltage_like, voltage)):
            raise no_voltage(recording, probe, voltage)
        feeder = next((each for each in feeders if each.voltage == voltage), None) or _as_given(
            recording, voltage
        )
    elif not feeders:
        raise no_voltage(recording, probe)
    elif options.feeder is not None:
        feeder = feeders[find_named(names, options.feeder, "feeder", recording.path.name)]
    else:
        feeder = next((each for each in feeders if current and each.current == current), feeders[0])
        if len(feeders) > 1 and not current:
            notes.append(
                f"The first of {len(feeders)} feeders is measured; --feeder picks from: {listing(names)}. "
                "`pqnet measure --all-feeders` compares them."
            )
    if options.current is not None:
        feeder = _with_currents(feeder, current, recording)
    elif options.current_scale and (rest := _unlabelled_rest(recording, feeder)):
        feeder = replace(feeder, current=rest, currents_are_guessed=True)
    elif not any(each.current for each in feeders) and "current" in quantities(recording.channels):
        notes.append("The currents do not match the voltages phase for phase, and are left out (--current).")
    return _wired(feeder, options, recording.path.name), notes


def _unlabelled_rest(recording: Recording, feeder: Feeder) -> tuple[int, ...]:
    """A scale for currents says that there are some, even if no load draws any yet."""
    kinds = quantities(recording.channels)
    rest = tuple(
        index for index, kind in enumerate(kinds) if kind != "voltage" and index not in feeder.voltage
    )
    return rest if not feeder.current and len(rest) == len(feeder.voltage) else ()


def no_voltage(recording: Recording, probe: Probe, among: tuple[int, ...] = ()) -> SignalError:
    kinds = quantities(recording.channels)
    among = among or tuple(index for index, kind in enumerate(kinds) if kind == "voltage")
    among = among or tuple(index for index, kind in enumerate(kinds) if kind is None)
    name = recording.path.name
    if not among:
        return SignalError(
            f"{name} holds currents but no voltage; if a channel is one, name it with --voltage"
        )
    largest = max(among, key=lambda index: probe.level[index])
    channel, hertz, rate = recording.channels[largest].name, probe.frequency[largest], recording.rate
    if probe.is_sinusoid[largest] and not probe.is_voltage_like(largest):
        return SignalError(
            f"{name}: at the {rate:.6g} S/s that its times give, {channel} runs at "
            f"{hertz:.3g} Hz, which is no "
            f"mains frequency; if the times are in another unit or wrong, give --rate (about "
            f"{rate * 50 / hertz:.0f} for 50 Hz, {rate * 60 / hertz:.0f} for 60 Hz)"
        )
    if rate < LOWEST_RATE:
        return too_slow(recording)
    return SignalError(
        f"{name} shows no mains voltage: {channel} and the like hold no 50 or 60 Hz wave. `pqnet inspect` "
        "lists the channels; --voltage with --nominal-voltage and --force measures them anyway"
    )


def too_slow(recording: Recording) -> SignalError:
    return SignalError(
        f"{recording.path.name} is sampled at {recording.rate:.6g} S/s, and a waveform needs 400 or more; "
        "give --rate if that is wrong, or --cycle-rms if these are RMS values"
    )


def _index(recording: Recording, wanted: str) -> int:
    return find_named(
        [channel.name for channel in recording.channels], wanted, "channel", recording.path.name
    )


def _as_given(recording: Recording, voltage: tuple[int, ...]) -> Feeder:
    sets = phase_sets(recording.channels, voltage)
    name = sets[0].label if sets else recording.channels[voltage[0]].name
    return Feeder(name, voltage, line_to_line=bool(sets) and sets[0].line_to_line)


def _with_currents(feeder: Feeder, current: tuple[int | None, ...], recording: Recording) -> Feeder:
    recorded = [index for index in current if index is not None]
    sets = phase_sets(recording.channels, recorded)
    name = feeder.name if not sets or current == feeder.current else sets[0].label
    return Feeder(name, feeder.voltage, current if recorded else (), feeder.line_to_line)


def _wired(feeder: Feeder, options: RecordingOptions, name: str) -> Feeder:
    if options.wiring is not None:
        feeder = replace(feeder, line_to_line=options.wiring == "three_wire")
    phases, currents = len(feeder.voltage), len(feeder.current)
    used = [*feeder.voltage, *(index for index in feeder.current if index is not None)]
    if len(set(used)) < len(used):
        raise InputError(
            f"{name}: a channel is used twice; give both --voltage and --current, each channel once"
        )
    allowed = {"single_phase": (1,), "four_wire": (3,), "three_wire": (2, 3), None: (1, 2, 3)}[options.wiring]
    if phases not in allowed:
        wiring = f" --wiring {options.wiring.replace('_', '-')}" if options.wiring else " a point"
        raise InputError(
            f"{name}: {phases} voltage channels, and{wiring} takes {' or '.join(map(str, allowed))}; "
            "name them with --voltage"
        )
    if currents and currents != phases and not (feeder.line_to_line and currents in (2, 3)):
        raise InputError(
            f"{name}: {currents} current channels for {phases} voltages; give --current one for each phase, "
            "with - for a phase that has none"
        )
    return feeder
