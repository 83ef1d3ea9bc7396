"""Listing every study of a server: the work of each state in `states.py`."""

import logging
from collections import Counter
from collections.abc import Generator, Iterator
from datetime import date
from functools import cached_property

from dicomseek.sources.capped.cap import SMALLEST_CAP, is_round
from dicomseek.sources.capped.interface import Days, Query, Server
from dicomseek.sources.capped.probes import ALL_DAYS
from dicomseek.sources.capped.searching import Result, Searcher
from dicomseek.sources.capped.splitting import Splitter
from dicomseek.sources.capped.states import TRANSITIONS, Event, State
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import Header

log = logging.getLogger("dicomseek")

_SAMPLES = 6
# No search for instances is asked to go further than this.
_LARGEST_CAP = 100_000

# Yields the studies that are new, and returns how it has ended.
_Work = Generator[Header, None, Event]


class Listing:
    """Yields each study, and yields it again only if it is listed with another PatientID or number of instances.

    With `since`, it yields only the studies from that day on, if the server can search by date.
    """

    def __init__(self, server: Server, since: date | None = None) -> None:
        self.gaps: list[str] = []
        """What may be missing, once the listing has ended."""
        self._since = since
        self._searcher = Searcher(server)
        self._known = self._searcher.known
        self._cap = self._searcher.cap
        self._probes = self._searcher.probes
        self._splitter = Splitter(self._searcher, self.gaps)
        self._first_result = Result(Counter(), set(), may_be_cut=False)

    @property
    def study_count(self) -> int:
        """How many studies have been yielded so far."""
        return len(self._known)

    def __iter__(self) -> Iterator[Header]:
        state = State.ASKING_FOR_ALL
        while state is not State.DONE:
            event = yield from self._work_of(state)
            state = TRANSITIONS[state, event]

    def _work_of(self, state: State) -> _Work:
        match state:
            case State.ASKING_FOR_ALL:
                return (yield from self._ask_for_all())
            case State.CHECKING_BY_DATE:
                return (yield from self._check_by_date())
            case State.CHECKING_INSTANCES:
                return self._check_instances()
            case State.CHECKING_SAMPLES:
                return (yield from self._check_samples())
            case State.EXPLAINING_NEW_STUDIES:
                return self._explain_new_studies()
            case State.SPLITTING_BY_DATE:
                return (yield from self._split_by_date())
            case State.SPLITTING_FULL_DAYS:
                return (yield from self._split_full_days())
            case State.ASKING_FOR_UNDATED:
                return (yield from self._ask_for_undated())
            case State.SPLITTING_UNDATED:
                return (yield from self._split_undated())
        raise AssertionError(f"{state} has no work")

    def _ask_for_all(self) -> _Work:
        self._first_result = yield from self._searcher.search(Query(study_date=self._recent_days))
        if self._first_result.may_be_cut:
            return Event.CAP_TOLD
        if self._first_count < SMALLEST_CAP:
            return Event.NO_SIGN_OF_A_CAP
        if self._recent_days:
            return Event.ONLY_RECENT_WANTED
        self._cap.size = self._first_count
        return Event.CAP_POSSIBLE

    def _check_by_date(self) -> _Work:
        yield from self._split_by_date()
        return Event.NEW_STUDIES if self._has_grown else Event.NO_SIGN_OF_A_CAP

    def _check_instances(self) -> Event:
        """A server has a cap if it gives exactly as many instances as studies, although those studies have more."""
        count = self._first_count
        can_tell = count < self._known.instance_count and count <= _LARGEST_CAP
        if can_tell and self._probes.gives_exactly(count, Level.INSTANCE):
            return Event.CAP_SHOWN
        return Event.NO_SIGN_OF_A_CAP

    def _check_samples(self) -> _Work:
        """Looks by other keys for studies that no range of dates tells apart: those without a date, or of one day."""
        if self._probes.takes_dates and not self._known.by_day[None] and not self._splitter.full_days:
            return Event.NO_SIGN_OF_A_CAP
        samples = self._samples()
        for query, known_count in samples.items():
            if self._probes.has_more_than(known_count, query, if_unknown=True):
                yield from self._searcher.search(query)
        count = self._first_count
        is_suspect = not samples and is_round(count)
        if is_suspect and not self._probes.gives_more_than(count, Level.SERIES):
            self.gaps.append(
                f"it gives exactly {count} studies, which may be a cap that hides some without a date or of one day"
            )
        return Event.NEW_STUDIES if self._has_grown else Event.NO_SIGN_OF_A_CAP

    def _explain_new_studies(self) -> Event:
        """If the search for all now goes further than it did, the new studies have only just arrived."""
        if self._probes.has_more_than(self._first_count, Query(), if_unknown=False):
            return Event.NO_SIGN_OF_A_CAP
        return Event.CAP_SHOWN

    def _split_by_date(self) -> _Work:
        if self._probes.takes_dates:
            yield from self._splitter.by_date(self._recent_days or ALL_DAYS, self._first_result)
        return Event.FINISHED

    def _split_full_days(self) -> _Work:
        for day, result in self._splitter.full_days.items():
            yield from self._splitter.by_other_keys(Query(study_date=Days(day, day)), result, f"studies of {day}")
        if self._recent_days:
            return Event.ONLY_RECENT_WANTED
        log.warning("The server %s, so it was asked in narrower searches.", self._cap.describe())
        return Event.FINISHED

    def _ask_for_undated(self) -> _Work:
        """Tries empty value matching, which is trusted only if it gives all the known undated studies and no other."""
        query = Query(is_undated=True)
        if self._probes.finds_nothing(query):
            return Event.SOME_MAY_BE_LEFT
        result = yield from self._searcher.search(query)
        is_understood = result.has_only_undated and result.by_day[None] >= self._known.by_day[None]
        if is_understood and not result.may_be_cut and self._probes.takes_dates:
            return Event.FINISHED
        return Event.SOME_MAY_BE_LEFT

    def _split_undated(self) -> _Work:
        """No key selects the undated studies, so this goes through all studies again."""
        subject = "studies without a date" if self._probes.takes_dates else "studies"
        yield from self._splitter.by_other_keys(Query(), self._first_result, subject)
        return Event.FINISHED

    def _samples(self) -> dict[Query, int]:
        """A few queries whose known matches are below the cap, each with the number of those."""
        samples = {}
        if len(self._known.by_id_ending) > 1 and self._probes.takes_wild_cards:
            for ending, count in self._known.by_id_ending.most_common(_SAMPLES):
                samples[Query(patient_id=f"*{ending}")] = count
        else:
            for modality, count in self._known.by_modality.most_common(_SAMPLES):
                samples[Query(modality=modality)] = count
        return {query: count for query, count in samples.items() if self._cap.is_above(count)}

    @cached_property
    def _recent_days(self) -> Days | None:
        """The days that the listing is confined to, if any."""
        if self._since and self._probes.takes_dates:
            return Days(self._since, ALL_DAYS.last)
        return None

    @property
    def _first_count(self) -> int:
        return self._first_result.by_day.total()

    @property
    def _has_grown(self) -> bool:
        """Whether a study is known that the first search did not give."""
        return len(self._known) > self._first_count
