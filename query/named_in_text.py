"""The patients whom fuzzy free text names as a whole, though their names lack one of its words."""

from itertools import islice

from dicomseek.engine.client import Engine
from dicomseek.mappings.indices import Indices
from dicomseek.query.clauses import EVERYTHING
from dicomseek.query.conditions import FuzzyName
from dicomseek.query.free_text import words_of
from dicomseek.query.keys import Key
from dicomseek.query.parser import Parser
from dicomseek.query.plan import plan_of
from dicomseek.query.request import Request
from dicomseek.query.selection import Selection
from dicomseek.settings.errors import UsageError
from dicomseek.values import attributes
from dicomseek.values.header import Header
from dicomseek.values.levels import Level
from dicomseek.values.lookup import values_of
from dicomseek.values.names.fuzzy import closeness
from dicomseek.values.names.words import TITLES, is_initial
from dicomseek.values.vr import Kind

_MOST_PATIENTS = 10_000


def patients_named(engine: Engine, indices: Indices, request: Request) -> tuple[str, ...]:
    """Their keys. Titles, initials and middle words may be lacking, but "John Doe chest" still asks for a chest."""
    matching, words = request.parser.matching, words_of(request.text)
    if not matching.fuzzy or len(words) < 2:
        return ()
    key = Key(attributes.named("PatientName"), " ".join(words).replace("\\", " "))
    conditions = Parser(matching.with_options({"literal": True, "empty_matches_any": False})).conditions((key,))
    if not (conditions and isinstance(name := conditions[0], FuzzyName)):
        return ()
    pages = Selection(engine, indices, plan_of(conditions, Level.PATIENT, request.archive_zone)).matching(EVERYTHING)
    named = (patient.key for page in pages for patient in page if _has_both_ends(name, patient.variants))
    if len(found := tuple(islice(named, _MOST_PATIENTS + 1))) > _MOST_PATIENTS:
        raise UsageError(f"The text is like the names of over {_MOST_PATIENTS:,} patients. Ask for it as PatientName.")
    return found


def _has_both_ends(name: FuzzyName, variants: list[Header]) -> bool:
    full = [word.text for word in name.key.words if word.text not in TITLES and not is_initial(word.text)]
    stored = (one for header in variants for one in values_of(name.attribute, header, Kind.NAME))
    found = filter(None, (closeness(name.key, one) for one in stored))
    return any(one.is_paired and {*full[:1], *full[-1:]}.isdisjoint(one.missing) for one in found)
