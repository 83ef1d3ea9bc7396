"""It serves patient data: who gets in, what is logged, and what one client can take from others."""

import base64
import contextlib
import json
import signal
import socket
import ssl
import struct

import pytest
import requests

from tests.factory import run, self_signed
from tests.server.running import eventually, serving


def connection(port):
    return socket.create_connection(("127.0.0.1", port), timeout=20)


def is_closed(link):
    try:
        while link.recv(1 << 16):
            pass
    except TimeoutError:
        return False
    except ConnectionError:
        pass
    return True


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "a token or users for HTTP, and allowed AE titles and addresses for DICOM"),
        (["--token", "t", "--allowed-ae-title", "A"], "Set allowed AE titles and addresses"),
        (["--no-dicom"], "Set a token or users for HTTP;"),
    ],
)
def test_listening_beyond_loopback_needs_credentials(arguments, message):
    result = run("serve", "--host", "0.0.0.0", *arguments)
    assert result.returncode == 2 and message in result.stderr


def test_a_busy_port_is_named(served, server):
    result = run("serve", "--index", served.name, "--http-port", 0, "--dicom-port", server.dicom_port)
    assert result.returncode == 1 and "already in use" in result.stderr and "--dicom-port" in result.stderr


def test_credentials_tls_cors_the_audit_log_and_sigterm(served, tmp_path):
    certificate, key = self_signed(tmp_path)
    settings = f"""--tls-cert {certificate} --tls-key {key} --token hunter2 --user kim:pä:ss --allowed-ae-title VIEWER
        --allowed-address 127.0.0.1/32 --cors-origin https://viewer.test --audit-log {tmp_path / "audit"}"""
    with serving(served.name, *settings.split()) as server:

        def get(path="dicomweb/studies?PatientName=muller*", method="GET", **headers):
            url = f"https://127.0.0.1:{server.http_port}/{path}"
            return requests.request(method, url, headers=headers, verify=certificate)

        def tls():
            return {"tls_args": (ssl.create_default_context(cafile=certificate), "127.0.0.1")}

        basic = "Basic " + base64.b64encode("kim:pä:ss".encode()).decode()
        with connection(server.dicom_port), connection(server.http_port):  # Clients that never shake hands.
            for wrong in (None, "Bearer hunter", "Basic hunter2", "Bearer kim:pä:ss", "Basic ä"):
                assert get(Authorization=wrong).status_code == 401
            assert [get(path).status_code for path in ("metrics", "health", "ready")] == [401, 200, 200]
            assert get(Authorization="bearer hunter2").status_code == get(Authorization=basic).status_code == 200
            assert len(server.find("IMAGE", {"PatientName": "Many"}, title="VIEWER", **tls())[0]) == 2500
        with server.association(title="STRANGER", **tls()) as association:
            assert association.is_rejected
        with server.association(title="VIEWER", bind_address=("127.0.0.2", 0), **tls()) as association:
            assert not association.is_established
        with server.association(title="VIEWER") as association:
            assert not association.is_established

        asking = {"Access-Control-Request-Method": "GET", "Access-Control-Request-Headers": "authorization"}
        assert get(method="OPTIONS", Origin="https://viewer.test", **asking).status_code == 200
        for origin, allowed in [("https://viewer.test", "https://viewer.test"), ("https://other.test", None)]:
            assert get(Origin=origin, Authorization=basic).headers.get("access-control-allow-origin") == allowed

        with server.association(title="VIEWER", **tls()):
            server.process.send_signal(signal.SIGTERM)
            assert server.process.wait(30) == 0
        assert not any(secret in server.log for secret in ("hunter2", "muller", "Many", "Traceback"))

    entries = [json.loads(line) for line in (tmp_path / "audit").read_text().splitlines()]
    seen = [(one["user"], one["outcome"], one["keys"], one["answers"]) for one in entries]
    assert ("kim", "success", {"PatientName": "muller*"}, 1) in seen
    assert ("VIEWER", "success", {"PatientName": "Many"}, 2500) in seen
    assert ("STRANGER", "denied", None, 0) in seen
    assert (tmp_path / "audit").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost", 200),
        ("127.0.0.1", 200),
        ("[::1]:80", 200),
        ("evil.test", 400),
        ("localhost.evil.test", 400),
        ("a@localhost", 400),
        ("", 400),
    ],
)
def test_a_foreign_host_gets_400(server, host, status):
    response = server.get("/dicomweb/studies", Host=host, Origin="https://evil.test")
    assert response.status == status and "access-control-allow-origin" not in response.headers


def test_the_log_holds_no_names_or_ids(server):
    server.qido("studies/2.25.1/series?PatientName=muller*")
    server.get("/dicomweb/studies?StudyDate=muller")
    server.get("/muller")
    server.find("STUDY", {"PatientName": "muller*", "StudyDate": "muller"})
    assert "QIDO-RS series: success, 2 answers" in server.log and "C-FIND none: refused" in server.log
    assert not any(text in server.log for text in ("uller", "üller", "2.25."))
    assert (
        'dicomseek_queries_total{level="series",outcome="success",protocol="QIDO-RS"}'
        in server.get("/metrics").body.decode()
    )


def test_limits_on_the_url_and_the_head(server):
    assert server.get("/dicomweb/studies?PatientID=" + "x" * 31_000).status == 204
    assert server.get("/dicomweb/studies?PatientID=" + "x" * 33_000).status == 414
    assert server.get("/dicomweb/studies", Cookie="x" * 50_000).status == 431


def test_a_pdu_that_claims_to_be_huge_ends_the_connection(server):
    with connection(server.dicom_port) as link:
        link.sendall(struct.pack(">BxL", 1, 0xFFFFFFF0))
        assert is_closed(link)


def test_idle_clients_hold_up_no_one_and_are_dropped(proxied):
    with contextlib.ExitStack() as stack:
        idle = [stack.enter_context(connection(port)) for port in [proxied.http_port, proxied.dicom_port] * 10]
        idle[-2].sendall(b"GET /dicomweb/stu")
        idle[-1].sendall(b"\x01\x00\x00")
        association = stack.enter_context(proxied.association())
        assert len(proxied.qido("studies")) == len(proxied.find("STUDY", {})[0]) == 4
        assert all(map(is_closed, idle))
        eventually(lambda: association.is_aborted)


def test_past_the_limit_of_connections_a_client_is_refused_at_once(faulty):
    with contextlib.ExitStack() as stack:
        associations = [stack.enter_context(faulty.association()) for _ in range(5)]
        assert [one.is_established for one in associations] == [True] * 4 + [False] and associations[-1].is_rejected
    waiting, statuses = [], []

    def hold_up(path, body, forward):
        waiting.append(path)
        eventually(lambda: statuses)

    faulty.proxy.fault = hold_up
    with contextlib.ExitStack() as stack:
        for _ in range(4):
            link = stack.enter_context(connection(faulty.http_port))
            link.sendall(b"GET /dicomweb/studies HTTP/1.1\r\nHost: localhost\r\nAccept: */*\r\n\r\n")
        eventually(lambda: len(waiting) == 4)
        statuses.append(stack.enter_context(connection(faulty.http_port)).recv(12))
    assert statuses == [b"HTTP/1.1 503"]
