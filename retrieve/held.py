"""What the index knows of the instances that are asked for, and of where they lie."""

import math
from collections import defaultdict
from collections.abc import Collection, Generator, Iterator, Sequence
from contextlib import closing, suppress
from functools import partial
from itertools import chain
from typing import NamedTuple

import orjson

from dicomseek.engine.bulk import batches
from dicomseek.engine.queries import Json, terms
from dicomseek.mappings.fields import FLAGS, HEADER, KEYS, PATIENT_KEY, Flag, place
from dicomseek.mappings.indices import FILES
from dicomseek.query.execution.reader import Reader
from dicomseek.settings.errors import EngineError
from dicomseek.sources.threads import Threads
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.attributes import TRANSFER_SYNTAX
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import DEFECTS, Header, note, text_of
from dicomseek.values.headers.identity import INSTANCE_UID, PATIENT_ID, UIDS, digest
from dicomseek.values.scalars import numbers

_PAGE = 500
_HEADERS_AT_ONCE = 50
_BATCHES_AT_ONCE = 3
_SOP_CLASSES = "00080016", "00020002"
_ROWS = "00280010"
_OF_THE_SIZE = "00280002", "00280008", _ROWS, "00280011", "00280100"
_TAGS = (PATIENT_ID, *UIDS, *_SOP_CLASSES, TRANSFER_SYNTAX, *_OF_THE_SIZE)
_FIELDS = {tag: attributes.public(tag).keyword for tag in _TAGS}
_DAMAGED = place(attributes.public(INSTANCE_UID)).flag(Flag.MENDED)
_ORDER = [{name: "asc"} for name in (KEYS[1], "SeriesNumber", KEYS[2], "InstanceNumber", KEYS[3])]


class Copy(NamedTuple):
    location: str
    container: str
    stamp: str
    """The one with which its header was read. Empty if another copy's header, which differs, is in the index."""
    size: int


class Held(NamedTuple):
    """An instance in the index."""

    uids: tuple[str, ...]
    sop_class: str
    syntax: str
    """As its file declares it."""
    pixel_bytes: int
    """How many its pixel data would have without compression; 0 if it is no image."""
    is_damaged: bool
    copies: tuple[Copy, ...]
    """The one whose header is in the index comes first. None is known to name another patient."""
    values: Header
    """Those that were asked for."""
    patient_id: str = ""


def key_of(uids: Sequence[str]) -> tuple[Level, list[str]]:
    """Returns the level and the key of the study, series or instance that these UIDs lead to."""
    return Level(len(uids)), [digest(*uids)]


