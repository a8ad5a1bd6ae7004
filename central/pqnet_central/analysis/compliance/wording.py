"""A verdict's reason, and what else its reader must know, in plain words."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from pqnet_central.analysis.compliance.names import (
    VERDICT_WORDS,
    family,
    list_quantities,
    listed,
    mid_sentence,
    quantity_title,
    statistic_title,
)
from pqnet_central.analysis.compliance.results import Basis, Check, Verdict
from pqnet_central.analysis.compliance.site import Site
from pqnet_central.analysis.compliance.statistics import allowed_beyond
from pqnet_central.rules.model import EMISSIONS, RuleSet
from pqnet_schema.doubts import Doubt, Exclusion
from pqnet_schema.network import Point
from pqnet_schema.zones import time_zone


def reason(
    verdict: Verdict,
    checks: Sequence[Check],
    basis: Basis,
    doubts: Sequence[Doubt] = (),
    without_exclusions: Verdict | None = None,
) -> str:
    ranked = sorted(checks, key=lambda check: check.gravity)
    blocking = [doubt.sentence for doubt in doubts if doubt.blocks_pass]
    if verdict == "fail":
        sentences = list(_why_failed(ranked, basis))
    elif verdict == "pass":
        sentences = list(_why_passed(ranked, basis, len(doubts)))
    elif blocking and ranked and ranked[0].verdict == "pass":
        sentences = [
            f"No verdict under {basis.rules_title}: a doubt stands in the way of a pass.",
            blocking[0],
        ]
    else:
        sentences = [f"No verdict under {basis.rules_title}: {_what_is_lacking(ranked, basis)}."]
    if without_exclusions:
        sentences.append(
            f"With the excluded times put back, the verdict is: {VERDICT_WORDS[without_exclusions]}."
        )
    return " ".join(sentences)


def _why_failed(ranked: Sequence[Check], basis: Basis) -> Iterator[str]:
    worst, failed = ranked[0], [check for check in ranked if check.verdict == "fail"]
    yield f"Fails {basis.rules_title}: {_subject(worst)} {_breach(worst)}."
    if worst.accounted_percent < basis.minimum_usable_percent:
        yield "Values are lacking, but the limit is broken whatever they were."
    if others := [check.quantity for check in failed if check.quantity != worst.quantity]:
        yield f"Also beyond a limit: {list_quantities(others)}."
    emission = [check.verdict for check in ranked if check.quantity in EMISSIONS]
    if emission and set(emission) == {"pass"}:
        yield "The customer's own emission kept its contractual limit."
    if all(check.status == "unconfirmed" for check in failed):
        yield "This rests on a limit that is unconfirmed."


def _why_passed(ranked: Sequence[Check], basis: Basis, doubts: int) -> Iterator[str]:
    nearest = ranked[0]
    judged = {check.quantity for check in ranked if check.verdict == "pass"}
    judged |= set(map(family, judged))
    lacking = [check.quantity for check in ranked if check.verdict == "not_measured"]
    never, partly = [q for q in lacking if q not in judged], [q for q in lacking if q in judged]
    phases = sorted({check.phase for check in ranked if check.phase and check.verdict == "pass"})
    only = f", on phase{'s' * (len(phases) - 1)} {listed(list(map(str, phases)))} only" * (
        0 < len(phases) < 3
    )
    yield f"Meets {basis.rules_title}{' in everything that was measured' if lacking else ''}{only}."
    if never:
        yield f"Not judged: {list_quantities(never)}."
    if partly:
        yield f"Judged only in part: {list_quantities(partly)}."
    if left_out := _times_left_out(basis):
        yield f"Of {basis.intervals} intervals, not judged: {listed(left_out)}."
    yield from _decisive_flags(ranked)
    if doubts:
        yield f"See the notes for {doubts} doubt{'s' * (doubts > 1)} about the data."
    yield f"Nearest to its limit is {_subject(nearest)}: {_comparison(nearest)}."


def _times_left_out(basis: Basis) -> list[str]:
    flagged = basis.flagged_records - basis.sustained_records - basis.interrupted_records
    counts = {
        "missing": basis.intervals - basis.records,
        "flagged": max(flagged, 0) * basis.exclude_flagged,
        "in an interruption": basis.interrupted_records * basis.exclude_flagged,
        "excluded": basis.excluded_records,
    }
    return [f"{count} {why}" for why, count in counts.items() if count]


def _what_is_lacking(ranked: Sequence[Check], basis: Basis) -> str:
    if not basis.records:
        return f"the week has no {'10-minute ' if basis.other_records else ''}records"
    if not ranked:
        return f"these rules set no limit for a point at {basis.settings['kv']:g} kV"
    undecided = [check for check in ranked if check.verdict == "insufficient_data"]
    if not undecided:
        return "none of the quantities that they limit could be judged"
    sparse = min(undecided, key=lambda check: (check.accounted_percent, check.usable_percent))
    if sparse.questioned:
        return f"{sparse.questioned} values of {_subject(sparse)} are implausible, so they cannot be judged"
    if sparse.accounted_percent >= basis.minimum_usable_percent:
        if (left_out := sparse.flagged + sparse.excluded) > sparse.used:
            why = "flagged or excluded" if sparse.excluded else "flagged"
            return f"most values of {_subject(sparse)} are {why} ({left_out} of {sparse.expected})"
        if sparse.quantity == "frequency":
            return (
                f"10-minute means of the frequency were beyond its limit for {sparse.exceeded_percent:.3g} % "
                "of the time, but the limit is on 10-second values, and those are not recorded"
            )
        return f"the recorded 3-second values leave open whether {_subject(sparse)} kept its daily limit"
    share = f"only {math.floor(10 * sparse.usable_percent) / 10:g} %" if sparse.used else "none"
    return (
        f"{share} of the values of {_subject(sparse)} are "
        f"usable ({sparse.missing} missing, {sparse.flagged} flagged), "
        f"and {basis.minimum_usable_percent:g} % are needed"
    )


def _subject(check: Check) -> str:
    return mid_sentence(quantity_title(check.quantity)) + (f" on phase {check.phase}" if check.phase else "")


def _breach(check: Check) -> str:
    if check.period == "day":
        return f"broke its limit on {check.day}: {_comparison(check)}"
    allowed = f"{100 - check.percentile:g} % is" if check.percentile < 100 else "none is"
    return (
        f"was beyond its limit for {check.exceeded_percent:.3g} % of the measured time, where {allowed} "
        f"allowed; {_comparison(check)}"
    )


def _comparison(check: Check) -> str:
    assert check.value is not None and check.limit is not None
    unit = f" {check.unit}".rstrip()
    bound = "" if check.period == "week" else "at least " if check.verdict == "fail" else "at most "
    return (
        f"its {statistic_title(check.statistic)} is {bound}{figure(check.value, check.limit)}{unit} "
        f"against a limit of {figure(check.limit)}{unit}"
    )


def figure(value: float, beside: float | None = None) -> str:
    """Three or four digits; more where a value would otherwise look like the limit `beside` it."""
    whole_digits = math.floor(math.log10(value)) + 1 if value > 0 else 1
    for digits in range(max(whole_digits, 4 if value >= 10 else 3), 9):
        text = f"{value:.{digits}g}"
        if beside is None or value == beside or text != f"{beside:.{digits}g}":
            break
    return text


def notes(checks: Sequence[Check], basis: Basis, marks: dict[str, int]) -> Iterator[str]:
    if "simulation" in basis.origins:
        yield f"{'This week' if len(basis.origins) == 1 else 'Part of this week'} is simulated, not measured."
    judged = [check for check in checks if check.verdict != "not_measured"]
    if unconfirmed := [check.quantity for check in judged if check.status == "unconfirmed"]:
        yield f"Limits on {list_quantities(unconfirmed)} are unconfirmed: check them against their source."
    if basis.other_records:
        yield f"Records left out for not being whole 10-minute clock intervals: {basis.other_records}."
    if marks:
        counted = [f"{mark.replace('_', ' ')} ({count})" for mark, count in sorted(marks.items())]
        yield f"Records carry these marks, which alone do not leave them out: {listed(counted)}."
    yield from _flag_notes(judged, basis)


def exclusion_notes(exclusions: Sequence[Exclusion], zone: str) -> Iterator[str]:
    for each in exclusions:
        start, end = (f"{time.astimezone(time_zone(zone)):%Y-%m-%d %H:%M}" for time in (each.start, each.end))
        yield f"Excluded by {each.added_by or 'a person'} from {start} to {end}: {each.reason}"


def nominal_doubts(checks: Sequence[Check], point: Point, site: Site, rules: RuleSet) -> Iterator[str]:
    voltage = [check for check in checks if check.quantity == "u_rms" and check.verdict != "not_measured"]
    if voltage and {c.phase for c in voltage if c.exceeded_percent == 100} == {c.phase for c in voltage}:
        yield f"The voltage is never near {site.nominal_voltage:g} V. Is the point's nominal_voltage right?"
    # A round nominal voltage is usually one between lines.
    if point.bus is None and point.wiring == "phase" and point.nominal_voltage % 500 == 0:
        between_lines = replace(site, kv=point.nominal_voltage / 1000)
        if between_lines.limits(rules) != site.limits(rules):
            yield (
                f"The limits are those of {site.kv:g} kV, since {point.nominal_voltage:g} V is taken as "
                'phase to neutral. If it is between lines, set wiring = "line" for the point.'
            )


def _flag_notes(judged: Sequence[Check], basis: Basis) -> Iterator[str]:
    if hidden := max((check.flagged_beyond for check in judged if check.quantity == "u_rms"), default=0):
        yield (
            f"Flagged 10-minute voltages outside the limits, left out of the verdict: {hidden}. "
            "They are put down to an interruption, or to a dip or swell of up to a minute."
        )
    if basis.sustained_records and basis.exclude_flagged:
        yield (
            f"Flagged intervals that are judged all the same: {basis.sustained_records}. "
            "The voltage stayed low or high there for longer than a dip or swell lasts."
        )
    yield from _decisive_flags(judged)


def _decisive_flags(checks: Sequence[Check]) -> Iterator[str]:
    if decisive := [
        check.quantity for check in checks if check.quantity != "u_rms" and _kept_by_flags(check)
    ]:
        yield f"With the flagged values put back, these would be beyond a limit: {list_quantities(decisive)}."


def _kept_by_flags(check: Check) -> bool:
    if check.verdict != "pass" or not (check.flagged_beyond or check.exceeded_percent):
        return False
    beyond = round((check.exceeded_percent or 0) * check.used / 100) + check.flagged_beyond
    return beyond > allowed_beyond(check.percentile, check.used + check.flagged)


def setting_notes(checks: Sequence[Check], site: Site) -> Iterator[str]:
    asked = {family(check.quantity) for check in checks}
    if any(site.contract_limit(quantity) and quantity not in asked for quantity in EMISSIONS):
        yield "The point has a contractual emission limit, which these rules do not judge; iec61000-3-7 does."
    row_known = site.short_circuit_current or site.generating
    if asked & {"i_tdd", "i_harmonics"} and not (site.demand_current and row_known):
        yield "Current limits need the point's demand_current and short_circuit_current."
