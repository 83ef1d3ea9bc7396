"""Splitting a query until each part is whole, and naming the gap where that cannot be done."""

import string
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta

from dicomseek.sources.capped.interface import Days, Query
from dicomseek.sources.capped.known import SPECIAL_CHARACTERS
from dicomseek.sources.capped.searching import Result, Searcher
from dicomseek.values.headers.header import Header

_DAY = timedelta(days=1)
# A range with more known studies than this is split again rather than fetched again.
_FEW_STUDIES = 200
_LONGEST_ID = 64
_ID_CHARACTERS = string.digits + string.ascii_letters + "-_./"
_USUAL_MODALITIES = """AR AU BDUS BI BMD CR CT DG DOC DX ECG EEG EPS ES GM HC HD IO IOL IVOCT IVUS KER KO LEN LS MG MR
    NM OAM OCT OP OPM OPT OPV OT PLAN PR PT PX REG RESP RF RG RTDOSE RTIMAGE RTPLAN RTRECORD RTSTRUCT SC SEG SM SMR SR
    SRF TG US VA XA XC""".split()


class Splitter:
    """Each way of splitting takes the result that may have been cut, and yields the studies that are new."""

    def __init__(self, searcher: Searcher, gaps: list[str]) -> None:
        self._searcher = searcher
        self._known = searcher.known
        self._cap = searcher.cap
        self._probes = searcher.probes
        self._gaps = gaps
        self.full_days: dict[date, Result] = {}
        """The single days that may still hold unknown studies."""

    def by_date(self, days: Days, result: Result) -> Iterator[Header]:
        """Searches ever shorter ranges of these days. What a single day leaves open goes into `full_days`."""
        if days.first == days.last:
            self.full_days[days.first] = result
            return
        for part in self._parts_of(days):
            query = Query(study_date=part)
            known_count = self._known.within(part).total()
            if self._is_all_known(query, known_count):
                continue
            if known_count > _FEW_STUDIES and part.first < part.last and self._searcher.pager.takes_offsets:
                yield from self.by_date(part, result)
                continue
            part_result = yield from self._searcher.search(query)
            if part_result.may_be_cut and _is_filtered_by_date(part_result, part):
                yield from self.by_date(part, part_result)

    def by_other_keys(self, query: Query, result: Result, subject: str) -> Iterator[Header]:
        """Splits by PatientID or else by modality. The subject names the query's studies in a gap."""
        if self._probes.takes_wild_cards:
            yield from self._by_patient_id(query, "", result, subject)
        else:
            yield from self._by_modality(query, subject)

    def _parts_of(self, days: Days) -> list[Days]:
        """The median of the days that have known studies, and the days before and after it."""
        known_days = sorted(self._known.within(days))
        middle = days.first + (days.last - days.first) // 2
        if known_days:
            middle = known_days[len(known_days) // 2]
        parts = [Days(days.first, middle - _DAY), Days(middle, middle), Days(middle + _DAY, days.last)]
        return [part for part in parts if part.first <= part.last]

    def _is_all_known(self, query: Query, known_count: int) -> bool:
        """Whether nothing lies beyond the known matches. Only below the cap would the server show what does."""
        if known_count == 0 or not self._cap.is_above(known_count):
            return False
        return not self._probes.has_more_than(known_count, query, if_unknown=True)

    def _by_modality(self, query: Query, subject: str) -> Iterator[Header]:
        for modality in dict.fromkeys([*self._known.by_modality, *_USUAL_MODALITIES]):
            result = yield from self._searcher.search(replace(query, modality=modality))
            if result.may_be_cut or not self._known.by_modality:
                obstacles = self._obstacles(result, "ModalitiesInStudy")
                self._gaps.append(f"it {obstacles} and takes no wild cards, so {subject} may be missing")
                return

    def _by_patient_id(self, query: Query, prefix: str, result: Result, subject: str) -> Iterator[Header]:
        """Searches for the ID that equals the prefix, and then for the longer ones by their next character."""
        obstacles = self._cap.describe()
        if prefix:
            exact_result = yield from self._searcher.search(replace(query, patient_id=prefix))
            is_stuck = exact_result.may_be_cut
            obstacles = self._obstacles(exact_result, "PatientID")
        else:
            is_stuck = "" in result.patient_ids  # An empty key matches every ID, so it cannot single these out.
        if is_stuck or len(prefix) >= _LONGEST_ID:
            self._gaps.append(f'it {obstacles}, so {subject} with the PatientID "{prefix}" may be missing')
        if len(prefix) >= _LONGEST_ID:
            return
        for character in self._characters_after(prefix, result):
            longer = prefix + character
            part_result = yield from self._searcher.search(replace(query, patient_id=f"{longer}*"))
            if part_result.may_be_cut and _is_filtered_by_prefix(part_result, longer):
                yield from self._by_patient_id(query, longer, part_result, subject)

    def _obstacles(self, result: Result, key: str) -> str:
        """Describes the cap, and the refusal of a search by this key if that had another cause."""
        if result.objection in ("", self._cap.objection):
            return self._cap.describe()
        return f"{self._cap.describe()} and refuses a search by {key} ({result.objection})"

    def _characters_after(self, prefix: str, result: Result) -> list[str]:
        """The usual characters of IDs, and any others that were seen to follow the prefix."""
        characters = set(_ID_CHARACTERS)
        for patient_id in result.patient_ids:
            if len(patient_id) > len(prefix):
                characters.add(patient_id[len(prefix)])
        if self._probes.ignores_case:
            characters = {character.upper() if character.isascii() else character for character in characters}
        return sorted(characters - SPECIAL_CHARACTERS)


def _is_filtered_by_date(result: Result, days: Days) -> bool:
    """Whether the range had an effect, so that a shorter one can help."""
    return not result.has_only_undated and all(days.includes(day) for day in result.by_day if day)


def _is_filtered_by_prefix(result: Result, prefix: str) -> bool:
    """Whether the prefix had an effect, so that a longer one can help."""
    return all(patient_id.upper().startswith(prefix.upper()) for patient_id in result.patient_ids)
