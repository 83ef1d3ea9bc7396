"""A batch rolls up its new entities from memory, and the workers do the writing."""

import random

import orjson
import pytest

from dicomseek.engine.transports import open_transport
from dicomseek.indexer.reading.processes import Workers
from dicomseek.indexer.writing.first_rollups import FirstRollups
from dicomseek.indexer.writing.marks import Stale
from dicomseek.indexer.writing.settle import Settling
from dicomseek.indexer.writing.written import Written
from dicomseek.mappings.indices import FORMAT_VERSION, Indices
from tests.conftest import reused_archive, temporary_archive
from tests.factory import contents, dataset, instance, write
from tests.indexer.histories.test_known import at_write, die
from tests.indexer.histories.wires import perform
from tests.query.translation.test_lifted import differing_instances

ROLLUPS = ("series", "studies", "patients")


@pytest.fixture(scope="module")
def transport(address):
    transport = open_transport(address)
    yield transport
    transport.close()


def recorded_run(transport, name, folder):
    """The last rollup that was sent for each entity, with what the engine does not give back; and all the requests."""
    rollups = {}
    requests = []

    def carry(target, body, deliver):
        requests.append((target, body))
        part = target.split("/")[1].rpartition("-")[2]
        if "_bulk" in target and part in ROLLUPS and body.startswith(b'{"index"'):
            lines = list(map(orjson.loads, body.splitlines()))
            for head, source in zip(lines[::2], lines[1::2], strict=True):
                rollups[part, head["index"]["_id"]] = source
        return deliver()

    assert perform(transport, name, carry, lambda archive: archive.index(folder)).failures == []
    return rollups, requests


def test_they_equal_those_of_settling_and_read_nothing_back(pool, transport, tmp_path, monkeypatch):
    stored = [*differing_instances(random.Random(0)), instance(3, 0, 99, PatientID="A stranger in a study")]
    for number, attributes in enumerate(stored):
        write(tmp_path / str(number), attributes)
    for archive in temporary_archive():  # One that has been emptied remembers its rollups, and refuses first writes.
        from_memory, requests = recorded_run(transport, archive.name, tmp_path)
        assert archive.check().problems == ()
    assert not any(b"composite" in (body or b"") or "-series/_search" in target for target, body in requests)

    monkeypatch.setattr(FirstRollups, "write", lambda *_: Stale())
    monkeypatch.setattr(Workers, "prepare", lambda _: None)
    monkeypatch.setattr("dicomseek.indexer.reading.processes._READ_WITHOUT_WORKERS", 1000)
    monkeypatch.setattr(Written, "add", lambda *_: None)  # Everything is then computed from the stored instances.
    for archive in reused_archive(pool):
        settled, requests = recorded_run(transport, archive.name, tmp_path)
    assert any("-series/_search" in target for target, _ in requests)
    assert from_memory == settled


@pytest.mark.new_archive
def test_a_first_rollup_is_refused_once_settling_has_begun(archive, engine, transport):
    def add(number, carry):
        perform(transport, archive.name, carry, lambda writer: writer.add([dataset(instance(1, 1, number))]))
        assert carry.has_happened

    def add_another_and_die():
        # Its first two writes to the work index open and close its mark. It then dies before it settles anything.
        add(2, at_write("work", die, skip=2))

    archive.add([])
    add(1, at_write("series", die))
    # The first write to the series bars them, and the second is of the rollup that has only the first instance.
    interrupted = at_write("series", add_another_and_die, skip=1)
    perform(transport, archive.name, interrupted, lambda settler: settler.add([]))
    assert interrupted.has_happened

    Settling(engine, Indices(archive.name), None, Written(FORMAT_VERSION)).closed_marks()
    assert [series.NumberOfSeriesRelatedInstances for series in archive.find(level="series")] == [2]


def test_workers_write_through_their_parent_if_only_that_reaches_the_engine(pool, engine, transport, tmp_path):
    for number in range(120):
        write(tmp_path / str(number), instance(number % 5, number % 3, number))
    found = []
    for archive in reused_archive(pool):
        _, requests = recorded_run(transport, archive.name, tmp_path)
        assert any("-instances/_bulk" in target for target, _ in requests)
        found.append(contents(engine, archive.name))
    for archive in reused_archive(pool):
        archive.index(tmp_path)
        found.append(contents(engine, archive.name))
    assert found[0] == found[1]
