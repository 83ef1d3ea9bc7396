"""A cluster of three real nodes, with shards and a replica, one of which is killed."""

import contextlib
import os
import shutil
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from benchmarks import corpus
from benchmarks.orthanc import free_port
from dicomseek import Archive, EngineError
from dicomseek.engine.client import Engine
from dicomseek.engine.local import node as local
from dicomseek.engine.transports import Address, open_transport
from dicomseek.settings.loading import load_settings
from tests.conftest import reachable_folder
from tests.factory import contents

PASSWORD = "the same on every node"
SEARCHES = [
    {"PatientName": "*an*"},
    {"level": "series", "StudyDate": "20200101-", "sort": "PatientName", "offset": 3, "limit": 20},
    {"level": "instance", "SliceLocation": "", "InstanceNumber": "1\\2"},
    {"level": "patient", "Modality": "MR"},
    {"PatientName": corpus.study_values(0)["PatientName"][:5], "fuzzy": True},
]


@pytest.fixture
def nodes(monkeypatch):
    monkeypatch.setattr(local, "_is_serving", lambda _: True)  # None does before the others are there.
    ports, folders, nodes = [free_port() for _ in range(3)], [reachable_folder() for _ in range(3)], []
    for number, folder in enumerate(folders):
        settings = {
            "node.name": f"node{number}",
            "discovery.type": None,
            "http.port": 0,
            "transport.port": ports[number],
            "discovery.seed_hosts": [f"127.0.0.1:{port}" for port in ports],
            "cluster.initial_master_nodes": ["node0", "node1", "node2"],
        }
        nodes.append(local.LocalNode(load_settings(data_dir=folder, engine_heap="512m"), settings))
        nodes[-1].folder.mkdir()
        nodes[-1].password_file.write_text(PASSWORD)
    try:
        with ThreadPoolExecutor(3) as threads:
            list(threads.map(local.LocalNode.start, nodes))
        yield nodes
    finally:
        for node, folder in zip(nodes, folders, strict=True):
            node.stop()
            shutil.rmtree(folder)


def answers(archive):
    return [[found.to_json_dict() for found in archive.find(**search)] for search in SEARCHES]


@pytest.mark.slow
def test_the_answers_equal_one_nodes_and_a_killed_node_loses_nothing(nodes, archive, engine, tmp_path):
    first = corpus.write(tmp_path / "first", corpus.headers(30, 3))
    everything = corpus.write(tmp_path / "all", corpus.headers(60, 25))
    urls = [node.address().urls[0] for node in nodes]
    theirs = Engine(open_transport(Address(urls, "dicomseek", PASSWORD)), 120)
    theirs.request("GET", "/_cluster/health?wait_for_nodes=3&timeout=100s")
    settings = {"url": ",".join(urls), "username": "dicomseek", "password": PASSWORD, "shards": 3, "replicas": 1}
    cluster, steady = Archive("dicom", **settings), Archive("steady", **settings)
    archive.index(first), steady.index(first), cluster.add([])
    expected = answers(archive)
    assert all(expected) and answers(steady) == expected
    theirs.request("GET", "/_cluster/health?wait_for_status=green&timeout=100s")

    done, wrong, right = threading.Event(), [], []

    def keep_searching():
        while not done.wait(0.2):
            with contextlib.suppress(EngineError):  # An error is honest; a short answer is not.
                (right if answers(steady) == expected else wrong).append(1)

    def kill_a_node(_):
        if process := nodes[0].process():
            os.killpg(process.pid, signal.SIGKILL)

    searching = threading.Thread(target=keep_searching)
    searching.start()
    try:
        assert cluster.index(everything, progress=kill_a_node).failures == []
    finally:
        done.set()
        searching.join()
    assert right and not wrong and not nodes[0].process()
    archive.drop()
    archive.index(everything)
    assert contents(theirs, "dicom") == contents(engine, archive.name)
    assert answers(steady) == expected
