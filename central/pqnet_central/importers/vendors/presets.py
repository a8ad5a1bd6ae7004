"""The vendors of presets.toml."""

import re
from functools import cache
from typing import Literal

from pydantic import BaseModel, ConfigDict

from pqnet_central.importers.intervals import StampConvention
from pqnet_central.importers.options import Stamps
from pqnet_central.importers.vendors.words import data_file
from pqnet_schema.records import Mark


class Preset(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    name: str = "plain table"
    signature: str = ""
    stamps: Stamps | None = None
    stamps_known: bool = False
    rewrite: dict[str, str] = {}
    harmonics: Literal["percent", "absolute"] | None = None
    watts: bool = False
    flags: dict[str, Mark | Literal["flag"]] = {}

    @property
    def convention(self) -> StampConvention | None:
        if self.stamps and self.stamps_known:
            return StampConvention(self.stamps, f"as {self.name} writes them")
        return self.stamps and StampConvention.assumed(self.stamps)

    def rewritten(self, folded: str) -> str:
        for pattern, replacement in self.rewrite.items():
            folded = re.sub(pattern, replacement, folded)
        return folded


@cache
def presets() -> list[Preset]:
    return [Preset(name=name, **table) for name, table in data_file("presets.toml").items()]


def preset_for(folded: list[str]) -> Preset:
    fitting = (each for each in presets() if any(map(re.compile(each.signature).match, folded)))
    return next(fitting, Preset())
