"""The names of the standard's UIDs (PS3.6 Annex A)."""

import re
from functools import cache


def _bare(name: str) -> str:
    return re.sub("[^a-z0-9]", "", name.lower())


@cache
def _by_name() -> dict[str, list[str]]:
    from pydicom.uid import UID_dictionary  # type: ignore[attr-defined]

    found: dict[str, list[str]] = {}
    for uid, (name, *_, keyword) in UID_dictionary.items():
        for spelling in {_bare(name), _bare(keyword)} - {""}:
            found.setdefault(spelling, []).append(uid)
    return found


def uids_named(name: str) -> list[str]:
    """A retired UID may share its name with the one that has replaced it."""
    return _by_name().get(_bare(name), []) if re.search("[A-Za-z]{3}", name) and "*" not in name else []
