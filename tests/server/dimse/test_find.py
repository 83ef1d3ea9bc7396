"""C-FIND, asked by pynetdicom and by DCMTK."""

import shutil
import subprocess

import pydicom
import pytest

from dicomseek.server.dimse.identifiers import PATIENT_ROOT, STUDY_ROOT
from dicomseek.values.text.charsets import Repertoire
from tests.factory import EXPLICIT, IMPLICIT, identifier
from tests.server.conftest import SLICES
from tests.server.running import eventually
from tests.values.text.test_charsets import ANNEXES

FINDSCU = shutil.which("findscu", path="/usr/bin:/usr/local/bin:/opt/homebrew/bin")  # Not pynetdicom's.
UTF_8 = {"SpecificCharacterSet": "ISO_IR 192"}
ALL_SLICES = identifier({"QueryRetrieveLevel": "IMAGE", "PatientName": "Many", "ImageComments": ""})


def codes(statuses):
    return [status.Status for status in statuses]


def studies(server, keys, **options):
    answers, statuses = server.find("STUDY", keys, **options)
    assert statuses[-1].Status == 0
    return sorted(int(answer.StudyInstanceUID.split(".")[-1]) for answer in answers)


def test_echo(server):
    with server.association() as association:
        assert association.send_c_echo().Status == 0


@pytest.mark.parametrize("syntax", [EXPLICIT, IMPLICIT])
@pytest.mark.parametrize(
    ("root", "level", "count", "unique"),
    [
        (PATIENT_ROOT, "PATIENT", 1, "PatientID"),
        (PATIENT_ROOT, "STUDY", 1, "PatientID StudyInstanceUID"),
        (PATIENT_ROOT, "SERIES", 2, "PatientID StudyInstanceUID SeriesInstanceUID"),
        (PATIENT_ROOT, "IMAGE", 2, "PatientID StudyInstanceUID SeriesInstanceUID SOPInstanceUID"),
        (STUDY_ROOT, "STUDY", 1, "StudyInstanceUID"),
        (STUDY_ROOT, "SERIES", 2, "StudyInstanceUID SeriesInstanceUID"),
        (STUDY_ROOT, "IMAGE", 2, "StudyInstanceUID SeriesInstanceUID SOPInstanceUID"),
    ],
)
def test_an_answer_holds_the_keys_the_unique_keys_and_nothing_else(server, root, level, count, unique, syntax):
    answers, statuses = server.find(level, {"PatientName": "muller*", "PatientSex": ""}, root, syntax=syntax)
    assert codes(statuses) == [0xFF00] * count + [0]
    protocol = {"QueryRetrieveLevel", "RetrieveAETitle", "SpecificCharacterSet"}
    assert set(answers[0].dir()) == {"PatientName", "PatientSex", *unique.split(), *protocol}
    assert (answers[0].PatientName, answers[0].RetrieveAETitle, answers[0].QueryRetrieveLevel) == (
        "Müller^Jörg",
        "PACS",
        level,
    )


@pytest.mark.parametrize("syntax", [EXPLICIT, IMPLICIT])
def test_sequences_numbers_and_private_keys_in_small_pdus(server, syntax):
    keys = {0x00990010: ("LO", "ACME"), 0x00991001: ("LO", "sec*"), "Rows": 512, "SliceThickness": ""}
    keys["RequestAttributesSequence"] = [{"RequestedProcedureID": "R1", "ScheduledProcedureStepID": ""}]
    (answer,), _ = server.find("IMAGE", keys, syntax=syntax, max_pdu=64)
    assert (answer.Rows, str(answer.SliceThickness), answer[0x00991001].value) in [
        (512, "1.250", one) for one in ("secret", b"secret")
    ]
    assert [item.ScheduledProcedureStepID for item in answer.RequestAttributesSequence] == ["S1"]


@pytest.mark.parametrize(
    ("offer", "reply"),
    [
        (b"", None),
        (b"\1", b"\1"),
        (b"\0\1\0", b"\0\1\0"),
        (b"\1\1\0\0\0\1\1", b"\1\1\0\0\0\1\1"),
        (b"\1" * 7, b"\1\1\1\1\0\1\1"),
        (b"\2\1\1\1\1\1\1\1\1", b"\0\1\1\1\0\1\1"),
    ],
)
def test_extended_negotiation_is_answered_byte_for_byte(server, offer, reply):
    with server.association(offer) as association:
        assert association.acceptor.sop_class_extended.get(STUDY_ROOT) == reply


