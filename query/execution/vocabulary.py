"""The concepts that an archive's reports hold."""

from dicomseek.mappings.content import HeldConcept
from dicomseek.mappings.fields import CONCEPTS
from dicomseek.mappings.indices import indexes_report_content
from dicomseek.query.execution.reader import Reader
from dicomseek.query.translation.clauses import NOTHING
from dicomseek.values.dictionary.concepts import Concept
from dicomseek.values.dictionary.levels import Level

MOST_CONCEPTS = 20_000


def vocabulary_of(reader: Reader) -> list[HeldConcept]:
    """The first concepts in the field's own list of values, which takes no pass over the reports.

    It may still have those of deleted reports, so no match may depend on it.
    """
    if not indexes_report_content(reader.index_format):
        return []
    listed = {"terms": {"field": CONCEPTS, "size": MOST_CONCEPTS, "min_doc_count": 0}}
    buckets = reader.aggregate(Level.INSTANCE, NOTHING, {"listed": listed})["listed"]["buckets"]
    return [HeldConcept.of_line(bucket["key"]) for bucket in buckets]


def held_as(concept: Concept, vocabulary: list[HeldConcept]) -> list[HeldConcept]:
    """Each way in which the reports write the concept."""
    return [held for held in vocabulary if concept.fits(held.name)]
