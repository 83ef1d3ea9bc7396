"""Following the references between instances, one step forwards or backwards.

The work grows with the instances that are started from and with those that they lead to. Doc values tell nearly all.
A header is read only to choose among instances that share a UID, and to describe what is missing.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import orjson

from dicomseek.engine.bulk import batches
from dicomseek.engine.queries import Json, terms
from dicomseek.mappings.fields import HEADER, HIDDEN_IN, KEYS
from dicomseek.mappings.references import (
    REFERS_TO,
    is_a_series,
    knows_references,
    target_of,
    target_of_series,
    uid_in,
)
from dicomseek.mappings.views import View
from dicomseek.query.execution.entities import Entity
from dicomseek.query.execution.reader import Reader
from dicomseek.query.translation.clauses import both, either
from dicomseek.settings.errors import UsageError
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.identity import Keys
from dicomseek.values.headers.references import REFERENCED_INSTANCE, Reference, references_in

REFER_TO_ANYTHING: Json = {"exists": {"field": REFERS_TO}}
AT_ONCE = 5000
REFERRERS_AT_ONCE = 500
"""Fewer, since each may list thousands of targets."""
_UID_FIELDS = ("StudyInstanceUID", "SeriesInstanceUID", "SOPInstanceUID")


class Instance(NamedTuple):
    """One end of a reference."""

    keys: Keys
    study_uid: str
    series_uid: str
    uid: str
    hidden_in: list[str]
    targets: list[str]
    """What it refers to. They are fetched only for an instance that is asked for as a referrer."""

    def as_an_entity(self) -> Entity:
        """An entity with its keys, and no header."""
        return Entity({"_id": self.keys.instance, "_source": dict(zip(KEYS, self.keys, strict=True))})


class Link(NamedTuple):
    """A reference, and what it leads to."""

    referrer: Instance
    target: str
    shown: list[Instance]
    """The instances that it means, of those in the reader's view."""
    is_held: bool
    """Whether it means any instance in the archive, be it a rejected one."""


def refusal_of(reader: Reader) -> str | None:
    """Why the index cannot follow references, if it cannot."""
    if not knows_references(reader.index_format):
        return f"An index of format {reader.index_format} cannot follow references. Run `dicomseek upgrade`."
    if reader.exclusions.covers(attributes.public(REFERENCED_INSTANCE)):
        return "References cannot be followed, since ReferencedSOPInstanceUID has been excluded from this index."
    return None


def check_can_follow(reader: Reader) -> None:
    if refusal := refusal_of(reader):
        raise UsageError(refusal)


def instances_in(reader: Reader, query: Json) -> Iterator[list[Instance]]:
    """Pages of the instances that the query finds, without their targets."""
    return _pages(reader, {"query": query}, [], AT_ONCE)


def referrers_in(reader: Reader, query: Json, *, in_order: bool = False) -> Iterator[list[Instance]]:
    """Pages of those instances that the query finds which refer to anything, with their targets."""
    body: Json = {"query": both([query, REFER_TO_ANYTHING])}
    if in_order:
        body["sort"] = list(KEYS[Level.STUDY :])
    return _pages(reader, body, [REFERS_TO], REFERRERS_AT_ONCE)


def referred_to_by(reader: Reader, query: Json) -> Iterator[Instance]:
    """The instances that a hit of the query refers to. One may be given more than once."""
    for referrers in referrers_in(reader, query):
        last_given: dict[str, list[Instance]] = {}
        for link in links_from(reader, referrers):
            # Each slice of a series may name the same whole series, which is then given once.
            if link.shown is not last_given.get(link.target):
                last_given[link.target] = link.shown
                yield from link.shown


def referring_to(reader: Reader, query: Json) -> Iterator[Instance]:
    """The instances that refer to a hit of the query. One may be given more than once."""
    for instances in instances_in(reader, query):
        keys = {instance.keys.instance for instance in instances}
        targets = {instance.uid for instance in instances}
        targets.update(target_of_series(instance.series_uid) for instance in instances)
        for found in referrers_in(reader, terms(REFERS_TO, sorted(targets))):
            referrers = [
                referrer._replace(targets=sorted(targets.intersection(referrer.targets))) for referrer in found
            ]
            for link in links_from(reader, referrers):
                if any(instance.keys.instance in keys for instance in link.shown):
                    yield link.referrer


