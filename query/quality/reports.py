"""What is wrong with the trees of structured reports."""

from collections.abc import Iterator

from dicomseek.mappings.content import MALFORMED, UNKNOWN_UNIT, held_concept_of
from dicomseek.mappings.fields import FLAGS
from dicomseek.query.quality.offenders import quoted
from dicomseek.query.translation.clauses import one_of
from dicomseek.values.dictionary.concepts import SR
from dicomseek.values.headers import content
from dicomseek.values.headers.header import Header
from dicomseek.values.scalars.units import unit_of

ARE_ODD = one_of(FLAGS, [MALFORMED, UNKNOWN_UNIT])


def oddities_in(report: Header) -> Iterator[str]:
    """A description of each malformed item, and of each unit that cannot be converted."""
    for item in (report, *content.below(report)):
        held = held_concept_of(item)
        name = f"{SR}[{held.label}]" if held.label else "an item with no name"
        if content.is_malformed(item):
            yield f"{name} is malformed (ValueType {quoted([held.value_type])})"
        if held.unit and not unit_of(held.unit):
            yield f"{name} has the unknown unit {quoted([held.unit])}"
