"""Events with the waveforms that a meter captured."""

import math
from collections.abc import Iterable

import numpy as np

from pqnet_central.importers.conversion.events import DIP, SWELL, find_events
from pqnet_central.importers.reading import RmsProfile
from pqnet_central.importers.trend import FloatArray
from pqnet_schema.events import Event, Trace
from pqnet_schema.records import Origin

BEFORE_SECONDS, MOST_SAMPLES = 0.1, 10_000  # of an event's excerpt
SAME_EVENT_SECONDS = 3  # in the IEEE 1159.3 example, a dip's waveforms are stamped up to 2 s before it


def events_with_waveforms(
    captures: Iterable[list[RmsProfile]], nominal: float, origin: Origin
) -> list[Event]:
    """The meter's own events come first: a waveform is often shorter than the event that triggered it."""
    stated: list[list[RmsProfile]] = []
    sampled: list[list[RmsProfile]] = []
    for capture in filter(None, captures):
        (sampled if capture[0].waveform else stated).append(capture)
    events = find_events(stated, nominal, origin)
    spans = np.array([(each.start.timestamp(), each.end.timestamp()) for each in events]).reshape(-1, 2)
    changing = ([each for each in capture if _shows_change(each, nominal)] for capture in sampled)
    for event in find_events(changing, nominal, origin):
        near = (spans[:, 0] < event.end.timestamp() + SAME_EVENT_SECONDS) & (
            spans[:, 1] > event.start.timestamp() - SAME_EVENT_SECONDS
        )
        if not any(events[index].kind == event.kind for index in np.flatnonzero(near)):
            events.append(event)
    firsts, lasts = (np.array([capture[0].starts[end] for capture in sampled]) for end in (0, -1))

    def with_excerpt(event: Event) -> Event:
        start = event.start.timestamp()
        distances = np.maximum(firsts - start, start - lasts)
        if not sampled or distances.min() > SAME_EVENT_SECONDS:
            return event
        return event.model_copy(update={"excerpt": _excerpt(sampled[distances.argmin()], start)})

    return sorted(map(with_excerpt, events), key=lambda event: event.start)


def _shows_change(profile: RmsProfile, nominal: float) -> bool:
    """A phase that is evenly low or high throughout shows no event: it may be unconnected."""
    low, high = profile.lowest.min() / nominal, profile.highest.max() / nominal
    return bool((high >= DIP and low <= SWELL) or high - low > 1 - DIP)


def _excerpt(capture: list[RmsProfile], start: float) -> Trace:
    waveforms = {profile.phase: profile.waveform for profile in capture if profile.waveform}
    lead = next(iter(waveforms.values()))
    before = min(BEFORE_SECONDS * lead.rate, MOST_SAMPLES / 2)
    first = max(min(round((start - lead.start) * lead.rate - before), len(lead.voltage) - MOST_SAMPLES), 0)
    times = np.arange(first, min(first + MOST_SAMPLES, len(lead.voltage))) / lead.rate

    def samples(phase: int, values: FloatArray | None) -> list[float | None]:
        if values is None:
            return [None] * len(times)
        wanted = (times + (lead.start - waveforms[phase].start)) * waveforms[phase].rate
        at = wanted.clip(0, len(values) - 1)
        near = np.arange(int(at[0]), min(int(at[-1]) + 2, len(values)))
        read = np.where(np.abs(wanted - at) < 0.5, np.interp(at, near, values[near]), np.nan).round(2)
        return [None if math.isnan(value) else value for value in read.tolist()]

    phases = [(phase, waveforms.get(phase)) for phase in range(1, max(waveforms) + 1)]
    voltage = [samples(phase, each.voltage if each else None) for phase, each in phases]
    current = [samples(phase, each.current if each else None) for phase, each in phases]
    measured = any(each.current is not None for each in waveforms.values())
    return Trace(
        offset=lead.start - start + times[0],
        rate=lead.rate,
        voltage=voltage,
        current=current if measured else [],
    )
