"""Series, study and patient documents, recomputed from what lies below them and never incremented."""

from collections import defaultdict
from collections.abc import Iterable

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine
from dicomseek.engine.queries import Json, terms
from dicomseek.indexer.documents.rollup import Share, rollups_in_each_view
from dicomseek.indexer.writing import shares
from dicomseek.indexer.writing.marks import Mark, Stale
from dicomseek.indexer.writing.rejections import Rejections
from dicomseek.indexer.writing.tickets import Ticket
from dicomseek.indexer.writing.written import Written
from dicomseek.mappings.fields import KEYS
from dicomseek.mappings.indices import Indices
from dicomseek.mappings.views import View, document_id
from dicomseek.values.dictionary.levels import Level

ENTITIES_AT_ONCE = 1000


def roll_up(engine: Engine, indices: Indices, stale: Stale, written: Written, mark: Mark) -> None:
    """Series from their instances, then studies and patients from their series. `mark` is for flagging rejections."""
    written.begin_rolling_up()
    rejections = Rejections(engine, indices, written.index_format)
    ticket = Ticket(engine, indices, Level.INSTANCE)
    for keys in bulk.batches(sorted(stale.series), ENTITIES_AT_ONCE):
        while True:
            version = ticket.version()
            concerned = rejections.concerned(keys)
            if concerned and (flags := rejections.wrongly_flagged(sorted(concerned))):
                rejections.flag(flags, mark)
                stale.merge(mark.stale.stored())
                ticket.expire()
                continue
            found = shares.of_instances(engine, indices, [key for key in keys if key not in concerned], written)
            found += shares.in_each_view(engine, indices, sorted(concerned), written.index_format)
            writes = _writes(Level.SERIES, keys, found, version, stale)
            if ticket.is_valid:
                break
        bulk.write(engine, indices[Level.SERIES], writes)

    ticket = Ticket(engine, indices, Level.SERIES)
    for level in (Level.STUDY, Level.PATIENT):
        for keys in bulk.batches(sorted(stale.at(level)), ENTITIES_AT_ONCE):
            while True:
                version = ticket.version()
                below = shares.of_series(
                    engine, indices, terms(KEYS[level], keys), written.index_format, with_lifted=level is Level.STUDY
                )
                writes = _writes(level, keys, below, version, stale)
                if ticket.is_valid:
                    break
            bulk.write(engine, indices[level], writes)


def _writes(level: Level, keys: list[str], found: Iterable[Share], version: Json, stale: Stale) -> list[bytes]:
    by_key: defaultdict[str, list[Share]] = defaultdict(list)
    for share in found:
        by_key[share.keys[level]].append(share)
    writes = []
    for key in keys:
        rollups = rollups_in_each_view(level, by_key[key])
        may_have_other_views = key in stale.with_rejections or any(share.hidden_in for share in by_key[key])
        for view in View:
            if view in rollups:
                writes.append(bulk.action("index", document_id(key, view), rollups[view], **version))
            elif view is View.USUAL or may_have_other_views:
                writes.append(bulk.action("delete", document_id(key, view), **version))
    return writes
