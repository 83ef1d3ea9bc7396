import json

import pytest

from benchmarks.orthanc import free_port
from tests.conftest import temporary_archive
from tests.factory import dataset, instance, write
from tests.images import sample, series_of
from tests.proxy import FaultyProxy
from tests.server.running import serving

SLICES = 2500
REQUESTED = [{"RequestedProcedureID": "R1", "ScheduledProcedureStepID": "S1"}, {"RequestedProcedureID": "R2"}]
MULLER = {
    "PatientName": "Müller^Jörg",
    "PatientID": "M 1+1",
    "StudyDate": "20240102",
    "StudyTime": "0300",
    "AccessionNumber": "A,1",
    "StudyDescription": "CT <Schädel> & Hals",
}
STORED = [
    instance(1, 1, 1, **MULLER, Modality="CT", Rows=512, AcquisitionDateTime="202401020300", SliceThickness="1.250")
    | {0x00990042: ("LO", "ACME"), 0x00994201: ("LO", "secret"), "RequestAttributesSequence": REQUESTED},
    instance(1, 2, 1, **MULLER, Modality="PT", PerformingPhysicianName="Arzt^A"),
    instance(
        2, PatientName="Yamada^Tarou=山田^太郎=やまだ^たろう", StudyDate="20240301", StudyTime="12", Modality="MR"
    ),
    instance(3, PatientName="Орлов^Пётр", StudyDate="20230101", Modality="CT", AccessionNumber="B"),
]


@pytest.fixture(scope="session")
def served():
    """Four studies. The oldest has many slices."""

    def slices():
        one = dataset(instance(4, StudyDate="20000101", PatientName="Many", ImageComments="x" * 4000))
        for number in range(SLICES):
            one.SOPInstanceUID, one.InstanceNumber = f"2.25.4.1.{number}", number
            yield one

    for archive in temporary_archive():
        archive.add([*map(dataset, STORED)])
        archive.add(slices())
        yield archive


@pytest.fixture(scope="session")
def server(served):
    with serving(served.name, "--retrieve-ae-title", "PACS", "--wado-url", "https://pacs.test/wado/") as server:
        yield server


@pytest.fixture(scope="session")
def proxied(served, address):
    """A server with other settings, whose engine can be made to fail."""
    settings = "--strict-hierarchy --fuzzy --timezone-adjustment --empty-as-200 --idle-seconds 2 --max-connections 4"
    with FaultyProxy(address) as proxy, serving(served.name, "--url", proxy.url, *settings.split()) as server:
        server.proxy = proxy
        yield server


@pytest.fixture
def faulty(proxied):
    yield proxied
    proxied.proxy.fault = None


@pytest.fixture
def open_searches(served, engine):
    def count():
        return engine.request("GET", f"/{served.name}-*/_stats/search")["_all"]["total"]["search"]["open_contexts"]

    return count


COMPRESSED = [
    "693_J2KR.dcm",
    "JPGLosslessP14SV1_1s_1f_8b.dcm",
    "emri_small_jpeg_ls_lossless.dcm",
    "SC_rgb_rle_2frame.dcm",
]
WAVES = bytes(range(256)) * 10
PDF = {"MIMETypeOfEncapsulatedDocument": "application/pdf", "EncapsulatedDocumentLength": 2569}


@pytest.fixture(scope="session")
def scans(tmp_path_factory):
    """An archive of files. Study 1 is plain, 2 is compressed, 3 is in other syntaxes, and 4 is no image."""
    folder = tmp_path_factory.mktemp("scans")
    files = {
        1: series_of(folder, 1, 1, 3) + series_of(folder, 1, 2, 2),
        2: [sample(name, folder, 2, 1, number) for number, name in enumerate(COMPRESSED, 1)],
        3: [
            sample(name, folder, 3, 1, n)
            for n, name in enumerate(["MR_small_implicit.dcm", "emri_small_big_endian.dcm"], 1)
        ],
        4: [
            write(
                folder / "pdf",
                instance(
                    4,
                    EncapsulatedDocument=b"%PDF-1.4 " + WAVES,
                    **PDF,
                    WaveformSequence=[{}, {"WaveformData": ("OW", WAVES)}],
                ),
            )
        ],
        5: series_of(folder, 5, 1, 40, side=256),
    }
    for archive in temporary_archive():
        archive.index(folder)
        archive.files = files
        yield archive


@pytest.fixture(scope="session")
def retrieving(scans, tmp_path_factory):
    port, audit = free_port(), tmp_path_factory.mktemp("audit") / "log"
    destinations = "--destination", f"SINK@127.0.0.1:{port}", "--destination", f"OFF@127.0.0.1:{free_port()}"
    with serving(scans.name, "--retrieve", *destinations, "--audit-log", audit, "--max-connections", 8) as server:
        server.sink_port = port
        server.audit = lambda: [json.loads(line) for line in audit.read_text().splitlines()]
        yield server
