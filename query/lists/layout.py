"""What each column of a list is for: a key, a part of the name, the date to be near, or the output."""

from typing import NamedTuple

from dicomseek.query.lists import headings
from dicomseek.query.lists.options import ListOptions
from dicomseek.query.lists.sheets import UNCOMPUTED, Line
from dicomseek.query.parsing import keys
from dicomseek.query.parsing.keys import Key
from dicomseek.query.parsing.rows import innermost

_NAMING = frozenset(
    """PatientName OtherPatientNames PatientID OtherPatientIDs AccessionNumber StudyInstanceUID SeriesInstanceUID
    SOPInstanceUID""".split()
)
_ALL_OTHERS = "*"


class Layout(NamedTuple):
    """Columns are given by their positions in a line."""

    keys: dict[Key, tuple[int, ...]]
    """Each key has one column, except a name whose components are apart."""
    carried: list[int]
    day: int | None
    remarks: list[str]

    @property
    def used(self) -> list[int]:
        positions = [position for group in self.keys.values() for position in group] + self.carried
        return positions if self.day is None else [*positions, self.day]


def names_someone(column: Key) -> bool:
    return innermost(column).keyword in _NAMING


def layout_of(header: Line, options: ListOptions) -> Layout:
    """The use of each column. Raises ValueError."""
    day = None if options.nearest is None else _day_column(header, options.nearest_to)
    name_parts = _name_columns(header)
    columns: dict[Key, tuple[int, ...]] = {}
    if name_parts:
        (name,) = keys.returning("PatientName")
        columns[name] = name_parts
    for position, heading in enumerate(header):
        column = headings.column_of(heading)
        if column and position != day and position not in name_parts:
            if column in columns:
                raise ValueError("two of its columns name the same attribute")
            columns[column] = (position,)
    if day is not None and not any(map(names_someone, columns)):
        raise ValueError("--nearest needs a column that says whose study it is, such as PatientID")

    of_keys = {position for group in columns.values() for position in group}
    others = [position for position, heading in enumerate(header) if heading and position not in of_keys]
    if any(header[position] == UNCOMPUTED for position in others):
        raise ValueError("a heading is a formula with no stored value. Write it as text")
    carried = _carried_columns(header, options.carry, others)
    # A column that was asked for by its heading is known not to be a misspelt key.
    named = [_position_of(heading, header) for heading in options.carry if heading != _ALL_OTHERS]
    remarks = []
    for position in others:
        if position != day and position not in named:
            _check_can_be_passed_over(header[position], list(columns))
            if position not in carried:
                remarks.append(f'The column "{header[position][:80]}" names no attribute, and is not used.')
    for column, group in columns.items():
        if group[0] in carried and not names_someone(column):
            remarks.append(
                f'The column "{header[group[0]]}" is also matched, as {innermost(column).name}. '
                "To only carry it, give it another heading."
            )
    return Layout(columns, carried, day, remarks)


def _name_columns(header: Line) -> tuple[int, ...]:
    """The columns of the family name, the given name and any middle name. Empty unless the name is split."""
    by_part: dict[int, int] = {}
    whole = None
    for position, heading in enumerate(header):
        part = headings.name_part_of(heading)
        column = headings.column_of(heading)
        if part in by_part:
            return ()
        if part is not None:
            by_part[part] = position
        elif column and column.attribute.keyword == "PatientName":
            whole = position
    if whole is not None:
        # Beside a given name alone, "Name" is the family name, as in "Name, Vorname".
        if headings.FAMILY in by_part or headings.bare_form(header[whole]) != "name":
            return ()
        by_part[headings.FAMILY] = whole
    if headings.FAMILY not in by_part or headings.GIVEN not in by_part:
        return ()
    return tuple(by_part[part] for part in sorted(by_part))


def _day_column(header: Line, heading: str | None) -> int:
    if heading is not None:
        return _position_of(str(heading), header)
    for position, cell in enumerate(header):
        column = headings.column_of(cell)
        if column and column.attribute.keyword == "StudyDate":
            return position
    for position, cell in enumerate(header):
        if headings.bare_form(cell) == "date":
            return position
    raise ValueError("it has no column StudyDate or Date. Name the column of dates with --nearest-to")


def _carried_columns(header: Line, asked: tuple[str, ...], others: list[int]) -> list[int]:
    positions = []
    for heading in asked:
        positions += others if heading == _ALL_OTHERS else [_position_of(heading, header)]
    return list(dict.fromkeys(positions))


def _position_of(heading: str, header: Line) -> int:
    """The column with this heading, or else the one that differs from it only in case, spaces and punctuation."""
    found = [position for position, cell in enumerate(header) if cell and cell == heading]
    bare = headings.bare_form(heading)
    if not found and bare:
        found = [position for position, cell in enumerate(header) if headings.bare_form(cell) == bare]
    if not found:
        present = ", ".join(f'"{cell[:40]}"' for cell in header if cell)
        raise ValueError(f'it has no column "{heading[:80]}". Its columns are {present}')
    if len(found) > 1:
        raise ValueError(f'it has {len(found)} columns "{heading[:80]}". Give each a heading of its own')
    return found[0]


def _check_can_be_passed_over(heading: str, columns: list[Key]) -> None:
    """Raise unless a column that names no attribute can be left out of the search.

    To pass over a column is to find more, which is safe only if the other columns name someone.
    """
    problem = f'the column "{heading[:80]}" names no attribute'
    if meant := headings.perhaps_meant(heading):
        raise ValueError(f"{problem}. Call it {meant}, or something unlike that")
    if not any(map(names_someone, columns)):
        raise ValueError(f"{problem}. Call it by a DICOM keyword, or delete it")
