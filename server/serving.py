"""Starting both servers, and stopping them cleanly."""

import gc
import logging
import os
import signal
import ssl
import threading
from contextlib import ExitStack

import uvicorn

from dicomseek.backend import Backend
from dicomseek.retrieval import Retrieval
from dicomseek.retrieve import decoders
from dicomseek.server.access import Access
from dicomseek.server.dicomweb.addresses import BASE
from dicomseek.server.dimse.scp import DicomServer
from dicomseek.server.http import application
from dicomseek.server.http_connections import LimitedProtocol
from dicomseek.server.listening import listening_socket, tls_context
from dicomseek.server.records import Records
from dicomseek.settings.errors import EngineError, UsageError

log = logging.getLogger("dicomseek")

_SECONDS_TO_FINISH = 5
# A request that has been cut off needs a moment to notice, and to write its line in the audit log.
_SECONDS_TO_EXIT = _SECONDS_TO_FINISH + 2
# Headers are many small lists without cycles.
_NEW_OBJECTS_BETWEEN_COLLECTIONS = 10_000


def serve(backend: Backend) -> None:
    """Runs the servers until SIGTERM or SIGINT. The process then ends within seconds, by force if need be."""
    settings = backend.settings
    if not (settings.dicom or settings.http):
        raise UsageError("With both DICOM and HTTP off, there is nothing to serve.")
    if settings.destinations and not settings.retrieves:
        raise UsageError("A destination needs --retrieve or --retrieve-from.")
    access = Access(settings)
    access.check_is_restricted()
    tls = tls_context(settings)
    records = Records(settings.audit_log)
    if not access.is_local() and not tls:
        log.warning(
            "Patient data goes over the network unencrypted. Set tls_cert and tls_key, or use a proxy that has TLS."
        )
    backend.connect()  # It starts the local node, if that is ours to start.
    retrieval = Retrieval(backend)
    try:
        backend.check(warn=True)
        if settings.retrieves:
            retrieval.check_nothing_is_excluded()
    except EngineError as error:
        log.warning("%s Queries fail until that is mended.", error)
    if settings.serves_files and not decoders.are_installed():
        log.warning("%s", decoders.NOT_INSTALLED)
    host = f"[{settings.host}]" if ":" in settings.host else settings.host
    stop = threading.Event()
    with ExitStack() as running:
        running.callback(retrieval.decoders.close)
        if settings.http:
            listener = running.enter_context(listening_socket(settings.host, settings.http_port, "--http-port"))
            http = _http_server(retrieval, access, records, tls)
            thread = threading.Thread(target=http.run, args=([listener],))
            # It is told to stop first and waited for last, so that the two servers' seconds to finish run together.
            running.callback(_wait_for, thread)
        if settings.dicom:
            dicom = DicomServer(retrieval, access, records, tls if settings.dicom_tls else None)
            dicom_port = dicom.start()
            running.callback(dicom.stop, _SECONDS_TO_FINISH)
            log.info("C-FIND: %s at %s:%d", settings.ae_title, host, dicom_port)
            if settings.retrieves:
                titles = ", ".join(peer.title for peer in settings.destination_peers)
                usual = (
                    "those that the archive knows" if settings.relayed_to else "no one, until --destination is given"
                )
                log.info("C-GET too, and C-MOVE to %s", titles or usual)
        if settings.http:
            thread.start()
            running.callback(setattr, http, "should_exit", True)
            origin = f"{'https' if tls else 'http'}://{host}:{listener.getsockname()[1]}"
            log.info("Search page: %s/", origin)
            if settings.serves_files:
                log.info("WADO-RS: %s%s, and WADO-URI: %s/wado", origin, BASE, origin)
            log.info("QIDO-RS: %s%s", origin, BASE)
        gc.freeze()  # What has been loaded stays, so no collection need look at it again.
        gc.set_threshold(_NEW_OBJECTS_BETWEEN_COLLECTIONS)
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: stop.set())
        stop.wait()
        log.info("Stopping")
        last_resort = threading.Timer(_SECONDS_TO_EXIT, _exit_at_once)
        last_resort.daemon = True
        last_resort.start()


def _wait_for(thread: threading.Thread) -> None:
    if thread.is_alive():  # It has not been started if the DICOM port was in use.
        thread.join()


def _exit_at_once() -> None:
    """Python would wait for each thread that is still in a call to Elasticsearch, a mount or a decoder."""
    log.warning("Some requests have not ended in time, and may be missing from the audit log.")
    os._exit(0)


def _http_server(retrieval: Retrieval, access: Access, records: Records, tls: ssl.SSLContext | None) -> uvicorn.Server:
    settings = retrieval.backend.settings
    limits = {"max_connections": settings.max_connections, "idle_seconds": settings.idle_seconds}
    config = uvicorn.Config(
        application(retrieval, access, records),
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
