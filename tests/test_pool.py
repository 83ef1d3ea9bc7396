"""No test inherits anything from the one that had its archive before."""

import time

import pytest

from dicomseek import Archive
from dicomseek.indexer.upkeep import catalog
from dicomseek.indexer.writing.tickets import ticket
from dicomseek.mappings.indices import Indices, built_by
from tests.factory import instance, write


def test_an_archive_comes_back_without_documents_removals_or_exclusions(pool, engine, tmp_path):
    for study in range(2):
        write(tmp_path / str(study), instance(study, PatientName="Müller"))
    name = pool.take()
    with Archive(name, exclude="PatientName") as archive:
        archive.index(tmp_path)
        assert len(archive.remove(PatientID="P1")) == archive.count() == 1
    pool.give_back(name)

    assert pool.take() == name
    assert engine.count(f"{name}-*", {"match_all": {}}) == 0
    assert catalog.describe(engine, Indices(name)) == built_by() | {"excluded": []}
    with Archive(name) as archive:
        assert archive.index(tmp_path).indexed == archive.count(PatientName="muller") == 2
    pool.give_back(name)


@pytest.mark.long
@pytest.mark.parametrize(
    "change",
    [
        lambda engine, name: engine.request("PUT", f"/{name}-series/_settings", {"index.refresh_interval": "5s"}),
        lambda engine, name: engine.request("PUT", f"/{name}-files/_mapping", {"properties": {"x": {"type": "long"}}}),
        lambda engine, name: engine.request("PUT", f"/{name}-work/_mapping", {"properties": {"x": {"type": "long"}}}),
        lambda engine, name: engine.request("PUT", f"/{name}-series-1/_alias/{name}_more"),
        lambda engine, name: engine.request("DELETE", f"/{name}-series-1"),
        lambda engine, name: ticket(engine, Indices(name), at_least=time.time_ns()),
    ],
    ids=["a setting", "a field", "a field of the work index", "an alias", "a lost index", "a clock that is ahead"],
)
def test_an_archive_in_an_odd_state_is_dropped(pool, engine, change):
    name = pool.take()
    change(engine, name)
    pool.give_back(name)
    assert catalog.concrete(engine, Indices(name)) == {}
