"""Fluke exports: Power Log's `Vrms ph-n AN Avg` and Energy Analyze's `Vrms_AN_avg`."""

import re

from pqnet_central.importers.intervals import StampConvention
from pqnet_central.importers.vendors.layout import VendorLayout, find_layout
from pqnet_central.importers.vendors.names import Vocabulary

VOCABULARY = Vocabulary(
    {
        "u_rms": "vrms(?: ph[- ]?(?:n|ph))? <phase>",
        "i_rms": "(?:current|irms|arms) <phase>",
        "frequency": "frequency",
        "pst": "pst <phase>",
        "plt": "plt <phase>",
        "u_unbalance": "unbalance vn|voltage ?unbalance",
        "u_unbalance_zero": "unbalance vz",
        "i_unbalance": "unbalance an|current ?unbalance",
        "i_unbalance_zero": "unbalance az",
        "u_thd": "(?:thd v|vthd) <phase>",
        "i_thd": "(?:thd a|ithd) <phase>",
        "u_harmonics": "volts harmonics ?<order> <phase>",
        "i_harmonics": "(?:amps|current) harmonics ?<order> <phase>",
        "active_power": "(?:active power|powerp) <phase>",
        "reactive_power": "powerqfund <phase>",
        "apparent_power": "(?:apparent power|powers) <phase>",
    }
)
_SIGNATURE = re.compile(
    r"vrms[ _]|volts harmonics|thd v |vthd_|p[sl]t[ _]+(?:[abc]|l[123])n\b", re.IGNORECASE
)
_CONVENTION = StampConvention("end", "assumed, as in IEC 61000-4-30; --stamps start if not")


def recognise(header: list[str]) -> VendorLayout | None:
    if not any(_SIGNATURE.match(heading) for heading in header):
        return None
    return find_layout("Fluke", header, VOCABULARY.interpret, _CONVENTION)