def links_from(reader: Reader, referrers: list[Instance]) -> Iterator[Link]:
    """A link for each target of each referrer."""
    holders = _holders_of(reader, {target for referrer in referrers for target in referrer.targets})
    reused = {target for target, instances in holders.items() if _are_in_several_series(instances)}
    shown = {target: _in_view(instances, reader.view) for target, instances in holders.items()}
    for referrer in referrers:
        mentions = mentions_in(reader, referrer) if reused.intersection(referrer.targets) else {}
        for target in referrer.targets:
            if target in reused:
                meant = _meant(holders[target], referrer, mentions.get(target, []))
                yield Link(referrer, target, _in_view(meant, reader.view), is_held=True)
            else:
                yield Link(referrer, target, shown.get(target, []), is_held=target in holders)


def mentions_in(reader: Reader, referrer: Instance) -> dict[str, list[Reference]]:
    """The references in the instance's stored header, by their target."""
    mentions = defaultdict(list)
    for hit in reader.get(Level.INSTANCE, [referrer.keys.instance], [HEADER]).values():
        for reference in references_in(orjson.loads(hit["_source"][HEADER])):
            mentions[target_of(reference)].append(reference)
    return mentions


def _holders_of(reader: Reader, targets: Iterable[str]) -> dict[str, list[Instance]]:
    """The instances that each target may mean. Rejected ones count, or a namesake would be taken for one of them."""
    holders = defaultdict(list)
    with_rejected = reader.in_view(View.ALL)
    for batch in batches(sorted(targets), AT_ONCE - 1):  # So that the first page usually shows that it is the last.
        instance_uids = {target for target in batch if not is_a_series(target)}
        series_uids = {uid_in(target) for target in batch if is_a_series(target)}
        query = either(
            [terms("SOPInstanceUID", sorted(instance_uids)), terms("SeriesInstanceUID", sorted(series_uids))]
        )
        for page in instances_in(with_rejected, query):
            for instance in page:
                if instance.uid in instance_uids:
                    holders[instance.uid].append(instance)
                if instance.series_uid in series_uids:
                    holders[target_of_series(instance.series_uid)].append(instance)
    return dict(holders)


def _are_in_several_series(instances: list[Instance]) -> bool:
    return len({instance.keys.series for instance in instances}) > 1


def _in_view(instances: list[Instance], view: View) -> list[Instance]:
    return [instance for instance in instances if view not in instance.hidden_in]


def _meant(holders: list[Instance], referrer: Instance, mentions: list[Reference]) -> list[Instance]:
    """Those holders of a reused UID that a referrer means. Each clue narrows them down, unless it would leave none."""
    named_series = {mention.series_uid for mention in mentions}
    named_studies = {mention.study_uid for mention in mentions}
    holders = [holder for holder in holders if holder.series_uid in named_series] or holders
    holders = [holder for holder in holders if holder.study_uid in named_studies] or holders
    holders = [holder for holder in holders if holder.keys.patient == referrer.keys.patient] or holders
    return [holder for holder in holders if holder.keys.study == referrer.keys.study] or holders


def _pages(reader: Reader, body: Json, further_fields: list[str], size: int) -> Iterator[list[Instance]]:
    fields = [*KEYS, *_UID_FIELDS, HIDDEN_IN, *further_fields]
    body = body | {"stored_fields": "_none_", "docvalue_fields": fields, "track_total_hits": False}
    # The hits are mostly few, and one request needs no point in time.
    hits = reader.hits(Level.INSTANCE, body | {"size": size})
    if len(hits) == size:
        for page in reader.pages(Level.INSTANCE, body, size):
            yield list(map(_instance_of, page))
    elif hits:
        yield list(map(_instance_of, hits))


def _instance_of(hit: Json) -> Instance:
    fields = hit["fields"]
    keys = Keys(*(fields[name][0] for name in KEYS))
    study_uid, series_uid, uid = (fields.get(name, [""])[0] for name in _UID_FIELDS)
    return Instance(keys, study_uid, series_uid, uid, fields.get(HIDDEN_IN, []), fields.get(REFERS_TO, []))
