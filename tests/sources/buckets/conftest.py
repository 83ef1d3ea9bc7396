import os

import pytest

from tests.sources.buckets.mock_store import MockStore, running


@pytest.fixture(scope="session")
def dead_end():
    with running(MockStore()) as server:
        server.is_refusing = True
        yield server


@pytest.fixture(autouse=True)
def only_loopback(monkeypatch, dead_end, tmp_path_factory):
    """Keeps every test from the machine's own cloud settings, from metadata services and from public hosts."""
    for name in list(os.environ):
        is_of_a_cloud = name.startswith(("AWS_", "GOOGLE_", "AZURE_", "GCE_", "STORAGE_EMULATOR"))
        if is_of_a_cloud or name.lower().endswith("_proxy") or name in ("REQUESTS_CA_BUNDLE", "SSL_CERT_FILE"):
            monkeypatch.delenv(name)
    variables = {
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "AWS_EC2_METADATA_DISABLED": "true",
        "CLOUDSDK_CONFIG": str(tmp_path_factory.getbasetemp() / "no-gcloud"),
        "NO_GCE_CHECK": "true",
        "GCE_METADATA_HOST": dead_end.host,
        "GCE_METADATA_IP": dead_end.host,
        "AZURE_MSI_ENDPOINT": dead_end.url,
        "IDENTITY_ENDPOINT": dead_end.url,
        "HTTP_PROXY": dead_end.url,
        "HTTPS_PROXY": dead_end.url,
        "NO_PROXY": "127.0.0.1,localhost",
    }
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    dead_end.asked.clear()
    yield
    assert dead_end.asked == []


@pytest.fixture
def mock(only_loopback, monkeypatch):
    """One store that s3://, gs:// and az:// all lead to."""
    with running(MockStore()) as server:
        monkeypatch.setenv("AWS_ENDPOINT_URL", server.url)
        monkeypatch.setenv("AWS_ACCESS_KEY_ID", "a")
        monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "b")
        monkeypatch.setenv("STORAGE_EMULATOR_HOST", server.url)
        monkeypatch.setenv("GOOGLE_BEARER_TOKEN", "fixed")
        monkeypatch.setenv("AZURE_STORAGE_CONNECTION_STRING", f"BlobEndpoint={server.url};SharedAccessSignature=sig=s")
        yield server
