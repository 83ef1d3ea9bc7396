"""Which keys of a request for studies or patients pick series, and the request that returns those series."""

from dataclasses import replace
from typing import NamedTuple

from dicomseek.query.parsing.cohorts import Criterion, Demand, Linking
from dicomseek.query.parsing.conditions import Condition
from dicomseek.query.parsing.keys import Key
from dicomseek.query.parsing.request import Request
from dicomseek.settings.errors import UsageError
from dicomseek.values.dictionary.attributes import Attribute
from dicomseek.values.dictionary.levels import Level

MATCHED_HAS = Attribute("7FD1[DICOMSEEK]F0", "MatchedHas", "US", level=Level.SERIES, creator="DICOMSEEK")
"""The numbers of the groups that a series meets. No file has it: an answer gives it as a private attribute of ours."""

_PLAIN_KEYS = 0


class Group(NamedTuple):
    """Conditions that one series has to meet together."""

    number: int
    """From 1 for each --has in the order given, and 0 for the plain keys. References are numbered after those."""
    conditions: tuple[Condition | Linking, ...]


def groups_of(request: Request) -> list[Group]:
    """The groups that pick series. A request that has none is refused.

    Conditions of the request's own level and above are left out, since every series of a match shares them.
    """
    if request.level >= Level.SERIES:
        raise UsageError(
            f"--matching-series gives the series of matching studies or patients, but the level is "
            f"{request.level.label}. Leave out one of the two."
        )
    candidates = [(_PLAIN_KEYS, request.conditions)]
    for number, criterion in _each_has(request):
        (conditions,) = criterion.conditions(request.parser)
        candidates.append((number, conditions))

    groups = []
    for number, conditions in candidates:
        below = tuple(condition for condition in conditions if condition.attribute.level > request.level)
        if any(condition.attribute.level >= Level.SERIES for condition in below):
            groups.append(Group(number, below))
    for number, criterion in enumerate(request.references, len(candidates)):
        groups.append(Group(number, criterion.asked_of_one_descendant(request.parser)))
    if not groups:
        raise UsageError(
            "--matching-series needs a --has or a plain key that asks about series or instances, such as "
            "--has Modality=MR. Keys of studies and patients, --lacks, --any and --rows pick no series."
        )
    return groups


def has_without_series(request: Request) -> list[Criterion]:
    """Each --has that only narrows the cohort down, as it asks nothing about series or instances."""
    picking = {group.number for group in groups_of(request)}
    return [criterion for number, criterion in _each_has(request) if number not in picking]


def returning_series(request: Request) -> Request:
    """A request for series that returns this one's keys and MatchedHas, and filters nothing."""
    keys = []
    for key in request.keys:
        # As in a search for series, an attribute of instances is shown only if it is given no value.
        if key.attribute.level <= Level.SERIES or not request.parser.conditions((key,)):
            keys.append(_without_values(key))
    keys.append(Key(MATCHED_HAS))
    series_request = Request(Level.SERIES, tuple(keys), (), request.parser, whole=request.whole)
    return series_request.with_usual_attributes().with_values_from_below()


def _each_has(request: Request) -> list[tuple[int, Criterion]]:
    criteria = [criterion for criterion in request.criteria if criterion.demand is Demand.HAS]
    return list(enumerate(criteria, 1))


def _without_values(key: Key) -> Key:
    item = tuple(map(_without_values, key.item)) if key.item else key.item
    return replace(key, operator="=", text="", other_readings=(), item=item)
