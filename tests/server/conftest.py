import pytest

from tests.conftest import temporary_archive
from tests.factory import dataset, instance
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
