"""Series, study and patient documents, recomputed from what lies below them and never incremented.

Each job is for some entities of one level, and can be done in a worker process.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine
from dicomseek.engine.queries import terms
from dicomseek.indexer.documents.rollup import rollups_in_each_view
from dicomseek.indexer.documents.shares import Share, modalities_for_series
from dicomseek.indexer.writing import shares
from dicomseek.indexer.writing.rejections import Rejections
from dicomseek.indexer.writing.tickets import Ticket
from dicomseek.indexer.writing.written import Known
from dicomseek.mappings.fields import KEYS
from dicomseek.mappings.indices import Indices, lifts_sequences
from dicomseek.mappings.views import View, document_id
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.rejection import Reason

Modalities = dict[str, str | None]
"""The ModalitiesInStudy that some series are to hold, by their keys."""


@dataclass(slots=True)
class Done:
    """What came of a job."""

    is_written: bool = True
    """If not, the job has to be done again with a new ticket."""
    flags: dict[str, Reason | None] = field(default_factory=dict)
    """The instances whose flags have to be made right before that."""
    studies: set[str] = field(default_factory=set)
    """Those of the series that were written, or of the outdated ones."""
    outdated: Modalities = field(default_factory=dict)
    """The series that do not hold their study's modalities. Their studies have not been written."""


@dataclass(frozen=True, slots=True)
class RollUp:
    indices: Indices
    index_format: int
    level: Level
    keys: list[str]
    ticket: Ticket
    with_rejections: set[str]
    """Those of the entities that may have documents for other views."""
    known: dict[str, Known]
    modalities: Modalities

    def __call__(self, engine: Engine) -> Done:
        return self._series(engine) if self.level is Level.SERIES else self._above_series(engine)

    def _series(self, engine: Engine) -> Done:
        indices = self.indices
        rejections = Rejections(engine, indices, self.index_format)
        concerned = rejections.concerned(self.keys)
        if concerned and (flags := rejections.wrongly_flagged(sorted(concerned))):
            return Done(is_written=False, flags=flags)
        plain = [key for key in self.keys if key not in concerned]
        found = shares.of_instances(engine, indices, plain, self.known, self.index_format)
        found += shares.in_each_view(engine, indices, sorted(concerned), self.index_format)

        study_of = {share.keys[Level.SERIES]: share.keys[Level.STUDY] for share in found}
        modalities = self.modalities
        if lifts_sequences(self.index_format) and not modalities:
            # A guess, which the rollup of the study will check.
            in_study = shares.modalities_in(engine, indices, sorted(set(study_of.values())))
            modalities = {series: in_study.get(study, "") for series, study in study_of.items()}
        is_written = self._write(engine, self._by_entity(found), modalities)
        return Done(is_written, studies=set(study_of.values()))

    def _above_series(self, engine: Engine) -> Done:
        holds_lifted = self.level is Level.STUDY or lifts_sequences(self.index_format)
        query = terms(KEYS[self.level], self.keys)
        below = self._by_entity(shares.of_series(engine, self.indices, query, self.index_format, holds_lifted))
        done = Done()
        if self.level is Level.STUDY and lifts_sequences(self.index_format):
            for study in self.keys:
                if outdated := _outdated_series(below[study]):
                    done.outdated |= outdated
                    done.studies.add(study)
                    del below[study]
        done.is_written = self._write(engine, below, {})
        return done

    def _by_entity(self, found: Iterable[Share]) -> dict[str, list[Share]]:
        by_key: defaultdict[str, list[Share]] = defaultdict(list)
        for share in found:
            by_key[share.keys[self.level]].append(share)
        return {key: by_key[key] for key in self.keys}

    def _write(self, engine: Engine, below: dict[str, list[Share]], modalities: Modalities) -> bool:
        version = self.ticket.version
        writes = []
        for key, own_shares in below.items():
            rollups = rollups_in_each_view(self.level, own_shares, modalities.get(key))
            may_have_other_views = key in self.with_rejections or any(share.hidden_in for share in own_shares)
            for view in View:
                if view in rollups:
                    writes.append(bulk.action("index", document_id(key, view), rollups[view], **version))
                elif view is View.USUAL or may_have_other_views:
                    writes.append(bulk.action("delete", document_id(key, view), **version))
        if not self.ticket.is_valid:
            return False
        bulk.write(engine, self.indices[self.level], writes)
        return True


def _outdated_series(of_a_study: list[Share]) -> Modalities:
    wanted = modalities_for_series(of_a_study)
    outdated = [share for share in of_a_study if share.stored and share.stored.modalities_in_study != wanted]
    return {share.keys[Level.SERIES]: wanted for share in outdated}
