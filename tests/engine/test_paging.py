"""Slow readers, and clients that walk by offsets."""

import pytest

from dicomseek import Archive, EngineError
from dicomseek.engine import paging
from dicomseek.query.execution import pages, selection
from tests.factory import dataset, instance
from tests.proxy import FaultyProxy

# Deleted documents may count in the scores of free text.
pytestmark = pytest.mark.new_archive

STUDIES = 23


@pytest.fixture(scope="module")
def filled(module_archive):
    module_archive.add(
        dataset(instance(n, StudyDate=f"2024010{n % 3 + 1}", StudyDescription="head " + "x " * (n % 5)))
        for n in range(STUDIES)
    )
    return module_archive


@pytest.fixture
def expire(engine, monkeypatch):
    """Makes the engine let go of each point in time in use, as it does after ten minutes."""
    points, opening = [], paging._point_in_time

    def noting(*arguments):
        points.append(manager := opening(*arguments))
        return manager

    monkeypatch.setattr(paging, "_point_in_time", noting)
    monkeypatch.setattr(pages, "_FIRST_TRY", 1)
    monkeypatch.setattr(selection, "PAGE", 2)
    closed = []

    def close():
        while points:
            closed.append(points.pop().gen.close())
        return len(closed)

    return close


@pytest.mark.parametrize("offset", [0, 3])
@pytest.mark.parametrize("ranked", [False, True])
def test_a_slow_reader_loses_and_repeats_nothing(filled, expire, ranked, offset):
    def found():
        return filled.search("head", offset=offset) if ranked else filled.find(offset=offset)

    at_once = [study.StudyInstanceUID for study in found()]
    before, slowly = expire(), []
    for study in found():
        slowly.append(study.StudyInstanceUID)
        expiries = expire() - before
    assert slowly == at_once and len(slowly) == STUDIES - offset and expiries > 3


def test_a_scan_in_no_order_goes_on_too_within_its_limit(filled, engine, expire, monkeypatch):
    def scanned():
        return [(hit["_id"], expire())[0] for hit in engine.scan(f"{filled.name}-studies", {}, size=4)]

    assert len(found := scanned()) == len(set(found)) == STUDIES
    monkeypatch.setattr(paging, "_MOST_REMEMBERED", 5)
    with pytest.raises(EngineError, match="read too slowly"):
        scanned()


def test_a_walk_by_offsets_skips_nothing_twice_and_follows_changes(archive, address, monkeypatch):
    archive.add(dataset(instance(n, StudyDate=f"2024010{n % 3 + 1}")) for n in range(STUDIES))
    monkeypatch.setattr(pages, "_LEAST_BOOKMARKED", 3)
    bodies = []

    def uids(of, **paging):
        return [study.StudyInstanceUID for study in of.find(**paging)]

    with FaultyProxy(address) as proxy, Archive(archive.name, url=proxy.url) as walker:
        proxy.fault = lambda path, body, forward: bodies.append(body)
        assert len(uids(archive)) == STUDIES
        assert [uid for at in range(0, 30, 3) for uid in uids(walker, offset=at, limit=3)] == uids(archive)
        assert any(b"search_after" in body for body in bodies)
        assert [body for body in bodies if b'"from":' in body and b'"from":0' not in body][1:] == []
        for change in (
            lambda: archive.add(dataset(instance(50, StudyDate="20250101"))),
            lambda: archive.add(dataset(instance(50, StudyDate="20200101"))),
            lambda: archive.remove(PatientID="P2"),
        ):
            change()
            for at in (12, 9, 12, 15):
                assert uids(walker, offset=at, limit=3) == uids(archive)[at : at + 3]


@pytest.mark.parametrize(("size", "largest"), [(1, 2), (2, 3), (3, 10), (4, 0), (STUDIES, 2), (30, 50)])
@pytest.mark.parametrize("skip", [0, 3])
@pytest.mark.parametrize("is_slow", [False, True])
def test_reading_ahead_gives_the_same_hits(filled, engine, expire, size, largest, skip, is_slow):
    index = f"{filled.name}-studies"
    body = {"sort": [{"order": "desc"}, {"study_key": "asc"}], "_source": ["header"]}
    expected = [hit["_source"] for hit in engine.scan(index, body)][skip:]
    found = []
    for hits in paging.pages(engine, index, body, size, skip, largest, read_ahead=True):
        assert hits
        found += [hit["_source"] for hit in hits]
        if is_slow and len(found) % 2:
            expire()
    assert found == expected


def test_a_page_that_fails_in_the_background_fails_the_reader():
    def hits_of(body):
        if "stored_fields" not in body:
            raise EngineError("It has gone away.")
        return []

    with pytest.raises(EngineError, match="gone away"):
        list(paging._pages_read_ahead(hits_of, {"size": 1}))
