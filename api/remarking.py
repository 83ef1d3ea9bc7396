"""Logging a search's warnings and remarks, which is how the library gives them."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from dicomseek.backend import Backend
from dicomseek.matching_series import advisor_of, cohort_of, warnings_of
from dicomseek.query.hints.remarks import Advisor, Remark
from dicomseek.query.hints.variations import unmet_keys
from dicomseek.query.search import Search


def warned(backend: Backend, search: Search) -> Search:
    """The same search, after its warnings and remarks have been logged."""
    with remarking(backend, search):
        return search


@contextmanager
def remarking(backend: Backend, search: Search) -> Iterator[None]:
    """Logs the search's warnings before the block, and its remarks after it. Those are looked for meanwhile."""
    advisor = advisor_of(backend, search)
    log = logging.getLogger("dicomseek")
    for warning in warnings_of(backend, search):
        log.warning("%s", warning)
    yield
    for remark in remarks_on(search, advisor):
        log.warning("%s", remark)


def remarks_on(search: Search, advisor: Advisor) -> list[Remark]:
    """The advisor's remarks, after one for each reference whose keys match nothing. Commands say that in a hint."""
    cohort = cohort_of(search)
    remarks = []
    if cohort.request.parser.matching.remarks:
        remarks += [Remark(unmet_keys(criterion)) for criterion in cohort.unmet_references()]
    return remarks + [offer.remark for offer in advisor.advice().offers]
