"""The clouds' own settings. For a public host, only the configuration is computed, and no connection is made."""

import datetime
import ipaddress
import json

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from werkzeug import Response

from dicomseek import DicomseekError, UsageError
from dicomseek.sources.buckets import azure, google, providers, s3
from dicomseek.sources.buckets.bucket import Way
from tests.sources.buckets.mock_store import MockStore, listed, read, running

IMPERSONATION_URL = "https://iam.test/v1/projects/-/serviceAccounts/b@store.test:generateAccessToken"
SERVICES = "services = own\n[services own]\ns3 =\n  endpoint_url = "


@pytest.fixture
def profile(monkeypatch, tmp_path):
    def write(text):
        (tmp_path / "config").write_text(f"[default]\n{text}\n")
        monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))

    return write


@pytest.fixture(scope="module")
def key():
    return rsa.generate_private_key(65537, 2048)


def pem_of(key):
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


@pytest.fixture(scope="module")
def certificate_and_key(key, tmp_path_factory):
    name = x509.Name.from_rfc4514_string("CN=store")
    now = datetime.datetime.now(datetime.UTC)
    day = datetime.timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    certificate = builder.add_extension(address, critical=False).sign(key, hashes.SHA256())
    folder = tmp_path_factory.mktemp("tls")
    (folder / "ca.pem").write_bytes(certificate.public_bytes(serialization.Encoding.PEM))
    (folder / "key.pem").write_bytes(pem_of(key))
    return str(folder / "ca.pem"), str(folder / "key.pem")


@pytest.mark.parametrize(
    ("text", "endpoint"),
    [
        ("region = eu-west-1", "https://scans.s3.eu-west-1.amazonaws.com"),
        ("region = cn-north-1", "https://scans.s3.cn-north-1.amazonaws.com.cn"),
        ("region = us-east-2\nuse_fips_endpoint = true", "https://scans.s3-fips.us-east-2.amazonaws.com"),
        ("region = us-east-2\nuse_dualstack_endpoint = true", "https://scans.s3.dualstack.us-east-2.amazonaws.com"),
        ("region = us-east-2\ns3 =\n  addressing_style = path", "https://s3.us-east-2.amazonaws.com/scans"),
        ("s3 =\n  use_accelerate_endpoint = true", "https://scans.s3-accelerate.amazonaws.com"),
        ("endpoint_url = https://store.test\ns3 =\n  addressing_style = virtual", "https://scans.store.test"),
        (f"endpoint_url = https://other.test\n{SERVICES}https://store.test/s3/", "https://store.test/s3/scans"),
        (
            "region = eu-west-1\nendpoint_url = https://store.test\nignore_configured_endpoint_urls = true",
            "https://scans.s3.eu-west-1.amazonaws.com",
        ),
    ],
)
def test_obstore_gets_the_endpoint_that_botocore_resolves(profile, text, endpoint):
    profile(text)
    assert s3.connect(Way("s3", "scans", is_anonymous=True))._store.config["endpoint"] == endpoint


@pytest.mark.parametrize("where", ["services", "AWS_ENDPOINT_URL_S3"])
def test_reads_go_where_the_listing_goes(mock, monkeypatch, profile, where):
    mock.objects = {"a": b"data"}
    monkeypatch.delenv("AWS_ENDPOINT_URL")
    if where == "services":
        profile(SERVICES + mock.url)
    else:
        monkeypatch.setenv(where, mock.url)
    assert read("s3://scans") == b"data"


def test_the_region_is_learnt_from_a_refused_listing_too(mock, monkeypatch):
    answer = mock.answer

    def in_ireland(request):
        response = answer(request) if "/eu-west-1/" in request.headers["Authorization"] else Response(status=301)
        if request.args:
            response.headers["x-amz-bucket-region"] = "eu-west-1"
        return response

    monkeypatch.setattr(mock, "answer", in_ireland)
    mock.objects = {"a": b"data"}
    assert read("s3://scans") == b"data"
    mock.faults = {"no listing"}
    assert read("s3://scans/a") == b"data"


