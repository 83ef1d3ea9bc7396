"""QIDO-RS, asked plainly, as viewers ask, and by dicomweb-client and dicomtrolley."""

import email
import http.client
import itertools
import json
import socket
from datetime import datetime
from xml.etree import ElementTree

import pytest
import requests
from dicomtrolley.core import Query, QueryLevels
from dicomtrolley.qido_rs import QidoRS
from dicomweb_client import DICOMwebClient

from tests.proxy import DROP
from tests.server.conftest import SLICES
from tests.server.running import eventually

XML = 'multipart/related; type="application/dicom+xml"'


def values(answers, tag):
    return [answer[tag].get("Value", [None])[0] for answer in answers]


def studies(server, query):
    return [int(uid.split(".")[-1]) for uid in values(server.qido("studies?" + query), "0020000D")]


@pytest.mark.parametrize(
    ("resource", "count", "present", "absent", "url"),
    [
        ("studies", 1, "00100010 00080090 00201208", "00080060", "studies/2.25.1"),
        ("series", 2, "00100010 00201208 00201209", "00080018", "studies/2.25.1/series/2.25.1.1"),
        (
            "instances",
            2,
            "00100010 00080060 00280010",
            "00180050",
            "studies/2.25.1/series/2.25.1.1/instances/2.25.1.1.1",
        ),
        ("studies/2.25.1/series", 2, "00080060 00400275", "00100010", "studies/2.25.1/series/2.25.1.1"),
        (
            "studies/2.25.1/instances/",
            2,
            "00080060 00080016",
            "00100010",
            "studies/2.25.1/series/2.25.1.1/instances/2.25.1.1.1",
        ),
        (
            "studies/2.25.1/series/2.25.1.1/instances",
            1,
            "00200013",
            "00080060",
            "studies/2.25.1/series/2.25.1.1/instances/2.25.1.1.1",
        ),
    ],
)
def test_the_six_resources(server, resource, count, present, absent, url):
    answers = server.qido(f"{resource}?StudyDate=20240102")
    first = min(answers, key=lambda answer: answer["00081190"]["Value"])
    assert len(answers) == count and list(first) == sorted(first)
    assert set(present.split()) <= set(first) and absent not in first
    assert first["00081190"] == {"vr": "UR", "Value": ["https://pacs.test/wado/" + url]}


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("", [2, 1, 3, 4]),
        ("00100010=%E5%B1%B1%E7%94%B0*", [2]),
        ("patientname=muller*", [1]),
        ("PatientName=muller*&accentsensitive=true", []),
        ("PatientName=m%C3%BCller*&casesensitive=true", []),
        ("PatientName=Mueller&fuzzymatching=true", [1]),
        ("AccessionNumber=%22%22&emptyvaluematching=true", [2, 4]),
        ("ModalitiesInStudy=CT%5CPT&multiplevaluematching=true", [1]),
        ("StudyDate=20240101-20240103&StudyTime=10-18", [1]),
        ("StudyInstanceUID=2.25.1,2.25.3", [1, 3]),
        ("AccessionNumber=A,1", [1]),
        ("PatientID=M+1%2B1", [1]),
        ("StudyTime=04&TimezoneOffsetFromUTC=+0100", [1]),
        ("AcquisitionDateTime=202401020400+0100", [1]),
        ("00400275.RequestedProcedureID=R2", [1]),
        ("00990010=ACME&00991001=secret", [1]),
        ("sort=StudyDate", [4, 3, 1, 2]),
        ("orderby=-AccessionNumber&limit=2", [3, 1]),
        ("offset=1&limit=2", [1, 3]),
    ],
)
def test_parameters(server, query, expected):
    assert studies(server, query) == expected


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("PatientNmae=x", "Did you mean PatientName"),
        ("patientNmae=x", "Did you mean PatientName"),
        ("patient_id=x", "Did you mean PatientID"),
        ("0010001=x", "not a DICOM keyword"),
        ("00991001=x", "creator"),
        ("StudyDate=yesterday", "not a date"),
        ("PatientID=1&00100020=2", "twice"),
        ("includefield=Nonsense", "not a DICOM keyword"),
        ("limit=-1", "whole number"),
        ("fuzzymatching=maybe", "true or false"),
        ("PatientName=%FF", "UTF-8"),
        ("sort=Modality", "cannot be sorted"),
    ],
)
def test_a_bad_request_gets_400(server, query, message):
    response = server.get("/dicomweb/studies?" + query)
    assert response.status == 400 and message in response.body.decode()


