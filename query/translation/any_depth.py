"""Queries for an attribute whose path is not known in full.

The translator writes a stand-in for the unknown steps, and `spelt_out` turns each query that has one into a regular
expression. That passes over the values of all other attributes, so its cost depends on the number of paths in the
archive, and not on the archive's size.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import takewhile

from dicomseek.engine.queries import Json
from dicomseek.mappings import fields
from dicomseek.mappings.fields import FLAGS, TERMS, Place
from dicomseek.query.translation.clauses import UNKNOWN, Clause, either
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.attributes import Attribute, Reach

# No decoded text holds a lone surrogate.
_ANY_STEPS, _IN_GROUPS = "\udc82", "\udc83"
_STEPS = r"([^=\#\@/\~%\>:\[]|\[[^\]]*\])+"
_STAND_INS = {
    TERMS: {_ANY_STEPS: _STEPS, _IN_GROUPS: rf"520092(29|30)(\.{_STEPS})?"},
    FLAGS: {_ANY_STEPS: ".+", _IN_GROUPS: r"(Shared|PerFrame)FunctionalGroupsSequence(\..+)?"},
}
# A very long path is stored as its hash, which tells nothing of its steps.
_HASHED: Json = {"regexp": {TERMS: r"[\-0-9A-Z_a-z]{20}[.=\#\@/\~%].*"}}
_SPECIAL_IN_A_CLASS = "-[\\]^"
_LONGEST = 1000
_MOST_EXPRESSIONS = 8


class _TooLong(Exception):
    pass


@lru_cache(maxsize=1024)
def further_place(attribute: Attribute, parent: Place | None) -> Place | None:
    """Where a key also looks, unless the attribute's own place has those values too."""
    if attribute.reach is Reach.ANY_DEPTH:
        stand_in = _ANY_STEPS
    elif attribute.reach is Reach.BORROWED and not attribute.has_field and attribute.key not in attributes.DERIVED:
        stand_in = _IN_GROUPS
    else:
        return None
    return fields.place(
        attribute.plain, fields.place(replace(attribute.plain, key=stand_in, keyword="", creator=None), parent)
    )


def spelt_out(clause: Clause) -> Clause:
    try:
        return Clause(rewritten(clause.query), rewritten(clause.doubt)).or_perhaps(_HASHED)
    except _TooLong:
        return UNKNOWN


def rewritten(query: Json) -> Json:
    ((kind, body),) = query.items()
    if kind == "bool":
        return {kind: {name: list(map(rewritten, its)) if isinstance(its, list) else its for name, its in body.items()}}
    field = next(iter(body), "")
    asked = body.get(field)
    if field not in _STAND_INS or not re.search(r"\\udc8[23]", ascii(asked)):
        return query
    if kind == "regexp":
        return _regexp(field, asked.translate(str.maketrans(_STAND_INS[field])))
    if kind == "range":
        return _regexp(field, _between(asked["gte"], asked["lte"], field))
    if kind == "wildcard":
        wild = {"*": ".*", "?": "."}
        pieces = (wild.get(one) or _literal(one[-1], field) for one in re.findall(r"\\.|.", asked, re.DOTALL))
        return _regexp(field, "".join(pieces))
    return either(_regexp(field, one) for one in _alternatives([asked] if kind == "term" else asked, field))


def _regexp(field: str, expression: str) -> Json:
    if len(expression) > _LONGEST:
        raise _TooLong
    return {"regexp": {field: expression}}


def _literal(text: str, field: str) -> str:
    return "".join(_STAND_INS[field].get(one) or (one if one.isalnum() else "\\" + one) for one in text)


def _common_start(one: str, other: str) -> str:
    return "".join(a for a, _ in takewhile(lambda pair: pair[0] == pair[1], zip(one, other, strict=False)))


def _alternatives(texts: list[str], field: str) -> Iterator[str]:
    start, waiting = _common_start(min(texts), max(texts)), texts[::-1]
    for _ in range(_MOST_EXPRESSIONS):
        ends, room = [], _LONGEST - len(head := _literal(start, field))
        while waiting and (room := room - len(end := _literal(waiting[-1][len(start) :], field)) - 4) > 0:
            ends.append(end or "()")
            waiting.pop()
        yield from [f"{head}({'|'.join(ends)})"] * bool(ends)
        if not waiting:
            return
    raise _TooLong


def _between(least: str, greatest: str, field: str) -> str:
    """The texts from one to the other, in the order of their characters. They differ only in printable ASCII."""
    start = _common_start(least, greatest)
    low, high = least[len(start) :], greatest[len(start) :]
    if low > high:
        return "#"  # Lucene's empty language.
    if not low:
        return _literal(start, field) + _up_to(high)
    parts = [_literal(low[0], TERMS) + _from(low[1:]), _literal(high[0], TERMS) + _up_to(high[1:])]
    return f"{_literal(start, field)}({'|'.join([*parts, *_starting(ord(low[0]) + 1, ord(high[0]) - 1)])})"


def _from(text: str) -> str:
    if not text:
        return ".*"
    return f"({'|'.join([_literal(text[0], TERMS) + _from(text[1:]), *_starting(ord(text[0]) + 1, ord('z'))])})"


def _up_to(text: str) -> str:
    if not text:
        return "()"
    return f"({'|'.join([_literal(text[0], TERMS) + _up_to(text[1:]), *_starting(ord('!'), ord(text[0]) - 1)])})?"


def _starting(first: int, last: int) -> list[str]:
    """Lucene 10 takes an escaped character for no start of a range, so those that need escaping stand alone."""
    if first > last:
        return []
    if chr(first) in _SPECIAL_IN_A_CLASS:
        return [f"\\{chr(first)}.*", *_starting(first + 1, last)]
    if chr(last) in _SPECIAL_IN_A_CLASS:
        return [*_starting(first, last - 1), f"\\{chr(last)}.*"]
    return [f"[{chr(first)}-{chr(last)}].*"]
