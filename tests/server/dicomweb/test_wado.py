"""WADO-RS and WADO-URI, asked as viewers ask, and by dicomweb-client and dicomtrolley."""

import contextlib
import email
import gzip
import http.client
import io
import json
import os
import socket
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy
import pytest
import requests
from dicomtrolley.core import InstanceReference, StudyReference
from dicomtrolley.qido_rs import QidoRS
from dicomtrolley.trolley import Trolley
from dicomtrolley.wado_rs import WadoRS
from dicomtrolley.wado_uri import WadoURI
from dicomweb_client import DICOMwebClient
from PIL import Image
from pydicom.encaps import generate_frames

from benchmarks import orthanc
from dicomseek import Archive
from tests.factory import EXPLICIT, dataset, file_bytes, instance, run, tarred, write, zipped
from tests.images import image, pixels_by_uid, read, sample, series_of
from tests.server.conftest import WAVES
from tests.server.running import eventually, serving
from tests.sources.dicomweb.test_dicomweb import needs_orthanc

DICOM = 'multipart/related; type="application/dicom"'
AS_STORED = DICOM + "; transfer-syntax=*"
OCTETS = 'multipart/related; type="application/octet-stream"'


def uids(*numbers):
    return [".".join(map(str, (2, 25, *numbers[:end]))) for end in range(1, len(numbers) + 1)]


def at(*numbers):
    steps = zip(("studies", "series", "instances"), uids(*numbers), strict=False)
    return "/dicomweb" + "".join(f"/{name}/{uid}" for name, uid in steps)


def parts(response):
    assert response.status in (200, 206), response.body
    message = email.message_from_bytes(f"Content-Type: {response.headers['content-type']}\r\n\r\n".encode())
    before, *inner, after = (b"\r\n" + response.body).split(b"\r\n--" + message.get_boundary().encode())
    assert (before, after.strip()) == (b"", b"--")
    response.types = [one.split(b"\r\n")[1].decode().partition(": ")[2] for one in inner]
    return [one.partition(b"\r\n\r\n")[2] for one in inner]


def picture(response):
    assert response.status == 200, response.body
    return numpy.asarray(Image.open(io.BytesIO(response.body)))


def test_nothing_is_handed_out_unless_asked_for(server):
    assert {server.get(one).status for one in (at(1), at(1) + "/metadata", "/wado?requestType=WADO")} == {404}


@pytest.mark.parametrize("study", [1, 2, 3])
def test_as_stored_and_converted(retrieving, scans, study):
    files = scans.files[study]
    assert parts(retrieving.get(at(study), Accept=AS_STORED)) == [path.read_bytes() for path in files]
    converted = list(map(read, parts(retrieving.get(at(study), Accept=DICOM))))
    assert {one.file_meta.TransferSyntaxUID for one in converted} == {EXPLICIT}
    assert pixels_by_uid(converted) == pixels_by_uid(files)


@pytest.mark.parametrize("study", [1, 2, 3])
def test_real_clients(retrieving, scans, study):
    expected, url = pixels_by_uid(scans.files[study]), retrieving.url + "/dicomweb"
    client, first = DICOMwebClient(url), uids(study, 1, 1)
    assert pixels_by_uid(client.retrieve_study(first[0])) == expected
    trolley = Trolley(WadoRS(requests.Session(), url), QidoRS(requests.Session(), url))
    assert pixels_by_uid(trolley.fetch_all_datasets([StudyReference(study_uid=first[0])])) == expected
    reference = InstanceReference(study_uid=first[0], series_uid=first[1], instance_uid=first[2])
    by_uri = WadoURI(requests.Session(), retrieving.url + "/wado").get_dataset(reference)
    assert (
        pixels_by_uid([by_uri]) == pixels_by_uid([client.retrieve_instance(*first)]) == {first[2]: expected[first[2]]}
    )
    pixels = read(scans.files[study][0]).pixel_array.tobytes()
    assert client.retrieve_bulkdata(
        client.retrieve_instance_metadata(*first)["7FE00010"]["BulkDataURI"], (OCTETS.split('"')[1],)
    ) == [pixels]
    assert client.search_for_series(first[0])[0]["00081190"]["Value"] == [retrieving.url + at(study, 1)]
    assert len(client.retrieve_instance_frames(*first, [1])) == 1


def test_a_large_answer_has_its_length_and_each_instance_its_own_links(retrieving, scans):
    response = retrieving.get(at(5))
    assert len(parts(response)) == 40 and int(response.headers["content-length"]) == len(response.body)
    for study in (1, 2):
        answers = json.loads(retrieving.get(at(study) + "/metadata").body)
        for answer, path in zip(answers, scans.files[study], strict=True):
            stored = read(path)
            assert f"/{stored.SOPInstanceUID}/" in answer["7FE00010"]["BulkDataURI"]
            assert set(answer) - {"00083002"} == {f"{one.tag:08X}" for one in stored if one.tag.element} - {"00080005"}


