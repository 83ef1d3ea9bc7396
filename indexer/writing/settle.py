"""Doing the work that the marks call for, whichever run left them. marks.py gives the steps and their reasons."""

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine
from dicomseek.engine.queries import Json
from dicomseek.indexer.writing.copies import Copies, Reread
from dicomseek.indexer.writing.marks import MARKS, Mark, Stale
from dicomseek.indexer.writing.rollups import ENTITIES_AT_ONCE, roll_up
from dicomseek.indexer.writing.written import Written
from dicomseek.mappings.indices import FILES, WORK, Indices
from dicomseek.values.dictionary.levels import Level

_MOST_AT_ONCE = 10_000


def settle(engine: Engine, indices: Indices, reread: Reread, written: Written) -> None:
    """When this returns, everything written before it began is searchable at every level."""
    engine.refresh(indices[WORK], indices[FILES])  # Records are saved after their mark, which may be cleared by now.
    marks: list[Json] = []
    stale = Stale()
    for mark in engine.scan(indices[WORK], {"query": MARKS, "seq_no_primary_term": True}, size=50):
        stale.merge(mark.pop("_source")["stale"])
        marks.append(mark)
        if len(stale.series) + len(stale.instances) >= _MOST_AT_ONCE:
            _settle(engine, indices, marks, stale, reread, written)
            marks = []
            stale = Stale()
    if marks:
        _settle(engine, indices, marks, stale, reread, written)


def _settle(
    engine: Engine, indices: Indices, marks: list[Json], stale: Stale, reread: Reread, written: Written
) -> None:
    clearing = [bulk.action("delete", mark["_id"], **bulk.if_unchanged(mark)) for mark in marks]
    for keys in bulk.batches(sorted(stale.instances), ENTITIES_AT_ONCE):
        own = Mark(engine, indices)
        Copies(engine, indices, reread, written.index_format).reconcile(keys, stale.files, own)
        if own.stale.series:
            own.save()
            stale.merge(own.stale.stored())
            clearing.append(own.clearing())
    roll_up(engine, indices, stale, written)
    engine.refresh(indices[Level.STUDY], indices[Level.PATIENT], indices[FILES])
    bulk.write(engine, indices[WORK], clearing)
    engine.refresh(indices[WORK])
