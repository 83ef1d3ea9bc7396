"""Free text as queries on the field that the engine's ICU analyzer has made. No character is syntax."""

import re
import unicodedata
from typing import NamedTuple

from dicomseek.engine.queries import Json
from dicomseek.mappings import fields
from dicomseek.query.translation.clauses import both, either, one_of
from dicomseek.query.translation.fuzzy_queries import having
from dicomseek.query.translation.sites import own_site
from dicomseek.query.translation.targets import Target
from dicomseek.settings.errors import UsageError
from dicomseek.values.dictionary import attributes
from dicomseek.values.names.fuzzy import Reading, readings_of
from dicomseek.values.names.likeness import Kind, Wanted, in_the_tokens, likenesses_of
from dicomseek.values.names.tokens import WORD
from dicomseek.values.names.words import plain_form, words_in
from dicomseek.values.text.patterns import STAR

MOST_WORDS = 20
_LONGEST = 500
_SCRIPTS_WITH_SPACES = {"LATIN", "CYRILLIC", "GREEK", "ARABIC", "HEBREW", "HANGUL"}
_SURROGATE = re.compile("[\ud800-\udfff]")


def words_of(text: str) -> list[str]:
    """The distinct words of the text, without those that have no letter or digit."""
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
    is_phrase: bool = False
    """Whether it is several words, which must stand together unless the patient's name has them all."""

    def in_an_instance(self) -> Json:
        """Finds the instances that have the word. An instance has the text of every level."""
        return either([self.in_the_text(), self.in_the_name()])

    def in_the_text(self) -> Json:
        return self.in_one_line(fields.TEXT) if self.is_phrase else self.in_field(fields.TEXT)

    def in_field(self, field: str) -> Json:
        return {"match_bool_prefix" if self.prefix else "match": {field: {"query": self.text, "operator": "and"}}}

    def in_one_line(self, field: str) -> Json:
        """Finds the word's tokens as a phrase. For a word of several that is only begun, it may miss some lines."""
        if not self.prefix:
            return {"match_phrase": {field: self.text}}
        return self.in_field(field) if _is_one_token(self.text) else {"match_phrase_prefix": {field: self.text}}

    def in_the_name(self) -> Json:
        """Finds the word in the patient's name. Han and Hangul names are typed with no space between their words."""
        tokens = own_site(attributes.named("PatientName")).fuzzy
        queries = [self._as_read(reading, tokens) for reading in readings_of(self.text, self.fuzzy or 1)]
        queries.append(having(tokens, self._further_likenesses()))
        queries.append(one_of(fields.PATIENT_KEY, list(self.patients)))
        return either(queries)

    def in_the_name_of(self, keyword: str) -> Json:
        """Finds the word, or with `prefix` a word that begins so, in one attribute's names. This is never fuzzy."""
        tokens = own_site(attributes.named(keyword)).fuzzy
        queries = [Word(self.text)._as_read(reading, tokens) for reading in readings_of(self.text, 1)]
        parts = words_in(self.text)
        if self.prefix and parts:
            queries.append(having(tokens, Wanted((WORD + plain_form("".join(parts)) + STAR,))))
        return either(queries)

    def _as_read(self, reading: Reading, tokens: Target) -> Json:
        """Finds the names that have every word of one reading."""
        queries = []
        for word in reading:
            wanted = [Wanted(patterns) for kind, patterns in word if self.fuzzy or kind is Kind.SAME]
            queries.append(having(tokens, Wanted.any_of(wanted)))
        return both(queries)

    def _further_likenesses(self) -> Wanted:
        """What a fuzzy search wants besides the tokens of the readings."""
        parts = words_in(self.text)
        if not self.fuzzy or not parts:
            return Wanted()
        word = "".join(parts)
        likenesses = likenesses_of(word, self.fuzzy, has_company=self.has_company)
        return Wanted.any_of(
            wanted
            for kind, wanted in likenesses.items()
            if kind is not Kind.SHORTENED and kind not in in_the_tokens(word)
        )


def _is_one_token(word: str) -> bool:
    """Whether the tokenizer leaves it whole. It splits where the script changes, and in scripts without spaces."""
    scripts = {unicodedata.name(letter, "").partition(" ")[0] for letter in word} - {"DIGIT"}
    return word.isalnum() and len(scripts) <= 1 and scripts <= _SCRIPTS_WITH_SPACES
