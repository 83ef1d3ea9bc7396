"""A study of two patients over every protocol, and on the page."""

import io
import json
import re
import zipfile

import pydicom
import pytest

from benchmarks.orthanc import free_port
from dicomseek.server.dimse.identifiers import PATIENT_GET, STUDY_GET, STUDY_MOVE
from tests.conftest import temporary_archive
from tests.mixed import write_mixed
from tests.server.browser import chromium
from tests.server.dimse.test_retrieve import ask
from tests.server.running import serving

pytestmark = pytest.mark.long

STUDY = {"QueryRetrieveLevel": "STUDY", "StudyInstanceUID": "2.25.1"}
SERIES = STUDY | {"QueryRetrieveLevel": "SERIES", "SeriesInstanceUID": "2.25.1.3"}


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    for archive in temporary_archive():
        archive.index(write_mixed(tmp_path_factory.mktemp("mixed")))
        port = free_port()
        viewer = "--viewer-url", "http://127.0.0.1/view?study={StudyInstanceUID}"
        with serving(archive.name, "--retrieve", "--destination", f"SINK@127.0.0.1:{port}", *viewer) as server:
            server.sink_port = port
            server.index = archive.name
            yield server


def patients_in_zip(server, target):
    with zipfile.ZipFile(io.BytesIO(server.get(target, Accept="application/zip").body)) as bundle:
        return "".join(sorted(pydicom.dcmread(bundle.open(name)).PatientID for name in bundle.namelist()))


def test_c_find_shows_the_patient_and_says_so(mixed):
    (answer,), statuses = mixed.find("STUDY", {"PatientID": "O", "PatientName": "", "ModalitiesInStudy": ""})
    assert (answer.PatientName, answer.ModalitiesInStudy) == ("Oakes^Otto", ["MR", "US"])
    assert statuses[-1].Status == 0 and "more than one patient" in statuses[-1].ErrorComment
    assert "ErrorComment" not in mixed.find("STUDY", {"PatientID": "P2"})[1][-1]


@pytest.mark.parametrize("model", [PATIENT_GET, STUDY_GET, STUDY_MOVE])
def test_a_patient_id_beside_a_uid(mixed, model):
    for keys, expected in [(STUDY, ["O", "O"]), (SERIES, ["O"])]:
        received, _, _ = ask(mixed, keys | {"PatientID": "O"}, model)
        assert [found.PatientID for found in received] == expected


def test_qido_leads_to_the_patients_own_instances(mixed):
    response = mixed.get("/dicomweb/studies?PatientID=O")
    assert "more than one patient" in response.headers["warning"]
    (answer,) = json.loads(response.body)
    assert patients_in_zip(mixed, answer["00081190"]["Value"][0].removeprefix(mixed.url)) == "OO"
    assert "warning" not in mixed.get("/dicomweb/studies?PatientID=P2").headers


def test_qido_gives_no_link_to_the_whole_study_in_another_archive(mixed):
    with serving(mixed.index, "--wado-url", "http://127.0.0.1/wado") as server:
        assert "00081190" not in server.qido("studies?PatientID=O")[0]
        assert "00081190" in server.qido("studies?StudyInstanceUID=2.25.1")[0]


def test_wado_with_a_patient_id(mixed):
    assert patients_in_zip(mixed, "/dicomweb/studies/2.25.1") == "NNNOO"
    assert patients_in_zip(mixed, "/dicomweb/studies/2.25.1/series/2.25.1.3?PatientID=N") == "NN"
    headers = json.loads(mixed.get("/dicomweb/studies/2.25.1/metadata?PatientID=O").body)
    assert [header["00100020"]["Value"] for header in headers] == [["O"], ["O"]]
    of_otto = "/wado?requestType=WADO&studyUID=2.25.1&seriesUID=2.25.1.3&objectUID=2.25.1.3.3&PatientID="
    assert [mixed.get(of_otto + patient).status for patient in ("O", "N", "nobody")] == [200, 404, 404]


def test_the_page_keeps_to_the_patient_of_a_row(mixed):
    from playwright.sync_api import expect

    expect.set_options(timeout=20_000)
    with chromium() as browser:
        page = browser.new_page()
        pictures = []
        page.on("request", lambda request: "/thumbnail" in request.url and pictures.append(request.url))
        page.goto(f"{mixed.url}/?q=oakes")
        expect(page.locator(".mixed")).to_have_text("1 of 2 patients")
        page.locator("a.open").click()
        expect(page.get_by_role("status")).to_have_text("2 series")
        assert "Nash" not in page.locator("#content").inner_text()
        expect(page.get_by_role("link", name="Open in viewer")).to_have_count(0)
        download = page.get_by_role("link", name="Download study as ZIP").get_attribute("href")
        assert patients_in_zip(mixed, download.removeprefix(mixed.url)) == "OO"
        page.locator("tr", has=page.locator(".mixed")).locator("a.open").click()
        expect(page.get_by_role("status")).to_have_text("1 instance")
        paths = page.get_by_role("link", name="Export paths").get_attribute("href")
        assert re.findall(r"[\w-]+\n", mixed.get("/" + paths).body.decode()) == ["otto-us\n"]
        assert pictures and all("patientkey=" in url for url in pictures)
