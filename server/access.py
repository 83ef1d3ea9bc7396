"""Who may ask, and over what."""

import base64
import contextlib
import hmac
import ipaddress
import os
import socket
import ssl
import threading
from collections.abc import Iterator
from urllib.parse import urlsplit

from dicomseek.settings.errors import DicomseekError, UsageError
from dicomseek.settings.options import Settings

_LOOPBACK_NAMES = ("localhost", "127.0.0.1", "::1")


def _address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    address = ipaddress.ip_address(text)
    return getattr(address, "ipv4_mapped", None) or address


def _is_loopback(host: str) -> bool:
    try:
        return all(_address(str(found[4][0])).is_loopback for found in socket.getaddrinfo(host, None))
    except (OSError, UnicodeError):
        raise UsageError(f'The host "{host}" is not an address of this machine.') from None


class Access:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        try:
            self._networks = [ipaddress.ip_network(one, strict=False) for one in settings.allowed_addresses]
        except ValueError as error:
            raise UsageError(f"allowed_addresses: {error}.") from None
        self._hosts = {one.lower() for one in (*_LOOPBACK_NAMES, settings.host, *settings.allowed_hosts)}
        self._secrets = {f"Basic {user}".encode(): user.partition(":")[0] for user in settings.users}
        if settings.token:
            self._secrets[f"Bearer {settings.token}".encode()] = "token"
            self._secrets[f"Basic token:{settings.token}".encode()] = "token"
        self.is_local = _is_loopback(settings.host)
        if self.is_local or settings.allow_anonymous:
            return
        missing = ["a token or users for HTTP"] * (settings.http and not self._secrets)
        if settings.dicom and not (settings.allowed_ae_titles and self._networks):
            missing.append("allowed AE titles and addresses for DICOM")
        if missing:
            raise UsageError(
                f"Listening on {settings.host} would show patient data to the network. "
                f"Set {', and '.join(missing)}; or say that there are none with --allow-anonymous."
            )

    def allows_address(self, address: str) -> bool:
        return not self._networks or any(_address(address) in network for network in self._networks)

    def allows_host(self, header: str, own_address: str) -> bool:
        """A foreign name is how another site's page would reach a server on loopback (DNS rebinding)."""
        with contextlib.suppress(ValueError):
            name = urlsplit("//" + header).hostname
            return "@" not in header and name is not None and (name in self._hosts or name == own_address)
        return False

    def user_of(self, authorization: str) -> str | None:
        """Empty where no credentials are needed; None if they are, and these are not right."""
        if not self._secrets:
            return ""
        scheme, _, value = authorization.partition(" ")
        try:
            secret = base64.b64decode(value) if scheme.lower() == "basic" else value.strip().encode("latin_1")
        except ValueError:
            return None
        given = scheme.title().encode("latin_1", "replace") + b" " + secret
        return next(iter([user for known, user in self._secrets.items() if hmac.compare_digest(known, given)]), None)

    def challenge(self, path: str) -> str:
        """A browser can only answer Basic."""
        asks_basic = self._settings.users or not path.startswith("/dicomweb")
        return 'Basic realm="dicomseek", charset="UTF-8"' if asks_basic else 'Bearer realm="dicomseek"'


class Busy(Exception):
    """Too many retrievals are under way."""


class Downloads:
    """A quarter of a server's connections is kept for searches, however slow the downloads are."""

    def __init__(self, settings: Settings) -> None:
        self.most = max(settings.max_connections * 3 // 4, 1)
        self._free = threading.Semaphore(self.most)

    @contextlib.contextmanager
    def one_more(self) -> Iterator[None]:
        if not self._free.acquire(blocking=False):
            raise Busy(f"The limit of {self.most} retrievals at once is reached")
        try:
            yield
        finally:
            self._free.release()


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
