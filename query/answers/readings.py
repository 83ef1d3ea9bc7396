"""Telling a user how each part of the search box was read."""

from typing import NamedTuple

from dicomseek.query.parsing import box_dates
from dicomseek.query.parsing.box_keys import with_keys_of
from dicomseek.query.parsing.request import Request
from dicomseek.query.parsing.search_box import BIRTH_DATE, MORE_OFTEN_MODALITIES, Form, Part, parts_of
from dicomseek.settings.errors import InvalidKey
from dicomseek.values.dictionary import attributes
from dicomseek.values.headers.exclusions import Exclusions


class PartReading(NamedTuple):
    typed: str
    meaning: str
    remark: str = ""
    """A whole sentence, or empty."""
    is_plain: bool = False
    """Whether it is only a word, with nothing to remark."""


def readings_of(request: Request, exclusions: Exclusions) -> list[PartReading]:
    readings = []
    for part in dict.fromkeys(parts_of(request.text, request.archive_zone)):
        if part.form is Form.KEY:
            readings.append(_of_a_key(request, part))
        else:
            remark = part.remark or _remark_on_exclusions(part, exclusions)
            is_plain = part.form is Form.WORD and not remark
            readings.append(PartReading(part.typed, _meaning(part, request.prefix), remark, is_plain))
    return readings


def _of_a_key(request: Request, part: Part) -> PartReading:
    try:
        with_keys_of(request, [part])
    except InvalidKey as error:
        return PartReading(part.typed, "a phrase", str(error))
    return PartReading(part.typed, "a key")


def _remark_on_exclusions(part: Part, exclusions: Exclusions) -> str:
    if part.form is Form.WORD:
        return ""
    excluded = [keyword for keyword in part.keywords if exclusions.covers(attributes.named(keyword))]
    return " ".join(f"{keyword} has been excluded from this index." for keyword in excluded)


def _meaning(part: Part, prefix: bool) -> str:
    text = "a word"
    if len(part.words) > 1:
        text = "words"
    elif prefix:
        text = "the start of a word"
    match part.form:
        case Form.TITLE if part.bare.upper() in MORE_OFTEN_MODALITIES:
            return f"a title that a name need not have, the modality {part.bare.upper()}, or {text}"
        case Form.TITLE:
            return f"a title that a name need not have, or {text}"
        case Form.TITLED_NAME:
            return f"the name {part.names[0]} with a title, or {text}"
        case Form.MODALITY:
            return f"the modality {' or '.join(part.values)}, or {text}"
        case Form.DATE:
            kind = "birth date" if part.keywords == (BIRTH_DATE,) else "study date or birth date"
            return f"the {kind} {' or '.join(map(box_dates.in_words, part.dates))}, or {text}"
        case Form.UID:
            return f"a UID, or {text}"
        case Form.LABELLED:
            return f"the {part.keywords[0]} {part.values[0]}, or {text}"
        case Form.PHRASE if part.is_phrase:
            return "a phrase"
        case Form.WORD if any(map(str.isdigit, part.typed)) and not part.remark:
            return f"an ID, an accession number, or {text}"
    return text
