"""The states of a listing, and the state that each event leads to.

Some servers cap each page, which offsets get past. Others refuse a large search or a far offset: that cap is told.
Others again cap a whole search, or ignore the offset, and do not say so. Such a silent cap cannot be below what the
first search gave. So narrower searches ask for what lies beyond the known studies, and if nothing does, there is none.
"""

from enum import Enum, auto


class State(Enum):
    ASKING_FOR_ALL = auto()

    # The server did not object. Has it a silent cap?
    CHECKING_BY_DATE = auto()
    CHECKING_INSTANCES = auto()
    CHECKING_SAMPLES = auto()
    EXPLAINING_NEW_STUDIES = auto()

    # It has a cap. What lies beyond it?
    SPLITTING_BY_DATE = auto()
    SPLITTING_FULL_DAYS = auto()
    ASKING_FOR_UNDATED = auto()
    SPLITTING_UNDATED = auto()

    DONE = auto()


class Event(Enum):
    """How the work of a state has ended."""

    CAP_TOLD = auto()
    CAP_POSSIBLE = auto()
    CAP_SHOWN = auto()
    NO_SIGN_OF_A_CAP = auto()
    NEW_STUDIES = auto()
    ONLY_RECENT_WANTED = auto()
    FINISHED = auto()
    SOME_MAY_BE_LEFT = auto()


TRANSITIONS: dict[tuple[State, Event], State] = {
    (State.ASKING_FOR_ALL, Event.CAP_TOLD): State.SPLITTING_BY_DATE,
    (State.ASKING_FOR_ALL, Event.CAP_POSSIBLE): State.CHECKING_BY_DATE,
    (State.ASKING_FOR_ALL, Event.NO_SIGN_OF_A_CAP): State.DONE,
    # A silent cap is left to the next whole listing.
    (State.ASKING_FOR_ALL, Event.ONLY_RECENT_WANTED): State.DONE,
    # Each check that finds nothing hands over to the next.
    (State.CHECKING_BY_DATE, Event.NO_SIGN_OF_A_CAP): State.CHECKING_INSTANCES,
    (State.CHECKING_INSTANCES, Event.NO_SIGN_OF_A_CAP): State.CHECKING_SAMPLES,
    (State.CHECKING_SAMPLES, Event.NO_SIGN_OF_A_CAP): State.DONE,
    # A new study was either hidden by a cap, or has arrived since the first search.
    (State.CHECKING_BY_DATE, Event.NEW_STUDIES): State.EXPLAINING_NEW_STUDIES,
    (State.CHECKING_SAMPLES, Event.NEW_STUDIES): State.EXPLAINING_NEW_STUDIES,
    (State.EXPLAINING_NEW_STUDIES, Event.NO_SIGN_OF_A_CAP): State.DONE,
    # The check by date has split the dates already.
    (State.CHECKING_INSTANCES, Event.CAP_SHOWN): State.SPLITTING_FULL_DAYS,
    (State.EXPLAINING_NEW_STUDIES, Event.CAP_SHOWN): State.SPLITTING_FULL_DAYS,
    # Ranges of dates cannot tell apart the studies of one day, nor find those that have no date.
    (State.SPLITTING_BY_DATE, Event.FINISHED): State.SPLITTING_FULL_DAYS,
    (State.SPLITTING_FULL_DAYS, Event.FINISHED): State.ASKING_FOR_UNDATED,
    (State.SPLITTING_FULL_DAYS, Event.ONLY_RECENT_WANTED): State.DONE,
    (State.ASKING_FOR_UNDATED, Event.FINISHED): State.DONE,
    (State.ASKING_FOR_UNDATED, Event.SOME_MAY_BE_LEFT): State.SPLITTING_UNDATED,
    (State.SPLITTING_UNDATED, Event.FINISHED): State.DONE,
}
