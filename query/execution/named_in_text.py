"""The patients whom fuzzy free text names as a whole, though their names lack one of its words."""

import re
from itertools import chain, islice

from dicomseek.query.execution.reader import Reader
from dicomseek.query.execution.selecting import select
from dicomseek.query.parsing.conditions import FuzzyName
from dicomseek.query.parsing.keys import Key
from dicomseek.query.parsing.parser import Parser
from dicomseek.query.parsing.request import Request
from dicomseek.query.parsing.search_box import Form, parts_of
from dicomseek.query.translation.clauses import EVERYTHING, both, negated
from dicomseek.query.translation.free_text import Word, words_of
from dicomseek.query.translation.plan import plan_of
from dicomseek.settings.errors import UsageError
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.dictionary.vr import Kind
from dicomseek.values.headers.header import Header
from dicomseek.values.headers.lookup import values_of
from dicomseek.values.names.fuzzy import closeness
from dicomseek.values.names.words import TITLES, is_initial, words_in

_MOST_PATIENTS = 10_000


def name_in(request: Request) -> str:
    """The parts of the text that may be a name: no date, modality or key, and only the titles that names know."""
    pieces = []
    for part in parts_of(request.text, request.archive_zone):
        if part.form is Form.WORD or (part.form is Form.TITLE and set(words_in(part.typed)) <= TITLES):
            pieces.append(part.typed)
        elif part.form is Form.TITLED_NAME:
            pieces += part.names
    return " ".join(pieces)


def patients_named(reader: Reader, request: Request) -> tuple[str, ...]:
    """The keys of the patients whom the whole text names, and whom its single words would not find.

    A name may lack titles, initials and middle words of the text, but "John Doe chest" still asks for a chest.
    """
    matching = request.parser.matching
    if not matching.fuzzy:
        return ()
    text = name_in(request)
    words = words_of(text)
    if len(words) < 2:
        return ()
    key = Key(attributes.named("PatientName"), re.sub(r"[\\=]", " ", text))
    conditions = Parser(matching.with_options({"literal": True, "empty_matches_any": False})).conditions((key,))
    name = conditions[0] if conditions else None
    if not isinstance(name, FuzzyName):
        return ()

    has_every_word = both(Word(word, matching.fuzzy_level, has_company=True).in_the_name() for word in words)
    plan = plan_of(conditions, Level.PATIENT, request.archive_zone)
    patients = chain.from_iterable(select(reader, plan, negated(has_every_word)).matching(EVERYTHING))
    needed = _needed_words(text)
    named = (patient.key for patient in patients if _is_named(name, needed, patient.variants))
    keys = tuple(islice(named, _MOST_PATIENTS + 1))
    if len(keys) > _MOST_PATIENTS:
        raise UsageError(f"The text is like the names of over {_MOST_PATIENTS:,} patients. Ask for it as PatientName.")
    return keys


def _needed_words(text: str) -> list[set[str]]:
    """The words that a name must have at least one part of, each as the set of its parts."""
    words = [parts for word in text.split() if (parts := set(words_in(word)))]
    needed = []
    if {"mr"} in words[1:]:  # After the first word, it is the modality and not a title.
        needed.append({"mr"})
    if re.search("[,^]", text):  # A comma or a caret shows that all the text is a name.
        return needed
    full_words = [parts for parts in words if not all(part in TITLES or is_initial(part) for part in parts)]
    if full_words:
        needed += [full_words[0], full_words[-1]]
    return needed


def _is_named(name: FuzzyName, needed: list[set[str]], variants: list[Header]) -> bool:
    for header in variants:
        for stored in values_of(name.attribute, header, Kind.NAME):
            match = closeness(name.key, stored)
            if match and match.is_paired and not any(parts.issubset(match.missing) for parts in needed):
                return True
    return False
