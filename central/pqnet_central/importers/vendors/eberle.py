"""WinPQ exports of A. Eberle analysers: `'UL1_[V]'`, `'Pst_U12'`, `'H5_UL1_[%]'`."""

import re

from pqnet_central.importers.intervals import StampConvention
from pqnet_central.importers.vendors.layout import VendorLayout, find_layout
from pqnet_central.importers.vendors.names import Vocabulary

_UNBALANCE = r"(?:unbalance|unsymmetrie)\W+"
VOCABULARY = Vocabulary(
    {
        "u_rms": "u<phase>",
        "i_rms": "i<phase>",
        "frequency": "f",
        "pst": "pst ?u?<phase>",
        "plt": "plt ?u?<phase>",
        "u_unbalance": rf"{_UNBALANCE}(?:voltage|spannung)\W+(?:neg|gegen).*",
        "u_unbalance_zero": rf"{_UNBALANCE}(?:voltage|spannung)\W+(?:zero|null).*",
        "i_unbalance": rf"{_UNBALANCE}(?:current|strom)\W+(?:neg|gegen).*",
        "u_thd": "thd ?u?<phase>",
        "i_thd": "thd ?i ?<phase>",
        "u_harmonics": "h<order> u<phase>",
        "i_harmonics": "h<order> i<phase>",
        "u_interharmonics": "ih<order> u<phase>",
        "i_interharmonics": "ih<order> i<phase>",
        "active_power": "p ?<phase>",
        "apparent_power": "s ?<phase>",
    }
)
_SIGNATURE = re.compile(r"_\[|^'?p[sl]t_u|^flagging$", re.IGNORECASE)


def recognise(header: list[str]) -> VendorLayout | None:
    if not any(_SIGNATURE.search(heading) for heading in header):
        return None
    return find_layout(
        "A. Eberle", header, VOCABULARY.interpret, StampConvention("start", "as WinPQ writes them")
    )
