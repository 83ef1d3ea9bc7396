"""`dicomseek serve` in a process of its own, and plain ways to ask it."""

import contextlib
import http.client
import json
import re
import subprocess
import tempfile
import time
from pathlib import Path

from pynetdicom import AE
from pynetdicom.pdu_primitives import SOPClassExtendedNegotiation

from tests.factory import command, identifier

VERIFICATION = "1.2.840.10008.1.1"
PATIENT_ROOT, STUDY_ROOT = "1.2.840.10008.5.1.4.1.2.1.1", "1.2.840.10008.5.1.4.1.2.2.1"


def eventually(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never came true"
        time.sleep(0.03)
    return result


class Server:
    def __init__(self, process, log):
        self.process, self._log = process, log
        eventually(lambda: "QIDO-RS:" in self.log or process.poll() is not None, 120)
        assert process.poll() is None, self.log
        self.dicom_port = int(re.search(r"C-FIND: .*:(\d+)", self.log)[1])
        self.http_port = int(re.search(r"QIDO-RS: .*:(\d+)", self.log)[1])
        self.url = f"http://127.0.0.1:{self.http_port}"

    @property
    def log(self):
        return self._log.read_text()

    def get(self, target, **headers):
        """A header of None is left out."""
        headers = {name: value for name, value in ({"Accept": "*/*"} | headers).items() if value is not None}
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.http_port, timeout=60)) as connection:
            connection.request("GET", target, headers=headers)
            response = connection.getresponse()
            response.body = response.read()
        return response

    def qido(self, target):
        response = self.get("/dicomweb/" + target)
        assert response.status in (200, 204), response.body
        return json.loads(response.body or "[]")

    @contextlib.contextmanager
    def association(self, offer=b"", title="TEST", syntax=None, **options):
        entity = AE(title)
        entity.dimse_timeout = 60
        offers = []
        for sop_class in (STUDY_ROOT, PATIENT_ROOT, VERIFICATION):
            entity.add_requested_context(sop_class, syntax)
        if offer:
            offers = [SOPClassExtendedNegotiation()]
            offers[0].sop_class_uid, offers[0].service_class_application_information = STUDY_ROOT, offer
        association = entity.associate("127.0.0.1", self.dicom_port, ext_neg=offers, **options)
        try:
            yield association
        finally:
            association.release()

    def find(self, level, keys, root=STUDY_ROOT, **options):
        """The answers, and the statuses with the final one last."""
        with self.association(**options) as association:
            asked = identifier({"QueryRetrieveLevel": level} | keys if level else keys)
            responses = list(association.send_c_find(asked, root))
        return [answer for _, answer in responses if answer is not None], [status for status, _ in responses]


@contextlib.contextmanager
def serving(index, *arguments):
    with tempfile.TemporaryDirectory() as folder, open(Path(folder, "log"), "w") as log:
        arguments = command("serve", "--index", index, "--dicom-port", 0, "--http-port", 0, *arguments)
        with subprocess.Popen(arguments, stderr=log, stdin=subprocess.DEVNULL) as process:
            try:
                yield Server(process, Path(log.name))
            finally:
                process.kill()
