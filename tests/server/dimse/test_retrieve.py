"""C-GET and C-MOVE, with DCMTK and pynetdicom as the clients and a real Orthanc behind us."""

import contextlib
import subprocess
from pathlib import Path

import pytest
from pynetdicom import AE, build_role, evt

from benchmarks import orthanc
from dicomseek.server.dimse.identifiers import PATIENT_GET, STUDY_GET, STUDY_MOVE
from tests.factory import EXPLICIT, IMPLICIT, SECONDARY_CAPTURE, identifier
from tests.images import pixels_by_uid, read, series_of
from tests.server.running import eventually, serving
from tests.sources.dicomweb.test_dicomweb import needs_orthanc

needs_dcmtk = pytest.mark.skipif(not Path("/usr/bin/getscu").exists(), reason="needs Debian's dcmtk")
MR = "1.2.840.10008.5.1.4.1.1.4"
ONE = {"QueryRetrieveLevel": "STUDY", "StudyInstanceUID": "2.25.1"}


def dcmtk(program, server, folder, study, *arguments):
    folder.mkdir()
    keys = "-k", "QueryRetrieveLevel=STUDY", "-k", f"StudyInstanceUID=2.25.{study}"
    command = [f"/usr/bin/{program}", "-S", *keys, *arguments, "127.0.0.1", server.dicom_port]
    subprocess.run(list(map(str, command)), check=True, cwd=folder, timeout=60)
    return list(map(read, folder.iterdir()))


def ask(server, keys, model=STUDY_GET, to="SINK", syntax=EXPLICIT, status=lambda uid: 0, cancel_after=None):
    """What has arrived, then the final status with its counts, and the failed UIDs."""
    received, entity = [], AE("TEST")

    def store(event):
        received.append(event.dataset)
        event.dataset.file_meta = event.file_meta
        if len(received) == cancel_after:
            association.send_c_cancel(1, query_model=model)
        return status(event.dataset.SOPInstanceUID)

    handlers, classes = [(evt.EVT_C_STORE, store)], (SECONDARY_CAPTURE, MR)
    entity.add_requested_context(model)
    for sop_class in classes:
        entity.add_requested_context(sop_class, syntax)
        entity.add_supported_context(sop_class, syntax)
    with contextlib.ExitStack() as stack:
        if model == STUDY_MOVE:
            stack.callback(entity.start_server(("127.0.0.1", server.sink_port), False, evt_handlers=handlers).shutdown)
        roles = [build_role(one, scp_role=True) for one in classes]
        association = entity.associate("127.0.0.1", server.dicom_port, ext_neg=roles, evt_handlers=handlers)
        stack.callback(association.release)
        asked = identifier(keys)
        responses = (
            association.send_c_move(asked, to, model) if model == STUDY_MOVE else association.send_c_get(asked, model)
        )
        *pending, (final, failed) = list(responses)
    totals = {sum(counts(one)) + one.NumberOfRemainingSuboperations for one, _ in pending}
    assert totals <= {sum(counts(final)) + final.get("NumberOfRemainingSuboperations", 0)}
    listed = failed.get("FailedSOPInstanceUIDList", []) if failed else []
    return received, (final.Status, *counts(final)), [listed] if isinstance(listed, str) else list(listed)


def counts(response):
    return [response[f"NumberOf{what}Suboperations"].value for what in ("Completed", "Warning", "Failed")]


@needs_dcmtk
@pytest.mark.parametrize("study", [1, 2, 3])
def test_getscu_and_movescu(retrieving, scans, tmp_path, study):
    expected, sink = pixels_by_uid(scans.files[study]), ("-aem", "SINK", "+P", retrieving.sink_port)
    assert pixels_by_uid(dcmtk("getscu", retrieving, tmp_path / "get", study)) == expected
    assert pixels_by_uid(dcmtk("movescu", retrieving, tmp_path / "implicit", study, *sink, "+xi")) == expected
    as_stored = dcmtk("movescu", retrieving, tmp_path / "any", study, *sink, "+xa", "+B")
    stored = {one.SOPInstanceUID: one for one in map(read, scans.files[study])}
    assert {one.SOPInstanceUID: one for one in as_stored} == stored


