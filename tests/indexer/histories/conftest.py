import pytest

from dicomseek.engine.transports import open_transport
from tests.conftest import reused_archive, temporary_archive
from tests.indexer.histories.model import Folder


@pytest.fixture(autouse=True)
def without_waiting(monkeypatch):
    """Forking workers and waiting for old searches would take most of these tests' time."""
    monkeypatch.setattr("dicomseek.indexer.reading.processes.can_fork", lambda: False)
    monkeypatch.setattr("dicomseek.indexer.upkeep.upgrade._SECONDS_FOR_OLD_SEARCHES", 0)


@pytest.fixture(scope="module")
def transport(address):
    transport = open_transport(address)
    yield transport
    transport.close()


@pytest.fixture
def archive(request, pool):
    """Unlike elsewhere, the longer tests also take archives from the pool, as there are hundreds of them."""
    if request.node.get_closest_marker("new_archive"):
        yield from temporary_archive()
    else:
        yield from reused_archive(pool)


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path)
