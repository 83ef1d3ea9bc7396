"""Marks: how the index stays right through crashes, late requests and second writers.

Elasticsearch has no transactions, so what the index holds is ranked:

- Records and tombstones are the facts. A record says which instance a file holds, and a tombstone what was removed.
- An instance is right if it is the newest copy that a confirmed record names and no tombstone covers, and if it is
  absent when it has no such copy. standing.py has the exact rule.
- A series, study or patient is a rollup. It is right if it was computed from the instances as they are. A series is
  right only if just those of its instances are flagged that a rejection note names (rejections.py). A study is right
  only if its series hold its modalities.

**Invariant: every instance and every rollup is right, or a saved mark names it.**

Two rules keep it:

1. Records, instances and tombstones are written only through `Mark.write`, which first saves the mark as open, naming
   all that the write can make wrong. A write that replaces or deletes a document holds only if that document is still
   the one that was read, so it cannot make anything wrong that the mark does not name.
2. A mark is deleted only by settling (settle.py) that read it as closed, and afterwards found or made right all that
   it names. Its writer closes it when each of its writes has been answered.

So take the last write that bears on an instance or a rollup. Its mark was saved before it. Either that mark is still
there, or something looked after the write, and left the instance or the rollup right. It does not matter how many
writers there were, in which order their requests arrived, or where they died.

One shortcut spares most new studies that settling (first_rollups.py). A batch computes a rollup from its own instances
alone, and writes it with the least version, which holds only if there is no such document. It then takes the rollup out
of its mark. Any other instance of that entity came under another mark, whose settling is either still to come, or has
left a document, or has begun. In the last case it has first barred that version (tickets.py), so the first write fails,
or else came so early that the settling sees its instances. The bar lasts an hour, so a slow batch takes nothing out.

Nobody can tell a dead writer from a slow one. Settling therefore does the work of an open mark, but keeps the mark,
and later runs do that work again. So does a writer that had to repeat a request, as the first attempt may still
arrive. A kept mark counts as closed after a day. By then nothing can be on its way, because a writer that has paused
for ten minutes saves its mark anew before it writes, and no request is repeated for that long.

A write that failed on a full disk can still be read, until the shard's next write makes it start again from its disk.
A run would take such a record for a fact. So one that finds another run unfinished first flushes every shard, after
which each of those writes is either on disk or gone.

An upgrade numbers the instances anew, so a write from before its switch can by chance replace a copy that its writer
never read. All copies have one series and one study, but that copy's patient may be in no mark. Before settling
rewrites a series, it therefore marks the patients that the series has had so far. If another settling writes that
series at the same moment, the patient's document can still be left over. No instance is lost, and `check` finds it.

The records follow the files by a rule of their own: a file counts as unchanged only if its record is confirmed and has
its present stamp (batch.py), and a container only if it also has the records of all its members (containers.py).
Pruning deletes the records of what is gone, and every instance has a record before it is written. After any history,
one `index --prune` therefore leaves the records of a fresh index, and its last settling the same instances and rollups.
"""

import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from enum import StrEnum
from typing import NamedTuple, Protocol

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine
from dicomseek.engine.queries import Json, terms
from dicomseek.mappings.indices import WORK, Indices
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.identity import Keys

SECONDS_KEPT = 24 * 3600
SECONDS_UNTIL_RENEWED = 600
# Settling raises a mark's version by one when it keeps or deletes it, and its writer's next save has to be above that.
_VERSION_STEP = 10
_MARKS_IN_A_PAGE = 50


class State(StrEnum):
    """The `kind` of a mark's document."""

    OPEN = "open mark"
    """Its writer may write more."""
    CLOSED = "mark"
    """All its writes have been carried out."""
    KEPT = "kept mark"
    """Its work has been done, but a write may yet arrive."""


UNSETTLED: Json = terms("kind", [State.OPEN, State.CLOSED])


class Instance(Protocol):
    """An instance document, new or stored."""

    @property
    def keys(self) -> Keys: ...

    @property
    def rejects(self) -> tuple[str, ...]: ...

    @property
    def rejected(self) -> str | None: ...


