"""Doing the work that the marks call for, whichever run left them. marks.py gives the rules and their reasons."""

from itertools import chain

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine
from dicomseek.indexer.writing.copies import Copies, Reread
from dicomseek.indexer.writing.marks import Mark, Stale, State, saved_marks
from dicomseek.indexer.writing.rollups import ENTITIES_AT_ONCE, roll_up
from dicomseek.indexer.writing.tombstones import Tombstones
from dicomseek.indexer.writing.written import Written
from dicomseek.mappings.fields import HIDDEN_IN, PATIENT_KEY, SERIES_KEY, STUDY_KEY
from dicomseek.mappings.indices import FILES, WORK, Indices
from dicomseek.mappings.views import View, document_id
from dicomseek.values.dictionary.levels import Level

_MOST_KEYS_AT_ONCE = 20_000


class Settling:
    def __init__(self, engine: Engine, indices: Indices, reread: Reread, written: Written) -> None:
        self._engine = engine
        self._indices = indices
        self._reread = reread
        self._written = written

    def closed_marks(self) -> None:
        """For the middle of a run, whose own batches have open marks."""
        self._settle([State.CLOSED])

    def all_marks(self) -> None:
        """When this returns, everything written before it began is right, and searchable at every level."""
        self._settle(list(State))
        self._engine.refresh(self._indices[WORK], self._indices[FILES])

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

    def _make_right(self, stale: Stale, afterwards: list[bytes]) -> None:
        engine = self._engine
        indices = self._indices
        instances = iter(sorted(stale.instances))
        if stale.removed:
            instances = chain(instances, Tombstones(engine, indices).instances_under(sorted(stale.removed)))

        own_marks = []
        for keys in bulk.batches(instances, ENTITIES_AT_ONCE):
            mark = Mark(engine, indices)
            Copies(engine, indices, self._reread, self._written.index_format, mark).make_right(sorted(set(keys)))
            stale.merge(mark.stale.stored())
            own_marks.append(mark)

        mark = Mark(engine, indices)
        self._mark_former_rollups(stale, mark)
        stale.merge(mark.stale.stored())
        own_marks.append(mark)

        roll_up(engine, indices, stale, self._written, mark)
        engine.refresh(indices[Level.STUDY], indices[Level.PATIENT])
        for mark in own_marks:
            mark.clear()
        bulk.write(engine, indices[WORK], afterwards)

    def _mark_former_rollups(self, stale: Stale, mark: Mark) -> None:
        """Name what the stored documents of these series have gone into, where `stale` does not name it yet."""
        patients: set[str] = set()
        with_rejections: set[str] = set()
        for keys in bulk.batches(sorted(stale.series), ENTITIES_AT_ONCE):
            ids = [document_id(key, view) for key in keys for view in View]
            fields = [PATIENT_KEY, STUDY_KEY, SERIES_KEY, HIDDEN_IN]
            for hit in self._engine.get(self._indices[Level.SERIES], ids, fields).values():
                series = hit["_source"]
                patients.update(series[PATIENT_KEY])
                if HIDDEN_IN in series:
                    with_rejections.update([*series[PATIENT_KEY], series[STUDY_KEY], series[SERIES_KEY]])
        mark.stale.patients = patients - stale.patients
        mark.stale.with_rejections = with_rejections - stale.with_rejections
        mark.open()
