"""Rolling up the new series, studies and patients of a batch from its own documents, with nothing read back.

Most of a hospital's studies lie within one batch. Their rollups are written with the least version, which Elasticsearch
refuses if the entity has a document, or if settling has begun on it. marks.py tells why that is enough.
"""

from collections import defaultdict
from collections.abc import Iterable

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine
from dicomseek.engine.queries import Json
from dicomseek.engine.refusals import Refused
from dicomseek.indexer.documents.fragments import header_of
from dicomseek.indexer.documents.instance import Document
from dicomseek.indexer.documents.lifting import lifted_from
from dicomseek.indexer.documents.nesting import Below
from dicomseek.indexer.documents.rollup import rollup_of
from dicomseek.indexer.documents.shares import Share, Sums, modalities_for_series, share_of_instances, shares_in
from dicomseek.indexer.writing.marks import Mark, Stale
from dicomseek.indexer.writing.rejections import Rejections
from dicomseek.indexer.writing.tickets import FIRST_VERSION
from dicomseek.indexer.writing.written import by_series
from dicomseek.mappings.indices import Indices, lifts_sequences
from dicomseek.values.dictionary.levels import Level

# A batch of this size has probably been cut out of a longer listing.
_LEAST_BYTES_OF_A_CUT_BATCH = 1 << 20


class FirstRollups:
    def __init__(self, engine: Engine, indices: Indices, index_format: int) -> None:
        self._format = index_format
        self._rejections = Rejections(engine, indices, index_format)

    def write(self, documents: list[Document], created: set[str], mark: Mark) -> Stale:
        """Returns the rollups that were written. `created` has the instances of which the index had no copy."""
        written = Stale()
        if not lifts_sequences(self._format) or any(document.rejects for document in documents):
            return written
        left = _studies_left_to_settling(documents, created)
        new = by_series(document for document in documents if document.keys.study not in left)
        if not new or self._rejections.may_bear_on([members[0].keys for members in new.values()]):
            return written

        shares = [share for members in new.values() for share in self._shares_of(members)]
        series = _series_documents(shares)
        written.series = _write(Level.SERIES, series, mark)
        below_series = {share.keys[Level.SERIES]: share.below for share in shares}
        shares = [share for key in series for share in shares_in(series[key], self._format, below_series[key])]
        for level in (Level.STUDY, Level.PATIENT):
            # Whatever lies below an entity and has not just been written has more than these instances.
            below = written.at(Level(level + 1))
            unfinished = {document.keys[level] for document in documents if document.keys[level + 1] not in below}
            whole = _grouped(level, shares, unfinished)
            rollups = {key: rollup_of(level, of_the_entity) for key, of_the_entity in whole.items()}
            written.at(level).update(_write(level, rollups, mark))
        return written

    def _shares_of(self, documents: list[Document]) -> Iterable[Share]:
        """The shares of the documents of one series."""
        below = Below(lifted_from(documents, self._format))
        by_variant: defaultdict[tuple[str, bytes], list[Document]] = defaultdict(list)
        for document in documents:
            by_variant[document.variant].append(document)
        _, study, series, _ = documents[0].keys
        for (_, members), alike in by_variant.items():
            size = sum([document.origin.size for document in alike])
            sums = Sums(len(alike), size, sum([document.checksum for document in alike]))
            yield share_of_instances(study, series, header_of(members), sums, below, self._format)


def _studies_left_to_settling(documents: list[Document], created: set[str]) -> set[str]:
    """Those that probably have more instances than these, so that rolling them up now would be wasted."""
    left = {document.keys.study for document in documents if document.keys.instance not in created}
    if sum([len(document.body) for document in documents]) > _LEAST_BYTES_OF_A_CUT_BATCH:
        left.update([documents[0].keys.study, documents[-1].keys.study])
    return left


def _series_documents(shares: list[Share]) -> dict[str, Json]:
    documents = {}
    for of_a_study in _grouped(Level.STUDY, shares).values():
        modalities = modalities_for_series(of_a_study)
        for key, of_a_series in _grouped(Level.SERIES, of_a_study).items():
            documents[key] = rollup_of(Level.SERIES, of_a_series, modalities)
    return documents


def _grouped(level: Level, shares: list[Share], without: Iterable[str] = ()) -> dict[str, list[Share]]:
    grouped: defaultdict[str, list[Share]] = defaultdict(list)
    for share in shares:
        grouped[share.keys[level]].append(share)
    for key in without:
        grouped.pop(key, None)
    return grouped


def _write(level: Level, rollups: dict[str, Json], mark: Mark) -> set[str]:
    """Returns the keys of those that the engine took."""
    actions = [bulk.action("index", key, rollup, **FIRST_VERSION) for key, rollup in rollups.items()]
    outcomes = zip(rollups, mark.write(level, actions), strict=True)
    return {key for key, outcome in outcomes if not isinstance(outcome, Refused)}
