"""Starting both servers, and stopping them cleanly."""

import gc
import logging
import signal
import ssl
import threading
from contextlib import ExitStack

import uvicorn

from dicomseek.backend import Backend
from dicomseek.indexer.upkeep import catalog
from dicomseek.server.access import Access, listening_socket, tls_context
from dicomseek.server.dicomweb.qido import BASE
from dicomseek.server.dimse.scp import DicomServer
from dicomseek.server.http import application
from dicomseek.server.http_connections import LimitedProtocol
from dicomseek.server.records import Records
from dicomseek.settings.errors import EngineError, UsageError

log = logging.getLogger("dicomseek")

_SECONDS_TO_FINISH = 5


def serve(backend: Backend) -> None:
    """Returns after SIGTERM or SIGINT."""
    settings = backend.settings
    if not (settings.dicom or settings.http):
        raise UsageError("With both DICOM and HTTP off, there is nothing to serve.")
    access, tls, records = Access(settings), tls_context(settings), Records(settings.audit_log)
    if not access.is_local and not tls:
        log.warning(
            "Patient data goes over the network unencrypted. Set tls_cert and tls_key, or use a proxy that has TLS."
        )
    engine = backend.engine  # It starts the local node, if that is ours to start.
    try:
        catalog.describe(engine, backend.indices)
    except EngineError as error:
        log.warning("%s Queries fail until that is mended.", error)
    host = f"[{settings.host}]" if ":" in settings.host else settings.host
    stop = threading.Event()
    with ExitStack() as running:
        if settings.http:
            listener = running.enter_context(listening_socket(settings.host, settings.http_port, "--http-port"))
            http = _http_server(backend, access, records, tls)
        if settings.dicom:
            dicom = DicomServer(backend, access, records, tls if settings.dicom_tls else None)
            dicom.start()
            running.callback(dicom.stop)
            log.info("C-FIND: %s at %s:%d", settings.ae_title, host, dicom.port)
        if settings.http:
            thread = threading.Thread(target=http.run, args=([listener],))
            thread.start()
            running.callback(thread.join)
            running.callback(setattr, http, "should_exit", True)
            origin = f"{'https' if tls else 'http'}://{host}:{listener.getsockname()[1]}"
            log.info("Search page: %s/", origin)
            log.info("QIDO-RS: %s%s", origin, BASE)
        gc.freeze()  # What has been loaded stays, so no collection need look at it again.
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: stop.set())
        stop.wait()
        log.info("Stopping")


def _http_server(backend: Backend, access: Access, records: Records, tls: ssl.SSLContext | None) -> uvicorn.Server:
    settings = backend.settings
    limits = {"max_connections": settings.max_connections, "idle_seconds": settings.idle_seconds}
    config = uvicorn.Config(
        application(backend, access, records),
        http=type("Protocol", (LimitedProtocol,), limits),
        ws="none",
        lifespan="off",
        # Its access log would show the keys, and so would a traceback.
        access_log=False,
        log_config=None,
        log_level="critical",
        server_header=False,
        proxy_headers=False,
        timeout_keep_alive=settings.idle_seconds,
        timeout_graceful_shutdown=_SECONDS_TO_FINISH,
    )
    config.load()
    config.ssl = tls
    return uvicorn.Server(config)