@dataclass(slots=True)
class Stale:
    """The keys of what may be wrong."""

    patients: set[str] = field(default_factory=set)
    studies: set[str] = field(default_factory=set)
    series: set[str] = field(default_factory=set)
    instances: set[str] = field(default_factory=set)
    removed: set[str] = field(default_factory=set)
    """Entities of any level that are getting tombstones. Each stands for all the instances below it."""
    with_rejections: set[str] = field(default_factory=set)
    """Of the rollups, those that may have documents for other views (mappings/views.py)."""

    def __len__(self) -> int:
        return sum(len(getattr(self, part.name)) for part in fields(self))

    def at(self, level: Level) -> set[str]:
        return (self.patients, self.studies, self.series, self.instances)[level]

    def add_affected_by(self, instance: Instance) -> None:
        """The rollups that change when this document is written, replaced or deleted."""
        patient, study, series, _ = instance.keys
        self.patients.add(patient)
        self.studies.add(study)
        self.series.add(series)
        self.series.update(instance.rejects)
        if instance.rejected:
            self.with_rejections.update((patient, study, series))

    def discard_above(self, instance: Instance) -> None:
        for level in (Level.PATIENT, Level.STUDY, Level.SERIES):
            self.at(level).discard(instance.keys[level])

    def merge(self, stored: Json) -> None:
        for part in fields(self):
            getattr(self, part.name).update(stored.get(part.name, ()))

    def stored(self) -> Json:
        return {part.name: sorted(getattr(self, part.name)) for part in fields(self) if getattr(self, part.name)}


class Mark:
    """A durable note of what one writer may make wrong. Add to `stale` before each write."""

    def __init__(self, engine: Engine, indices: Indices) -> None:
        self._engine = engine.counting_lost_answers()
        self._indices = indices
        self._id = uuid.uuid4().hex
        self._version = 0
        self._saved_keys = 0
        self._saved_at = 0.0
        self._made_at = time.time()
        self.stale = Stale()

    def write(self, part: Level | str, actions: list[bytes]) -> list[bulk.Outcome]:
        """Send these items to one of the indices, once the mark is saved as it is now."""
        if not actions:
            return []
        self.open()
        return bulk.outcomes(self._engine, self._indices[part], actions)

    def open(self) -> None:
        """Save the mark as open, unless it has lately been saved as it is now."""
        is_outdated = len(self.stale) != self._saved_keys or time.time() - self._saved_at > SECONDS_UNTIL_RENEWED
        if self.stale and is_outdated:
            self._save(State.OPEN)

    def write_or_raise(self, part: Level | str, actions: list[bytes]) -> None:
        """Like `write`, for items whose conflicts need no care. Any other refusal is raised."""
        for outcome in self.write(part, actions):
            bulk.version_unless_conflict(outcome)

    def close(self, known_to_be_right: Stale | None = None) -> None:
        """Leave the mark to be settled. Settling is spared what is known to be right."""
        if self._engine.lost_answers:
            self._save(State.OPEN)
            return
        if known_to_be_right and time.time() - self._made_at < SECONDS_UNTIL_RENEWED:
            for level in Level:
                self.stale.at(level).difference_update(known_to_be_right.at(level))
        if self.stale:
            self._save(State.CLOSED)
        else:
            self.clear()

    def clear(self) -> None:
        """For a writer that has itself settled what the mark names."""
        if self._engine.lost_answers:
            self._save(State.KEPT)
        elif self._version:
            bulk.write(self._engine, self._indices[WORK], [bulk.action("delete", self._id)])

    def _save(self, state: State) -> None:
        # With rising versions, a save that arrives late cannot replace a newer one.
        self._version += _VERSION_STEP
        self._saved_keys = len(self.stale)
        self._saved_at = time.time()
        source = {"kind": state, "stale": self.stale.stored()}
        if state is not State.CLOSED:
            source["run"] = {"saved": self._saved_at}
        save = bulk.action("index", self._id, source, version=self._version, version_type="external_gte")
        bulk.write(self._engine, self._indices[WORK], [save])


class SavedMark(NamedTuple):
    stale: Json
    afterwards: list[bytes]
    """The bulk items that delete or keep it, once its work has been done."""


def saved_marks(engine: Engine, indices: Indices, states: list[State]) -> Iterator[SavedMark]:
    engine.refresh(indices[WORK])
    body = {"query": terms("kind", states), "seq_no_primary_term": True}
    now = time.time()
    for hit in engine.scan(indices[WORK], body, _MARKS_IN_A_PAGE):
        source = hit["_source"]
        afterwards = []
        if source["kind"] == State.CLOSED or now - source["run"]["saved"] > SECONDS_KEPT:
            afterwards.append(bulk.action("delete", hit["_id"], **bulk.if_unchanged(hit)))
        elif source["kind"] == State.OPEN:
            afterwards.append(bulk.action("index", hit["_id"], source | {"kind": State.KEPT}, **bulk.if_unchanged(hit)))
        yield SavedMark(source["stale"], afterwards)
