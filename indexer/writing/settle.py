"""Doing the work that the marks call for, whichever run left them. marks.py gives the rules and their reasons."""

import math
from collections.abc import Sequence
from itertools import chain
from typing import Protocol

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine
from dicomseek.indexer.writing.copies import Copies, Reread
from dicomseek.indexer.writing.marks import Mark, Stale, State, saved_marks
from dicomseek.indexer.writing.rejections import Rejections
from dicomseek.indexer.writing.rollups import Done, Modalities, RollUp
from dicomseek.indexer.writing.tickets import ticket_for
from dicomseek.indexer.writing.tombstones import Tombstones
from dicomseek.indexer.writing.written import Written
from dicomseek.mappings.fields import HIDDEN_IN, PATIENT_KEY, SERIES_KEY, STUDY_KEY
from dicomseek.mappings.indices import PARTS, WORK, Indices, lifts_sequences
from dicomseek.mappings.views import View, document_id
from dicomseek.values.dictionary.levels import Level

_MOST_KEYS_AT_ONCE = 20_000
_ENTITIES_AT_ONCE = 1000
# A job holds all the series of its entities in memory, which takes about a megabyte for a study of a real scanner.
_MOST_IN_A_JOB = {Level.SERIES: 100, Level.STUDY: 12, Level.PATIENT: 12}


class Performer(Protocol):
    @property
    def jobs_at_once(self) -> int: ...

    def perform_all(self, jobs: Sequence[RollUp]) -> list[Done]: ...


class Settling:
    def __init__(
        self, engine: Engine, indices: Indices, reread: Reread, written: Written, workers: Performer | None = None
    ) -> None:
        """Without `workers`, the rollups are computed here."""
        self._engine = engine
        self._indices = indices
        self._reread = reread
        self._written = written
        self._workers = workers

    def closed_marks(self) -> None:
        """For the middle of a run. It leaves the batches of other writers that are still under way."""
        self._settle([State.CLOSED])

    def all_marks(self) -> None:
        """When this returns, everything written before it began is right, and searchable at every level."""
        self._settle(list(State))
        self._engine.refresh(*(self._indices[part] for part in PARTS))

    def _settle(self, states: list[State]) -> None:
        stale = Stale()
        afterwards: list[bytes] = []
        for mark in saved_marks(self._engine, self._indices, states):
            stale.merge(mark.stale)
            afterwards += mark.afterwards
            if len(stale) >= _MOST_KEYS_AT_ONCE:
                self._make_right(stale, afterwards)
                stale = Stale()
                afterwards = []
        if stale or afterwards:
            self._make_right(stale, afterwards)
        self._written.clear()

    def _make_right(self, stale: Stale, afterwards: list[bytes]) -> None:
        engine = self._engine
        indices = self._indices
        instances = iter(sorted(stale.instances))
        if stale.removed:
            instances = chain(instances, Tombstones(engine, indices).instances_under(sorted(stale.removed)))

        own_marks = []
        for keys in bulk.batches(instances, _ENTITIES_AT_ONCE):
            mark = Mark(engine, indices)
            Copies(engine, indices, self._reread, self._written.index_format, mark).make_right(sorted(set(keys)))
            stale.merge(mark.stale.stored())
            own_marks.append(mark)

        mark = Mark(engine, indices)
        own_marks.append(mark)
        self._roll_up_series_and_studies(stale, mark)
        self._roll_up(Level.PATIENT, stale.patients, stale, mark, {})
        engine.refresh(indices[Level.STUDY], indices[Level.PATIENT])
        for mark in own_marks:
            mark.clear()
        bulk.write(engine, indices[WORK], afterwards)

    def _roll_up_series_and_studies(self, stale: Stale, mark: Mark) -> None:
        """A study whose modalities have changed has its other series written again, and is then looked at anew."""
        series = set(stale.series)
        studies: set[str] = set()
        modalities: Modalities = {}
        while True:
            self._mark_former_rollups(series, stale, mark)
            for done in self._roll_up(Level.SERIES, series, stale, mark, modalities):
                studies |= done.studies
            if not modalities:
                studies |= stale.studies

            of_studies = self._roll_up(Level.STUDY, studies, stale, mark, {})
            modalities = {key: wanted for done in of_studies for key, wanted in done.outdated.items()}
            if not modalities:
                return
            series = set(modalities)
            studies = {study for done in of_studies for study in done.studies}
            mark.stale.series |= series
            mark.stale.studies |= studies

    def _roll_up(self, level: Level, keys: set[str], stale: Stale, mark: Mark, modalities: Modalities) -> list[Done]:
        index_format = self._written.index_format
        workers = self._workers
        size = min(math.ceil(len(keys) / (workers.jobs_at_once if workers else 1)), _MOST_IN_A_JOB[level])
        may_get_first_writes = lifts_sequences(index_format) and self._indices.is_live
        finished = []
        waiting = sorted(keys)
        while waiting:
            ticket = ticket_for(self._engine, self._indices, level, waiting if may_get_first_writes else [])
            jobs = []
            for some in bulk.batches(waiting, size):
                with_rejections = stale.with_rejections.intersection(some)
                known = self._written.of(some)
                wanted = {key: modalities[key] for key in some if key in modalities}
                jobs.append(RollUp(self._indices, index_format, level, some, ticket, with_rejections, known, wanted))
            waiting = []
            results = workers.perform_all(jobs) if workers else [job(self._engine) for job in jobs]
            for job, done in zip(jobs, results, strict=True):
                if done.is_written:
                    finished.append(done)
                    continue
                waiting += job.keys
                Rejections(self._engine, self._indices, index_format).flag(done.flags, mark)
                stale.merge(mark.stale.stored())
        return finished

    def _mark_former_rollups(self, series: set[str], stale: Stale, mark: Mark) -> None:
        """Name what the stored documents of these series have gone into, where `stale` does not name it yet."""
        patients: set[str] = set()
        with_rejections: set[str] = set()
        for keys in bulk.batches(sorted(series), _ENTITIES_AT_ONCE):
            ids = [document_id(key, view) for key in keys for view in View]
            fields = [PATIENT_KEY, STUDY_KEY, SERIES_KEY, HIDDEN_IN]
            for hit in self._engine.get(self._indices[Level.SERIES], ids, fields).values():
                stored = hit["_source"]
                patients.update(stored[PATIENT_KEY])
                if HIDDEN_IN in stored:
                    with_rejections.update([*stored[PATIENT_KEY], stored[STUDY_KEY], stored[SERIES_KEY]])
        mark.stale.patients |= patients - stale.patients
        mark.stale.with_rejections |= with_rejections - stale.with_rejections
        mark.open()
        stale.merge(mark.stale.stored())
