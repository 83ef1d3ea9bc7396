"""Putting the closer matches of free text or a fuzzy name first, and saying why each has matched."""

from collections.abc import Iterable, Iterator, Sequence

from dicomseek.engine.queries import Json
from dicomseek.mappings import fields
from dicomseek.mappings.fields import Place
from dicomseek.query.execution.named_in_text import name_in
from dicomseek.query.matcher import name_fits
from dicomseek.query.parsing.conditions import AnyOf, Condition, FuzzyName, Item
from dicomseek.query.parsing.request import Request
from dicomseek.query.parsing.search_box import Form, Part, parts_of
from dicomseek.query.translation.box_queries import by_value, in_any_case
from dicomseek.query.translation.budget import ClauseBudget, Purpose
from dicomseek.query.translation.clauses import either, leaves
from dicomseek.query.translation.free_text import Word as TextWord
from dicomseek.query.translation.free_text import words_of
from dicomseek.query.translation.fuzzy_queries import having
from dicomseek.query.translation.plan import Plan
from dicomseek.query.translation.sites import Site
from dicomseek.query.translation.translator import translate
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.vr import Kind
from dicomseek.values.headers.header import Header
from dicomseek.values.headers.lookup import values_of
from dicomseek.values.names.fuzzy import Closeness, FuzzyKey, Word, closeness, key_of
from dicomseek.values.names.likeness import Kind as Likeness
from dicomseek.values.names.likeness import in_the_tokens
from dicomseek.values.names.words import words_in

# The scores of a name as it was typed, and of a word that is the same. A word that is only alike scores less.
_LITERAL = 100
_SAME = 12
_LOSS_FOR_EACH_COST = 2
# The scores of a word of free text. They are fixed, so that a shorter description makes no better match.
_THE_PATIENTS_OWN = 4
_BEGINS_THE_NAME = 3
_IN_OWN_ATTRIBUTES = 2
_BEGINS_AN_OWN_WORD = 1
_TITLE_IN_THE_NAME = 1
MOST_REORDERED = 200
"""So many of the engine's best fuzzy matches are put in order by the matcher, which knows how their words pair up."""
_AS_TYPED = Closeness(-1, "as typed")

_Queries = dict[Likeness, Json]
"""A query for each way in which one word can match."""


def ranks(plan: Plan, text: str, prefix: bool = False) -> list[Json]:
    """Queries whose scores add up to an entity's closeness. Empty without free text or a fuzzy key."""
    parts = dict.fromkeys(parts_of(text, plan.archive_zone))
    found = [_rank_of_word(plan, part, word, prefix) for part in parts for word in part.texts]
    budget = ClauseBudget(Purpose.RANKING)
    for condition, place in _fuzzy_names(plan.conditions, None):
        if place.field:
            literal = translate([condition.literal], plan.level, plan.archive_zone).query
            if not budget.spend(leaves(literal)):
                break
            found.append(_scoring(literal, _LITERAL))
        key = condition.key
        if not budget.spend(sum(len(wanted) for reading in key.readings for word in reading for _, wanted in word)):
            break
        readings = [[_in_tokens(word, place) for word in reading] for reading in key.readings]
        further = _beyond_tokens(key, place)
        further_fits = budget.spend(sum(leaves(query) for word in further for query in word.values()))
        if further and further_fits:
            readings[0] = [word | more for word, more in zip(readings[0], further, strict=True)]
        found.append(_best(map(_reading, readings)))
        if not further_fits:
            break
    return found


def _rank_of_word(plan: Plan, part: Part, text: str, prefix: bool) -> Json:
    """A query that scores a word by where an entity has it. One that is only below the entity scores nothing."""
    word = TextWord(text, is_phrase=part.is_phrase)
    if part.form is Form.TITLE:  # It may be the patient's name, but a physician's "Dr" makes no better match.
        return _scoring(TextWord(text, prefix=prefix).in_the_name_of("PatientName"), _TITLE_IN_THE_NAME)
    in_the_name = word.in_the_name_of("PatientName")
    in_identifiers = [in_any_case(keyword, (part.bare,)) for keyword in ("PatientID", "AccessionNumber")]
    with_a_title = [TextWord(name).in_the_name_of("PatientName") for name in part.names]
    in_own_attributes = either([word.in_the_text(), by_value(part, plan.level, plan.archive_zone)])
    tiers = [
        _scoring(either([in_the_name, *in_identifiers, *with_a_title]), _THE_PATIENTS_OWN),
        _scoring(in_own_attributes, _IN_OWN_ATTRIBUTES),
    ]
    if prefix and part.form is Form.WORD:
        begun = TextWord(text, prefix=True)
        tiers.append(_scoring(begun.in_the_name_of("PatientName"), _BEGINS_THE_NAME))
        tiers.append(_scoring(begun.in_the_text(), _BEGINS_AN_OWN_WORD))
    return _best(tiers)


