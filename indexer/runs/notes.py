"""A note: the document that tells of one run over one source, and the rules for which notes are kept.

A run that is killed between two batches leaves no mark, but has files left to read. So its note is saved as open when
it begins, and stays open until it or another run has gone through the same files.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import asdict, dataclass, field, fields, replace
from typing import NamedTuple, Self

from dicomseek.engine import bulk
from dicomseek.engine.queries import Json, terms
from dicomseek.indexer.runs.places import lies_in
from dicomseek.sources.locations import location_of, path_of

RUNS_KEPT = 10
SOURCES_KEPT = 100
_OPEN = "run"
_CLOSED = "past run"
OPEN_NOTES: Json = {"term": {"kind": _OPEN}}
NOTES: Json = terms("kind", [_OPEN, _CLOSED])

_LONGEST_CAUSE = 1000
_USER_IN_A_URL = re.compile(r"(?<=://)[^/\s]*@")
_QUERY_OF_A_URL = re.compile(r"(https?://[^\s?]*|url: /[^\s?]*)\?\S+", re.IGNORECASE)


class Shard(NamedTuple):
    """The share of the files that one of several indexers reads."""

    number: int
    shares: int


EVERY_FILE = Shard(1, 1)


@dataclass(frozen=True, slots=True)
class Note:
    id: str
    source: str
    shard: Shard
    is_open: bool = True
    parts: tuple[str, ...] = ()
    """Some of the paths that the run was given, if those were not the source itself."""
    began: float = 0.0
    """In seconds since 1970. The notes of earlier releases have no time."""
    ended: float | None = None
    seconds: float | None = None
    is_finished: bool = False
    cause: str = ""
    is_watch: bool = False
    """Whether it is of the runs that a watch makes after its first."""
    other_sources: int = 0
    indexed: int = 0
    unchanged: int = 0
    pruned: int = 0
    failed: int = 0
    version: Json = field(default_factory=dict, compare=False)
    """The options with which a write holds only if the stored note is still this one."""

    @classmethod
    def of(cls, hit: Json) -> Self:
        stored = hit["_source"]["run"]
        facts = {part.name: stored[part.name] for part in fields(cls) if part.name in stored}
        facts["shard"] = Shard(*stored["shard"])
        facts["parts"] = tuple(map(path_of, stored.get("parts", ())))
        return cls(
            id=hit["_id"],
            source=path_of(stored["root"]),
            is_open=hit["_source"]["kind"] == _OPEN,
            version=bulk.if_unchanged(hit) if "_seq_no" in hit else {},
            **facts,
        )

    @property
    def last_active(self) -> float:
        return self.ended or self.began

    def is_covered_by(self, paths: Collection[str], shard: Shard) -> bool:
        """Whether a run over these paths goes through all the files of this one."""
        return shard in (EVERY_FILE, self.shard) and all(lies_in(part, paths) for part in self.parts or [self.source])

    def saving(self) -> bytes:
        """The bulk item that stores it."""
        stored = asdict(self)
        for name in ("id", "source", "is_open", "version"):
            del stored[name]
        stored["root"] = location_of(self.source)
        stored["shard"] = list(self.shard)
        stored["parts"] = list(map(location_of, self.parts))
        return bulk.action(
            "index", self.id, {"kind": _OPEN if self.is_open else _CLOSED, "run": stored}, **self.version
        )


def storable(cause: str) -> str:
    """The text, shortened, as valid Unicode, and without the parts of URLs that can hold credentials."""
    cause = _USER_IN_A_URL.sub("", cause)
    cause = _QUERY_OF_A_URL.sub(r"\1", cause)
    return cause[:_LONGEST_CAUSE].encode("utf-8", "backslashreplace").decode()


def by_source(notes: Iterable[Note]) -> dict[str, list[Note]]:
    """The notes of each source. The notes and the sources are in the order of their last activity, the latest first."""
    found = defaultdict(list)
    for note in sorted(notes, key=lambda note: note.last_active, reverse=True):
        found[note.source].append(note)
    return found


def with_earlier_ticks(tick: Note, notes: Iterable[Note]) -> Note:
    """The note of a watch's run, grown by what the watch has done before. It takes the place of those notes."""
    for note in notes:
        if note.is_watch and note.is_finished and (note.source, note.shard) == (tick.source, tick.shard):
            tick = replace(
                tick,
                began=min(tick.began, note.began),
                seconds=(tick.seconds or 0) + (note.seconds or 0),
                indexed=tick.indexed + note.indexed,
                pruned=tick.pruned + note.pruned,
            )
    return tick


def surplus(notes: Iterable[Note]) -> list[Note]:
    """The notes that need not be kept. An open one always is."""
    sources = list(by_source(notes).values())
    # Files that are named one by one, as by a script, must not push out the folders.
    sources.sort(key=_is_one_file)
    dropped = []
    for of_a_source in sources[:SOURCES_KEPT]:
        dropped += _surplus_of_a_source(of_a_source)
    for of_a_source in sources[SOURCES_KEPT:]:
        dropped += of_a_source
    return [note for note in dropped if not note.is_open]


def _is_one_file(notes: list[Note]) -> bool:
    return all(note.indexed + note.unchanged + note.failed <= 1 for note in notes)


def _surplus_of_a_source(notes: list[Note]) -> list[Note]:
    """All but the latest runs, the latest that finished, and one note for the watch of each shard."""
    runs = [note for note in notes if not note.is_watch]
    last_finished = next((note for note in runs if note.is_finished), None)
    dropped = [note for note in runs[RUNS_KEPT:] if note is not last_finished]
    watched_shards = set()
    for note in notes:
        if not note.is_watch:
            continue
        if note.is_finished and note.shard not in watched_shards:
            watched_shards.add(note.shard)
        else:
            dropped.append(note)
    return dropped
