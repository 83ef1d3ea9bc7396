"""Pulling headers from a real Orthanc."""

import http.client
import itertools
import threading
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from benchmarks import orthanc
from dicomseek import Archive, DicomseekError, UsageError
from dicomseek.indexer.upkeep import watching
from dicomseek.sources.capped.listing import Listing
from tests.factory import EXPLICIT, instance, run, write
from tests.images import sample

needs_orthanc = pytest.mark.skipif(not orthanc.PROGRAM.exists(), reason="needs Debian's orthanc and orthanc-dicomweb")


def files(folder, studies, series=1):
    dated = {study: {"StudyDate": f"2024010{study % 3 + 1}"} if study else {} for study in studies}
    return [
        write(folder / f"{n}-{series}", instance(n, series, PatientName="Müller", **date)) for n, date in dated.items()
    ]


@needs_orthanc
@pytest.mark.long
def test_an_orthanc_with_a_cap_that_grows(archive, tmp_path):
    with orthanc.running(LimitFindResults=4) as peer:
        url = f"http://127.0.0.1:{peer.http_port}/dicom-web"
        peer.upload(files(tmp_path, range(16)))
        report = archive.index(url)
        assert (report.indexed, report.failures, archive.count(PatientName="muller")) == (16, [], 16)
        assert list(archive.paths(PatientID="P3")) == [f"{url}/studies/2.25.3/series/2.25.3.1/instances/2.25.3.1.1"]
        peer.upload(files(tmp_path, [3], series=2))
        report = archive.index(url)
        assert (report.indexed, report.unchanged, archive.count(level="series")) == (2, 15, 17)


@needs_orthanc
@pytest.mark.long
def test_a_study_that_an_orthanc_lists_for_several_patients(archive, tmp_path):
    with orthanc.running() as peer:
        url = f"http://127.0.0.1:{peer.http_port}/dicom-web"
        peer.upload(files(tmp_path, [1, 2]))
        assert archive.index(url).indexed == 2
        for number, patient_id in [(2, "B"), (3, "C"), (4, "B"), (5, "P1")]:
            peer.upload([write(tmp_path / "later", instance(1, 1, number, PatientID=patient_id))])
            report = archive.index(url)
            assert (report.failures, archive.count(level="instance")) == ([], number + 1)
        assert archive.index(url).unchanged == 6
        # Orthanc cannot serve an instance that it holds twice.
        peer.upload([write(tmp_path / "copy", instance(2, PatientID="CORRECTED"))])
        (failure,) = archive.index(url).failures
        assert failure.source == f"{url}/studies/2.25.2" and archive.count(level="instance") == 6


@needs_orthanc
@pytest.mark.long
def test_a_header_is_read_from_an_orthancs_file(archive, tmp_path):
    with orthanc.running() as peer:
        peer.upload([write(tmp_path / "report", instance(ContinuityOfContent="SEPARATE"))])
        report = archive.index(f"http://127.0.0.1:{peer.http_port}/dicom-web")
    # Only the file has file meta information.
    assert (report.failures, archive.count(TransferSyntaxUID=EXPLICIT)) == ([], 1)


@needs_orthanc
@pytest.mark.long
def test_following_an_orthanc_and_pruning(archive, tmp_path, monkeypatch):
    def series():
        return sorted(one.SeriesInstanceUID.removeprefix("2.25.") for one in archive.find(level="series"))

    with orthanc.running() as peer:
        url = f"http://127.0.0.1:{peer.http_port}/dicom-web"
        with pytest.raises(UsageError, match="--poll"):
            archive.watch(url)
        monkeypatch.setattr(watching, "_POLLS_BETWEEN_WHOLE_SCANS", 0)
        runs = archive.watch(url, prune=True, poll=0.1)
        assert next(runs).indexed == 0
        peer.upload(files(tmp_path, [1, 2, 3]) + files(tmp_path, [1], series=2))
        assert (next(runs).indexed, series()) == (4, ["1.1", "1.2", "2.1", "3.1"])

        peer.delete("2.25.1.2")
        peer.delete("2.25.2")
        assert (archive.index(url).pruned, series()) == (0, ["1.1", "2.1", "3.1"])
        with monkeypatch.context() as patch:  # A study that a listing misses is not gone.
            patch.setattr(Listing, "__iter__", lambda _: iter([]))
            assert (next(runs).pruned, series()) == (1, ["1.1", "3.1"])

        peer.delete("2.25.1")
        peer.delete("2.25.3")
        assert (next(runs).pruned, series()) == (0, ["1.1", "3.1"])


@needs_orthanc
@pytest.mark.long
def test_credentials_retries_and_resumption(archive, tmp_path):
    # Each path has its own turns. With shared ones, a study read beside others could meet a fault at every attempt.
    turns, broken = defaultdict(lambda: itertools.count(1)), {"2.25.1"}

    class Unsteady(BaseHTTPRequestHandler):
        def do_GET(self):
            behind = http.client.HTTPConnection("127.0.0.1", peer.http_port)
            behind.request("GET", self.path, headers={"Accept": self.headers["Accept"]})
            body, turn = behind.getresponse().read(), next(turns[self.path])
            allowed = self.headers["Authorization"] in ("Bearer hunter2", "Basic a2ltOmh1bnRlcjI=")
            missing = any(f"/{uid}/" in self.path for uid in broken)
            self.send_response(401 if not allowed else 404 if missing else 503 if turn % 4 == 1 else 200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[:-20] if turn % 4 == 2 and "metadata" in self.path else body)

        def log_message(self, *_):
            pass

    with orthanc.running() as peer, ThreadingHTTPServer(("127.0.0.1", 0), Unsteady) as front:
        threading.Thread(target=front.serve_forever, daemon=True).start()
        peer.upload(files(tmp_path, range(1, 7)))
        url = f"http://127.0.0.1:{front.server_port}/dicom-web"
        with pytest.raises(DicomseekError, match="needs credentials"):
            archive.index(url)
        result = run("index", "--index", archive.name, url.replace("//", "//kim:hunter2@"))
        assert result.returncode == 1 and "2.25.1: the server answered 404" in result.stderr
        assert "hunter2" not in result.stdout + result.stderr + "".join(archive.paths())
        broken.clear()
        report = Archive(archive.name, source_token="hunter2").index(url)
        assert (report.indexed, report.unchanged, archive.count()) == (1, 5, 6)
        front.shutdown()


@needs_orthanc
@pytest.mark.long
@pytest.mark.parametrize("thin", [["Studies"], ["Studies", "Series"]])
def test_an_orthanc_with_thin_metadata(archive, tmp_path, thin):
    modes = {f"{level}Metadata": "MainDicomTags" for level in thin}
    with orthanc.running(DicomWeb=modes) as peer:
        peer.upload([sample("CT_small.dcm", tmp_path, n % 3, n % 2, n) for n in range(12)])
        report = archive.index(f"http://127.0.0.1:{peer.http_port}/dicom-web")
    assert (report.indexed, report.failures, archive.count(KVP=120, level="instance")) == (12, [], 12)
