"""Debian's Orthanc, set up to its advantage."""

import contextlib
import http.client
import json
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

PROGRAM = Path("/usr/sbin/Orthanc")
_DICOMWEB = "/usr/share/orthanc/plugins/libOrthancDicomWeb.so"
_UPLOADERS = 4


class Orthanc(NamedTuple):
    http_port: int
    dicom_port: int

    def upload(self, files: list[Path]) -> None:
        def send(share: list[Path]) -> None:
            with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.http_port)) as connection:
                for path in share:
                    connection.request("POST", "/instances", path.read_bytes())
                    response = connection.getresponse()
                    if (answer := response.read()) and response.status != 200:
                        raise RuntimeError(f"Orthanc refused {path}: {answer!r}")

        with ThreadPoolExecutor(_UPLOADERS) as threads:
            list(threads.map(send, [files[start::_UPLOADERS] for start in range(_UPLOADERS)]))

    def delete(self, uid: str) -> None:
        """A study, a series or an instance."""
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.http_port)) as connection:
            connection.request("POST", "/tools/lookup", uid)
            connection.request("DELETE", json.load(connection.getresponse())[0]["Path"])
            connection.getresponse().read()


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextlib.contextmanager
def running(**settings: object) -> Iterator[Orthanc]:
    """It cannot be told to listen on loopback only, but refuses other hosts."""
    orthanc = Orthanc(free_port(), free_port())
    with tempfile.TemporaryDirectory() as folder:
        usual = {
            "StorageDirectory": folder,
            "IndexDirectory": folder,
            "Plugins": [_DICOMWEB],
            "HttpPort": orthanc.http_port,
            "DicomPort": orthanc.dicom_port,
            "RemoteAccessAllowed": False,
            "DicomModalities": {"findscu": ["FINDSCU", "127.0.0.1", 1]},
            "DicomCheckModalityHost": True,
            "DicomAlwaysAllowStore": False,
            "DicomAlwaysAllowEcho": False,
            "SyncStorageArea": False,
            "KeepAlive": True,
            "TcpNoDelay": True,
            "SaveJobs": False,
            "DefaultEncoding": "Utf8",
        }
        Path(folder, "orthanc.json").write_text(json.dumps(usual | settings))
        process = subprocess.Popen(
            [PROGRAM, Path(folder, "orthanc.json")], stderr=subprocess.DEVNULL, env={"TCP_NODELAY": "1"}
        )
        try:
            while True:
                with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", orthanc.http_port)):
                    break
                if process.poll() is not None:
                    raise RuntimeError("Orthanc did not start")
                time.sleep(0.1)
            yield orthanc
        finally:
            process.kill()
            process.wait()
