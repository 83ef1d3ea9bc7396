"""Free text as queries on the field that the engine's ICU analyzer has made. No character is syntax."""

import re
import unicodedata
from typing import NamedTuple

from dicomseek.engine.client import Json
from dicomseek.mappings import fields
from dicomseek.query.clauses import both, either, patterns_in
from dicomseek.settings.errors import UsageError
from dicomseek.values import attributes
from dicomseek.values.names import fuzzy as fuzzy_names

MOST_WORDS = 20
_LONGEST = 500
_SCRIPTS_WITH_SPACES = {"LATIN", "CYRILLIC", "GREEK", "ARABIC", "HEBREW", "HANGUL"}
_SURROGATE = re.compile("[\ud800-\udfff]")


def words_of(text: str) -> list[str]:
    if _SURROGATE.search(text):
        raise UsageError("The text is not valid UTF-8.")
    words = [word for word in dict.fromkeys(fields.words_apart(text).split()) if any(map(str.isalnum, word))]
    if len(words) > MOST_WORDS or len(text) > _LONGEST:
        raise UsageError(f"The text is over the limit of {MOST_WORDS} words or {_LONGEST} characters.")
    return words


class Word(NamedTuple):
    text: str
    fuzzy: bool = False
    prefix: bool = False
    """Whether it may be only the start of a word."""

    def in_an_instance(self) -> Json:
        """An instance has the text of every level."""
        return either([self.in_field(fields.TEXT), self.in_the_name()])

    def in_field(self, field: str) -> Json:
        return {"match_bool_prefix" if self.prefix else "match": {field: {"query": self.text, "operator": "and"}}}

    def in_one_line(self, field: str) -> Json:
        """For a word of several tokens that is only begun, this may miss some lines."""
        if not self.prefix:
            return {"match_phrase": {field: self.text}}
        return self.in_field(field) if _is_one_token(self.text) else {"match_phrase_prefix": {field: self.text}}

    def in_the_name(self) -> Json:
        """Han and Hangul names are typed with no space, where the analyzer saw two words."""
        slot = fields.place(attributes.named("PatientName")).fuzzy
        least = 0 if self.fuzzy else fuzzy_names.Closeness.SAME
        return either(
            both(
                patterns_in(slot, [one for close, wanted in part if close >= least for one in wanted]).query
                for part in reading
            )
            for reading in fuzzy_names.readings_of(self.text)
        )


def text_rank(text: str) -> Json:
    return {"match": {fields.TEXT: {"query": " ".join(words_of(text)), "operator": "or"}}}


def _is_one_token(word: str) -> bool:
    """The tokenizer also splits where the script changes, and within scripts that have no spaces."""
    scripts = {unicodedata.name(letter, "").partition(" ")[0] for letter in word} - {"DIGIT"}
    return word.isalnum() and len(scripts) <= 1 and scripts <= _SCRIPTS_WITH_SPACES
