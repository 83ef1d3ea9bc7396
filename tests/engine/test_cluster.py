"""The same code on a cluster that is named by URL or by a client."""

import shutil
import socket

import pytest
from elasticsearch import Elasticsearch

from dicomseek import Archive, EngineError, IndexNotFound
from dicomseek.engine.client import Engine
from dicomseek.engine.local.node import LocalNode
from dicomseek.engine.transports import open_transport
from dicomseek.settings.loading import load_settings
from tests.conftest import new_name, reachable_folder
from tests.engine.version_9 import all_pass_on, elasticsearch_9
from tests.factory import dataset, instance, run, self_signed
from tests.samples import PYDICOM


def cluster(address, **changes):
    return {"url": address.urls[0], "username": address.username, "password": address.password} | changes


def test_a_password_and_shard_and_replica_settings(address, engine):
    name = new_name()
    with Archive(name, shards=2, replicas=0, **cluster(address)) as archive:
        archive.add(dataset(instance(study)) for study in range(20))
        assert archive.count() == 20
        (settings,) = engine.request("GET", f"/{name}-instances/_settings").values()
        assert [settings["settings"]["index"][f"number_of_{what}"] for what in ("shards", "replicas")] == ["2", "0"]
        archive.drop()


def test_credentials_in_the_url_and_a_second_node_that_is_down(address, samples):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for settings in [
            {"url": address.urls[0].replace("//", f"//{address.username}:{address.password}@")},
            cluster(address, url=f"http://127.0.0.1:{closed.getsockname()[1]},{address.urls[0]}"),
        ]:
            with Archive(samples.name, **settings) as archive:
                assert archive.count(PatientName="Buc*") == archive.count(PatientName="Buc*") == 1


def test_the_callers_own_client(address):
    client = Elasticsearch(address.urls[0], basic_auth=(address.username, address.password))
    with Archive(new_name(), client=client) as archive:
        with pytest.raises(IndexNotFound):
            archive.count()
        archive.add([dataset(instance(PatientName="Müller"))])
        assert [study.PatientName for study in archive.find(PatientName="muller")] == ["Müller"]
        archive.drop()


def test_secrets_never_appear_in_output(address):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for arguments, message in [
            (["--url", address.urls[0], "--password", "hunter2"], "refused the credentials"),
            (["--url", address.urls[0], "--api-key", "hunter2"], "refused the credentials"),
            (["--url", f"http://me:hunter2@127.0.0.1:{closed.getsockname()[1]}"], "does not answer"),
            (["--url", "me:hunter2@127.0.0.1"], "not of the form"),
            (["--url", "http://me:hunter2/x@127.0.0.1"], "not of the form"),
        ]:
            result = run("status", *arguments)
            assert message in result.stderr
            assert "hunter2" not in result.stdout + result.stderr and "Traceback" not in result.stderr


@pytest.mark.slow
def test_tls_with_its_own_ca_and_a_cluster_without_icu(monkeypatch, tmp_path):
    from dicomseek.engine.local import configuration, distribution
    from dicomseek.engine.local import node as local

    certificate, key = self_signed(tmp_path)
    write_configuration = configuration.write

    def with_certificate(folder, *rest):
        write_configuration(folder, *rest)
        shutil.copy(key, folder), shutil.copy(certificate, folder)

    def over_tls(node, url):
        password = node.password_file.read_text().strip()
        return local.Address([url.replace("http:", "https:")], "dicomseek", password, ca_cert=str(certificate))

    monkeypatch.setattr(configuration, "write", with_certificate)
    monkeypatch.setattr(distribution, "add_icu_plugin", lambda *_: None)
    monkeypatch.setattr(LocalNode, "_address_at", over_tls)
    folder = reachable_folder()
    tls = {"enabled": True, "key": key.name, "certificate": certificate.name}
    node = LocalNode(load_settings(data_dir=folder), {f"xpack.security.http.ssl.{k}": v for k, v in tls.items()})
    try:
        address = node.start()
        with pytest.raises(EngineError, match="--ca-cert"):
            Archive(**cluster(address)).count()
        with pytest.raises(EngineError, match="elasticsearch-plugin install analysis-icu"):
            Archive(**cluster(address, ca_cert=certificate)).add([])
    finally:
        node.stop()
        shutil.rmtree(folder)


@pytest.mark.slow
def test_elasticsearch_9_with_an_api_key():
    """The local node cannot issue API keys: its build lacks what the security index needs."""
    with elasticsearch_9() as address:
        key = Engine(open_transport(address), 30).request("POST", "/_security/api_key", {"name": "test"})
        for secret in (key["encoded"], f"{key['id']}:{key['api_key']}"):
            with Archive(url=address.urls[0], api_key=secret) as archive:
                archive.index(PYDICOM / "charset_files")
                assert [study.PatientName for study in archive.find(PatientName="*JEROME")] == ["Buc^Jérôme"]
                assert archive.count(PatientName="山田^太郎", Modality="OT") == 2
                assert len(list(archive.paths(level="patient"))) == archive.status().files
                assert archive.drop()


@pytest.mark.slow
def test_matching_on_elasticsearch_9():
    with elasticsearch_9({"xpack.security.enabled": False}) as address:
        assert all_pass_on(address.urls[0], "query")
