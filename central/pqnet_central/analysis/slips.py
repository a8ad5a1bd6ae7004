"""Signs that a file went to the wrong point, or that its meter's clock was wrong."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pqnet_central.analysis.compliance.names import listed
from pqnet_central.analysis.compliance.statistics import Floats
from pqnet_schema.doubts import DoubtKind
from pqnet_schema.network import Point
from pqnet_schema.offsets import offset_text
from pqnet_schema.records import INTERVAL_SECONDS
from pqnet_schema.text import folded

Levels = Mapping[str, Sequence[float]]
"""The 5th, 50th and 95th percentile of `voltage`, `current` and `flicker`, where a day's values exist."""

A_DAY = 144  # intervals
LONGEST_LAG = 26 * 6  # intervals: any time zone, a.m. for p.m., or the wrong day
_SHORTEST_NAME = 4  # letters; "1" or "a" may stand in any site's name
# Two weeks of one site overlap in their bands. These say how far apart the medians must lie as well.
_APART = {"voltage": 1.01, "current": 2.0, "flicker": 2.0}
_OTHER_LOAD = 5.0  # by itself: more than a season or a holiday does
_FLOORS = {"voltage": 1.0, "current": 1.0, "flicker": 0.1}  # below these, ratios are of noise
_WORDS = {"voltage": "{:.4g} V", "current": "{:.3g} A", "flicker": "Pst {:.2f}"}
# Of the 10-minute frequency at two places in one synchronous area. Half an interval of lag still leaves this.
_SAME_GRID = 0.75
_CLEARLY_BETTER = 0.2


@dataclass(frozen=True)
class Slip:
    """`text` goes into reports, which customers read, so only `detail` names other points."""

    kind: DoubtKind
    text: str
    detail: str = ""
    other_import: int | None = None  # which may be the wrong one instead
    offset: float | None = None  # seconds to add to the times


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", folded(name))


def same_name(one: str, other: str) -> bool:
    return "".join(_words(one)) == "".join(_words(other))


def _naming(site: str, point: Point) -> int:
    """How well `site` names the point: 0 if not, and more for the longer of two names that it holds."""
    best, words = 0, set(_words(site))
    for name in filter(None, (point.id, point.name)):
        letters = len("".join(_words(name)))
        if letters and (same_name(site, name) or (letters >= _SHORTEST_NAME and set(_words(name)) <= words)):
            best = max(best, letters)
    return best


def names_point(sites: Collection[str], point: Point) -> bool:
    return any(_naming(site, point) for site in sites)


def site_slip(
    stated: Collection[str], point: Point, earlier: Collection[str], others: Sequence[Point]
) -> Slip | None:
    """`earlier` are the sites that the point's files have named so far; if none, these must agree."""
    usual = earlier or [site for site in stated if not _naming(site, point)][:1]
    for site in stated:
        if any(same_name(site, each) for each in earlier):
            continue
        own, best = _naming(site, point), max(others, key=lambda each: _naming(site, each), default=None)
        if best and _naming(site, best) > own:
            detail = f"It names {site!r}, which is the point {best.id!r}."
            return Slip(DoubtKind.WRONG_POINT, "The file names another site.", detail)
        if not own and not any(same_name(site, each) for each in usual):
            detail = f"It names {site!r}; this point's other files name {_quoted(usual)}."
            return Slip(DoubtKind.WRONG_POINT, "The file names another site.", detail)
    return None


def serial_slip(
    stated: Collection[str], earlier: Collection[str], stood_at: Mapping[str, str]
) -> Slip | None:
    """`stood_at` has the other point at which a campaign puts a serial number during the file's time."""
    earlier = earlier or list(stated)[:1]
    for serial in stated:
        if serial in stood_at:
            detail = f"A campaign puts {serial!r} at the point {stood_at[serial]!r} then."
            return Slip(DoubtKind.WRONG_POINT, "The file's instrument stood at another point.", detail)
        if earlier and not any(same_name(serial, each) for each in earlier):
            detail = f"Its serial number is {serial!r}; this point's other files have {_quoted(earlier)}."
            return Slip(DoubtKind.WRONG_POINT, "The file comes from another instrument.", detail)
    return None