@pytest.mark.parametrize(
    ("byte", "keys", "without", "with_it"),
    [
        (2, {"StudyDate": "20240101-20240103", "StudyTime": "10-18"}, [], [1]),
        (3, {"PatientName": "Orlov"}, [], [3]),
        (4, {"StudyTime": "04", "TimezoneOffsetFromUTC": "+0100"}, [], [1]),
        (6, {"AccessionNumber": '""'}, [], [2, 4]),
        (7, {"ModalitiesInStudy": "CT\\PT"}, [1, 3], [1]),
    ],
)
def test_each_option_holds_only_if_negotiated(server, byte, keys, without, with_it):
    assert studies(server, keys) == without
    assert studies(server, keys, offer=bytes(byte - 1) + b"\1") == with_it


def test_settings_turn_options_on_for_clients_that_cannot_negotiate(proxied):
    assert studies(proxied, {"PatientName": "Orlov"}) == [3]
    assert studies(proxied, {"StudyTime": "04", "TimezoneOffsetFromUTC": "+0100"}) == [1]
    assert studies(proxied, {"PatientName": "Orlov"}, offer=b"\0\0\0") == []


@pytest.mark.parametrize(
    ("level", "keys", "offending"),
    [
        ("SERIES", {}, "StudyInstanceUID"),
        ("SERIES", {"StudyInstanceUID": "2.25.1", "StudyDate": "20240102"}, "StudyDate"),
        ("STUDY", {"Modality": "CT"}, "Modality"),
    ],
)
def test_a_strict_server_demands_the_hierarchy_unless_relational_queries_are_negotiated(
    proxied, level, keys, offending
):
    (status,) = proxied.find(level, keys)[1]
    assert (status.Status, status.OffendingElement) == (0xA900, pydicom.tag.Tag(offending))
    assert codes(proxied.find(level, keys, offer=b"\1")[1])[-2:] in ([0xFF00, 0], [0xFF01, 0])
    assert codes(proxied.find("SERIES", {"StudyInstanceUID": "2.25.2"})[1]) == [0xFF00, 0]


@pytest.mark.parametrize(
    ("level", "keys", "offending", "comment"),
    [
        (None, {"PatientID": ""}, "QueryRetrieveLevel", "must be PATIENT, STUDY, SERIES, IMAGE"),
        ("FRAME", {}, "QueryRetrieveLevel", "must be PATIENT, STUDY"),
        ("STUDY", {"StudyDate": "20241345"}, "StudyDate", "StudyDate: there is no such date"),
        ("STUDY", {"StudyInstanceUID": "1." * 100 + "*"}, "StudyInstanceUID", "no wild cards"),
    ],
)
def test_a_refusal_names_the_tag_and_the_cause(server, level, keys, offending, comment):
    (status,) = server.find(level, keys)[1]
    assert (status.Status, status.OffendingElement) == (0xA900, pydicom.tag.Tag(offending))
    assert comment in status.ErrorComment and len(status.ErrorComment) <= 64


def test_limits_on_nesting_and_size(server):
    nested = {"CodeValue": "1"}
    for _ in range(40):
        nested = {"ContentSequence": [nested]}
    assert "limit of 32" in server.find("IMAGE", nested)[1][0].ErrorComment
    assert codes(server.find("IMAGE", {"TextValue": "x" * (9 << 20)})[1]) == [0xA700]
    assert studies(
        server, {"StudyInstanceUID": "\\".join(f"2.25.{n}" for n in range(3, 100_003))}, syntax=IMPLICIT
    ) == [3, 4]


@pytest.mark.parametrize(
    ("asked", "study", "declared", "name"),
    [
        (None, 4, None, "Many"),
        (None, 3, "ISO_IR 192", "Орлов^Пётр"),
        ("ISO_IR 192", 4, "ISO_IR 192", "Many"),
        ("ISO_IR 100", 1, "ISO_IR 100", "Müller^Jörg"),
        ("ISO_IR 100", 3, "ISO_IR 192", "Орлов^Пётр"),
        ("ISO_IR 144", 3, "ISO_IR 144", "Орлов^Пётр"),
        ("GB18030", 1, "GB18030", "Müller^Jörg"),
        (["", "ISO 2022 IR 87"], 2, ["", "ISO 2022 IR 87"], "Yamada^Tarou=山田^太郎=やまだ^たろう"),
        (["", "ISO 2022 IR 144"], 3, "ISO_IR 192", "Орлов^Пётр"),
    ],
)
def test_an_answer_is_in_the_character_set_of_the_request_if_that_can_hold_it(server, asked, study, declared, name):
    keys = {"StudyInstanceUID": f"2.25.{study}", "PatientName": ""} | ({"SpecificCharacterSet": asked} if asked else {})
    (answer,), _ = server.find("STUDY", keys)
    assert (answer.get("SpecificCharacterSet"), answer.PatientName) == (declared, name)


