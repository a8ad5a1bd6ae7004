"""The IEC 62586-2 cases of `cases/class_a.toml`, each at 50 and at 60 Hz."""

import tomllib
from collections.abc import Iterator
from functools import partial
from typing import Any

from pqnet.conformance.case import CASE_FILES, Case, Reading
from pqnet.conformance.class_a_checks import CHECKS, NEED_TRACES, Trial
from pqnet.conformance.supply import Supply


def cases() -> Iterator[Case]:
    document = tomllib.loads((CASE_FILES / "class_a.toml").read_text(encoding="utf-8"))
    for test in document["test"]:
        for index, variant in enumerate(test["case"]):
            for mains in (50, 60):
                fields = _at(mains, test.get("signal", {}) | variant)
                name, status = fields.pop("name"), fields.pop("status", test["status"])
                expect = fields.pop("expect", {})
                if isinstance(fields.get("harmonics"), str):
                    fields["harmonics"] = document["harmonic_sets"][fields["harmonics"]]
                scale = fields.pop("harmonic_scale", 1)
                fields["harmonics"] = {
                    order: scale * level for order, level in fields.get("harmonics", {}).items()
                }
                supply = Supply.model_validate({"mains": mains, "hertz": mains} | fields)
                yield Case(
                    group=test["group"],
                    name=f"{mains} Hz: {name}",
                    source=test["source"],
                    status=status,
                    run=partial(_run, supply, test["checks"], expect),
                    quick=supply.last < 100 or (index == 0 and mains == 50 and supply.last < 1000),
                )


def _at(mains: int, value: Any) -> Any:
    """With every `{at50 = ..., at60 = ...}` replaced by its value for these mains."""
    if isinstance(value, dict):
        return (
            value[f"at{mains}"] if "at50" in value else {key: _at(mains, each) for key, each in value.items()}
        )
    return [_at(mains, each) for each in value] if isinstance(value, list) else value


def _run(supply: Supply, checks: list[str], expect: dict[str, Any]) -> list[Reading]:
    trial = Trial(supply, supply.measure(trace=not NEED_TRACES.isdisjoint(checks)), expect)
    return [reading for check in checks for reading in CHECKS[check](trial)]