class Holdings:
    """The instances of an archive. With `patients`, it shows only those of the patients who have these keys."""

    def __init__(self, reader: Reader, patients: list[str] | None = None) -> None:
        self._reader = reader
        self._patients = patients

    def under(self, level: Level, keys: list[str], tags: Collection[str] = ()) -> Generator[Held, None, None]:
        """Yields the instances of these entities, series by series."""
        # Fields cost a tenth of what headers do.
        fields = {"stored_fields": "_none_", "docvalue_fields": [PATIENT_KEY, FLAGS, *_FIELDS.values()]}
        whole = {"_source": [HEADER], "docvalue_fields": [PATIENT_KEY]}
        with closing(self._pages(level, keys, whole if tags else fields)) as pages:
            for page in pages:
                hits = {_key_in(hit): hit for hit in page}
                records = defaultdict[str, list[Json]](list)
                for record in self._records(list(hits)):
                    records[record["_source"]["instance_key"]].append(record["_source"])
                for key, hit in hits.items():
                    header = _header_in(hit) if tags else self._from_the_fields(key, hit["fields"])
                    if header:
                        yield _held(header, hit["fields"][PATIENT_KEY][0], records[key], tags)

    def headers(self, level: Level, keys: list[str]) -> Generator[str, None, None]:
        """Yields the instances' stored headers. A few batches are fetched ahead, side by side."""

        def fetch(batch: list[str]) -> list[str]:
            body = {"query": _below(Level.INSTANCE, batch), "size": len(batch), "_source": [HEADER]}
            found = {hit["_id"]: hit["_source"][HEADER] for hit in self._reader.hits(Level.INSTANCE, body)}
            return [found[key] for key in batch if key in found]

        with closing(self._pages(level, keys, {"stored_fields": "_none_"})) as pages, closing(Threads()) as threads:
            for page in pages:
                jobs = (partial(fetch, batch) for batch in batches(map(_key_in, page), _HEADERS_AT_ONCE))
                yield from chain.from_iterable(threads.results(jobs, lambda: _BATCHES_AT_ONCE))

    def typical(self, level: Level, keys: list[str]) -> Held | None:
        """Returns the instance that stands for an entity: its middle image, or else its first instance."""
        images = {"bool": {"filter": [self._shown_below(level, keys), {"exists": {"field": "Rows"}}]}}
        body = {"query": images, "sort": _ORDER, "size": 2 * _PAGE, "_source": False}
        if hits := self._reader.hits(Level.INSTANCE, body):
            level = Level.INSTANCE
            keys = [hits[len(hits) // 2]["_id"]]
        with closing(self.under(level, keys)) as instances:
            return next(instances, None)

    def syntaxes(self) -> dict[str, list[str]]:
        """Returns the transfer syntaxes of each SOP class, the most frequent first; none if counting takes too long."""
        inner = {"syntaxes": {"terms": {"field": "TransferSyntaxUID", "size": 50, "missing": ""}}}
        classes = {"classes": {"terms": {"field": "SOPClassUID", "size": 500}, "aggs": inner}}
        with suppress(EngineError):
            answer = self._reader.without_retries().search(
                Level.INSTANCE, {"size": 0, "timeout": "2s", "aggs": classes}
            )
            buckets = answer["aggregations"]["classes"]["buckets"]
            return {bucket["key"]: _keys_of(bucket["syntaxes"]) for bucket in buckets}
        return {}

    def _shown_below(self, level: Level, keys: list[str]) -> Json:
        if self._patients is None:
            return _below(level, keys)
        return {"bool": {"filter": [_below(level, keys), _below(Level.PATIENT, self._patients)]}}

    def _pages(self, level: Level, keys: list[str], wanted: Json) -> Generator[list[Json], None, None]:
        query = self._shown_below(level, keys)
        body = {"query": query, "sort": _ORDER} | wanted
        if level is Level.INSTANCE and len(keys) == 1:
            yield self._reader.hits(Level.INSTANCE, body)
            return
        size = self._reader.page_size(Level.INSTANCE, query, _PAGE)
        yield from self._reader.pages(Level.INSTANCE, body, size)

    def _from_the_fields(self, key: str, fields: Json) -> Header | None:
        """Returns a small header made of the fields, or the stored one if a UID is malformed or the file damaged."""
        header: Header = {tag: ["", str(fields[name][0])] for tag, name in _FIELDS.items() if name in fields}
        if _DAMAGED in fields.get(FLAGS, ()) or digest(*(text_of(header, tag) for tag in UIDS)) != key:
            return next(map(_header_in, self._reader.get(Level.INSTANCE, [key], [HEADER]).values()), None)
        return header

    def _records(self, keys: list[str]) -> Iterator[Json]:
        """Returns the records of the instances' files. One search mostly does, where a scan takes three requests."""
        body = {"query": terms("instance_key", keys)}
        size = 4 * _PAGE
        hits = self._reader.hits(FILES, body | {"size": size}) if keys else []
        return iter(hits) if len(hits) < size else self._reader.scan(FILES, body)


def _below(level: Level, keys: list[str]) -> Json:
    return terms("_id" if level is Level.INSTANCE else KEYS[level], keys)


def _keys_of(aggregation: Json) -> list[str]:
    return [bucket["key"] for bucket in aggregation["buckets"]]


def _key_in(hit: Json) -> str:
    return str(hit["sort"][len(_ORDER) - 1])


def _header_in(hit: Json) -> Header:
    header: Header = orjson.loads(hit["_source"][HEADER])
    return header


def _held(header: Header, patient: str, all_records: list[Json], tags: Collection[str]) -> Held:
    records = [record for record in all_records if record.get(PATIENT_KEY) in (None, patient)]
    records.sort(key=lambda record: record["origin"], reverse=True)  # The greatest is the one that is in the index.
    bits = math.prod(int(numbers.number(text_of(header, tag)) or 1) for tag in _OF_THE_SIZE)
    even_bytes = (bits + 15) // 16 * 2
    return Held(
        tuple(text_of(header, tag) for tag in UIDS),
        next(filter(None, (text_of(header, tag) for tag in _SOP_CLASSES)), ""),
        text_of(header, TRANSFER_SYNTAX),
        even_bytes if _ROWS in header else 0,
        bool(note(header[INSTANCE_UID], DEFECTS)),
        tuple(_copy(record, records[0]["origin"][1]) for record in records),
        {tag: header[tag] for tag in tags if tag in header},
        text_of(header, PATIENT_ID),
    )


def _copy(record: Json, content: str) -> Copy:
    _, copy_content, _, size = record["origin"]
    stamp = record.get("stamp") or (record.get("state") or "").partition(":")[2]
    return Copy(record["location"], record.get("container", ""), stamp if copy_content == content else "", size)
