"""Telling a user that a key needs values which an index of an older format does not hold."""

from collections.abc import Iterable
from dataclasses import replace

from dicomseek.engine.queries import Json
from dicomseek.engine.refusals import Refused
from dicomseek.mappings.indices import counts_slice_gaps
from dicomseek.query.execution.reader import Reader
from dicomseek.query.translation.clauses import either
from dicomseek.query.translation.translator import holding
from dicomseek.settings.errors import InvalidKey
from dicomseek.values.dictionary.attributes import SLICE_GAPS, Attribute, Reach
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers import borrowing
from dicomseek.values.headers.borrowing import Home

# Only objects of several frames have functional groups.
_MAY_HAVE_GROUPS: Json = {"exists": {"field": "NumberOfFrames"}}


def check_gaps_are_held(asked: Iterable[Attribute], index_format: int) -> None:
    """Raises InvalidKey if SliceGaps is among the attributes, and an index of this format does not hold it."""
    if not counts_slice_gaps(index_format) and any(attribute.key == SLICE_GAPS.key for attribute in asked):
        message = f"An index of format {index_format} does not hold {SLICE_GAPS.name}. Run `dicomseek upgrade`."
        raise InvalidKey(message, SLICE_GAPS.tag)


def warnings_about_loans(reader: Reader, asked: Iterable[Attribute]) -> list[str]:
    """A warning for each of the attributes that may borrow more once the index has been upgraded."""
    index_format = reader.index_format
    warnings = []
    for attribute in dict.fromkeys(asked):
        if attribute.reach is not Reach.BORROWED:
            continue
        lacking = [home for home in borrowing.homes_of(attribute) if home.row.first_format > index_format]
        if index_format == 1 and _lacks_the_first_loans(reader, attribute, lacking):
            where = "in functional groups or under its equivalents"
        elif lacking and _may_have_values(reader, lacking):
            where = "in " + " or ".join(dict.fromkeys(home.lender.name for home in lacking))
        else:
            continue
        warnings.append(
            f"In an index of format {index_format}, {attribute.name} is not matched {where}. Run `dicomseek upgrade`."
        )
    return warnings


def _lacks_the_first_loans(reader: Reader, attribute: Attribute, lacking: list[Home]) -> bool:
    """Whether an index of format 1 may lack what format 2 holds for the attribute."""
    if any(home.row.first_format == 2 for home in lacking):
        return True
    return borrowing.borrows_from_groups(attribute) and reader.finds_any(Level.INSTANCE, _MAY_HAVE_GROUPS)


def _may_have_values(reader: Reader, homes: list[Home]) -> bool:
    """Whether some instance has a value in one of the homes. If the cluster forbids that question, it may have."""
    queries = []
    for home in homes:
        lender, *inner_path = home.path
        if home.is_in_groups:
            lender = replace(lender, reach=Reach.BORROWED)
        queries.append(holding([lender, *inner_path]))
        if reader.index_format == 1 and lender.has_field:  # Its field lacks the values of functional groups.
            queries.append(holding([replace(lender, reach=Reach.ANY_DEPTH)]))
    try:
        return reader.finds_any(Level.INSTANCE, either(queries))
    except Refused as error:
        if not error.is_too_expensive:
            raise
        return True
