"""Object stores, on moto's S3 server."""

import gzip
import itertools
import logging
import threading

import boto3
import pytest
from moto.server import create_backend_app
from werkzeug.serving import make_server

from dicomseek import DicomseekError, UsageError
from tests.cli.commands.test_commands import call
from tests.conftest import new_name, reused_archive
from tests.factory import contents, file_bytes, instance, run, tarred, zipped
from tests.images import image, pixels_by_uid, sample
from tests.server.dicomweb.test_wado import at, parts
from tests.server.running import serving
from tests.sources.killing import killed_and_run_again

KEYS = ["a b+c%20d?#é*[x]", "a//b", "a/../b", "./c", "tab\there", "a\\b", "~^|{}!/x", "山田/😀", "ends/"]


class Front:
    def __init__(self):
        self.moto, self.asked, self.fault = create_backend_app("s3"), [], None

    def __call__(self, request, respond):
        self.asked.append(request)
        if status := self.fault and self.fault(request):
            respond(status, [])
            return [f"<Error><Code>{status[4:]}</Code></Error>".encode()]
        return self.moto(request, respond)


@pytest.fixture(scope="module")
def store():
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server("127.0.0.1", 0, front := Front(), threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    front.url = f"http://127.0.0.1:{server.port}"
    yield front
    server.shutdown()


@pytest.fixture
def bucket(store, monkeypatch):
    variables = {"AWS_ENDPOINT_URL": store.url, "AWS_ACCESS_KEY_ID": "a", "AWS_SECRET_ACCESS_KEY": "b"}
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    made = (
        boto3.Session()
        .resource("s3", "us-east-1")
        .create_bucket(Bucket=new_name().replace("-", "x"), ACL="public-read")
    )
    made.url, store.fault = f"s3://{made.name}", None
    made.put = lambda key, data, **options: made.put_object(Key=key, Body=data, ACL="public-read", **options)
    return made


@pytest.mark.long
def test_any_key_from_listing_to_retrieval_and_pruning(archive, bucket, tmp_path):
    files = {f"in/{key}": file_bytes(image(1, 1, number)) for number, key in enumerate(KEYS)}
    for key, data in (files | {"in/": b"", "in/empty": b"", "inner": file_bytes(image(2))}).items():
        bucket.put(key, data)
    report = archive.index(f"{bucket.url}/in/")
    assert (report.indexed, report.skipped, report.failures) == (len(KEYS), 1, [])
    assert list(archive.paths()) == [f"{bucket.url}/{key}" for key in files]
    assert pixels_by_uid(archive.retrieve()) == pixels_by_uid(files.values())
    assert call("export", "--index", archive.name, tmp_path, "--symlink").exit_code == 0
    assert sorted(path.read_bytes() for path in tmp_path.rglob("*.dcm")) == sorted(files.values())
    with serving(archive.name, "--retrieve") as server:
        assert parts(server.get(at(1))) == list(files.values())

    assert archive.index(f"{bucket.url}/inner").indexed == 1
    bucket.Object("in/a//b").delete()
    bucket.put("in/a\\b", file_bytes(image(3)))
    report = archive.index(f"{bucket.url}/in", prune=True)
    assert (report.indexed, report.pruned, archive.count(level="instance")) == (1, 1, len(KEYS))


def test_only_headers_are_fetched_and_a_rerun_only_lists(archive, bucket, store, tmp_path):
    files = [file_bytes(image(1, 1, number, side=512)) for number in range(10)]
    files.append(sample("693_J2KR.dcm", tmp_path, 2).read_bytes())
    for number, data in enumerate(files):
        bucket.put(str(number), data)
    bucket.put("z", zipped(*(file_bytes(image(3, 1, number, side=512)) for number in range(10))))
    store.asked.clear()
    report = archive.index(bucket.url)
    assert report.indexed == 21 and report.requests == len(store.asked) <= 21 + 10
    assert 0 < report.bytes_fetched < sum(one.size for one in bucket.objects.all()) / 10
    store.asked.clear()
    result = call("index", "--index", archive.name, bucket.url)
    assert "21 unchanged" in result.stdout and "with 2 requests for 0.0 MB" in result.stdout
    assert ["list-type" in request["QUERY_STRING"] for request in store.asked] == [True, True]


def test_bundles_give_what_they_give_in_a_folder(archive, bucket, pool, tmp_path):
    one = [file_bytes(image(1, 1, number, side=128)) for number in range(9)]
    nested = zipped(one[0], zipped(one[1]), gzip.compress(one[2]), tarred(one[3], mode="w:gz"))
    files = {
        "z": nested,
        "s": zipped(zipped(one[4]), method=0),
        "t": tarred(one[5], one[6]),
        "g": gzip.compress(one[7]),
    }
    for key, data in files.items():
        bucket.put(key, data)
        (tmp_path / key).write_bytes(data)
    reports = [archive.index(bucket.url, shard=(number, 2)) for number in (1, 2)]
    for local in reused_archive(pool):
        assert local.index(tmp_path).indexed == sum(report.indexed for report in reports) == 8
        assert [path.replace(str(tmp_path), bucket.url) for path in local.paths()] == list(archive.paths())
    assert pixels_by_uid(archive.retrieve()) == pixels_by_uid(one[:8]) and archive.index(bucket.url).unchanged == 8
    bucket.put("z", zipped(one[0], zipped(one[8])))
    assert (archive.index(bucket.url).indexed, archive.count(level="instance")) == (2, 6)


def test_throttling_cold_storage_and_permissions(archive, bucket, store):
    for number, key in enumerate(["a", "b//b", "cold", "cold//", "secret"]):
        bucket.put(key, file_bytes(image(number)), StorageClass="GLACIER" if "cold" in key else "STANDARD")
    turns = itertools.count()
    store.fault = lambda request: (
        "403 AccessDenied" if "secret" in request["PATH_INFO"] else next(turns) % 4 == 2 and "503 SlowDown"
    )
    report = archive.index(bucket.url)
    causes = {failure.source.removeprefix(bucket.url): failure.cause for failure in report.failures}
    assert report.indexed == 2 and "permission" in causes.pop("/secret")
    assert ["cold storage" in cause for cause in causes.values()] == [True, True]
    store.fault = lambda _: "403 AccessDenied"
    with pytest.raises(DicomseekError, match="cannot be listed: permission"):
        archive.index(bucket.url, prune=True)
    store.fault = None
    with pytest.raises(DicomseekError, match="no such"):
        archive.index("s3://nothing")
    assert "no such" in archive.index(f"{bucket.url}/nothing").failures[0].cause and archive.count() == 2


def test_public_buckets_and_polling(archive, bucket, store, monkeypatch):
    bucket.put("a", file_bytes(image(1)))
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.delenv(name)
    with pytest.raises(UsageError, match="--poll"):
        archive.watch(bucket.url)
    store.asked.clear()
    runs = archive.watch(bucket.url, poll=0.1)
    assert next(runs).indexed == 1 and not any("HTTP_AUTHORIZATION" in request for request in store.asked)
    bucket.put("b", file_bytes(image(2)))
    assert next(runs).indexed == 1
    monkeypatch.setenv("STORAGE_EMULATOR_HOST", store.url)  # Google's XML interface is that of S3.
    assert "2 files indexed" in run("index", "--index", archive.name, f"gs://{bucket.name}").stdout


@pytest.mark.long
def test_a_kill_and_a_rerun_equal_a_clean_run(archive, bucket, engine):
    for number in range(300):
        bucket.put(str(number), file_bytes(image(number % 9, 1, number)))
    bucket.put("z", zipped(*(file_bytes(image(9, 1, number)) for number in range(50))))
    archive.index(bucket.url)
    assert killed_and_run_again(engine, bucket.url, "--max-requests", 4) == contents(engine, archive.name)


def test_a_name_of_both_a_folder_and_an_object_gives_both(archive, bucket):
    bucket.put("scans/IM1", file_bytes(instance(1)))
    bucket.put("scans", file_bytes(instance(2)))
    assert archive.index(f"{bucket.url}/scans/").indexed == 1
    assert (archive.index(f"{bucket.url}/scans").indexed, archive.count()) == (1, 2)
