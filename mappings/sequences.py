"""What a series holds of the sequences in its instances: the terms of the public attributes in them, at any depth.

Merging gives the same result in any order and grouping.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache

import msgspec

from dicomseek.mappings import fields
from dicomseek.mappings.fields import Flag
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.dictionary.attributes import Attribute

NOT_HELD = f"{Flag.MANY}:sequences"
"""The flag of a series that holds none of these terms."""

MOST_TERMS_OF_TEXT = 128
"""At one path. A report has many codes, and they are what people ask for."""
MOST_OTHER_TERMS = 16
_MOST_PATHS = 1000

_STEP = r"[0-9A-F]{4}(?:[0-9A-F]{4}|\[[^\]]*\][0-9A-F]{2,4})"
_PUBLIC_TAG = r"[0-9A-F]{3}[02468ACE][0-9A-F]{4}"
_HASHED_PATH = r"[-\w]{20}[.=#@/~%]"
# Fuzzy tokens, whose marker is %, stay out.
_LIFTED_TERM = re.compile(rf"((?:{_STEP}\.)+{_PUBLIC_TAG})[=#@/~]|{_HASHED_PATH}", re.ASCII)
_STEPS = re.compile(_STEP)
_TOO_LONG = f"{Flag.LONG}:"


class InSequences(msgspec.Struct, omit_defaults=True):
    terms: list[str] = []
    crowded: list[str] = []
    """The paths that have more values than are kept. None of those is among the terms."""
    long: list[str] = []
    """The instances' flags for values that have no terms."""

    @property
    def flags(self) -> list[str]:
        """To a query, a crowded path is one more whose values are only in the headers."""
        return [*self.long, *map(_flag_of, self.crowded)]


def in_sequences(terms: Collection[str], flags: Iterable[str]) -> InSequences | None:
    """What is kept of the distinct terms and flags of some instances. None if that is not all that a query needs."""
    return _bounded(terms, set(), {flag for flag in flags if flag.startswith(_TOO_LONG) and "." in flag})


def merged(parts: Sequence[InSequences | None]) -> InSequences | None:
    terms: set[str] = set()
    crowded: set[str] = set()
    long: set[str] = set()
    for part in parts:
        if part is None:
            return None
        terms.update(part.terms)
        crowded.update(part.crowded)
        long.update(part.long)
    return _bounded(terms, crowded, long)


def _bounded(terms: Collection[str], crowded: set[str], long: set[str]) -> InSequences | None:
    found = list(filter(None, map(_LIFTED_TERM.match, terms)))
    paths = [match[1] for match in found]
    counts = Counter(paths)
    if None in counts or len(counts.keys() | crowded) > _MOST_PATHS:  # A hashed path tells nothing of its steps.
        return None
    crowded = crowded | {path for path, count in counts.items() if count > MOST_OTHER_TERMS and count > _most_at(path)}
    kept = [match.string for match, path in zip(found, paths, strict=True) if path not in crowded]
    return InSequences(sorted(kept), sorted(crowded), sorted(long))


def _most_at(path: str) -> int:
    vr = attributes.public(path[-8:]).vr
    is_text = vr not in ("", "UI") and vrs.kind_of(vr) is vrs.Kind.TEXT
    return MOST_TERMS_OF_TEXT if is_text else MOST_OTHER_TERMS


@lru_cache(maxsize=4096)
def _flag_of(path: str) -> str:
    place = None
    for step in _STEPS.findall(path):
        place = fields.place(Attribute(step) if "[" in step else attributes.public(step), place)
    assert place
    return place.flag(Flag.LONG)
