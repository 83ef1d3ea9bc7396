"""The values of a header that free text searches, and those of them that hold a word."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.attributes import Attribute
from dicomseek.values.dictionary.vr import Kind
from dicomseek.values.headers.encapsulated import DOCUMENT, report_text
from dicomseek.values.headers.header import Header, attribute_at, holds_items, items_of, meanings
from dicomseek.values.text.folding import fold, nfc

_FIRST = ("PatientName", "PatientID", "AccessionNumber")
# Folded digits and letters from Latin to Arabic. In the other scripts, a word may begin anywhere.
_SPACED = "[0-9a-z\u00c0-\u06ff]"
_SEPARATORS = re.compile(r"[\x00-/:-@\[-`{-\u00bf\u2000-\u206f\u3000-\u3003]+")
_LONGEST_SHOWN = 48
_SHOWN_BEFORE = 16


class Found(NamedTuple):
    """Where a part of the text has matched."""

    attribute: str
    value: str


class TextValue(NamedTuple):
    attribute: Attribute
    path: str
    text: str


def text_values(headers: Sequence[Header]) -> list[TextValue]:
    """The names, identifiers and descriptions in the headers, at any depth. The patient's own are first."""
    values = [value for header in headers for value in _within(header, ())]
    return sorted(values, key=lambda value: _FIRST.index(value.path) if value.path in _FIRST else len(_FIRST))


def _within(header: Header, above: tuple[Attribute, ...]) -> Iterator[TextValue]:
    for tag, element in header.items():
        attribute = attribute_at(tag, header)
        path = (*above, attribute)
        if holds_items(attribute, element):
            for item in items_of(element):
                yield from _within(item, path)
            continue
        if tag == DOCUMENT:
            for line in report_text(header).splitlines():
                yield TextValue(attribute, attributes.path_name(path), line)
        is_searched = attributes.is_prose(attribute) or attributes.is_identifier(attribute)
        if not is_searched and "PN" not in (attribute.vr, element[0]):
            continue
        for kind, meaning in meanings(attribute, element, None):
            if meaning and kind in (Kind.NAME, Kind.TEXT):
                text = "=".join(meaning) if kind is Kind.NAME else meaning
                yield TextValue(attribute, attributes.path_name(path), text)


def holding(values: Sequence[TextValue], word: str, *, prefix: bool, is_phrase: bool) -> list[Found]:
    """The first value that has the word, or else one for each of the word's tokens. Empty if a token is in none.

    The engine has decided that there is a match. This only finds it again, so it may be more generous.
    """
    tokens = [token for token in _SEPARATORS.split(nfc(fold(word))) if token]
    together = _first_with(values, tokens, prefix)
    if together:
        return [together]
    if is_phrase:
        # The words of a patient's name match in any order.
        values = [value for value in values if value.path == "PatientName"]
    apart = [_first_with(values, [token], prefix) for token in tokens]
    return list(filter(None, apart)) if all(apart) else []


def _first_with(values: Sequence[TextValue], tokens: list[str], prefix: bool) -> Found | None:
    if not tokens:
        return None
    pattern = _SEPARATORS.pattern.join(map(_pattern_of, tokens))
    if re.match(_SPACED, tokens[0][0]):
        pattern = f"(?<!{_SPACED}){pattern}"
    if re.match(_SPACED, tokens[-1][-1]) and not prefix:
        pattern = f"{pattern}(?!{_SPACED})"
    for value in values:
        text = " ".join(value.text.split())
        if found := re.search(pattern, nfc(fold(text))):
            shown = text if value.attribute.vr == "PN" else _excerpt(text, found.start())
            return Found(value.path, shown)
    return None


def _pattern_of(token: str) -> str:
    """A name in a script without spaces is typed as one word, and stored as two."""
    return re.escape(token) if re.search(_SPACED, token) else "[ ^]?".join(map(re.escape, token))


def _excerpt(text: str, folded_position: int) -> str:
    """The text, or if it is long, the part of it around a position in its folded form."""
    if len(text) <= _LONGEST_SHOWN:
        return text
    position = 0
    folded_length = 0
    while folded_length < folded_position and position < len(text):
        folded_length += len(nfc(fold(text[position])))
        position += 1
    start = max(min(position - _SHOWN_BEFORE, len(text) - _LONGEST_SHOWN), 0)
    end = start + _LONGEST_SHOWN
    before = "…" if start else ""
    after = "…" if end < len(text) else ""
    return before + text[start:end].strip() + after
