"""A report as it would be with only one of its exposures, lesions or other repeated items."""

from collections.abc import Iterator

from dicomseek.values.dictionary.concepts import CONTENT_SEQUENCE
from dicomseek.values.headers.content import children_of
from dicomseek.values.headers.header import Header


def with_each_alone(report: Header, items: list[Header]) -> Iterator[Header]:
    """For each of the report's items, the report without the others. What lies above or below that item stays."""
    chosen = set(map(id, items))
    if id(report) in chosen:
        yield report
    yield from _alone_below(report, chosen)


def _alone_below(holder: Header, chosen: set[int]) -> Iterator[Header]:
    children = children_of(holder)
    remains = [
        (position, _without(child, chosen)) for position, child in enumerate(children) if id(child) not in chosen
    ]
    for position, child in enumerate(children):
        alone = [child] if id(child) in chosen else []
        alone += _alone_below(child, chosen)
        for kept in alone:
            before = [other for at, other in remains if at < position]
            after = [other for at, other in remains if at > position]
            yield holder | {CONTENT_SEQUENCE: ["SQ", [*before, kept, *after]]}


def _without(item: Header, chosen: set[int]) -> Header:
    children = children_of(item)
    if not children:
        return item
    return item | {CONTENT_SEQUENCE: ["SQ", [_without(child, chosen) for child in children if id(child) not in chosen]]}
