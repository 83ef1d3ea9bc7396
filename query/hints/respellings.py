"""What someone may have meant by a key that matches nothing."""

import difflib
import heapq
import re
from collections.abc import Iterator
from dataclasses import replace

from dicomseek.query.parsing.keys import Term
from dicomseek.settings.options import Matching
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.dictionary.attributes import Attribute
from dicomseek.values.dictionary.uid_names import names_holding
from dicomseek.values.scalars import numbers

Respelling = tuple[Term, dict[str, bool]]
"""A key, and the options to change."""

_MOST_NEAREST, _MOST_UID_NAMES = 3, 12
_MOST_COMPARED = 2000


def of(term: Term, attribute: Attribute, matching: Matching) -> Iterator[Respelling]:
    """The closest first."""
    if term.operator == "=" and not matching.literal and (attribute.vr in vrs.WILD_CARDS or not attribute.vr):
        spellings = _of_a_name if attribute.vr == "PN" else _of_text
        found = {(text, *options): options for text, options in spellings(term.text.strip(), attribute, matching)}
        yield from ((replace(term, text=text), its) for (text, *_), its in found.items() if its or text != term.text)
    if term.operator == "=" and attribute.vr == "UI":
        yield from ((replace(term, text=name), {}) for name in names_holding(term.text)[:_MOST_UID_NAMES])
    if matching.functional_groups is False:
        yield term, {"functional_groups": True}
    if not term.path[-1].startswith(".."):
        yield replace(term, path=(".." + term.path[-1],)), {}
    if attribute.position:
        yield replace(term, path=(*term.path[:-1], term.path[-1].rpartition("#")[0])), {}


def _of_a_name(text: str, _: Attribute, matching: Matching) -> Iterator[tuple[str, dict[str, bool]]]:
    """The page prints Köhler^Käthe as "Köhler, Käthe", and 山田^太郎 with a space."""
    parts = [part.strip() for part in re.split("[,^]" if re.search("[,^]", text) else " ", text) if part.strip()]
    for order in (parts, parts[-1:] + parts[:-1]):
        yield "^".join(order), {}
        yield "^".join(order).rstrip("*") + "*", {}
    yield "*" + "*".join(part.strip("*") for part in parts) + "*", {}
    if sensitive := {name: False for name in ("case_sensitive", "accent_sensitive") if getattr(matching, name)}:
        yield text, sensitive
    if not matching.fuzzy:
        yield text, {"fuzzy": True}


def _of_text(text: str, attribute: Attribute, matching: Matching) -> Iterator[tuple[str, dict[str, bool]]]:
    bare = text.strip("*")
    loosened: list[dict[str, bool]] = [{}]
    if attributes.is_prose(attribute):
        loosened += [{"text_ignore_case": True}] * (not matching.text_ignore_case)
        loosened += [{"text_ignore_case": True, "text_ignore_accents": True}] * (not matching.text_ignore_accents)
    else:
        yield from ((other, {}) for other in (text.upper(), text.lower(), text.lstrip("0") or text))
    if attribute.vr != "CS" and "," in text:
        yield re.sub(" *, *", r"\\", text), {}
    for spelling in (text, bare + "*", f"*{bare}*") if attribute.vr != "CS" else ():
        yield from ((spelling, options) for options in loosened)


def has_few_values(attribute: Attribute) -> bool:
    """Whether another value can be of use. That of an ID or a name would be somebody else."""
    return attribute.vr not in ("PN", "UI", "SQ", "TM", "DT") and not attributes.is_identifier(attribute)


def nearest(text: str, stored: list[str]) -> list[str]:
    """`stored` has the most frequent values first, which decides between equally near ones."""
    wanted = numbers.number(
        re.sub(r"(?<=\d)-", "", text).ljust(8, "0")[:8] if re.match(r"\d{4}-|\d{8}", text) else text
    )

    def distance(value: str) -> float:
        if wanted is not None and (number := numbers.number(value)) is not None:
            return abs(number - wanted)
        one, other = text[:100].casefold().strip("*"), value[:100].casefold()
        likeness = difflib.SequenceMatcher(None, one, other).ratio() + (one in other or one.startswith(other))
        return -likeness if likeness > 0.5 and wanted is None else float("inf")

    return heapq.nsmallest(_MOST_NEAREST, stored if wanted is not None else stored[:_MOST_COMPARED], key=distance)
