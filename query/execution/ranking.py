"""Putting the closer matches of free text or a fuzzy name first, and saying why each has matched."""

from collections.abc import Iterable, Iterator, Sequence

from dicomseek.engine.queries import Json
from dicomseek.mappings import fields
from dicomseek.mappings.fields import Place
from dicomseek.query.matcher import name_fits
from dicomseek.query.parsing.conditions import AnyOf, Condition, FuzzyName, Item
from dicomseek.query.parsing.request import Request
from dicomseek.query.translation.budget import ClauseBudget, Purpose
from dicomseek.query.translation.clauses import leaves, patterns_in
from dicomseek.query.translation.free_text import text_rank, words_of
from dicomseek.query.translation.fuzzy_queries import having
from dicomseek.query.translation.plan import Plan
from dicomseek.query.translation.translator import translate
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.vr import Kind
from dicomseek.values.headers.header import Header
from dicomseek.values.headers.lookup import values_of
from dicomseek.values.names.fuzzy import Closeness, FuzzyKey, Word, closeness, key_of
from dicomseek.values.names.likeness import Kind as Likeness
from dicomseek.values.names.likeness import in_the_tokens
from dicomseek.values.names.words import words_in

_LITERAL, _SAME = 100, 12
MOST_REORDERED = 200
"""So many of the engine's best fuzzy matches are put in order by the matcher, which knows how their words pair up."""
_AS_TYPED = Closeness(-1, "as typed")

_Queries = dict[Likeness, Json]
"""For each way in which one word can match."""


def ranks(plan: Plan, text: str) -> list[Json]:
    """Queries whose scores add up to an entity's closeness. None without free text or a fuzzy key."""
    found = [text_rank(text)] if text.strip() else []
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


def _fuzzy_names(conditions: Sequence[Condition], parent: Place | None) -> Iterator[tuple[FuzzyName, Place]]:
    for condition in conditions:
        place = fields.place(condition.attribute.plain, parent)
        if isinstance(condition, FuzzyName):
            yield condition, place
        elif isinstance(condition, Item | AnyOf):
            yield from _fuzzy_names(condition.conditions, place if isinstance(condition, Item) else parent)


def _in_tokens(word: Word, place: Place) -> _Queries:
    return {kind: patterns_in(place.fuzzy, wanted).query for kind, wanted in word}


def _beyond_tokens(key: FuzzyKey, place: Place) -> list[_Queries]:
    """For each word of the first reading. Without a score, a name in kanji would come after all that sound alike."""
    asked = {one.piece.text: one.likenesses for one in key.asked if one.piece.is_a_word}
    return [
        {
            kind: having(place.fuzzy, wanted)
            for kind, wanted in asked.get(word, {}).items()
            if kind not in in_the_tokens(word)
        }
        for word in dict.fromkeys(words_in(key.text))
    ]


def _reading(words: list[_Queries]) -> Json:
    """It counts as its words' average, or the one with the most words would always win."""
    tiers = ([_scoring(its, (_SAME - 2 * kind.cost) / len(words)) for kind, its in word.items()] for word in words)
    return {"bool": {"should": list(map(_best, tiers))}}


def _best(queries: Iterable[Json]) -> Json:
    return {"dis_max": {"queries": list(queries)}}


def _scoring(query: Json, score: float) -> Json:
    return {"constant_score": {"filter": query, "boost": score}}


def _own_fuzzy_names(conditions: Sequence[Condition]) -> list[FuzzyName]:
    """Those whose names an entity's own header has at the top level."""
    return [one for one, place in _fuzzy_names(conditions, None) if place.path == one.attribute.key]


def has_a_fuzzy_name(conditions: Sequence[Condition]) -> bool:
    return bool(_own_fuzzy_names(conditions))


def closeness_of(conditions: Sequence[Condition], variants: list[Header]) -> Closeness:
    """Of each attribute, the closest name counts."""
    best: dict[str, Closeness] = {}
    for one in _own_fuzzy_names(conditions):
        for name in (name for header in variants for name in values_of(one.attribute, header, Kind.NAME)):
            if found := _AS_TYPED if name_fits(one.literal, name) else closeness(one.key, name):
                best[one.attribute.key] = min(found, best.get(one.attribute.key, found))
    return Closeness(sum(one.cost for one in best.values()), "; ".join(one.why for one in best.values()))


def why(request: Request, variants: list[Header]) -> str:
    """In a fuzzy search. Of free text, the words count that are like the patient's name."""
    level, reasons = request.parser.matching.fuzzy_level, [closeness_of(request.conditions, variants).why]
    names = [name for header in variants for name in values_of(attributes.named("PatientName"), header, Kind.NAME)]
    words = words_of(request.text)
    for keys in ([" ".join(words)], words) if words else ():
        found = (
            min(filter(None, (closeness(key_of(key, level), name) for name in names)), default=None) for key in keys
        )
        if of_text := [one.why for one in found if one]:
            reasons += of_text
            break
    return ", ".join(dict.fromkeys(filter(None, reasons)))


def can_say_why(request: Request) -> bool:
    own = [one for one in request.conditions if one.attribute.level <= request.level]
    return request.parser.matching.fuzzy and (has_a_fuzzy_name(own) or bool(request.text.strip()))
