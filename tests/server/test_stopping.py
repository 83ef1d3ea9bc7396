"""SIGTERM ends the server, whatever its requests are waiting for."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.proxy import DROP, FaultyProxy
from tests.server.running import eventually, serving


@pytest.mark.long
def test_sigterm_does_not_wait_for_an_engine_that_never_answers(served, address):
    held = set()
    is_over = threading.Event()

    def hold(path, body, forward):
        searches = [name for name in ("ByWeb", "ByDicom") if name.encode() in body]
        if not searches:
            return None
        held.update(searches)
        is_over.wait()
        return DROP

    with (
        ThreadPoolExecutor() as clients,
        FaultyProxy(address) as proxy,
        serving(served.name, "--url", proxy.url) as server,
    ):
        proxy.fault = hold
        try:
            clients.submit(server.get, "/dicomweb/studies?AccessionNumber=ByWeb")
            clients.submit(server.find, "STUDY", {"AccessionNumber": "ByDicom"})
            eventually(lambda: len(held) == 2)
            server.process.send_signal(signal.SIGTERM)
            assert server.process.wait(30) == 0
            assert "have not ended in time" in server.log
        finally:
            is_over.set()
