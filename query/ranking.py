"""Scores that put the closer matches of free text or a fuzzy name first."""

from collections.abc import Iterator, Sequence

from dicomseek.engine.client import Json
from dicomseek.mappings import fields
from dicomseek.mappings.fields import Place
from dicomseek.query.clauses import leaves, patterns_in
from dicomseek.query.conditions import AnyOf, Condition, FuzzyName, Item
from dicomseek.query.free_text import text_rank
from dicomseek.query.plan import Plan
from dicomseek.query.translator import translate
from dicomseek.values.names.fuzzy import Word

_LITERAL = 100
_MOST_CLAUSES = 200


def ranks(plan: Plan, text: str) -> list[Json]:
    """Queries whose scores add up to an entity's closeness. None without free text or a fuzzy key."""
    found, room = [text_rank(text)] if text.strip() else [], _MOST_CLAUSES
    for condition, place in _fuzzy_names(plan.conditions, None):
        if place.field:
            literal = translate([condition.literal], plan.level, plan.archive_zone).query
            if (room := room - leaves(literal)) > 0:
                found.append(_scoring(literal, _LITERAL))
        room -= sum(len(wanted) for reading in condition.readings for word in reading for _, wanted in word)
        if room > 0:
            # Each reading counts as its words' average, or the one with the most words would always win.
            readings = [{"bool": {"should": [_word(w, place, len(one)) for w in one]}} for one in condition.readings]
            found.append({"dis_max": {"queries": readings}})
    return found


def _fuzzy_names(conditions: Sequence[Condition], parent: Place | None) -> Iterator[tuple[FuzzyName, Place]]:
    for condition in conditions:
        place = fields.place(condition.attribute.plain, parent)
        if isinstance(condition, FuzzyName):
            yield condition, place
        elif isinstance(condition, Item | AnyOf):
            yield from _fuzzy_names(condition.conditions, place if isinstance(condition, Item) else parent)


def _word(word: Word, place: Place, words: int) -> Json:
    tiers = [_scoring(patterns_in(place.fuzzy, wanted).query, closeness / words) for closeness, wanted in word]
    return {"dis_max": {"queries": tiers}}


def _scoring(query: Json, score: float) -> Json:
    return {"constant_score": {"filter": query, "boost": score}}
