"""Lets an agent deliver to a centre of an earlier release, which refuses the fields that it does not know."""

import json
import logging
import re
import time
from collections.abc import Sequence

from pqnet_schema.wire import Outcome

log = logging.getLogger(__name__)

_UNKNOWN_FIELD = re.compile(r"(\w+): Extra inputs are not permitted")
_ASK_AGAIN_SECONDS = 600  # so an upgraded centre gets whole records from the next one on


class UnknownFields:
    """The fields of a record that the centre has lately refused as unknown."""

    def __init__(self) -> None:
        self._names: set[str] = set()
        self._logged: set[str] = set()
        self._until = 0.0

    def learn(self, outcomes: Sequence[Outcome]) -> bool:
        """Whether these outcomes of records name a new field, so that the batch is worth sending again."""
        matches = (_UNKNOWN_FIELD.fullmatch(outcome.reason or "") for outcome in outcomes)
        new = {match[1] for match in matches if match} - self._names
        for name in sorted(new - self._logged):
            log.warning(
                "The centre is older than this agent: records go without %s until it is upgraded", name
            )
        if new:
            self._names |= new
            self._logged |= new
            self._until = time.monotonic() + _ASK_AGAIN_SECONDS
        return bool(new)

    def removed_from(self, batch: bytes) -> bytes:
        """The batch's JSON without those fields."""
        if time.monotonic() > self._until:
            self._names.clear()
        if not self._names:
            return batch
        parsed = json.loads(batch)
        for record in parsed["records"]:
            for name in self._names:
                record.pop(name, None)
        return json.dumps(parsed, separators=(",", ":")).encode()
