"""docker-compose.yml, as far as it can be tried without Docker."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import requests
from ruamel.yaml import YAML

from benchmarks.orthanc import free_port
from tests.api.kibana_mock import kibana
from tests.factory import command, instance, write
from tests.server.running import eventually

PROJECT = Path(__file__).parents[2]
FILE = PROJECT / "docker-compose.yml"
SERVICES = YAML(typ="safe").load(FILE)["services"]


def test_it_fits_the_compose_schema_and_is_closed_by_default():
    subprocess.run(
        [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", FILE], check=True
    )
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert ports and all(port.startswith("127.0.0.1:") for port in ports)
    restarting = [service for service in SERVICES.values() if "restart" in service]
    assert restarting and all("healthcheck" in service for service in restarting)
    example = dict(re.findall(r"^(\w+)=(.*)", (PROJECT / ".env.example").read_text(), re.MULTILINE))
    assert {name + ":?" for name in example} == set(re.findall(r"\$\{(\w+..)", FILE.read_text()))
    assert [value for name, value in example.items() if "PASSWORD" in name] == [""] * 3


@pytest.mark.long
def test_its_commands_outside_a_container(address, archive, tmp_path):
    write(tmp_path / "scan", instance(PatientName="Müller"))
    given, port = (
        {"ELASTIC_PASSWORD": address.password, "SEARCH_PASSWORD": "secret", "DICOM_CALLERS": "FINDSCU"},
        free_port(),
    )
    with kibana(address.username, address.password) as mock:
        here = {"URL": address.urls[0], "USERNAME": address.username, "INDEX": archive.name, "KIBANA_URL": mock.url}
        here |= {"HOST": "127.0.0.1", "HTTP_PORT": str(port), "DICOM_PORT": "0"}

        def start(service, arguments=None):
            own = {
                name: re.sub(r"\$\{(\w+).*?\}", lambda found: given[found[1]], value)
                for name, value in SERVICES[service]["environment"].items()
            }
            environment = os.environ | own | {f"DICOMSEEK_{name}": value for name, value in here.items()}
            words = [word.replace("/scans", str(tmp_path)) for word in arguments or SERVICES[service]["command"]]
            return subprocess.Popen(command(*words), env=environment)

        def found():
            answer = requests.get(
                f"http://127.0.0.1:{port}/dicomweb/studies?PatientName=muller", auth=("dicomseek", "secret")
            )
            return answer.status_code == 200

        indexer, server = start("indexer"), start("server")
        try:
            healthy = [sys.executable, "-c", SERVICES["server"]["healthcheck"]["test"][-1].replace("8080", str(port))]
            eventually(lambda: subprocess.run(healthy, capture_output=True).returncode == 0, 60)
            eventually(found)
            assert requests.get(f"http://127.0.0.1:{port}/").status_code == 401
            assert (
                start("indexer", SERVICES["indexer"]["healthcheck"]["test"][2:]).wait()
                == start("dashboards").wait()
                == 0
            )
            assert len(mock.objects) == 7
        finally:
            for process in (indexer, server):
                process.send_signal(signal.SIGTERM)
                process.wait()