def test_a_star_in_the_path_is_not_every_study(server):
    assert server.get("/dicomweb/studies/*/series").status == 400


def test_an_unknown_parameter_is_ignored_with_a_warning(server):
    response = server.get("/dicomweb/studies?cache%0D%0Ax=1")
    assert response.status == 200 and "cache%0D%0Ax is not known" in response.headers["warning"]


@pytest.mark.parametrize("query", ["PatientID=none", "offset=4", "limit=0"])
def test_no_match_is_204_or_by_a_setting_an_empty_list(server, proxied, query):
    assert [(r.status, r.body) for r in (one.get(f"/dicomweb/studies?{query}") for one in (server, proxied))] == [
        (204, b""),
        (200, b"[]"),
    ]


@pytest.mark.parametrize(
    ("query", "remaining"),
    [("limit=10&offset=5", SLICES - 15), ("limit=1200", SLICES - 1200), ("limit=10&offset=2490", 0), ("", 0)],
)
def test_the_warning_has_the_true_number_remaining(server, query, remaining):
    response = server.get(f"/dicomweb/instances?PatientName=M?ny&totalcount=true&{query}")
    warning = f"299 {server.url}/dicomweb: There are {remaining} additional results that can be requested"
    assert response.headers["warning"] == (warning if remaining else None)
    assert response.headers["x-total-count"] == str(SLICES)


def test_includefield(server):
    (series,) = server.qido("studies/2.25.1/series?Modality=PT&includefield=PatientName,00081050&includefield=Rows")
    assert (
        values([series], "00081050") == [{"Alphabetic": "Arzt^A"}] and "00100010" in series and "00280010" not in series
    )
    (one,) = server.qido("instances?Rows=512&includefield=all")
    assert values([one], "00994201") == ["secret"] and values([one], "00180050") == [1.25]
    assert not any(tag.startswith("0002") for tag in one)


@pytest.mark.parametrize(
    ("accept", "content_type"),
    [
        ("*/*", "application/dicom+json"),
        ("application/json, application/dicom+json", "application/dicom+json"),
        ("application/json", "application/json"),
        (f"{XML}, */*;q=0.5", "multipart/related"),
        (f"{XML};q=0.2, application/dicom+json;q=0.9", "application/dicom+json"),
        (None, None),
        ("text/html", None),
        ("application/dicom+json;q=0, */*", None),
        ('multipart/related; type="application/dicom"', None),
    ],
)
def test_media_types(server, accept, content_type):
    response = server.get("/dicomweb/studies", Accept=accept)
    assert (response.headers.get_content_type() if response.status != 406 else None) == content_type


def test_multipart_xml(server):
    response = server.get("/dicomweb/instances?PatientName=muller*&sort=Modality&includefield=all", Accept=XML)
    message = email.message_from_bytes(
        f"Content-Type: {response.headers['content-type']}\r\n\r\n".encode() + response.body
    )
    first, _ = (ElementTree.fromstring(part.get_payload(decode=True)) for part in message.get_payload())
    assert first.findtext("*[@tag='00100010']/*/{*}Alphabetic/{*}GivenName") == "Jörg"
    assert first.findtext("*[@keyword='StudyDescription']/{*}Value") == "CT <Schädel> & Hals"
    assert first.findtext("*[@tag='00990001'][@privateCreator='ACME']/{*}Value") == "secret"
    assert first.findtext("*[@vr='SQ']/{*}Item[@number='2']/*/{*}Value") == "R2"


def test_as_ohif_asks(server):
    usual = "limit=101&offset=0&includefield=00081030,00080060&fuzzymatching="
    for fuzzy in ("true", "false"):
        assert studies(
            server, f"{usual}{fuzzy}&PatientName=*ller*&00100020=*M*&AccessionNumber=*A*&StudyDescription=*Hals*"
        ) == [1]
    assert studies(server, f"{usual}false&ModalitiesInStudy=MR,PT") == [2, 1]
    assert studies(server, f"{usual}false&StudyInstanceUID=2.25.3%5C2.25.2") == [2, 3]
    assert values(server.qido(f"studies?{usual}false"), "00201208") == [1, 2, 1, SLICES]
    assert values(server.qido("studies/2.25.4/series"), "00201209") == [SLICES]


