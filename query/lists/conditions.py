"""What each row of a list asks for."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from dicomseek.query.parsing.conditions import Condition, Name, Text
from dicomseek.query.parsing.keys import Key
from dicomseek.query.parsing.parser import Parser
from dicomseek.query.parsing.rows import Row, RowList, filled
from dicomseek.settings.errors import InvalidKey
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.attributes import Attribute
from dicomseek.values.dictionary.uid_names import uids_named
from dicomseek.values.names.romanization import Script, script_of
from dicomseek.values.names.words import SYLLABIC
from dicomseek.values.text.patterns import STAR

FURTHER_COMPONENTS = "^" + STAR
MOST_ZEROS = 12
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
    """The conditions of each usable row. Cells are matched literally, without wild cards."""
    parser = replace(parser, matching=parser.matching.with_options(_LITERALLY))
    known: dict[tuple[int, str], Condition] = {}
    for row in rows.rows:
        if row.unusable:
            continue
        conditions = []
        for position, cell in enumerate(row.cells):
            if not cell:
                continue
            if (position, cell) not in known:
                condition = _condition(parser, rows.columns[position], cell, row)
                known[position, cell] = _with_any_further_components(condition) if rows.has_split_names else condition
            conditions.append(known[position, cell])
        yield Wanted(row, tuple(conditions), tuple(map(_with_zeros, conditions)))


def _condition(parser: Parser, column: Key, cell: str, row: Row) -> Condition:
    try:
        conditions = parser.conditions((filled(column, cell),))
    except InvalidKey as error:
        raise InvalidKey(f"Row {row.number} of the list: {error}", error.tag) from None
    if not conditions:
        raise InvalidKey(f'Row {row.number} of the list: {column.attribute.name} "{cell[:40]}" cannot be matched.')
    (condition,) = conditions
    if isinstance(condition, Name):
        return _with_the_stored_form(condition, parser, column, cell)
    if isinstance(condition, Text) and condition.attribute.vr in ("CS", "UI"):
        return replace(condition, values=condition.values.union(_codes_meant(condition.attribute, cell)))
    return condition


def _with_the_stored_form(typed: Name, parser: Parser, column: Key, cell: str) -> Name:
    """The condition on a name, which also matches if the cell's commas or spaces stand for carets."""
    stored_form = _as_stored(cell)
    if stored_form == cell:
        return typed
    conditions = parser.conditions((filled(column, stored_form),))
    (stored,) = conditions or (typed,)
    if not isinstance(stored, Name) or len(typed.groups) != 1 or len(stored.groups) != 1:
        return typed
    (typed_group,) = typed.groups
    (stored_group,) = stored.groups
    return replace(typed, groups=(typed_group._replace(patterns=typed_group.patterns + stored_group.patterns),))


def _with_any_further_components(condition: Condition) -> Condition:
    """The condition, which for a family and a given name also matches with a middle name or a title after them."""
    if not isinstance(condition, Name) or condition.attribute.keyword != "PatientName":
        return condition
    groups = []
    for group in condition.groups:
        longer = tuple(pattern + FURTHER_COMPONENTS for pattern in group.patterns if "^" in pattern)
        groups.append(group._replace(patterns=group.patterns + longer))
    return replace(condition, groups=tuple(groups))


def _codes_meant(attribute: Attribute, cell: str) -> Iterable[str]:
    """The UIDs or the code string that a cell may stand for, such as F for "female"."""
    if attribute.vr == "UI":
        return uids_named(cell)
    if attribute.keyword == "PatientSex" and cell.lower() in _SEXES:
        return [_SEXES[cell.lower()]]
    return [cell.upper()]


def _as_stored(name: str) -> str:
    """The name with carets between its components.

    The page prints Köhler^Käthe with a comma, and 山田^太郎 with a space.
    """
    if "^" in name:
        return name
    is_spaced = "," not in name and script_of(name[0]) in (*SYLLABIC, Script.KANA)
    return "^".join(name.split() if is_spaced else name.split(","))


def _with_zeros(condition: Condition) -> Condition:
    """The condition, which for a numeric ID also matches with the leading zeros that a spreadsheet drops."""
    if isinstance(condition, Text) and len(condition.values) == 1 and attributes.is_identifier(condition.attribute):
        (cell,) = condition.values
        digits = cell.removesuffix(".0")
        if digits.isdigit():
            padded = ["0" * count + digits for count in range(MOST_ZEROS + 1)]
            return replace(condition, values=frozenset([cell, *padded]))
    return condition
