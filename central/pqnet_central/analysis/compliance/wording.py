"""A verdict's reason, and what else its reader must know, in plain words."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from pqnet_central.analysis.compliance.names import (
    family,
    list_quantities,
    listed,
    mid_sentence,
    quantity_title,
    statistic_title,
)
from pqnet_central.analysis.compliance.results import Basis, Check, Verdict
from pqnet_central.analysis.compliance.site import Site
from pqnet_central.rules.model import EMISSIONS, RuleSet
from pqnet_schema.network import Point


def reason(verdict: Verdict, checks: Sequence[Check], basis: Basis) -> str:
    ranked = sorted(checks, key=lambda check: check.gravity)
    if verdict == "fail":
        sentences = _why_failed(ranked, basis)
    elif verdict == "pass":
        sentences = _why_passed(ranked, basis)
    else:
        sentences = iter([f"No verdict under {basis.rules_title}: {_what_is_lacking(ranked, basis)}."])
    return " ".join(sentences)


def _why_failed(ranked: Sequence[Check], basis: Basis) -> Iterator[str]:
    worst, failed = ranked[0], [check for check in ranked if check.verdict == "fail"]
    yield f"Fails {basis.rules_title}: {_subject(worst)} {_breach(worst)}."
    if worst.usable_percent < basis.minimum_usable_percent:
        yield "Values are lacking, but the limit is broken whatever they were."
    if others := [check.quantity for check in failed if check.quantity != worst.quantity]:
        yield f"Also beyond a limit: {list_quantities(others)}."
    emission = [check.verdict for check in ranked if check.quantity in EMISSIONS]
    if emission and set(emission) == {"pass"}:
        yield "The customer's own emission kept its contractual limit."
    if all(check.status == "unconfirmed" for check in failed):
        yield "This rests on a limit that is unconfirmed."


def _why_passed(ranked: Sequence[Check], basis: Basis) -> Iterator[str]:
    nearest = ranked[0]
    judged = {check.quantity for check in ranked if check.verdict == "pass"}
    judged |= set(map(family, judged))
    lacking = [check.quantity for check in ranked if check.verdict == "not_measured"]
    never, partly = [q for q in lacking if q not in judged], [q for q in lacking if q in judged]
    yield f"Meets {basis.rules_title}{' in everything that was measured' if lacking else ''}."
    yield f"Nearest to its limit is {_subject(nearest)}: {_comparison(nearest)}."
    if never:
        yield f"Not judged: {list_quantities(never)}."
    if partly:
        yield f"Judged only in part: {list_quantities(partly)}."


def _what_is_lacking(ranked: Sequence[Check], basis: Basis) -> str:
    if not basis.records:
        return f"the week has no {'10-minute ' if basis.other_records else ''}records"
    if not ranked:
        return f"these rules set no limit for a point at {basis.settings['kv']:g} kV"
    undecided = [check for check in ranked if check.verdict == "insufficient_data"]
    if not undecided:
        return "none of the quantities that they limit could be judged"
    sparse = min(undecided, key=lambda check: check.usable_percent)
    if sparse.usable_percent >= basis.minimum_usable_percent:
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


def notes(checks: Sequence[Check], basis: Basis, site: Site, marks: dict[str, int]) -> Iterator[str]:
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
    yield from _voltage_notes([check for check in judged if check.quantity == "u_rms"], site)
    yield from _setting_notes(checks, site)


def wiring_notes(point: Point, site: Site, rules: RuleSet) -> Iterator[str]:
    """A round nominal voltage is usually one between lines. Says so where that would change the limits."""
    if point.bus is None and point.wiring == "phase" and point.nominal_voltage % 500 == 0:
        between_lines = replace(site, kv=point.nominal_voltage / 1000)
        if between_lines.limits(rules) != site.limits(rules):
            yield (
                f"The limits are those of {site.kv:g} kV, since {point.nominal_voltage:g} V is taken as "
                'phase to neutral. If it is between lines, set wiring = "line" for the point.'
            )


def _voltage_notes(voltage: Sequence[Check], site: Site) -> Iterator[str]:
    if hidden := max((check.flagged_beyond for check in voltage), default=0):
        yield (
            f"Flagged 10-minute voltages outside the limits, left out of the verdict: {hidden}. "
            "A voltage that stays too low or too high is flagged as one long dip or swell."
        )
    if voltage and {c.phase for c in voltage if c.exceeded_percent == 100} == {c.phase for c in voltage}:
        yield f"The voltage is never near {site.nominal_voltage:g} V. Is the point's nominal_voltage right?"


def _setting_notes(checks: Sequence[Check], site: Site) -> Iterator[str]:
    asked = {family(check.quantity) for check in checks}
    if any(site.contract_limit(quantity) and quantity not in asked for quantity in EMISSIONS):
        yield "The point has a contractual emission limit, which these rules do not judge; iec61000-3-7 does."
    row_known = site.short_circuit_current or site.generating
    if asked & {"i_tdd", "i_harmonics"} and not (site.demand_current and row_known):
        yield "Current limits need the point's demand_current and short_circuit_current."