def _fuzzy_names(conditions: Sequence[Condition], parent: Place | None) -> Iterator[tuple[FuzzyName, Place]]:
    for condition in conditions:
        place = fields.place(condition.attribute.plain, parent)
        if isinstance(condition, FuzzyName):
            yield condition, place
        elif isinstance(condition, Item | AnyOf):
            yield from _fuzzy_names(condition.conditions, place if isinstance(condition, Item) else parent)


def _in_tokens(word: Word, place: Place) -> _Queries:
    return {kind: Site.at(place).fuzzy.any_pattern(wanted).query for kind, wanted in word}


def _beyond_tokens(key: FuzzyKey, place: Place) -> list[_Queries]:
    """For each word of the first reading, the queries for likenesses that its tokens do not cover.

    Without a score, a name in kanji would come after all that sound alike.
    """
    likenesses_of = {asked.piece.text: asked.likenesses for asked in key.asked if asked.piece.is_a_word}
    words = []
    for word in dict.fromkeys(words_in(key.text)):
        queries: _Queries = {}
        for kind, wanted in likenesses_of.get(word, {}).items():
            if kind not in in_the_tokens(word):
                queries[kind] = having(Site.at(place).fuzzy, wanted)
        words.append(queries)
    return words


def _reading(words: list[_Queries]) -> Json:
    """A query that scores one reading of a name: the average of its words, or the longest would always win."""
    tiers = []
    for word in words:
        scores = {kind: (_SAME - _LOSS_FOR_EACH_COST * kind.cost) / len(words) for kind in word}
        tiers.append([_scoring(query, scores[kind]) for kind, query in word.items()])
    return {"bool": {"should": list(map(_best, tiers))}}


def _best(queries: Iterable[Json]) -> Json:
    return {"dis_max": {"queries": list(queries)}}


def _scoring(query: Json, score: float) -> Json:
    return {"constant_score": {"filter": query, "boost": score}}


def _own_fuzzy_names(conditions: Sequence[Condition]) -> list[FuzzyName]:
    """The fuzzy names that are asked for outside any sequence."""
    return [name for name, place in _fuzzy_names(conditions, None) if place.path == name.attribute.key]


def has_a_fuzzy_name(conditions: Sequence[Condition]) -> bool:
    return bool(_own_fuzzy_names(conditions))


def closeness_of(conditions: Sequence[Condition], variants: list[Header]) -> Closeness:
    """How close an entity is to the fuzzy names that are asked for. Of each attribute, the closest name counts."""
    best: dict[str, Closeness] = {}
    for condition in _own_fuzzy_names(conditions):
        tag = condition.attribute.key
        for header in variants:
            for name in values_of(condition.attribute, header, Kind.NAME):
                match = _AS_TYPED if name_fits(condition.literal, name) else closeness(condition.key, name)
                if match:
                    best[tag] = min(match, best.get(tag, match))
    return Closeness(sum(match.cost for match in best.values()), "; ".join(match.why for match in best.values()))


def why(request: Request, variants: list[Header]) -> str:
    """Why an entity has matched a fuzzy search, in a few words."""
    reasons = [closeness_of(request.conditions, variants).why, *_reasons_of_the_text(request, variants)]
    return ", ".join(dict.fromkeys(filter(None, reasons)))


def _reasons_of_the_text(request: Request, variants: list[Header]) -> list[str]:
    """How the free text is like the patient's name: as a whole, or else word by word."""
    words = words_of(name_in(request))
    if not words:
        return []
    names = [name for header in variants for name in values_of(attributes.named("PatientName"), header, Kind.NAME)]

    def closest(text: str) -> Closeness | None:
        key = key_of(text, request.parser.matching.fuzzy_level)
        return min(filter(None, (closeness(key, name) for name in names)), default=None)

    if whole := closest(" ".join(words)):
        return [whole.why]
    return [match.why for match in map(closest, words) if match]


def can_say_why(request: Request) -> bool:
    own_conditions = [condition for condition in request.conditions if condition.attribute.level <= request.level]
    return request.parser.matching.fuzzy and (has_a_fuzzy_name(own_conditions) or bool(request.text.strip()))
