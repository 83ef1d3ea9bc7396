"""The life of a local node."""

import json
import os
import shutil
import socket
import subprocess
import sys
import urllib.error
import urllib.request

import psutil
import pytest

from dicomseek import EngineError
from dicomseek.engine.local import downloads, java
from dicomseek.engine.local.account import Account, is_root
from dicomseek.engine.local.node import LocalNode
from dicomseek.settings.loading import load_settings
from tests.conftest import reachable_folder
from tests.factory import command, instance, run, write


@pytest.fixture
def node(monkeypatch):
    """A node that has not been started, in a folder of its own."""
    folder = reachable_folder()
    monkeypatch.setenv("DICOMSEEK_DATA_DIR", str(folder))
    monkeypatch.setenv("DICOMSEEK_ENGINE_HEAP", "512m")
    node = LocalNode(load_settings())
    yield node
    node.stop()
    shutil.rmtree(folder)


def processes_of(node):
    return [one for one in psutil.process_iter(["cmdline"]) if str(node.folder) in " ".join(one.info["cmdline"] or [])]


@pytest.mark.long
def test_two_commands_start_one_node_despite_a_stale_process_id(node):
    bystander = subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE, start_new_session=True)
    node.folder.mkdir()
    (node.folder / "state.json").write_text(json.dumps({"pid": bystander.pid, "url": "http://127.0.0.1:1"}))
    assert "stopped" in run("engine", "status").stdout

    starts = [
        subprocess.Popen(command("engine", "start"), stdout=subprocess.PIPE, stderr=subprocess.PIPE) for _ in "ab"
    ]
    # This would hang if the node held on to the streams.
    (first, said), (second, also_said) = (start.communicate(timeout=250) for start in starts)
    assert first == second == f"The local engine is running at {node.address().urls[0]}\n".encode()
    assert (said + also_said).count(b"Starting the local Elasticsearch") == 1

    listening = [c.laddr.ip for one in processes_of(node) for c in one.net_connections() if c.status == "LISTEN"]
    assert listening and all(ip.endswith("127.0.0.1") for ip in listening)
    assert node.password_file.stat().st_mode & 0o077 == 0
    assert node.address().password not in run("engine", "status").stdout
    with pytest.raises(urllib.error.HTTPError, match="401"):
        urllib.request.urlopen(node.address().urls[0] + "/_nodes")

    assert "has stopped" in run("engine", "stop").stdout
    assert processes_of(node) == []
    assert bystander.poll() is None
    bystander.communicate(b"\n")


@pytest.mark.slow
def test_the_index_outlives_a_killed_node(node, tmp_path):
    assert run("index", write(tmp_path / "a", instance())).returncode == 0
    for process in processes_of(node):
        process.kill()
    assert run("find", "--count").stdout == "1\n"


@pytest.mark.slow
def test_a_busy_port_says_what_to_do(node, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        monkeypatch.setenv("DICOMSEEK_ENGINE_PORT", str(busy.getsockname()[1]))
        result = run("engine", "start")
    assert result.returncode == 1
    assert "is in use. Set DICOMSEEK_ENGINE_PORT" in result.stderr


def test_a_cut_download_is_fetched_again(tmp_path):
    path = downloads.fetch(downloads.LUCENE_ICU, tmp_path)
    whole = path.read_bytes()
    path.write_bytes(whole[:1000])
    assert downloads.fetch(downloads.LUCENE_ICU, tmp_path).read_bytes() == whole


def test_a_download_with_another_checksum_is_refused_and_not_kept(tmp_path):
    with pytest.raises(EngineError, match="SHA-256"):
        downloads.fetch(downloads.LUCENE_ICU._replace(sha256="0" * 64), tmp_path)
    assert list(tmp_path.rglob("*.jar")) == []


@pytest.fixture
def without_java(monkeypatch):
    def offline(**_):
        raise OSError("no route")

    folder = reachable_folder()
    for name in ("JAVA_HOME", "ES_JAVA_HOME", "PATH"):
        monkeypatch.setenv(name, str(folder / "none"))
    monkeypatch.setattr(java, "_INSTALLED", [f"{folder}/installed/*/bin/java"])
    monkeypatch.setattr("cjdk.java_home", offline)
    yield folder
    shutil.rmtree(folder)


def stand_in_for_java(home, version, modules):
    (home / "bin").mkdir(parents=True)
    properties = f"java.specification.version = {version}\njava.home = {home}"
    (home / "bin/java").write_text(f"#!/bin/sh\necho '{properties}' >&2\necho {modules}")
    (home / "bin/java").chmod(0o755)
    return home


def test_without_java_the_message_says_what_is_wrong_with_each_and_what_to_install(without_java):
    stand_in_for_java(without_java / "installed/a", 11, "jdk.jdi")
    stand_in_for_java(without_java / "installed/b", 21, "java.base")
    with pytest.raises(EngineError, match=r"a/bin/java is Java 11.*b/bin/java lacks jdk.jdi.*no route.*apt install"):
        java.java_home(Account.for_node(), without_java / "downloaded")


@pytest.mark.parametrize("place", ["downloaded/v0/misc-dirs/0a/jdk-21/Contents/Home", "installed/openjdk"])
def test_a_java_that_is_there_is_found_without_the_network(without_java, place):
    home = stand_in_for_java(without_java / place, 21, "jdk.jdi")
    assert java.java_home(Account.for_node(), without_java / "downloaded") == home


@pytest.mark.skipif(not is_root(), reason="only root's node runs as another user")
def test_a_folder_that_nobody_cannot_reach_is_named(tmp_path):
    os.chmod(tmp_path, 0o700)
    with pytest.raises(EngineError, match=r"cannot enter .* DICOMSEEK_DATA_DIR"):
        LocalNode(load_settings(data_dir=tmp_path)).start()
