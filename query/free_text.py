"""Free text as queries on the field that the engine's ICU analyzer has made. No character is syntax."""

import re

from dicomseek.engine.client import Json
from dicomseek.mappings import fields
from dicomseek.query.clauses import NOTHING, both, either, patterns_in
from dicomseek.settings.errors import UsageError
from dicomseek.values import attributes
from dicomseek.values.names import fuzzy as fuzzy_names

MOST_WORDS = 20
_LONGEST = 500
_SURROGATE = re.compile("[\ud800-\udfff]")


def _words(text: str) -> list[str]:
    if _SURROGATE.search(text):
        raise UsageError("The text is not valid UTF-8.")
    words = [word for word in dict.fromkeys(fields.words_apart(text).split()) if any(map(str.isalnum, word))]
    if len(words) > MOST_WORDS or len(text) > _LONGEST:
        raise UsageError(f"The text is over the limit of {MOST_WORDS} words or {_LONGEST} characters.")
    return words


def word_queries(text: str, *, fuzzy: bool) -> list[Json]:
    """One for each word."""
    return [either([_match(word, "and"), _in_the_name(word, fuzzy)]) for word in _words(text)] or [NOTHING]


def text_rank(text: str) -> Json:
    return _match(" ".join(_words(text)), "or")


def _match(text: str, operator: str) -> Json:
    return {"match": {fields.TEXT: {"query": text, "operator": operator}}}


def _in_the_name(word: str, fuzzy: bool) -> Json:
    """Han and Hangul names are typed with no space, where the analyzer saw two words."""
    slot, least = fields.place(attributes.named("PatientName")).fuzzy, 0 if fuzzy else fuzzy_names.Closeness.SAME
    return either(
        both(
            patterns_in(slot, [one for close, wanted in part if close >= least for one in wanted]).query
            for part in reading
        )
        for reading in fuzzy_names.readings_of(word)
    )
