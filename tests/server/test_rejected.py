"""No protocol finds or hands out a rejected instance, unless the server is told to."""

import io
import json
import zipfile
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

from benchmarks.orthanc import free_port
from dicomseek.server.dimse.identifiers import STUDY_GET, STUDY_MOVE
from tests.conftest import temporary_archive
from tests.factory import QUALITY, SAFETY, rejection_note, write
from tests.images import image
from tests.indexer.upkeep.test_issuers import PATIENTS
from tests.server.browser import chromium
from tests.server.dimse.test_retrieve import ask
from tests.server.running import serving

pytestmark = pytest.mark.long

IMAGES = [image(1, 1, number) for number in (1, 2, 3)] + [image(1, 2, 1, Modality="MR")]
NOTES = [rejection_note(QUALITY, IMAGES[1]), rejection_note(SAFETY, *IMAGES[2:], number=2)]
SERIES = {"QueryRetrieveLevel": "SERIES", "StudyInstanceUID": "2.25.1", "SeriesInstanceUID": "2.25.1.1"}
SERIES_PATH = "studies/2.25.1/series/2.25.1.1"


@pytest.fixture(scope="module")
def noted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("noted")
    for archive in temporary_archive():
        archive.index(write(folder / made["SOPInstanceUID"], made) for made in IMAGES + NOTES + PATIENTS)
        yield archive


@pytest.fixture(scope="module")
def usual(noted):
    with serving(noted.name) as server:
        yield server


def retrieved(server, model):
    received, _, _ = ask(server, SERIES, model)
    return sorted(instance.SOPInstanceUID for instance in received)


@pytest.mark.parametrize(
    ("setting", "count"), [("", 1), ("hide_rejected_for_quality = false", 2), ("include_rejected = true", 3)]
)
def test_every_protocol(noted, tmp_path, setting, count):
    (tmp_path / "settings.toml").write_text(setting)
    port = free_port()
    uids = [made["SOPInstanceUID"] for made in IMAGES[:count]]
    arguments = "--config", tmp_path / "settings.toml", "--retrieve", "--destination", f"SINK@127.0.0.1:{port}"
    with serving(noted.name, *arguments) as server:
        server.sink_port = port
        (series,), _ = server.find("SERIES", SERIES | {"NumberOfSeriesRelatedInstances": ""})
        assert series.NumberOfSeriesRelatedInstances == count
        found, _ = server.find("IMAGE", SERIES | {"QueryRetrieveLevel": "IMAGE", "SOPInstanceUID": ""})
        assert sorted(answer.SOPInstanceUID for answer in found) == uids
        assert len(server.qido("studies?ModalitiesInStudy=MR")) == int(count == 3)
        for resource in ("instances", "metadata"):
            assert sorted(answer["00080018"]["Value"][0] for answer in server.qido(f"{SERIES_PATH}/{resource}")) == uids
        bundle = zipfile.ZipFile(io.BytesIO(server.get(f"/dicomweb/{SERIES_PATH}?accept=application/zip").body))
        assert len(bundle.namelist()) == count
        for made in IMAGES[:3]:
            uid = made["SOPInstanceUID"]
            targets = [
                f"/dicomweb/{SERIES_PATH}/instances/{uid}{rest}" for rest in ("", "/metadata", "/frames/1", "/rendered")
            ]
            targets.append(f"/wado?requestType=WADO&studyUID=2.25.1&seriesUID=2.25.1.1&objectUID={uid}")
            assert {server.get(target).status for target in targets} == {200 if uid in uids else 404}
        assert retrieved(server, STUDY_GET) == retrieved(server, STUDY_MOVE) == uids
        facets = json.loads(server.get("/page/facets?level=series").body)["values"]
        assert any(part["label"] == "MR" for part in facets["Modality"]) == (count == 3)


def test_a_pacs_is_not_asked_for_them(noted):
    port = free_port()
    as_a_pacs = "--include-rejected", "--retrieve", "--ae-title", "PACS", "--destination", f"SINK@127.0.0.1:{port}"
    with (
        serving(noted.name, *as_a_pacs) as pacs,
        serving(noted.name, "--retrieve-from", f"PACS@127.0.0.1:{pacs.dicom_port}") as relay,
    ):
        relay.sink_port = port
        assert len(retrieved(pacs, STUDY_GET)) == 3
        assert retrieved(relay, STUDY_GET) == retrieved(relay, STUDY_MOVE) == ["2.25.1.1.1"]


def test_a_patients_link_leads_to_her_studies_only(usual):
    def rows(parameters):
        return json.loads(usual.get(f"/page/results?{urlencode(parameters)}").body)["rows"]

    studies = []
    for patient in rows({"level": "patient"}):
        studies.append(sorted(study["ids"][1] for study in rows(list(map(tuple, patient["studies"])))))
    assert sorted(studies) == [["2.25.1"], ["2.25.11"], ["2.25.12"], ["2.25.13"], ["2.25.14", "2.25.15"]]


def test_the_page_includes_them_on_request(usual):
    expect.set_options(timeout=20_000)
    with chromium() as browser:
        page = browser.new_page()
        page.goto(f"{usual.url}/?level=patient&key=Modality%3DMR")
        expect(page.get_by_text("No patient matches.")).to_be_visible()
        page.get_by_role("link", name="Include them").click()
        for status in ("1 patient", "1 study"):
            expect(page.get_by_role("status")).to_have_text(status)
            page.locator("a.open").click()
        expect(page.get_by_role("status")).to_have_text("3 series")
