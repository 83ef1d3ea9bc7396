"""The parts of the search box as queries, and as the joins of a plan."""

from contextlib import suppress
from dataclasses import replace
from datetime import tzinfo

from dicomseek.engine.queries import Json
from dicomseek.mappings import fields
from dicomseek.mappings.indices import FORMAT_VERSION
from dicomseek.query.parsing.box_keys import with_keys_of
from dicomseek.query.parsing.conditions import Range
from dicomseek.query.parsing.request import UNIQUE_KEYS, Request
from dicomseek.query.parsing.search_box import MODALITY, Form, Part, parts_of
from dicomseek.query.translation import lifts
from dicomseek.query.translation.clauses import NOTHING, Clause, both, either, negated, one_of
from dicomseek.query.translation.free_text import Word, words_of
from dicomseek.query.translation.lifts import Lift
from dicomseek.query.translation.plan import Choice, Join, Plan, plan_for, plan_of, with_lifts_that_fit
from dicomseek.query.translation.translator import translate
from dicomseek.settings.errors import InvalidKey
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.dictionary.vr import Kind

UIDS_IN_SEQUENCES = (
    ("ReferencedFrameOfReferenceSequence", "FrameOfReferenceUID"),
    ("DimensionOrganizationSequence", "DimensionOrganizationUID"),
    ("SpecimenDescriptionSequence", "SpecimenUID"),
    ("SegmentSequence", "TrackingUID"),
)
"""The UIDs in sequences that belong to an instance. Most others only refer to something else."""
# Each UID is looked for in about a hundred fields, and a request may have only so many clauses.
_MOST_UIDS_IN_EVERY_FIELD = 4
_PEOPLE_OF_A_STUDY = ("PatientName", "ReferringPhysicianName")
_OTHER_PEOPLE = """OtherPatientNames RequestingPhysician PhysiciansOfRecord NameOfPhysiciansReadingStudy
    PerformingPhysicianName OperatorsName""".split()


def plan_with_text(request: Request, index_format: int = FORMAT_VERSION, named: tuple[str, ...] = ()) -> Plan:
    """The plan for a whole request. `named` has the keys of the patients whom the names in its text stand for."""
    plan = plan_for(request, index_format)
    if not request.text.strip():
        return plan
    parts = list(dict.fromkeys(parts_of(request.text, request.archive_zone)))
    if not parts:  # The text is only punctuation.
        return replace(plan, clause=Clause.all_of([plan.clause, Clause.exact(NOTHING)]))
    words_of(" ".join(part.typed for part in parts))  # Words that only commas part count for the limit too.
    has_many_uids = sum(1 for part in parts if part.uid) > _MOST_UIDS_IN_EVERY_FIELD
    for part in parts:
        if part.form is Form.KEY:
            plan = replace(plan, choices=(*plan.choices, _key_or_text(request, part)))
            continue
        for text in part.texts:
            word = _word(request, part, text, named)
            plan = _with_join(plan, _join(plan, part, word, has_many_uids))
    return with_lifts_that_fit(plan, index_format)


def _word(request: Request, part: Part, text: str, named: tuple[str, ...]) -> Word:
    matching = request.parser.matching
    return Word(
        text,
        fuzzy=matching.fuzzy_level if matching.fuzzy else 0,
        prefix=request.prefix and not part.is_phrase,
        has_company=len(words_of(request.text)) > 1,
        patients=named if part.form in (Form.WORD, Form.TITLE, Form.TITLED_NAME) else (),
        is_phrase=part.is_phrase,
    )


def _with_join(plan: Plan, join: Join) -> Plan:
    """The plan with one more demand on an instance. Each may be met by another of an entity's instances."""
    if plan.level is Level.INSTANCE:
        return replace(plan, clause=Clause.all_of([plan.clause, join.plan.clause]))
    return replace(plan, joins=(*plan.joins, join))


