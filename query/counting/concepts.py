"""Which concepts the reports of a search's matches hold, and how many reports hold each."""

from collections import Counter
from collections.abc import Iterator

from dicomseek.engine.queries import MAX_WINDOW, Json
from dicomseek.mappings.content import HeldConcept
from dicomseek.mappings.fields import CONCEPTS
from dicomseek.query.answers.report_keys import check_format
from dicomseek.query.execution.reader import Reader
from dicomseek.query.execution.selecting import select
from dicomseek.query.execution.vocabulary import vocabulary_of
from dicomseek.query.search import Search
from dicomseek.query.translation.clauses import EVERYTHING, both
from dicomseek.query.translation.plan import plan_of
from dicomseek.values.dictionary.concepts import SR, compared_meaning
from dicomseek.values.dictionary.levels import Level

TITLES = ["Concept", "Code", "Type", "Unit"]

_ARE_REPORTS: Json = {"exists": {"field": CONCEPTS}}


def concept_counts(search: Search) -> list[tuple[tuple[str, ...], int]]:
    """The cells under TITLES and a number of reports, for each concept and unit. The most frequent come first."""
    check_format(search.reader, SR)
    counts = Counter[str]()
    for query in _reports_of(search):
        for bucket in search.reader.buckets(Level.INSTANCE, both([query, _ARE_REPORTS]), [CONCEPTS], MAX_WINDOW):
            counts[bucket["key"][CONCEPTS]] += bucket["doc_count"]
    rows: list[tuple[tuple[str, ...], int]] = []
    for line, count in counts.items():
        held = HeldConcept.of_line(line)
        rows.append(((f"{SR}[{held.label}]", held.code, held.value_type, held.unit), count))
    return sorted(rows, key=lambda row: (-row[1], row[0]))


def _reports_of(search: Search) -> Iterator[Json]:
    """Queries that between them find each instance of the matches once, if it meets the keys of lower levels."""
    selection = search.selection
    if selection.query == EVERYTHING and not selection.unsettled and selection.is_exact_now():
        yield EVERYTHING
        return
    request = search.answerable
    lower = [condition for condition in request.conditions if condition.attribute.level > request.level]
    plan = plan_of(lower, Level.INSTANCE, request.archive_zone)
    for scope in selection.scopes():
        for of_instances in select(search.reader, plan, both([scope.query, _ARE_REPORTS])).scopes():
            yield of_instances.query


def completions(reader: Reader, typed: str) -> list[str]:
    """The keys that a text such as SR[CT Acquisition][kv may become. Those that begin with its last step come first."""
    above, _, begun = typed.rpartition("[")
    begun = compared_meaning(begun)
    labels = set()
    for held in vocabulary_of(reader):
        if begun in held.name.meaning:
            labels.add(held.label)
        elif begun in held.code.casefold():
            labels.add(held.value if held.value.casefold().startswith(begun) else held.code)
    in_order = sorted(labels, key=lambda label: (not compared_meaning(label).startswith(begun), label))
    return [f"{above}[{label}]" for label in in_order]
