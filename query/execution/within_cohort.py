"""Selecting series among those of a cohort: the studies or patients that another selection matches."""

from dataclasses import replace
from itertools import islice

from dicomseek.engine.queries import Json
from dicomseek.query.execution import selection
from dicomseek.query.execution.entities import with_keys
from dicomseek.query.execution.mixed import PatientCheck
from dicomseek.query.execution.parts import Pair
from dicomseek.query.execution.selecting import select
from dicomseek.query.execution.selection import Selection, Unsettled
from dicomseek.query.translation.clauses import EVERYTHING, both
from dicomseek.query.translation.plan import Join, Plan
from dicomseek.values.dictionary.levels import Level


def select_in_cohort(cohort: Selection, plan: Plan, within: Json = EVERYTHING) -> Selection:
    """The plan's series among the hits of `within` that belong to a match of the cohort.

    The query lists the keys of a small cohort. Each page of hits is checked against a large one.
    """
    link = cohort.level
    keys = list(islice(cohort.keys_in(cohort.query, link), selection.MOST_JOINED))
    are_all_listed = len(keys) < selection.MOST_JOINED
    if are_all_listed:
        within = both([within, with_keys(link, keys)])
    series = select(cohort.reader, plan, within)
    if series.patient_check:
        series = replace(series, patient_check=_also_in_the_cohort(series.patient_check, cohort))
    if are_all_listed and cohort.is_exact_now():
        return series

    doubt = EVERYTHING
    if are_all_listed:
        doubtful_hits = both([cohort.query, cohort.clause.doubt])
        doubt = with_keys(link, list(cohort.keys_in(doubtful_hits, link)))
    unsettled = (*series.unsettled, Unsettled(link, (cohort,)))
    return replace(series, clause=series.clause.doubting(doubt), unsettled=unsettled)


def _also_in_the_cohort(check: PatientCheck, cohort: Selection) -> PatientCheck:
    """The check, made to pass a series of several patients only for those who match in the cohort."""

    def find_pairs(plan: Plan, link: Level, keys: list[str]) -> set[Pair]:
        if plan is cohort.plan:  # The selection knows more than its plan: the rows of a list.
            return cohort.pairs(link, keys)
        return check.find_pairs(plan, link, keys)

    joined = replace(check.plan, joins=(*check.plan.joins, Join(cohort.plan)))
    return replace(check, plan=joined, find_pairs=find_pairs)