@pytest.mark.parametrize(("declared", "name", "raw"), ANNEXES)
def test_answers_are_encoded_as_in_the_examples_of_the_standard(declared, name, raw):
    assert Repertoire.declared(declared).encode(name, "PN").hex() == raw


def test_a_request_in_iso_2022(server):
    assert studies(server, {"SpecificCharacterSet": ["", "ISO 2022 IR 87"], "PatientName": "やまだ*"}) == [2]


def test_horos_asks_for_lower_and_retired_attributes_of_a_study(server):
    answers, statuses = server.find(
        "STUDY", {"PerformingPhysicianName": "", "StudyComments": "", "InterpretationStatusID": ""}
    )
    assert codes(statuses) == [0xFF01] * 4 + [0]
    assert "StudyComments" in answers[0] and "PerformingPhysicianName" not in answers[0]


@pytest.mark.parametrize("uid", ["", "*"])
def test_parent_uids_may_be_empty_or_a_star(server, uid):
    keys = UTF_8 | {"StudyInstanceUID": uid, "SeriesInstanceUID": uid, "SOPInstanceUID": "2.25.2.1.1"}
    (answer,), _ = server.find("IMAGE", keys)
    assert answer.SeriesInstanceUID == "2.25.2.1"


def test_cancel_stops_the_search_and_releases_it(faulty, open_searches):
    with faulty.association(b"\1") as association:

        def cancel_at_the_second_page(path, body, forward):
            if b"search_after" in body:
                association.send_c_cancel(1, query_model=STUDY_ROOT)
                eventually(association.dul.to_provider_queue.empty)

        faulty.proxy.fault = cancel_at_the_second_page
        statuses = codes(status for status, _ in association.send_c_find(ALL_SLICES, STUDY_ROOT))
        assert statuses[-1] == 0xFE00 and len(statuses) < SLICES
        assert open_searches() == 0
        assert association.send_c_echo().Status == 0


def test_a_dropped_connection_stops_the_search_and_releases_it(server, open_searches):
    cancelled = server.log.count("cancelled")
    with server.association() as association:
        next(association.send_c_find(ALL_SLICES, STUDY_ROOT))
        association.dul.socket.close()
        association.abort()
    eventually(lambda: server.log.count("cancelled") > cancelled)
    assert open_searches() == 0


def test_an_engine_that_fails_or_answers_in_part_is_never_success(faulty):
    def in_part(path, body, forward):
        status, answer = forward(body)
        return status, answer | {"timed_out": True}

    faulty.proxy.fault = in_part
    assert codes(faulty.find("STUDY", {})[1]) == [0xC001]
    faulty.proxy.fault = lambda path, body, forward: (500, {"error": "Müller"}) if b"search_after" in body else None
    statuses = codes(faulty.find("IMAGE", {"PatientName": "Many"}, offer=b"\1\0\0")[1])
    assert statuses == [0xFF00] * 1000 + [0xC001]
    assert "Müller" not in faulty.log


@pytest.mark.skipif(not FINDSCU, reason="needs DCMTK")
@pytest.mark.parametrize("syntax", ["-xe", "-xi"])
def test_findscu(server, tmp_path, syntax):
    keys = ["QueryRetrieveLevel=SERIES", "PatientName=*LLER*", "RequestAttributesSequence[0].RequestedProcedureID=R2"]
    arguments = [FINDSCU, "-S", syntax, "-X", "-od", tmp_path, "127.0.0.1", str(server.dicom_port)]
    assert (
        subprocess.run([*arguments, *(f for key in keys for f in ("-k", key))], capture_output=True).stderr.count(b"E:")
        == 0
    )
    (answer,) = map(pydicom.dcmread, tmp_path.iterdir())
    assert (answer.PatientName, answer.SeriesInstanceUID) == ("Müller^Jörg", "2.25.1.1")
    everything = subprocess.run([*arguments, "-k", "QueryRetrieveLevel=IMAGE"], check=True, capture_output=True)
    assert len(list(tmp_path.iterdir())) == SLICES + 4, everything.stderr


@pytest.mark.parametrize(("level", "answered"), [("PATIENT", "PATIENT"), ("INSTANCE", "IMAGE"), ("IMAGES", "IMAGE")])
def test_other_levels_are_taken_unless_the_server_is_strict(server, proxied, level, answered):
    (answer,), _ = server.find(level, {"PatientID": "P2"})
    assert (answer.QueryRetrieveLevel, answer.PatientID) == (answered, "P2")
    (status,) = proxied.find(level, {"PatientID": "P2"})[1]
    assert status.Status == 0xA900 and "must be STUDY" in status.ErrorComment
