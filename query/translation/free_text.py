"""Free text as queries on the field that the engine's ICU analyzer has made. No character is syntax."""

import re
import unicodedata
from typing import NamedTuple

from dicomseek.engine.queries import Json
from dicomseek.mappings import fields
from dicomseek.query.translation.clauses import both, either, one_of
from dicomseek.query.translation.fuzzy_queries import having
from dicomseek.settings.errors import UsageError
from dicomseek.values.dictionary import attributes
from dicomseek.values.names.fuzzy import readings_of
from dicomseek.values.names.likeness import Kind, Wanted, in_the_tokens, likenesses_of
from dicomseek.values.names.words import words_in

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
    fuzzy: int = 0
    """The `fuzzy_level`, if the search is fuzzy."""
    prefix: bool = False
    """Whether it may be only the start of a word."""
    has_company: bool = False
    patients: tuple[str, ...] = ()
    """The keys of those whom the whole text names."""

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
        readings = [
            both(
                having(slot, Wanted.any_of(Wanted(its) for kind, its in word if self.fuzzy or kind is Kind.SAME))
                for word in one
            )
            for one in readings_of(self.text, self.fuzzy or 1)
        ]
        parts = words_in(self.text)
        further = (
            likenesses_of("".join(parts), self.fuzzy, has_company=self.has_company) if self.fuzzy and parts else {}
        )
        wanted = [
            its
            for kind, its in further.items()
            if kind is not Kind.SHORTENED and kind not in in_the_tokens("".join(parts))
        ]
        return either([*readings, having(slot, Wanted.any_of(wanted)), one_of(fields.PATIENT_KEY, list(self.patients))])


def text_rank(text: str) -> Json:
    return {"match": {fields.TEXT: {"query": " ".join(words_of(text)), "operator": "or"}}}


def _is_one_token(word: str) -> bool:
    """The tokenizer also splits where the script changes, and within scripts that have no spaces."""
    scripts = {unicodedata.name(letter, "").partition(" ")[0] for letter in word} - {"DIGIT"}
    return word.isalnum() and len(scripts) <= 1 and scripts <= _SCRIPTS_WITH_SPACES
