"""Free text as queries on the field that the engine's ICU analyzer has made. No character is syntax."""

import re

from dicomseek.engine.client import Json
from dicomseek.mappings import fields
from dicomseek.query.clauses import both, either, patterns_in
from dicomseek.settings.errors import UsageError
from dicomseek.values import attributes
from dicomseek.values.names import fuzzy as fuzzy_names

MOST_WORDS = 20
_LONGEST = 500
_SURROGATE = re.compile("[\ud800-\udfff]")


def words_of(text: str) -> list[str]:
    if _SURROGATE.search(text):
        raise UsageError("The text is not valid UTF-8.")
    words = [word for word in dict.fromkeys(fields.words_apart(text).split()) if any(map(str.isalnum, word))]
    if len(words) > MOST_WORDS or len(text) > _LONGEST:
        raise UsageError(f"The text is over the limit of {MOST_WORDS} words or {_LONGEST} characters.")
    return words


def word_query(word: str, *, fuzzy: bool) -> Json:
    """For instances, which have the text of every level."""
    return either([match(fields.TEXT, word, "and"), in_the_name(word, fuzzy)])


def text_rank(text: str) -> Json:
    return match(fields.TEXT, " ".join(words_of(text)), "or")


def match(field: str, text: str, operator: str) -> Json:
    return {"match": {field: {"query": text, "operator": operator}}}


def in_the_name(word: str, fuzzy: bool) -> Json:
    """Han and Hangul names are typed with no space, where the analyzer saw two words."""
    slot, least = fields.place(attributes.named("PatientName")).fuzzy, 0 if fuzzy else fuzzy_names.Closeness.SAME
    return either(
        both(
            patterns_in(slot, [one for close, wanted in part if close >= least for one in wanted]).query
            for part in reading
        )
        for reading in fuzzy_names.readings_of(word)
    )
