"""Sonel Analysis exports of PQM analysers: `U L1 avg [V]`, `U H 5 L1 avg [V]`."""

import re
from dataclasses import replace

from pqnet_central.importers.intervals import StampConvention
from pqnet_central.importers.vendors.layout import VendorLayout, find_layout
from pqnet_central.importers.vendors.names import Vocabulary, split_heading
from pqnet_schema.records import Mark

_SUM = r"(?: \S{1,3})?"  # a Σ, or whatever a code page made of it
VOCABULARY = Vocabulary(
    {
        "u_rms": "u <phase>",
        "i_rms": "i <phase>",
        "frequency": "f(?: l1)?",
        "pst": "pst <phase>",
        "plt": "plt <phase>",
        "u_unbalance": f"u2/u1{_SUM}",
        "u_unbalance_zero": f"u0/u1{_SUM}",
        "i_unbalance": f"i2/i1{_SUM}",
        "i_unbalance_zero": f"i0/i1{_SUM}",
        "u_thd": "thd ?f? u <phase>",
        "i_thd": "thd ?f? i <phase>",
        "u_harmonics": "u h ?<order> <phase>",
        "i_harmonics": "i h ?<order> <phase>",
        "u_interharmonics": "u ih ?<order> <phase>",
        "i_interharmonics": "i ih ?<order> <phase>",
        "active_power": "p <phase>",
        "reactive_power": "q1 <phase>",
        "apparent_power": "s <phase>",
        "power_factor": "pf <phase>",
    }
)
_SIGNATURE = re.compile(r"[ _](?:avg|inst|[sś]red|chwil)\b.*\[", re.IGNORECASE)
# An event; loss of the phase-locked loop, or of GPS; a reset of the clock; overflow of the converter.
_FLAGS = {
    "e": None,
    "p": Mark.UNSYNCHRONISED,
    "g": Mark.UNSYNCHRONISED,
    "t": Mark.CLOCK_STEP,
    "a": Mark.CLIPPING,
}


def recognise(header: list[str]) -> VendorLayout | None:
    layout = find_layout(
        "Sonel", header, VOCABULARY.interpret, StampConvention("end", "as Sonel writes them")
    )
    if not layout or not any(_SIGNATURE.search(header[index].replace("_[", " [")) for index in layout.values):
        return None
    words = (split_heading(heading).words for heading in header)
    flags = {index: _FLAGS[word] for index, word in enumerate(words) if word in _FLAGS}
    return replace(layout, flags={**layout.flags, **flags})
