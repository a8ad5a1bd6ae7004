"""Choosing one of several things by its name or number."""

from collections.abc import Sequence

from pqnet_schema.errors import InputError

_LISTED = 12


def listing(names: Sequence[str]) -> str:
    shown = ", ".join(f"{number} {name}" for number, name in enumerate(names[:_LISTED], 1))
    return shown + (f" and {len(names) - _LISTED} more" if len(names) > _LISTED else "")


def find_named(names: Sequence[str], wanted: str, kind: str, place: str) -> int:
    """The index of `wanted`: a whole name, a number from 1, or a part of just one name."""
    key = wanted.strip().casefold()
    exact = [index for index, name in enumerate(names) if name == wanted]
    whole = exact or [index for index, name in enumerate(names) if name.strip().casefold() == key]
    is_number = key.isdecimal() and len(key) < 9
    if not whole and is_number and 1 <= int(key) <= len(names):
        return int(key) - 1
    found = whole or [index for index, name in enumerate(names) if not is_number and key in name.casefold()]
    if len(found) == 1:
        return found[0]
    problem = f"more than one {kind} fits" if found else f"there is no {kind}"
    raise InputError(f"{place}: {problem} {wanted!r}; give a name or number from: {listing(names)}")


def choose_part(
    names: Sequence[str], wanted: str | None, kind: str, place: str
) -> tuple[int, tuple[str, ...]]:
    """Of the recordings in one file, the one asked for; or else the first, with a note about the others."""
    if wanted is not None:
        return find_named(names, wanted, kind, place), ()
    if len(names) == 1:
        return 0, ()
    return 0, (
        f"The file holds {len(names)} {kind}s and the first is read; --part picks from: {listing(names)}.",
    )
