"""What each row of a list asks for."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from dicomseek.query.parsing.conditions import Condition, Name, Text
from dicomseek.query.parsing.keys import Key
from dicomseek.query.parsing.parser import Parser
from dicomseek.query.parsing.rows import Row, RowList, filled
from dicomseek.settings.errors import InvalidKey
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.uid_names import uids_named
from dicomseek.values.names.romanization import Script, script_of
from dicomseek.values.names.words import SYLLABIC

_MOST_ZEROS = 12
_SEXES = {"male": "M", "female": "F", "other": "O"}
_LITERALLY = {
    "literal": True,
    "multiple_value_matching": True,
    "empty_value_matching": False,
    "empty_matches_any": False,
}


class Wanted(NamedTuple):
    row: Row
    conditions: tuple[Condition, ...]
    """One for each cell that is not empty."""
    with_zeros: tuple[Condition, ...]
    """The same, but an ID may have leading zeros."""


def wanted_by(rows: RowList, parser: Parser) -> Iterator[Wanted]:
    parser = replace(parser, matching=parser.matching.with_options(_LITERALLY))
    known: dict[tuple[int, str], tuple[Condition, ...]] = {}
    for row in (row for row in rows.rows if not row.unusable):
        for at, cell in enumerate(row.cells):
            if (at, cell) not in known:
                known[at, cell] = (_condition(parser, rows.columns[at], cell, row),) if cell else ()
        conditions = tuple(one for pair in enumerate(row.cells) for one in known[pair])
        yield Wanted(row, conditions, tuple(map(_with_zeros, conditions)))


def _condition(parser: Parser, column: Key, cell: str, row: Row) -> Condition:
    try:
        conditions = parser.conditions((filled(column, cell),))
    except InvalidKey as error:
        raise InvalidKey(f"Row {row.number} of the list: {error}", error.tag) from None
    if not conditions:
        raise InvalidKey(f'Row {row.number} of the list: {column.attribute.name} "{cell[:40]}" cannot be matched.')
    (condition,) = conditions
    if isinstance(condition, Name) and (stored := _as_stored(cell)) != cell:
        (other,) = parser.conditions((filled(column, stored),)) or conditions
        if isinstance(other, Name) and len(condition.groups) == len(other.groups) == 1:
            (own,), (more,) = condition.groups, other.groups
            return replace(condition, groups=(own._replace(patterns=own.patterns + more.patterns),))
    if isinstance(condition, Text) and condition.attribute.vr in ("CS", "UI"):
        code = _SEXES.get(cell.lower()) if condition.attribute.keyword == "PatientSex" else None
        meant = uids_named(cell) if condition.attribute.vr == "UI" else [code or cell.upper()]
        return replace(condition, values=condition.values.union(meant))
    return condition


def _as_stored(name: str) -> str:
    """The page prints Köhler^Käthe with a comma, and 山田^太郎 with a space."""
    if "^" in name:
        return name
    is_spaced = "," not in name and script_of(name[0]) in (*SYLLABIC, Script.KANA)
    return "^".join(name.split() if is_spaced else name.split(","))


def _with_zeros(condition: Condition) -> Condition:
    if isinstance(condition, Text) and len(condition.values) == 1 and attributes.is_identifier(condition.attribute):
        (cell,) = condition.values
        if (digits := cell.removesuffix(".0")).isdigit():
            return replace(condition, values=frozenset([cell, *("0" * n + digits for n in range(_MOST_ZEROS + 1))]))
    return condition
