"""Results as the plain values that a command's `--json` prints."""

import json
from collections.abc import Mapping
from typing import Any

from pydantic_core import to_json


def json_values(document: Mapping[str, Any]) -> dict[str, Any]:
    """Models and dataclasses become dictionaries, times and paths text, and NaN None."""
    values: dict[str, Any] = json.loads(to_json(document, inf_nan_mode="null"))
    return values
