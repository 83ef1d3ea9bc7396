"""What someone may have meant by a key that matches nothing."""

import difflib
import heapq
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from dicomseek.query.parsing.keys import Term
from dicomseek.settings.options import Matching
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.dictionary.attributes import Attribute
from dicomseek.values.dictionary.concepts import Concept
from dicomseek.values.dictionary.uid_names import names_holding
from dicomseek.values.scalars import numbers

Respelling = tuple[Term, dict[str, bool]]
"""A key, and the options to change."""

_MOST_NEAREST = 3
_MOST_UID_NAMES = 12
_MOST_COMPARED = 2000
_CHARACTERS_COMPARED = 100
_LEAST_LIKENESS = 0.5
_DIGITS_OF_A_DATE = 8


def of(term: Term, attribute: Attribute, matching: Matching) -> Iterator[Respelling]:
    """Other ways to write a key or to match it, the closest first."""
    if term.operator == "=" and not matching.literal and (attribute.vr in vrs.WILD_CARDS or not attribute.vr):
        spellings = _of_a_name if attribute.vr == "PN" else _of_text
        seen: set[tuple[str, ...]] = {(term.text,)}
        for text, options in spellings(term.text.strip(), attribute, matching):
            if (text, *options) not in seen:
                seen.add((text, *options))
                yield replace(term, text=text), options
    if term.operator == "=" and attribute.vr == "UI":
        yield from ((replace(term, text=name), {}) for name in names_holding(term.text)[:_MOST_UID_NAMES])
    if isinstance(attribute, Concept):
        return
    if matching.functional_groups is False:
        yield term, {"functional_groups": True}
    if not term.path[-1].startswith(".."):
        yield replace(term, path=(".." + term.path[-1],)), {}
    if attribute.position:
        yield replace(term, path=(*term.path[:-1], term.path[-1].rpartition("#")[0])), {}


def _of_a_name(text: str, _: Attribute, matching: Matching) -> Iterator[tuple[str, dict[str, bool]]]:
    """Other spellings of a name. The page prints Köhler^Käthe as "Köhler, Käthe", and 山田^太郎 with a space."""
    separator = "[,^]" if re.search("[,^]", text) else " "
    parts = [part.strip() for part in re.split(separator, text) if part.strip()]
    last_part_first = parts[-1:] + parts[:-1]
    for order in (parts, last_part_first):
        yield "^".join(order), {}
        yield "^".join(order).rstrip("*") + "*", {}
    yield "*" + "*".join(part.strip("*") for part in parts) + "*", {}
    insensitive = {name: False for name in ("case_sensitive", "accent_sensitive") if getattr(matching, name)}
    if insensitive:
        yield text, insensitive
    if not matching.fuzzy:
        yield text, {"fuzzy": True}


def _of_text(text: str, attribute: Attribute, matching: Matching) -> Iterator[tuple[str, dict[str, bool]]]:
    bare = text.strip("*")
    loosened: list[dict[str, bool]] = [{}]
    if attributes.is_prose(attribute):
        if not matching.text_ignore_case:
            loosened.append({"text_ignore_case": True})
        if not matching.text_ignore_accents:
            loosened.append({"text_ignore_case": True, "text_ignore_accents": True})
    else:
        yield text.upper(), {}
        yield text.lower(), {}
        yield text.lstrip("0") or text, {}
    if attribute.vr == "CS":
        return
    if "," in text:
        yield re.sub(" *, *", r"\\", text), {}
    for spelling in (text, bare + "*", f"*{bare}*"):
        for options in loosened:
            yield spelling, options


def has_few_values(attribute: Attribute) -> bool:
    """Whether a nearby stored value is worth suggesting. That of an ID or a name would be somebody else."""
    return attribute.vr not in ("PN", "UI", "SQ", "TM", "DT") and not attributes.is_identifier(attribute)


def nearest(text: str, stored: list[str]) -> list[str]:
    """The few stored values that are nearest to the text: as numbers or dates if it is one, and else in spelling.

    `stored` has the most frequent values first, which decides between equally near ones.
    """
    wanted = _as_a_number(text)
    if wanted is None:
        return heapq.nsmallest(_MOST_NEAREST, stored[:_MOST_COMPARED], key=partial(_spelling_distance, text))
    return heapq.nsmallest(_MOST_NEAREST, stored, key=partial(_numeric_distance, wanted))


def _as_a_number(text: str) -> float | None:
    """The number in a text. A date, or the first of a range, counts as the number YYYYMMDD."""
    if re.match(r"\d{4}-|\d{8}", text):
        digits = re.sub(r"(?<=\d)-", "", text)
        text = digits.ljust(_DIGITS_OF_A_DATE, "0")[:_DIGITS_OF_A_DATE]
    return numbers.number(text)


def _numeric_distance(wanted: float, value: str) -> float:
    number = numbers.number(value)
    return math.inf if number is None else abs(number - wanted)


def _spelling_distance(text: str, value: str) -> float:
    typed = text[:_CHARACTERS_COMPARED].casefold().strip("*")
    stored = value[:_CHARACTERS_COMPARED].casefold()
    likeness = difflib.SequenceMatcher(None, typed, stored).ratio()
    if typed in stored or typed.startswith(stored):
        likeness += 1
    return -likeness if likeness > _LEAST_LIKENESS else math.inf
