"""Codes that name one concept: SNOMED's, which DICOM wrote in one form until 2019 and in another since (PS3.16 8.1)."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

SNOMED_CT = "SCT"
SNOMED_SCHEMES = frozenset({SNOMED_CT, "SRT", "SNM3", "99SDM"})


class Code(NamedTuple):
    value: str
    scheme: str


def rows_of(table: str) -> list[tuple[str, str]]:
    """The two cells of each row of a table of codes in this folder."""
    _, *lines = Path(__file__).with_name(table).read_text(encoding="ascii").splitlines()
    return [(first, second) for first, _, second in (line.partition("\t") for line in lines)]


@cache
def _new_by_old() -> dict[str, str]:
    return dict(rows_of("snomed.tsv"))


@cache
def _old_by_new() -> dict[str, str]:
    return {new: old for old, new in _new_by_old().items()}


def other_form(value: str) -> str | None:
    """The SNOMED CT value of an old SNOMED value such as T-62000, or the other way round. None if it has no other."""
    if value.isdigit():
        return _old_by_new().get(value)
    return _new_by_old().get(value) if "-" in value else None


def usual_form(code: Code) -> Code:
    """The code in the form that all its equivalents share. That of a SNOMED code is SNOMED CT's, if it has one."""
    if code.scheme not in SNOMED_SCHEMES:
        return code
    if code.value.isdigit():
        return Code(code.value, SNOMED_CT)
    new_value = other_form(code.value)
    return Code(new_value, SNOMED_CT) if new_value else Code(code.value, "SRT")