@pytest.mark.parametrize(
    ("scheme", "setting"),
    [("s3", "AWS_CA_BUNDLE"), ("s3", "ca_bundle")]
    + [(scheme, name) for scheme in ("s3", "gs", "az") for name in ("REQUESTS_CA_BUNDLE", "SSL_CERT_FILE")],
)
def test_a_private_ca_holds_for_listing_and_reading(mock, monkeypatch, profile, certificate_and_key, scheme, setting):
    if setting == "ca_bundle":
        profile(f"ca_bundle = {certificate_and_key[0]}")
    else:
        monkeypatch.setenv(setting, certificate_and_key[0])
    with running(MockStore(), certificate_and_key) as secure:
        secure.objects = {"a": b"data"}
        monkeypatch.setenv("AWS_ENDPOINT_URL", secure.url)
        monkeypatch.setenv("STORAGE_EMULATOR_HOST", secure.url)
        monkeypatch.setenv("AZURE_STORAGE_CONNECTION_STRING", f"BlobEndpoint={secure.url};SharedAccessSignature=sig=s")
        assert read(f"{scheme}://scans") == b"data"


def test_a_missing_ca_bundle_is_named(monkeypatch):
    monkeypatch.setenv("AWS_CA_BUNDLE", "/nowhere.pem")
    with pytest.raises(OSError, match=r"CA bundle /nowhere\.pem cannot be read"):
        s3.connect(Way("s3", "scans", is_anonymous=True))


@pytest.mark.parametrize("scheme", ["s3", "gs"])
def test_listing_and_reading_agree_on_the_proxy(mock, monkeypatch, scheme):
    mock.objects = {"a": b"direct"}
    with running(MockStore()) as proxy:
        proxy.objects = {"b": b"by proxy"}
        monkeypatch.setenv("http_proxy", proxy.host)  # It outranks HTTP_PROXY.
        monkeypatch.setenv("NO_PROXY", "")
        assert read(f"{scheme}://scans") == b"by proxy"
        monkeypatch.setenv("NO_PROXY", mock.host)  # With a port.
        assert read(f"{scheme}://scans") == b"direct"


@pytest.mark.parametrize("name", ["a", "a//b"])
def test_requester_pays(mock, monkeypatch, name):
    mock.objects = {name: b"data"}
    mock.faults = {"requester pays"}
    with pytest.raises(DicomseekError, match="permission"):
        listed("s3://scans")
    monkeypatch.setenv("AWS_REQUEST_PAYER", "requester")
    assert read(f"s3://scans/{name}") == b"data"
    monkeypatch.setenv("AWS_REQUEST_PAYER", "me")
    with pytest.raises(UsageError, match="AWS_REQUEST_PAYER"):
        listed("s3://scans")


@pytest.mark.parametrize(
    ("text", "account", "endpoint"),
    [
        (
            "DefaultEndpointsProtocol=https;AccountName=lab;AccountKey=a2V5;EndpointSuffix=core.chinacloudapi.cn",
            "lab",
            "https://lab.blob.core.chinacloudapi.cn",
        ),
        (
            "accountname=lab; accountkey=a2V5; endpointsuffix=core.usgovcloudapi.net;",
            "lab",
            "https://lab.blob.core.usgovcloudapi.net",
        ),
        ("BlobEndpoint=https://lab.blob.test/;SharedAccessSignature=sv=1&sig=s", "lab", "https://lab.blob.test/"),
        ("BlobEndpoint=http://127.0.0.1:1/lab;SharedAccessSignature=?sig=s", "lab", "http://127.0.0.1:1/lab"),
        ("AccountName=lab;AccountKey=a2V5;EndpointSuffix=x;BlobEndpoint=https://own.test", "lab", "https://own.test"),
        ("AccountName=lab;AccountKey=a2V5", "lab", None),
        ("UseDevelopmentStorage=true", "devstoreaccount1", None),
    ],
)
def test_azure_connection_strings(monkeypatch, text, account, endpoint):
    monkeypatch.setenv("AZURE_STORAGE_CONNECTION_STRING", text)
    config = azure.connect(Way("az", "scans"))._store.config
    assert (config["account_name"], config.get("endpoint")) == (account, endpoint)
    assert azure.has_credentials()


