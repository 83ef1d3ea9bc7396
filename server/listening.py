"""The sockets that the servers listen on, and their TLS."""

import os
import socket
import ssl

from dicomseek.settings.errors import DicomseekError, UsageError
from dicomseek.settings.options import Settings


def tls_context(settings: Settings) -> ssl.SSLContext | None:
    if not settings.tls_cert:
        if settings.tls_key or settings.tls_client_ca:
            raise UsageError("tls_key and tls_client_ca need tls_cert.")
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    try:
        context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
        if settings.tls_client_ca:
            context.load_verify_locations(settings.tls_client_ca)
            context.verify_mode = ssl.CERT_REQUIRED
    except OSError as error:
        raise UsageError(
            f"The TLS certificate, key or CA cannot be used: {error.strerror}. They must be PEM files."
        ) from None
    return context


def listening_socket(host: str, port: int, flag: str) -> socket.socket:
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        return socket.create_server(address[:2], family=family, backlog=256)
    except OSError as error:
        raise cannot_listen(host, port, flag, error) from None


def cannot_listen(host: str, port: int, flag: str, error: OSError) -> Exception:
    return DicomseekError(
        f"Cannot listen on {host} port {port}: {os.strerror(error.errno or 0)}. See --host and {flag}."
    )
