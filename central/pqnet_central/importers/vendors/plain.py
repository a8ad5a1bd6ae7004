"""Tables of no known vendor with plain headings: `time`, `voltage`, `Pst L1`."""

import re
from pathlib import PurePath

from pqnet_central.importers.column_keys import RECORD_COLUMNS, Interpretation
from pqnet_central.importers.vendors import eberle, fluke, sonel
from pqnet_central.importers.vendors.layout import VendorLayout, find_layout
from pqnet_central.importers.vendors.names import Vocabulary

_ANY_PHASE = "(?: ?<phase>)?"
_VOCABULARY = Vocabulary(
    {
        "u_rms": f"(?:rms )?voltage(?: rms)?{_ANY_PHASE} || [uv] ?rms{_ANY_PHASE} || [uv] ?<phase>(?: rms)?",
        "i_rms": f"(?:rms )?current(?: rms)?{_ANY_PHASE} || i ?rms{_ANY_PHASE} || i ?<phase>(?: rms)?",
        "frequency": "freq(?:uency)?",
        "pst": f"pst{_ANY_PHASE}",
        "plt": f"plt{_ANY_PHASE}",
        "u_thd": f"thd[ -]?[uv]{_ANY_PHASE} || [uv] ?thd{_ANY_PHASE}",
        "i_thd": f"thd[ -]?i{_ANY_PHASE} || i ?thd{_ANY_PHASE}",
    }
)
_PHASE_IN_NAME = re.compile(r"(?<![a-z\d])(?:l|phase[ _-]?)([123])(?![a-z\d])", re.IGNORECASE)


def phase_in_name(file: str) -> int | None:
    """The phase that a name such as `site_L2.csv` gives."""
    phases = set(_PHASE_IN_NAME.findall(PurePath(file).name))
    return int(phases.pop()) if len(phases) == 1 else None


def recognise(header: list[str], phase: int) -> VendorLayout | None:
    """`phase` is that of columns which name none."""

    def interpret(heading: str) -> Interpretation | None:
        if meaning := RECORD_COLUMNS.get(heading.lower()):
            return Interpretation(meaning)
        # Only WinPQ is known to mean the voltage's by a bare "THD L1".
        vendors = (sonel, fluke) if heading.lower().startswith("thd") else (sonel, fluke, eberle)
        found = (each.interpret(heading, phase) for each in (_VOCABULARY, *(v.VOCABULARY for v in vendors)))
        return next(filter(None, found), None)

    return find_layout("plain table", header, interpret, None)