def test_which_credentials_azure_is_sent(mock, monkeypatch):
    mock.objects = {"a": b"data"}
    monkeypatch.setenv("AZURE_STORAGE_ACCOUNT_KEY", "a2V5")
    assert read("az://scans") == b"data"
    assert {(request.args["sig"], request.headers.get("Authorization")) for request in mock.asked} == {("s", None)}

    monkeypatch.delenv("AZURE_STORAGE_ACCOUNT_KEY")
    monkeypatch.setenv("AZURE_STORAGE_CONNECTION_STRING", f"BlobEndpoint={mock.url}/lab")
    assert providers.way_into("az://scans").is_anonymous
    monkeypatch.setenv("AZURE_STORAGE_CONNECTION_STRING", "SharedAccessSignature=sig=s")
    with pytest.raises(UsageError, match="names no account"):
        listed("az://scans")


@pytest.fixture
def google_credentials(mock, monkeypatch, tmp_path, key):
    """Returns a function that sets up credentials of a type."""
    (tmp_path / "subject").write_text("subject")
    account = {
        "type": "service_account",
        "client_email": "a@store.test",
        "private_key": pem_of(key).decode(),
        "private_key_id": "1",
        "token_uri": f"{mock.url}/token",
    }
    by_type = {
        "service_account": account,
        "external_account": {
            "audience": "//iam.test/projects/1/locations/global/workloadIdentityPools/p/providers/p",
            "subject_token_type": "urn:ietf:params:oauth:token-type:jwt",
            "token_url": f"{mock.url}/token",
            "credential_source": {"file": str(tmp_path / "subject")},
        },
        "impersonated_service_account": {
            "service_account_impersonation_url": IMPERSONATION_URL,
            "source_credentials": account,
        },
    }

    def use(kind, variable="GOOGLE_APPLICATION_CREDENTIALS"):
        (tmp_path / "key.json").write_text(json.dumps(by_type.get(kind, {}) | {"type": kind}))
        monkeypatch.delenv("GOOGLE_BEARER_TOKEN")
        monkeypatch.setenv(variable, str(tmp_path / "key.json"))

    return use


@pytest.mark.parametrize(
    "arguments", [["external_account"], ["service_account"], ["service_account", "GOOGLE_SERVICE_ACCOUNT"]], ids=str
)
def test_a_google_token_is_fetched_once_for_listing_and_reading(mock, google_credentials, arguments):
    google_credentials(*arguments)
    mock.objects = {"a": b"data"}
    assert read("gs://scans") == b"data"
    assert mock.asked[0].path == "/token"
    assert {request.headers["Authorization"] for request in mock.asked[1:]} == {"Bearer exchanged"}


def test_impersonated_google_credentials_are_understood(google_credentials):
    google_credentials("impersonated_service_account")
    credentials = google.find_credentials()
    assert credentials.service_account_email == "b@store.test"
    assert not credentials.requires_scopes
    assert google.connect(Way("gs", "scans"))._store.credential_provider


def test_unknown_google_credentials_are_named(google_credentials):
    google_credentials("unheard_of")
    with pytest.raises(DicomseekError, match="no usable credentials for Google"):
        listed("gs://scans")


def test_the_settings_of_aws_do_not_reach_google(mock, monkeypatch):
    mock.objects = {"a": b"data"}
    monkeypatch.setenv("STORAGE_EMULATOR_HOST", mock.host)
    monkeypatch.setenv("AWS_PROFILE", "missing")
    monkeypatch.setenv("AWS_USE_FIPS_ENDPOINT", "true")
    monkeypatch.setenv("AWS_USE_DUALSTACK_ENDPOINT", "true")
    assert read("gs://scans") == b"data"
    monkeypatch.delenv("STORAGE_EMULATOR_HOST")
    assert google.endpoint_for(None) == "https://storage.googleapis.com"
