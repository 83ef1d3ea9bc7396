"""The names of the standard's UIDs (PS3.6 Annex A)."""

import re
from functools import cache


def _bare(name: str) -> str:
    return re.sub("[^a-z0-9]", "", name.lower())


def _dictionary() -> dict[str, tuple[str, ...]]:
    from pydicom.uid import UID_dictionary  # type: ignore[attr-defined]

    return dict(UID_dictionary)


@cache
def _by_name() -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for uid, (name, *_, keyword) in _dictionary().items():
        for spelling in {_bare(name), _bare(keyword)} - {""}:
            found.setdefault(spelling, []).append(uid)
    return found


def uids_named(name: str) -> list[str]:
    """The UIDs with this name or keyword. A retired UID may share its name with the one that has replaced it."""
    if "*" in name or not re.search("[A-Za-z]{3}", name):
        return []
    return _by_name().get(_bare(name), [])


def names_holding(text: str) -> list[str]:
    """The names of UIDs that contain the text, the shortest first."""
    if not re.search("[A-Za-z]{2}", text):
        return []
    part = _bare(text)
    names = {name for name, *_ in _dictionary().values() if part in _bare(name)}
    return sorted(names, key=lambda name: (len(name), name))
