"""The patients whom fuzzy free text names as a whole, though their names lack one of its words."""

import re
from itertools import islice

from dicomseek.query.execution.reader import Reader
from dicomseek.query.execution.selection import Selection
from dicomseek.query.parsing.conditions import FuzzyName
from dicomseek.query.parsing.keys import Key
from dicomseek.query.parsing.parser import Parser
from dicomseek.query.parsing.request import Request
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


def patients_named(reader: Reader, request: Request) -> tuple[str, ...]:
    """Their keys. Titles, initials and middle words may be lacking, but "John Doe chest" still asks for a chest."""
    matching = request.parser.matching
    if not matching.fuzzy or len(words := words_of(request.text)) < 2:
        return ()
    key = Key(attributes.named("PatientName"), re.sub(r"[\\=]", " ", request.text))
    conditions = Parser(matching.with_options({"literal": True, "empty_matches_any": False})).conditions((key,))
    if not (conditions and isinstance(name := conditions[0], FuzzyName)):
        return ()
    by_its_words = both(Word(one, matching.fuzzy_level, has_company=True).in_the_name() for one in words)
    plan, needed = plan_of(conditions, Level.PATIENT, request.archive_zone), _needed(request.text)
    pages = Selection(reader, plan, negated(by_its_words)).matching(EVERYTHING)
    named = (patient.key for page in pages for patient in page if _is_named(name, needed, patient.variants))
    if len(found := tuple(islice(named, _MOST_PATIENTS + 1))) > _MOST_PATIENTS:
        raise UsageError(f"The text is like the names of over {_MOST_PATIENTS:,} patients. Ask for it as PatientName.")
    return found


def _needed(text: str) -> list[set[str]]:
    """The words of which a part must be in the name. A comma or a caret shows that all the text is a name."""
    words = [parts for word in text.split() if (parts := set(words_in(word)))]
    full = [parts for parts in words if not all(one in TITLES or is_initial(one) for one in parts)]
    modality = [{"mr"}] * ({"mr"} in words[1:])
    return modality if re.search("[,^]", text) else [*modality, *full[:1], *full[-1:]]


def _is_named(name: FuzzyName, needed: list[set[str]], variants: list[Header]) -> bool:
    stored = (one for header in variants for one in values_of(name.attribute, header, Kind.NAME))
    found = filter(None, (closeness(name.key, one) for one in stored))
    return any(one.is_paired and not any(parts.issubset(one.missing) for parts in needed) for one in found)