def test_frames(retrieving, scans):
    stored = read(scans.files[2][2])
    response = retrieving.get(at(2, 1, 3) + "/frames/3,1", Accept=OCTETS + '; transfer-syntax="*"')
    frames = list(generate_frames(stored.PixelData, number_of_frames=10))
    assert parts(response) == [frames[2], frames[0]]
    assert response.types == ["image/jls; transfer-syntax=1.2.840.10008.1.2.4.80"] * 2
    for where in (at(2, 1, 3), at(3, 1, 2)):
        assert parts(response := retrieving.get(where + "/frames/10", Accept=OCTETS)) == [
            stored.pixel_array[9].tobytes()
        ]
        assert response.types == [f"application/octet-stream; transfer-syntax={EXPLICIT}"]


@pytest.mark.parametrize(
    ("target", "accept", "status"),
    [
        (at(9), "*/*", 404),
        (at(9) + "/metadata", "*/*", 404),
        (at(9) + "/thumbnail", "*/*", 404),
        ("/dicomweb/studies/2.25.2/series/2.25.1.1", "*/*", 404),
        ("/dicomweb/studies/*", "*/*", 404),
        ("/dicomweb/studies/..%2F..%2Fetc", "*/*", 404),
        (at(1, 1, 1) + "/frames/2", "*/*", 404),
        (at(1, 1, 1) + "/frames/0", "*/*", 400),
        (at(1, 1, 1) + "/bulkdata/00100020/0/7FE00010", "*/*", 404),
        (at(1, 1, 1) + "/bulkdata/../../x", "*/*", 400),
        (at(1, 1, 1) + "/frames/1", 'multipart/related; type="image/jpeg"', 406),
        (at(1), DICOM + "; transfer-syntax=1.2.840.10008.1.2.4.50", 406),
        (at(1), "application/dicom", 406),
        (at(1) + "/metadata", "text/html", 406),
        (at(4) + "/thumbnail", "*/*", 406),
        (at(1) + "/rendered?window=1,0", "*/*", 400),
        (at(1) + "/rendered?viewport=99999,1", "*/*", 400),
        ("/wado?requestType=WADO&studyUID=2.25.1", "*/*", 400),
        ("/wado?requestType=WADO&studyUID=2.25.1&seriesUID=2.25.1.1&objectUID=2.25.1.1.1&anonymize=yes", "*/*", 406),
    ],
)
def test_refusals(retrieving, target, accept, status):
    assert retrieving.get(target, Accept=accept).status == status


def test_metadata_and_what_is_no_image(retrieving):
    (found,) = json.loads(retrieving.get(at(4) + "/metadata").body)
    uri = found["54000100"]["Value"][1]["54001010"]["BulkDataURI"].removeprefix(retrieving.url)
    assert parts(retrieving.get(uri, Accept=OCTETS)) == [WAVES] and "00020010" not in found
    xml = retrieving.get(at(4) + "/metadata", Accept='multipart/related; type="application/dicom+xml"')
    assert f'<BulkData uri="{retrieving.url}{uri}"/>'.encode() in parts(xml)[0]
    assert retrieving.get(at(4, 1, 1) + "/rendered").body == b"%PDF-1.4 " + WAVES
    behind_a_proxy = retrieving.get(at(4) + "/metadata", Host="localhost", **{"X-Forwarded-Proto": "https"})
    assert b'"https://localhost/dicomweb/' in behind_a_proxy.body


def test_sizes_of_pictures_and_a_zip(retrieving, scans):
    assert picture(retrieving.get(at(2, 1, 1) + "/thumbnail")).shape == (128, 128)
    assert picture(retrieving.get(at(1, 2) + "/thumbnail?viewport=40,20", Accept="image/png")).shape == (20, 20)
    assert picture(retrieving.get(at(2, 1, 4) + "/frames/2/rendered")).shape == (100, 100, 3)
    assert len(parts(retrieving.get(at(1) + "/rendered", Accept='multipart/related; type="image/png"'))) == 5
    target = "/wado?requestType=WADO&studyUID=2.25.1&seriesUID=2.25.1.1&objectUID=2.25.1.1.1&rows=16"
    assert picture(retrieving.get(target)).shape == (16, 16)
    with zipfile.ZipFile(io.BytesIO(retrieving.get(at(1) + "?accept=application/zip").body)) as bundle:
        assert [bundle.read(name) for name in bundle.namelist()] == [path.read_bytes() for path in scans.files[1]]
    eventually(lambda: any(one.get("resource") == at(1) and one["answers"] == 5 for one in retrieving.audit()))