@pytest.mark.parametrize(
    ("model", "keys", "count"),
    [
        (PATIENT_GET, {"QueryRetrieveLevel": "PATIENT", "PatientID": "P1"}, 5),
        (PATIENT_GET, {"QueryRetrieveLevel": "PATIENT", "PatientID": "P*"}, 0),
        (PATIENT_GET, ONE | {"PatientID": "P2"}, 0),
        (STUDY_MOVE, ONE | {"PatientName": "Ignored"}, 5),
        (STUDY_GET, ONE | {"QueryRetrieveLevel": "SERIES", "SeriesInstanceUID": "2.25.1.2"}, 2),
        (STUDY_MOVE, {"QueryRetrieveLevel": "IMAGE", "SOPInstanceUID": "2.25.1.1.1\\2.25.1.2.2\\2.25.9"}, 2),
    ],
)
def test_levels(retrieving, model, keys, count):
    received, final, _ = ask(retrieving, keys, model, syntax=IMPLICIT)
    assert (len(received), final) == (count, (0, count, 0, 0))


@pytest.mark.parametrize("uid", ["", "*", "2.25.*", "\\"])
def test_no_slip_asks_for_everything(retrieving, uid):
    assert ask(retrieving, ONE | {"StudyInstanceUID": uid}) == ([], (0xA900, 0, 0, 0), [])


@pytest.mark.parametrize("model", [STUDY_GET, STUDY_MOVE])
def test_counts_failures_and_cancelling(retrieving, model):
    statuses = {"2.25.1.1.2": 0xA700, "2.25.1.2.1": 0xB000}
    assert ask(retrieving, ONE, model, status=lambda uid: statuses.get(uid, 0))[1:] == (
        (0xB000, 3, 1, 1),
        ["2.25.1.1.2"],
    )
    _, final, failed = ask(retrieving, ONE, model, syntax="1.2.840.10008.1.2.4.50")
    assert (final, len(failed)) == ((0xA702, 0, 0, 5), 5)
    received, final, _ = ask(retrieving, ONE | {"StudyInstanceUID": "2.25.5"}, model, cancel_after=2)
    assert final == (0xFE00, len(received), 0, 0) and len(received) < 40
    name = "C-GET" if model == STUDY_GET else "C-MOVE"
    eventually(
        lambda: {"incomplete", "cancelled"} <= {one["outcome"] for one in retrieving.audit() if one["protocol"] == name}
    )


def test_destinations_and_the_retrieve_ae_title(retrieving):
    assert ask(retrieving, ONE, STUDY_MOVE, "OTHER") == ([], (0xA801, 0, 0, 0), [])
    assert ask(retrieving, ONE, STUDY_MOVE, "OFF")[1] == (0xA702, 0, 0, 5)
    assert {one.RetrieveAETitle for one in retrieving.find("IMAGE", {"StudyInstanceUID": "2.25.1"})[0]} == {"DICOMSEEK"}


@needs_orthanc
@needs_dcmtk
@pytest.mark.long
def test_passing_on_to_a_real_orthanc(archive, tmp_path):
    files, many = (
        series_of(tmp_path / "in", 1, 1, 3) + series_of(tmp_path / "in", 1, 2, 2),
        series_of(tmp_path / "in", 5, 1, 60),
    )
    archive.index(tmp_path / "in")
    archive.remove(SOPInstanceUID="2.25.1.1.3", level="instance")
    port, expected = orthanc.free_port(), pixels_by_uid(files[:2] + files[3:])
    known = {"us": ["DICOMSEEK", "127.0.0.1", 1], "sink": ["SINK", "127.0.0.1", port]}
    with contextlib.ExitStack() as archives:
        peer = archives.enter_context(orthanc.running(DicomModalities=known))
        peer.upload(files + many)
        with serving(archive.name, "--retrieve-from", f"ORTHANC@127.0.0.1:{peer.dicom_port}") as server:
            server.sink_port = port
            assert pixels_by_uid(dcmtk("movescu", server, tmp_path / "move", 1, "-aem", "SINK", "+P", port)) == expected
            assert pixels_by_uid(dcmtk("getscu", server, tmp_path / "get", 1)) == expected
            assert ask(server, ONE, STUDY_MOVE)[1] == ask(server, ONE)[1] == (0, 4, 0, 0)
            received, (status, *_), _ = ask(server, ONE, STUDY_MOVE, "UNKNOWN")
            assert not received and status >> 12 in (0xA, 0xC)
            peer.delete("2.25.1.2")
            for model in (STUDY_MOVE, STUDY_GET):
                assert ask(server, ONE, model)[1:] == ((0xB000, 2, 0, 2), ["2.25.1.2.1", "2.25.1.2.2"])
            received, final, _ = ask(server, ONE | {"StudyInstanceUID": "2.25.5"}, STUDY_MOVE, cancel_after=2)
            assert final[0] == 0xFE00 and len(received) < 60
            received, final, _ = ask(server, ONE | {"StudyInstanceUID": "2.25.5"}, cancel_after=2)
            assert final[0] == 0xFE00 and len(received) < 60
            archives.close()
            assert ask(server, ONE, STUDY_MOVE)[1] == (0xA702, 0, 0, 4)
