"""The built-in rule sets, and a utility's own from a file."""

from functools import cache, lru_cache
from importlib.resources import files
from pathlib import Path

from pqnet_central.rules.model import RuleSet
from pqnet_schema.errors import InputError
from pqnet_schema.text import read_text
from pqnet_schema.toml_file import MAX_SETTINGS_BYTES, parse_toml, read_toml

RESERVED = ("en50160", "iec61000-3-7", "ieee519", "turkey")
"""Built in since 0.1. A store may hold a utility's own rules under a later name, and those then stay."""
BUILT_IN = (*RESERVED, "en50160-2022", "erec-p28", "ieee519-2022")


@cache
def built_in_text(name: str) -> str:
    return files("pqnet_central.rules").joinpath(f"{name}.toml").read_text(encoding="utf-8")


def built_in(name: str) -> RuleSet:
    return parse_rules(built_in_text(name))


@lru_cache(maxsize=64)
def parse_rules(text: str) -> RuleSet:
    return parse_toml(text, RuleSet, name="the stored rules")


def read_own_rules(path: Path) -> tuple[RuleSet, str]:
    """A utility's rules file, checked for loading, and its text."""
    rules = read_toml(path, RuleSet)
    if rules.name in BUILT_IN:
        raise InputError(
            f'{path}: name "{rules.name}" belongs to a built-in rule set; give your copy another'
        )
    return rules, read_text(path, None, MAX_SETTINGS_BYTES).content
