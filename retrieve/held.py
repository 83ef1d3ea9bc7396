"""What the index knows of the instances that are asked for, and of where they lie."""

from collections import defaultdict
from collections.abc import Collection, Generator, Iterator, Sequence
from contextlib import closing, suppress
from typing import NamedTuple

import orjson

from dicomseek.engine.client import Engine, Json, terms
from dicomseek.mappings.fields import FLAGS, HEADER, KEYS, PAGE_LIMITS
from dicomseek.mappings.indices import FILES, Indices
from dicomseek.settings.errors import EngineError
from dicomseek.values import numbers
from dicomseek.values.header import DEFECTS, Header, note, text_of
from dicomseek.values.identity import INSTANCE_UID, UIDS, digest
from dicomseek.values.levels import Level
from dicomseek.values.parsing.bulk_data import PIXEL_DATA

_PAGE = 500
_SOP_CLASSES = "00080016", "00020002"
_OF_THE_SIZE = "00280002", "00280008", "00280010", "00280011", "00280100"
_ORDER = [{name: "asc"} for name in (KEYS[1], "SeriesNumber", KEYS[2], "InstanceNumber", KEYS[3])]


class Copy(NamedTuple):
    location: str
    container: str
    stamp: str
    """The one with which its header was read. Empty if another copy's header, which differs, is in the index."""


class Held(NamedTuple):
    """An instance in the index."""

    uids: tuple[str, ...]
    sop_class: str
    syntax: str
    """As its file declares it."""
    last_tag: str
    pixel_bytes: int
    """How many its pixel data would have without compression; 0 if it has none."""
    is_damaged: bool
    copies: tuple[Copy, ...]
    """The one whose header is in the index comes first."""
    values: Header
    """Those that were asked for."""


def key_of(uids: Sequence[str]) -> tuple[Level, list[str]]:
    """Of the study, series or instance that these UIDs lead to."""
    return Level(len(uids)), [digest(*uids)]


class Holdings:
    def __init__(self, engine: Engine, indices: Indices) -> None:
        self._engine, self._instances, self._files = engine, indices[Level.INSTANCE], indices[FILES]

    def under(self, level: Level, keys: list[str], tags: Collection[str] = ()) -> Generator[Held, None, None]:
        """The instances of these entities, series by series."""
        with closing(self._pages(level, keys)) as pages:
            for page in pages:
                records: defaultdict[str, list[Json]] = defaultdict(list)
                for record in self._records([hit["_id"] for hit in page]):
                    records[record["_source"]["instance_key"]].append(record)
                yield from (_held(hit["_source"], records[hit["_id"]], tags) for hit in page)

    def headers(self, level: Level, keys: list[str]) -> Generator[Header, None, None]:
        with closing(self._pages(level, keys)) as pages:
            yield from (orjson.loads(hit["_source"][HEADER]) for page in pages for hit in page)

    def typical(self, level: Level, keys: list[str]) -> Held | None:
        """The middle one of those that are images, or else the first."""
        images = {"bool": {"filter": [_below(level, keys), {"exists": {"field": "Rows"}}]}}
        body = {"query": images, "sort": _ORDER, "size": 2 * _PAGE, "_source": False}
        if hits := self._engine.search(self._instances, body)["hits"]["hits"]:
            level, keys = Level.INSTANCE, [hits[len(hits) // 2]["_id"]]
        with closing(self.under(level, keys)) as instances:
            return next(instances, None)

    def syntaxes(self) -> dict[str, list[str]]:
        """Those that each SOP class is stored in, the most frequent first. Empty if counting takes too long."""
        inner = {"syntaxes": {"terms": {"field": "TransferSyntaxUID", "size": 50, "missing": ""}}}
        classes = {"classes": {"terms": {"field": "SOPClassUID", "size": 500}, "aggs": inner}}
        with suppress(EngineError):
            answer = self._engine.with_patience(0).search(
                self._instances, {"size": 0, "timeout": "2s", "aggs": classes}
            )
            buckets = answer["aggregations"]["classes"]["buckets"]
            return {one["key"]: [its["key"] for its in one["syntaxes"]["buckets"]] for one in buckets}
        return {}

    def _pages(self, level: Level, keys: list[str]) -> Generator[list[Json], None, None]:
        source = [HEADER, "origin"]
        if level is Level.INSTANCE and len(keys) == 1:
            yield list(self._engine.get(self._instances, keys, source).values())
            return
        query = _below(level, keys)
        size = self._engine.page_size(self._instances, query, _PAGE, FLAGS, PAGE_LIMITS)
        yield from self._engine.pages(self._instances, {"query": query, "sort": _ORDER, "_source": source}, size)

    def _records(self, keys: list[str]) -> Iterator[Json]:
        """One request mostly does, where a scan takes three."""
        body, size = {"query": terms("instance_key", keys)}, 4 * _PAGE
        hits = self._engine.search(self._files, body | {"size": size})["hits"]["hits"] if keys else []
        return iter(hits) if len(hits) < size else self._engine.scan(self._files, body)


def _below(level: Level, keys: list[str]) -> Json:
    return terms("_id" if level is Level.INSTANCE else KEYS[level], keys)


def _held(stored: Json, records: list[Json], tags: Collection[str]) -> Held:
    header: Header = orjson.loads(stored[HEADER])
    _, content, standing_file, _ = stored["origin"]
    records.sort(key=lambda record: (record["_id"] == standing_file, record["_source"]["origin"]), reverse=True)
    bits = 1
    for tag in _OF_THE_SIZE:
        bits *= int(numbers.number(text_of(header, tag)) or 1)
    return Held(
        tuple(text_of(header, tag) for tag in UIDS),
        next(filter(None, (text_of(header, tag) for tag in _SOP_CLASSES)), ""),
        text_of(header, "00020010"),
        next((tag for tag in reversed(header) if tag in PIXEL_DATA), None) or max(header),
        0 if PIXEL_DATA.isdisjoint(header) else -(-bits // 16) * 2,
        bool(note(header[INSTANCE_UID], DEFECTS)),
        tuple(_copy(record["_source"], content) for record in records),
        {tag: header[tag] for tag in tags if tag in header},
    )


def _copy(record: Json, content: str) -> Copy:
    stamp = record.get("stamp") or (record.get("state") or "").partition(":")[2]
    return Copy(record["location"], record.get("container", ""), stamp if record["origin"][1] == content else "")