def _key_or_text(request: Request, part: Part) -> Choice:
    """The choice for a key that the archive also holds as text."""
    nothing_asked = plan_of((), request.level, request.archive_zone)
    word = Word(part.texts[0], is_phrase=True)
    plans = [_with_join(nothing_asked, _join(nothing_asked, part, word, has_many_uids=False))]
    with suppress(InvalidKey):  # "Exposure=high" can only be text.
        plans.append(plan_of(with_keys_of(request, [part]).conditions, request.level, request.archive_zone))
    return Choice(tuple(plans))


def _join(plan: Plan, part: Part, word: Word, has_many_uids: bool) -> Join:
    """The join with an instance that has the word, or that fits another reading of the word's part."""
    zone = plan.archive_zone
    queries = [word.in_an_instance(), by_value(part, Level.INSTANCE, zone), _by_name(part, word, Level.INSTANCE)]
    lift = None
    if part.uid:  # Few instances have it, so the join is cheap.
        queries.append(by_uid(part.uid, only_unique_keys=has_many_uids))
    else:
        lift = _lift(plan, part, word)
    return Join(Plan(Level.INSTANCE, (), Clause.exact(either(queries)), (), zone), lift)


def _lift(plan: Plan, part: Part, word: Word) -> Lift | None:
    level = plan.level
    as_text = lifts.of_word(word, level)
    if not as_text:
        return None
    otherwise = either([by_value(part, level, plan.archive_zone), _by_name(part, word, level)])
    doubtful = [as_text.doubtful]
    if any(attributes.named(keyword).level > level for keyword in _people_for(part)):
        # Of the people below it, an entity has only the words.
        for name in part.names:
            doubtful.append(both([word._replace(text=name).in_field(fields.TEXT_BELOW), negated(as_text.sure)]))
    return Lift(
        sure=either([as_text.sure, otherwise]),
        doubtful=both([either(doubtful), negated(otherwise)]),
        unless_doubtful=either([as_text.unless_doubtful, otherwise]),
    )


def by_value(part: Part, level: Level, zone: tzinfo) -> Json:
    """Finds the entities whose own document has one of the part's dates or values."""
    queries = []
    for keyword in part.keywords:
        attribute = attributes.named(keyword)
        if keyword == MODALITY and level is Level.STUDY:
            attribute = attributes.named("ModalitiesInStudy")
        if attribute.level > level:
            continue
        if part.dates:
            queries.append(translate([Range(attribute, Kind.DATE, part.dates)], level, zone).query)
        else:
            queries.append(in_any_case(attribute.keyword, part.values))
    return either(queries)


def in_any_case(field: str, values: tuple[str, ...]) -> Json:
    return either({"term": {field: {"value": value, "case_insensitive": True}}} for value in values)


def by_uid(uid: str, *, only_unique_keys: bool = False) -> Json:
    """Finds the instances that the UID belongs to."""
    if only_unique_keys:
        return either(one_of(keyword, [uid]) for keyword in UNIQUE_KEYS[Level.STUDY :])
    terms = []
    for sequence, keyword in UIDS_IN_SEQUENCES:
        place = fields.place(attributes.named(keyword), fields.place(attributes.named(sequence)))
        terms.append(place.values[Kind.TEXT].encode(uid))
    return either([{"multi_match": {"query": uid, "fields": ["*UID"]}}, one_of(fields.TERMS, terms)])


def _people_for(part: Part) -> list[str]:
    """The keywords of the names that a title may belong to."""
    if not part.names:
        return []
    if part.bare.upper() == "MR":  # Or "mr knee" would take a join for every knee.
        return list(_PEOPLE_OF_A_STUDY)
    return [*_PEOPLE_OF_A_STUDY, *_OTHER_PEOPLE]


def _by_name(part: Part, title: Word, level: Level) -> Json:
    """Finds the entities whose own document has a name that the title may belong to."""
    queries = []
    for name in part.names:
        word = title._replace(text=name)
        queries.append(word.in_the_name())
        for keyword in _people_for(part):
            if attributes.named(keyword).level <= level:
                queries.append(word.in_the_name_of(keyword))
    return either(queries)
