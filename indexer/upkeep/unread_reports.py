"""Making a run read those encapsulated reports again whose text can be had now."""

from collections.abc import Sequence
from dataclasses import replace

from dicomseek.engine.client import Engine
from dicomseek.engine.queries import terms
from dicomseek.indexer.reading.reports.pdf import is_extra_installed
from dicomseek.indexer.writing.marks import Mark
from dicomseek.indexer.writing.records import Records, rewriting
from dicomseek.mappings.indices import FILES, Indices
from dicomseek.mappings.report_text import with_gaps
from dicomseek.sources.interface import Root
from dicomseek.sources.locations import lies_under
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.encapsulated import Gap


def have_read_again(engine: Engine, indices: Indices, roots: Sequence[Root]) -> None:
    """Unconfirms the records of such reports under the roots, so that their files no longer count as unchanged."""
    query = with_gaps([Gap.UNREAD, Gap.NO_EXTRA] if is_extra_installed() else [Gap.UNREAD])
    if not engine.finds_any(indices[Level.INSTANCE], query):
        return
    places = [location for root in roots for location in root.locations]
    records = Records(engine, indices)
    records.refresh()
    for page in engine.pages(indices[Level.INSTANCE], {"query": query, "_source": False}):
        mark = Mark(engine, indices)
        actions = []
        for record in records.matching(terms("instance_key", [hit["_id"] for hit in page])):
            if record.is_confirmed and any(lies_under(record.file_location, place) for place in places):
                mark.stale.instances.add(record.instance_key)
                actions.append(rewriting(replace(record, is_confirmed=False)))
        mark.write_or_raise(FILES, actions)
        mark.close()
    records.refresh()
