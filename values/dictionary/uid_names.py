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
    """A retired UID may share its name with the one that has replaced it."""
    return _by_name().get(_bare(name), []) if re.search("[A-Za-z]{3}", name) and "*" not in name else []


def names_holding(text: str) -> list[str]:
    """The shortest first."""
    part = _bare(text) if re.search("[A-Za-z]{2}", text) else None
    return sorted(
        {name for name, *_ in _dictionary().values() if part and part in _bare(name)},
        key=lambda name: (len(name), name),
    )
