"""Listing a server whose protocol has no offsets, and the table of a listing's states."""

import fnmatch
from dataclasses import dataclass

import pytest

from dicomseek.sources.capped.interface import Answer, Refused
from dicomseek.sources.capped.known import day_of, patient_id_of
from dicomseek.sources.capped.listing import Listing
from dicomseek.sources.capped.states import TRANSITIONS, State
from dicomseek.values.dictionary.levels import Level


def study(number, day, patient_id=None):
    return {
        "0020000D": ["UI", f"2.25.{number}"],
        "00080020": ["DA", day],
        "00100020": ["LO", patient_id or f"ID{number}"],
    }


@dataclass
class Pacs:
    studies: list
    cap: int
    habit: str
    has_offsets = False

    def ask(self, query, offset=0, limit=None):
        assert offset == 0
        if query.level is not Level.STUDY:
            raise Refused("the UIDs of the levels above are missing")
        if query.is_undated:
            return Answer([])
        matches = [stored for stored in self.studies if self.fits(stored, query)]
        if len(matches) <= self.cap or self.habit == "cuts silently":
            return Answer(matches[: self.cap])
        return Answer(matches[: self.cap] if self.habit == "cuts and tells" else [], "too many matches")

    def fits(self, stored, query):
        day = day_of(stored)
        if query.study_date and not (day and query.study_date.includes(day)):
            return False
        return fnmatch.fnmatchcase(patient_id_of(stored), query.patient_id or "*")


HABITS = ["cuts silently", "cuts and tells", "refuses"]


@pytest.mark.parametrize("habit", HABITS)
def test_every_study_is_listed_once_without_offsets(habit):
    days = [f"2024010{number % 9 + 1}" for number in range(30)] + ["20240201"] * 20 + [""] * 10
    stored = [study(number, day) for number, day in enumerate(days)]
    listing = Listing(Pacs(stored, 7, habit))
    assert sorted(listing, key=stored.index) == stored
    assert listing.gaps == []


@pytest.mark.parametrize("habit", HABITS)
def test_studies_that_no_key_tells_apart_are_named_as_a_gap(habit):
    stored = [study(number, "20240101", "SAME") for number in range(9)] + [study(9, "20240102")]
    listing = Listing(Pacs(stored, 7, habit))
    assert stored[-1] in list(listing)
    assert 'studies of 2024-01-01 with the PatientID "SAME" may be missing' in listing.gaps[0]


@pytest.mark.parametrize(("cap", "is_named"), [(30, True), (50, True), (75, True), (33, False)])
def test_a_round_number_that_nothing_can_check_is_named_as_a_gap(cap, is_named):
    listing = Listing(Pacs([study(number, "", "SAME") for number in range(cap)], cap, "cuts silently"))
    assert len(list(listing)) == cap
    assert any(f"exactly {cap} studies" in gap for gap in listing.gaps) == is_named


def test_every_state_is_reached_and_none_twice():
    def reachable(state, before):
        assert state not in before
        following = [after for (origin, _), after in TRANSITIONS.items() if origin is state]
        assert following or state is State.DONE
        return {state}.union(*(reachable(after, {*before, state}) for after in following))

    assert reachable(State.ASKING_FOR_ALL, set()) == set(State)