def _quoted(names: Collection[str]) -> str:
    return listed([repr(name) for name in sorted(set(names))[:3]], "and")


def _ratio(name: str, one: Levels, other: Levels) -> float:
    low, high = sorted(max(levels[name][1], _FLOORS[name]) for levels in (one, other))
    return high / low


def _unlike(one: Levels, other: Levels) -> list[str]:
    return [
        name
        for name, apart in _APART.items()
        if name in one and name in other and _ratio(name, one, other) >= apart
        if one[name][0] > other[name][2] or other[name][0] > one[name][2]
    ]


def _alike(one: Levels, other: Levels) -> bool:
    """Each median lies in the other's band."""
    pairs = ((one, other), (other, one))
    return one.keys() == other.keys() and all(a[n][0] <= b[n][1] <= a[n][2] for a, b in pairs for n in one)


def differs(levels: Levels, history: Levels) -> bool:
    """Flicker alone is never a sign: a new source of it is what the monitor is there to find."""
    return bool(set(_unlike(levels, history)) - {"flicker"})


def level_slip(levels: Levels, history: Levels, others: Mapping[str, Sequence[Levels]]) -> Slip | None:
    """One quantity may step at any site. Two at once, or a step onto another point's values, is a sign."""
    if not differs(levels, history):
        return None
    unlike = _unlike(levels, history)
    fitting = [point for point, known in others.items() if any(_alike(levels, each) for each in known)]
    other_load = "current" in unlike and _ratio("current", levels, history) >= _OTHER_LOAD
    if len(unlike) < 2 and not other_load and not (fitting and len(levels) > 1):
        return None
    here, usual = (
        listed([_WORDS[n].format(each[n][1]) for n in unlike], "and") for each in (levels, history)
    )
    text = f"The file's values are unlike this point's: about {here}, where it has had {usual}."
    return Slip(DoubtKind.WRONG_POINT, text, f"They are like those of {_quoted(fitting)}." * bool(fitting))


def frequency_lag(own: Floats, other: Floats) -> int | None:
    """The intervals to add to the times of `own` so that it follows `other`; None if nothing shows.

    Both are on the 10-minute grid, with NaN in gaps; `other` reaches `LONGEST_LAG` further on each side.
    """
    windows = np.lib.stride_tricks.sliding_window_view(other, len(own))
    both = ~np.isnan(windows) & ~np.isnan(own)
    count = both.sum(axis=1)
    if count.max() < A_DAY:
        return None
    x, y = (np.where(both, each - np.nanmean(whole), 0) for each, whole in ((own, own), (windows, other)))
    with np.errstate(invalid="ignore", divide="ignore"):
        x, y = (np.where(both, each - (each.sum(axis=1) / count)[:, None], 0) for each in (x, y))
        match = (x * y).sum(axis=1) / np.sqrt((x * x).sum(axis=1) * (y * y).sum(axis=1))
    match = np.where((count >= A_DAY) & np.isfinite(match), match, 0)
    best = int(match.argmax())
    if match[best] < _SAME_GRID:
        return None
    if match[LONGEST_LAG] >= max(_SAME_GRID, match[best] - _CLEARLY_BETTER):
        return 0
    # A trend that repeats, as a test signal's does, fits at many lags.
    rivals = np.abs(np.arange(len(match)) - best) > 6
    clear = match[best] - max(match[rivals].max(), match[LONGEST_LAG]) >= _CLEARLY_BETTER
    return best - LONGEST_LAG if clear else None


def clock_slip(lags: Mapping[str, int]) -> Slip | None:
    """`lags` are against other points. Most of them must agree on one."""
    if not lags:
        return None
    lag, votes = Counter(lags.values()).most_common(1)[0]
    if not lag or 2 * votes <= len(lags):
        return None
    offset, witnesses = lag * INTERVAL_SECONDS, [point for point, each in lags.items() if each == lag]
    text = (
        "The meter's clock or time zone may be wrong: its frequency matches another point's when "
        f"{offset_text(offset)} is added to its times."
    )
    detail = f"Compared with {_quoted(witnesses)}" + (
        ", whose clock may be the wrong one." if votes == 1 else "."
    )
    return Slip(DoubtKind.WRONG_CLOCK, text, detail, offset=offset)
