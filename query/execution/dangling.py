"""References that lead nowhere: to objects that the archive lacks, or that have been rejected."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from dicomseek.engine.queries import Json
from dicomseek.mappings.references import is_a_series, uid_in
from dicomseek.query.execution.links import Instance, Link, links_from, mentions_in, referrers_in
from dicomseek.query.execution.reader import Reader
from dicomseek.values.headers.references import Reference


class Dangling(NamedTuple):
    referrer: Instance
    reference: Reference
    is_rejected: bool
    """Whether the archive holds the object, but leaves it out of the reader's view."""

    @property
    def described_target(self) -> str:
        """A key for the object that is referred to, with its SOP class if the reference names one."""
        from pydicom.uid import UID_dictionary  # type: ignore[attr-defined]

        reference = self.reference
        if reference.is_of_a_series:
            return f"SeriesInstanceUID={reference.uid}"
        if not reference.sop_class:
            return f"SOPInstanceUID={reference.uid}"
        class_name, *_ = UID_dictionary.get(reference.sop_class, [reference.sop_class])
        return f"SOPInstanceUID={reference.uid} ({class_name})"

    def __str__(self) -> str:
        state = "Rejected" if self.is_rejected else "Missing"
        return f"{state}: {self.described_target}, to which {self.referrer.uid} refers"


def missing_from(reader: Reader, query: Json) -> Iterator[Dangling]:
    """Each reference of the query's hits to an object that the archive lacks, series by series."""
    for referrers in referrers_in(reader, query, in_order=True):
        yield from dangling_among(reader, (link for link in links_from(reader, referrers) if not link.is_held))


def dangling_among(reader: Reader, links: Iterable[Link]) -> Iterator[Dangling]:
    """Those of the links that lead to no instance in the view, though they name something that can be stored."""
    # The slices of a series all miss the same localizer, and one of their headers tells what it is.
    known: dict[str, list[Reference]] = {}
    for link in links:
        if link.shown or link.target == link.referrer.study_uid:
            continue
        if link.target not in known:
            known |= mentions_in(reader, link.referrer)
        mentions = known.setdefault(link.target, [Reference(uid_in(link.target), is_a_series(link.target))])
        if all(mention.can_be_stored for mention in mentions):
            with_a_class_first = max(mentions, key=lambda mention: bool(mention.sop_class))
            yield Dangling(link.referrer, with_a_class_first, is_rejected=link.is_held)