def test_slow_downloads_hold_up_no_search(retrieving):
    with contextlib.ExitStack() as stack:
        for _ in range(6):
            connection = stack.enter_context(socket.socket())
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            connection.connect(("127.0.0.1", retrieving.http_port))
            connection.sendall(f"GET {at(5, 1, 1)}/frames/{'1,' * 999}1 HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
            assert connection.recv(12) == b"HTTP/1.1 200"
        assert retrieving.get(at(1)).status == 503 and len(retrieving.qido("studies")) == 5
    eventually(lambda: retrieving.get(at(1)).status == 200)


def test_pictures(archive, tmp_path):
    ramp = {"Rows": 1, "Columns": 4, "PixelData": ("OW", numpy.array([0, 100, 150, 400], "<u2").tobytes())}
    look = {"RescaleSlope": "2", "RescaleIntercept": "-100", "WindowCenter": "150\\0", "WindowWidth": "201\\1"}
    groups = [{"FrameVOILUTSequence": [{"WindowCenter": center, "WindowWidth": "2"}]} for center in ("50", "500")]
    cases = [
        ({}, "", [0, 64, 96, 255]),
        (look, "", [0, 64, 192, 255]),
        (look, "?window=100,200,linear-exact", [0, 128, 255, 255]),
        (look | {"PhotometricInterpretation": "MONOCHROME1"}, "", [255, 191, 63, 0]),
        ({"Columns": 2, "NumberOfFrames": "2", "PerFrameFunctionalGroupsSequence": groups}, "", [0, 255]),
    ]
    for number, (attributes, *_) in enumerate(cases):
        write(tmp_path / str(number), image(1, 1, number, **ramp | attributes))
    bits = {"Rows": 1, "Columns": 3, "BitsAllocated": 1, "BitsStored": 1, "HighBit": 0, "NumberOfFrames": "3"}
    write(tmp_path / "bits", image(1, 2, 1, **bits, PixelData=("OB", (0b101_011_000).to_bytes(2, "little"))))
    for number, name in enumerate(
        [
            "SC_rgb.dcm",
            "SC_ybr_full_422_uncompressed.dcm",
            "SC_rgb_jpeg_dcmtk.dcm",
            "SC_rgb_16bit.dcm",
            "OBXXXX1A.dcm",
        ]
    ):
        sample(name, tmp_path, 2, 1, number)
    archive.index(tmp_path)
    with serving(archive.name, "--retrieve") as server:

        def shown(target):
            return picture(server.get(target, Accept="image/png"))

        for number, (_, query, expected) in enumerate(cases):
            assert shown(f"{at(1, 1, number)}/rendered{query}").tolist() == [expected]
        assert shown(at(1, 1, 4) + "/frames/2/rendered").tolist() == [[0, 0]]
        assert parts(server.get(at(1, 2, 1) + "/frames/2,3", Accept=OCTETS)) == [b"\3", b"\5"]
        assert shown(at(1, 2, 1) + "/frames/3/rendered").tolist() == [[255, 0, 255]]
        for number in range(4):
            assert (
                numpy.abs(
                    shown(at(2, 1, number) + "/rendered")[[2, 45], 50] - numpy.array([[255, 0, 0], [0, 0, 255]])
                ).max()
                < 6
            )
        assert shown(at(2, 1, 4) + "/rendered").shape == (600, 800, 3)


def test_only_the_instance_that_is_in_the_index_is_sent(archive, tmp_path):
    files = series_of(tmp_path, 1, 1, 7)
    whole = [path.read_bytes() for path in files]
    (tmp_path / "copy.gz").write_bytes(gzip.compress(whole[0]))
    files[6].write_bytes(whole[6][:-2])
    members = [file_bytes(image(2, 1, number)) for number in range(4)]
    (tmp_path / "z").write_bytes(zipped(members[0], zipped(members[1])))
    (tmp_path / "t").write_bytes(tarred(members[3], members[2], mode="w:gz"))
    archive.index(tmp_path)
    archive.add(dataset(instance(3)))
    archive.remove(SOPInstanceUID="2.25.1.1.5", level="instance")
    files[0].write_bytes(file_bytes(image(8)))
    files[1].unlink()
    files[2].write_bytes(whole[2][:-140])
    files[3].unlink()
    os.mkfifo(files[3])
    with serving(archive.name, "--retrieve") as server:
        assert parts(response := server.get(at(1))) == [whole[0], whole[5]]
        assert response.status == 206 and "4 of 6 instances are not sent" in response.headers["warning"]
        assert [server.get(at(1, 1, number)).status for number in range(1, 8)] == [200, 410, 410, 410, 404, 200, 410]
        assert str(tmp_path) not in response.headers["warning"] and b"without a file" in server.get(at(3)).body
        response = server.get(at(1, 1) + "/rendered", Accept='multipart/related; type="image/png"')
        assert (response.status, len(parts(response))) == (206, 2) and "4 of 6" in response.headers["warning"]
        (tmp_path / "copy.gz").rename(tmp_path / "away")
        assert server.get(at(1, 1) + "/thumbnail").status == 200
        (tmp_path / "away").rename(tmp_path / "copy.gz")
        response = server.get(at(1), Accept="application/zip")
        assert "INCOMPLETE" in response.headers["content-disposition"]
        assert zipfile.ZipFile(io.BytesIO(response.body)).read("MISSING.txt").count(b"\n") == 4

        assert sorted(parts(server.get(at(2)))) == sorted(members)
        assert parts(server.get(at(2, 1, 2) + "/frames/1")) == [image(2, 1, 2)["PixelData"][1]]
        (tmp_path / "t").write_bytes(tarred(members[3], mode="w:gz"))
        assert (response := server.get(at(2))).status == 206 and len(parts(response)) == 3
        (tmp_path / "t").write_bytes(tarred(large := file_bytes(image(2, 1, 3, side=2100)), mode="w:gz"))
        with pytest.raises(http.client.IncompleteRead) as broken:
            server.get(at(2))
        assert large in broken.value.partial
        with pytest.raises(http.client.IncompleteRead) as broken:
            server.get(at(2), Accept="application/zip")
        assert "MISSING.txt" in zipfile.ZipFile(io.BytesIO(broken.value.partial)).namelist()


def test_answers_larger_than_what_is_read_ahead(archive, tmp_path):
    files = series_of(tmp_path, 1, 1, 4, side=1700)
    whole = [path.read_bytes() for path in files]
    archive.index(tmp_path)
    with serving(archive.name, "--retrieve") as server:
        assert server.get(at(1, 1, 1), Accept="application/dicom").body == whole[0]
        response = server.get(at(1))
        assert parts(response) == whole and int(response.headers["content-length"]) == len(response.body)
        files[2].write_bytes(file_bytes(image(8)))
        files[3].unlink()
        response = server.get(at(1))
        assert response.status == 206 and "2 of 4 instances are not sent" in response.headers["warning"]
        assert parts(response) == whole[:2]


def test_an_index_with_exclusions_refuses(archive, tmp_path):
    Archive(archive.name, exclude=["PatientName"]).index(series_of(tmp_path, 1, 1, 1))
    for arguments in (["--retrieve"], ["--retrieve-from", "PACS@127.0.0.1:1"]):
        result = run("serve", "--index", archive.name, "--http-port", 0, "--dicom-port", 0, *arguments)
        assert result.returncode == 2 and "would give them away" in result.stderr


@needs_orthanc
@pytest.mark.long
def test_passing_on_to_the_archive_that_was_named(archive, engine, tmp_path):
    asked, redirects = [], []

    class Front(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            answer = requests.get(
                f"http://127.0.0.1:{peer.http_port}{self.path}", headers={"Accept": self.headers["Accept"]}
            )
            self.send_response(
                401 if self.headers["Authorization"] != "Bearer t" else 302 if redirects else answer.status_code
            )
            self.send_header("Location", "/elsewhere")
            self.send_header("Content-Type", answer.headers.get("Content-Type", ""))
            self.end_headers()
            self.wfile.write(answer.content)

        def log_message(self, *_):
            pass

    files = series_of(tmp_path, 1, 1, 3)
    with orthanc.running() as peer, ThreadingHTTPServer(("127.0.0.1", 0), Front) as front:
        threading.Thread(target=front.serve_forever, daemon=True).start()
        peer.upload(files)
        url = f"http://127.0.0.1:{front.server_port}/dicom-web"
        Archive(archive.name, source_token="t").index(url)
        archive.remove(SOPInstanceUID="2.25.1.1.3", level="instance")
        archive.upgrade()
        (config := tmp_path / "config").write_text('source_token = "t"')
        with serving(archive.name, "--retrieve", "--config", config) as server:
            assert pixels_by_uid(parts(server.get(at(1)))) == pixels_by_uid(files[:2])
            assert parts(server.get(at(1, 1, 2) + "/frames/1", Accept=OCTETS)) == [read(files[1]).PixelData]
            assert asked[-1].endswith("/frames/1") and server.get(at(1) + "/thumbnail").status == 200
            redirects.append(True)
            assert server.get(at(1)).status == 410 and "/elsewhere" not in asked
            for record in list(engine.scan(f"{archive.name}-files", {})):
                forged = json.loads(json.dumps(record["_source"]).replace("/dicom-web", "/forged"))
                engine.request("PUT", f"/{archive.name}-files/_doc/{record['_id']}?refresh=true", forged)
            assert b"has not named" in server.get(at(1, 1, 1) + "/frames/1").body
            assert not any("forged" in one for one in asked)
        front.shutdown()