def test_as_weasis_asks(server):
    (series,) = server.qido("series?0020000E=2.25.2.1&includefield=0020000D,00100020,00081030,00081190")
    assert values([series], "00100020") == ["P2"] and "/series/2.25.2.1" in values([series], "00081190")[0]
    assert values(server.qido("instances?00080018=2.25.3.1.1&includefield=00080050"), "00080050") == ["B"]
    pages = [server.qido(f"studies/2.25.4/series/2.25.4.1/instances?limit=1000&offset={n * 1000}") for n in range(3)]
    assert [values(page, "00200013") for page in pages] == [list(range(SLICES))[n * 1000 :][:1000] for n in range(3)]


def test_as_3d_slicer_asks(server):
    found = []
    while page := studies(server, f"offset={len(found)}"):
        found += page
    assert found == [2, 1, 3, 4]


def test_with_no_limit_the_answer_streams(server):
    assert server.get("/dicomweb/instances").headers["transfer-encoding"] == "chunked"
    assert values(server.qido("studies/2.25.4/instances"), "00200013") == list(range(SLICES))


def test_dicomweb_client(server):
    client = DICOMwebClient(server.url + "/dicomweb")
    (study,) = client.search_for_studies(
        search_filters={"PatientID": "M 1+1"}, fields=["StudyDescription", "PatientAge"]
    )
    assert values([study], "00081030") == ["CT <Schädel> & Hals"] and study["00101010"] == {"vr": "AS"}
    assert len(client.search_for_series("2.25.1")) == 2
    assert len(client.search_for_instances("2.25.4", "2.25.4.1", limit=1000, get_remaining=True)) == SLICES
    assert client.search_for_studies(search_filters={"PatientName": "Orlov"}, fuzzymatching=False) == []
    assert len(client.search_for_studies(search_filters={"PatientName": "Orlov Petr"}, fuzzymatching=True)) == 1


def test_dicomtrolley(server):
    searcher = QidoRS(requests.Session(), server.url + "/dicomweb")
    in_2024 = {"min_study_date": datetime(2024, 1, 1), "max_study_date": datetime(2024, 12, 31)}
    assert [study.uid for study in searcher.find_studies(Query(**in_2024))] == ["2.25.2", "2.25.1"]
    (study,) = searcher.find_studies(Query(StudyInstanceUID="2.25.1", query_level=QueryLevels.SERIES))
    assert sorted(series.uid for series in study.series) == ["2.25.1.1", "2.25.1.2"]


def test_a_client_that_leaves_releases_its_search(server, open_searches):
    cancelled = server.log.count("cancelled")
    with socket.create_connection(("127.0.0.1", server.http_port)) as connection:
        connection.sendall(
            b"GET /dicomweb/instances?includefield=all HTTP/1.1\r\nHost: localhost\r\nAccept: */*\r\n\r\n"
        )
        assert connection.recv(12) == b"HTTP/1.1 200"
    eventually(lambda: server.log.count("cancelled") > cancelled)
    assert open_searches() == 0


def test_an_engine_that_fails_is_503_or_a_cut_answer_and_recovery_needs_no_restart(faulty):
    faulty.proxy.fault = lambda *_: DROP
    assert [faulty.get(path).status for path in ("/dicomweb/studies", "/ready", "/health")] == [503, 503, 200]
    later_pages = itertools.count()
    faulty.proxy.fault = lambda path, body, forward: (
        (500, {}) if b"search_after" in body and next(later_pages) else None
    )
    with pytest.raises(http.client.IncompleteRead):
        faulty.get("/dicomweb/instances")
    faulty.proxy.fault = None
    assert [faulty.get(path).status for path in ("/dicomweb/studies", "/ready")] == [200, 200]


def test_what_is_about_the_search_is_no_filter(server):
    response = server.get("/dicomweb/studies?InstanceAvailability=ONLINE&00080429=3")
    assert len(json.loads(response.body)) == 3 and "is no filter" in response.headers["warning"]
    assert "1 additional" in response.headers.get_all("warning")[-1]


@pytest.mark.parametrize("query", ["00990010=ACME&includefield=00991001", "includefield=00994201&00990042=ACME"])
def test_a_private_creator_filters_and_declares_what_is_included(server, query):
    (answer,) = server.qido(f"instances?{query}")
    assert ["secret"] in [element.get("Value") for element in answer.values()]
    assert len(server.qido(f"studies?{query}")) == 1 and not server.qido(f"studies?{query}".replace("ACME", "OTHER"))
