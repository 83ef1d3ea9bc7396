"""What a search costs, in requests to the engine. A reader calls its check before each one."""

import pytest

from dicomseek.backend import Backend
from dicomseek.query.parsing.keys import from_terms, term_of
from dicomseek.query.parsing.request import request_of
from dicomseek.query.search import Search
from dicomseek.settings.loading import load_settings
from dicomseek.settings.options import Matching
from dicomseek.values.dictionary.levels import Level


@pytest.fixture
def backend(made_up):
    backend = Backend(load_settings(index=made_up.name))
    yield backend
    backend.close()


@pytest.mark.parametrize(
    ("level", "keys", "expected"),
    [
        (Level.PATIENT, ["PatientSex=F"], 1),
        (Level.STUDY, ["PatientSex=F"], 1),
        (Level.SERIES, ["Modality=CT"], 1),
        (Level.INSTANCE, ["Modality=CT"], 2),  # The first asks whether any header is very large.
        (Level.STUDY, ["Modality=CT"], 2),  # The first asks whether lifted values settle every study.
        (Level.PATIENT, ["Modality=CT"], 2),  # The first joins the series.
    ],
)
def test_the_requests_of_a_plain_search(backend, level, keys, expected):
    requests = []
    reader = backend.reader(check=lambda: requests.append("sent"))
    search = Search(reader, request_of(from_terms(map(term_of, keys)), level, Matching()), limit=2)
    assert not requests
    assert len(list(search.answers())) == 2
    assert len(requests) == expected


@pytest.mark.parametrize(
    ("level", "keys", "expected"),
    [
        (Level.PATIENT, ["PatientSex=F"], 2),
        (Level.STUDY, ["PatientSex=F"], 2),
        (Level.STUDY, ["Modality=CT"], 3),
        (Level.SERIES, ["Modality=CT"], 2),
        (Level.INSTANCE, ["Modality=CT"], 3),
        (Level.PATIENT, ["Modality=CT"], 3),
    ],
)
def test_remarks_add_no_request_to_a_first_page_and_its_count(backend, level, keys, expected):
    """Only a server's first search in some seconds asks whether there are rejected instances."""
    request = request_of(from_terms(map(term_of, keys)), level, Matching())
    assert backend.search(request).warnings_so_far() == []
    requests = []
    search = backend.search(request, limit=2, check=lambda: requests.append("sent"))
    assert len(list(search.answers())) == 2
    assert search.warnings_so_far() == []
    assert search.count() > 2
    assert len(requests) == expected
