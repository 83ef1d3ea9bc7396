"""Which elements of a header are the cause of a flag."""

from collections.abc import Callable, Iterable, Iterator

from dicomseek.mappings.entries import Entries
from dicomseek.mappings.fields import Flag
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import (
    AS_TEXT,
    CSA_ENTRIES,
    DEFECTS,
    GUESSED,
    Header,
    attribute_at,
    holds_items,
    items_of,
    note,
    shown_text,
    zone_of,
)
from dicomseek.values.headers.identity import INSTANCE_UID

_LONGEST_VALUE = 200

FlagFilter = Callable[[str], bool]
"""Tells whether a stored flag, such as "invalid:StudyDate", is of interest."""


def quoted(values: Iterable[str]) -> str:
    return " and ".join(f'"{value[:_LONGEST_VALUE]}"' for value in values)


def flags_among(stored_flags: Iterable[str], flag: Flag, wanted: FlagFilter) -> list[str]:
    """The stored flags of one kind that are wanted."""
    return [stored for stored in stored_flags if stored.startswith(f"{flag}:") and wanted(stored)]


def offenders(header: Header, top: Header, flag: Flag, wanted: FlagFilter) -> Iterator[str]:
    """A description of each element that raises a flag, found by indexing each alone.

    `header` is the instance's `top` level, or an item within it.
    """
    for tag, element in header.items():
        attribute = attribute_at(tag, header)
        vr, value, *_ = element
        if flag is Flag.MENDED:
            for defect in note(element, DEFECTS) or ():
                yield defect if tag == INSTANCE_UID else f"{attribute.name}: {defect}"
        for name, entry in (note(element, CSA_ENTRIES) or {}).items():
            if _raises(flag, wanted, {tag: [vr, "", {CSA_ENTRIES: {name: entry}}]}, top, {}):
                yield f"{attributes.csa(name).name} {quoted([str(shown_text(entry))])}"
        if holds_items(attribute, element):
            for item in items_of(element):
                yield from offenders(item, top, flag, wanted)
            continue
        notes = {name: note(element, name) for name in (GUESSED, AS_TEXT)}
        if _raises(flag, wanted, {tag: [vr, value, notes]}, top, header):
            read_as = f" (read as {notes[GUESSED]})" if flag is Flag.GUESSED else ""
            yield f"{attribute.name} {quoted([str(value)])}{read_as}"


def _raises(flag: Flag, wanted: FlagFilter, elements: Header, top: Header, creators: Header) -> bool:
    entries = Entries(Level.INSTANCE)
    entries.add(elements, zone_of(top), creators)
    return bool(flags_among(entries.flags, flag, wanted))
