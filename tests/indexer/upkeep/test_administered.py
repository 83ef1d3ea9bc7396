"""A cluster that others run: their templates, aliases, settings, blocks and snapshots."""

import logging

import pytest

from dicomseek import EngineError
from dicomseek.indexer.upkeep import catalog, upgrade
from tests.factory import dataset, instance

pytestmark = pytest.mark.long


def described(engine, alias):
    (found,) = engine.request("GET", f"/{alias}?flat_settings=true").values()
    return found


def test_a_template_may_add_fields(archive, engine):
    fields = {f"added{number}": {"type": "keyword"} for number in range(50)}
    template = {"index_patterns": [f"{archive.name}-*"], "template": {"mappings": {"properties": fields}}}
    engine.request("PUT", f"/_index_template/{archive.name}", template | {"priority": 777})
    try:
        assert archive.add(dataset(instance())).indexed == archive.upgrade() == 1
        assert "added7" in described(engine, f"{archive.name}-series")["mappings"]["properties"]
    finally:
        engine.request("DELETE", f"/_index_template/{archive.name}")


@pytest.mark.parametrize("cut", [False, True], ids=["in one go", "cut while blocked"])
def test_an_upgrade_keeps_what_an_administrator_has_set(archive, engine, monkeypatch, cut):
    archive.add(dataset(instance(study, Modality=modality)) for study, modality in enumerate(["CT", "MR"]))
    series, instances, only_ct = (f"{archive.name}{end}" for end in ("-series", "-instances", "_ct"))
    theirs = {
        "index.routing.allocation.exclude._name": "old-node",
        "index.refresh_interval": "5s",
        "index.max_result_window": "20000",
        "index.auto_expand_replicas": "0-all",
    }
    engine.request("PUT", f"/{series}/_settings", theirs)
    engine.request("PUT", f"/{series}/_mapping", {"properties": {"ward": {"type": "keyword"}}})
    engine.request("PUT", f"/{series}-1/_alias/{only_ct}", {"filter": {"term": {"Modality": "CT"}}})
    if cut:
        with monkeypatch.context() as patch, pytest.raises(EngineError, match="cut"):
            block = upgrade.Upgrade._block_writes

            def dying(self, blocked):
                if blocked or self._blocked_by_us:
                    block(self, True)
                    raise EngineError("cut")

            patch.setattr(upgrade.Upgrade, "_block_writes", dying)
            archive.upgrade()
        engine.request("PUT", f"/{series}/_settings", later := {"index.priority": "7"})
        theirs |= later
    blocked = [series] if cut else [series, instances, f"{archive.name}-work"]
    engine.request("PUT", f"/{','.join(blocked)}/_settings", {"index.blocks.write": True})

    assert archive.upgrade() == 2
    now = described(engine, series)
    assert now["settings"]["index.provided_name"] == f"{series}-2"
    assert now["settings"] | theirs | {"index.blocks.write": "true"} == now["settings"]
    assert "ward" in now["mappings"]["properties"]
    assert engine.count(only_ct, {"match_all": {}}) == 1
    assert ("index.blocks.write" in described(engine, instances)["settings"]) is not cut


@pytest.mark.slow
@pytest.mark.parametrize("command", ["upgrade", "drop"])
def test_a_snapshot_is_waited_for(archive, engine, caplog, monkeypatch, command):
    archive.add(dataset(instance()))
    caplog.set_level(logging.INFO, "dicomseek")
    repository, slow = f"/_snapshot/{archive.name}", {"location": archive.name, "max_snapshot_bytes_per_sec": "15kb"}
    engine.request("PUT", repository, {"type": "fs", "settings": slow})

    def start_snapshot(_=None):
        engine.request("PUT", f"{repository}/one", {"indices": f"{archive.name}-*-1", "include_global_state": False})

    if command == "upgrade":
        monkeypatch.setattr(upgrade.Upgrade, "_wait_for_old_searches", start_snapshot)
    else:
        start_snapshot()
    assert getattr(archive, command)() == 1 and "Waiting for a snapshot" in caplog.text
    assert len(engine.request("GET", f"/{archive.name}-*/_alias")) == (6 if command == "upgrade" else 0)
    engine.request("DELETE", repository)


def test_a_cluster_that_refuses_nested_fields_in_a_sorted_index_gets_an_unsorted_one(archive, engine, monkeypatch):
    request = type(engine).request

    def as_before_8_15(self, method, target, body=None):
        if method == "PUT" and "index.sort.field" in (body or {}).get("settings", {}):
            raise catalog.Refused(400, {"reason": "cannot have nested fields when index sort is activated"})
        return request(self, method, target, body)

    monkeypatch.setattr(type(engine), "request", as_before_8_15)
    archive.add(dataset(instance(Modality="CT")))
    assert archive.count(Modality="CT") == 1
