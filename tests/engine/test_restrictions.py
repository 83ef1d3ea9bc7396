"""Accounts with the least privileges that the docs give, and clusters that forbid things."""

import contextlib
import json

import pytest

from dicomseek import Archive, EngineError
from dicomseek.engine.local import configuration
from dicomseek.engine.local.node import LocalNode
from dicomseek.settings.loading import load_settings
from tests.cli.commands.test_commands import call
from tests.conftest import new_name
from tests.factory import dataset, instance, write
from tests.proxy import FaultyProxy
from tests.server.running import eventually

ROLES = {
    "reader": (["{}-*"], ["read"]),
    "searcher": (["{}-*"], ["read", "view_index_metadata"]),
    "indexer": (["{}-*", "{}@*"], ["read", "write", "manage"]),
}


@pytest.fixture
def accounts(address):
    name, folder = new_name(), LocalNode(load_settings()).folder / "node" / "config"
    roles = {
        role: {"indices": [{"names": [one.format(name) for one in names], "privileges": privileges}]}
        for role, (names, privileges) in ROLES.items()
    }
    more = {
        "roles.yml": "".join(f"{role}: {json.dumps(its)}\n" for role, its in roles.items()),
        "users_roles": "".join(f"{role}:{role}\n" for role in ROLES),
        "users": "".join(f"{role}:{configuration._hashed('secret')}\n" for role in ROLES),
    }
    before = {file: (folder / file).read_text() for file in more}
    for file, text in more.items():
        with (folder / file).open("a") as opened:
            opened.write(text)
    yield {role: Archive(name, url=address.urls[0], username=role, password="secret") for role in ROLES}
    Archive(name).drop()
    for file, text in before.items():
        (folder / file).write_text(text)


@pytest.mark.long
def test_the_least_privileges(accounts, address, tmp_path):
    reader, searcher, indexer = accounts.values()

    def node_has_read_its_files():
        with contextlib.suppress(EngineError):
            return indexer.add([]) is not None

    eventually(node_has_read_its_files)
    paths = [write(tmp_path / str(study), instance(study, Modality="CT", PatientName="Müller")) for study in range(120)]
    assert indexer.index(tmp_path).indexed == indexer.upgrade() == indexer.status().studies == 120
    paths[0].unlink()
    assert indexer.index(tmp_path, prune=True).pruned == len(indexer.remove(PatientID="P1")) == 1

    assert len(list(searcher.find("Rows", PatientName="mul*", Modality="CT"))) == 118
    assert len(list(searcher.search("muller"))) == len(list(searcher.paths())) == searcher.count() == 118
    login = "--url", address.urls[0], "--username", "searcher", "--password", "secret"
    assert call("report", "--index", searcher._backend.settings.index, *login).exit_code == 0
    for refused in (reader.count, searcher.drop, lambda: searcher.add(dataset(instance()))):
        with pytest.raises(EngineError, match=r"lacks a privilege: action .* A searcher needs"):
            refused()
    assert indexer.drop()


@pytest.mark.long
@pytest.mark.alone
def test_where_expensive_queries_are_forbidden_the_error_says_so(archive, engine):
    archive.add(dataset(instance(Modality="CT", PatientName="Müller")))
    engine.request("PUT", "/_cluster/settings", {"transient": {"search.allow_expensive_queries": False}})
    try:
        assert archive.count(Modality="CT") == archive.count(PatientID="P1") == 1
        with pytest.raises(EngineError, match="allow_expensive_queries set to false"):
            archive.count(PatientName="mul*")
    finally:
        engine.request("PUT", "/_cluster/settings", {"transient": {"search.allow_expensive_queries": None}})


def test_serverless_is_said_to_be_unsupported(address):
    reason = "Settings [index.number_of_shards] are not available when running in serverless mode"
    with FaultyProxy(address) as proxy, pytest.raises(EngineError, match="Serverless is not supported"):
        proxy.fault = lambda path, body, forward: b"number_of_shards" in body and (400, {"error": {"reason": reason}})
        Archive(new_name(), url=proxy.url).add([])
