"""Who may ask: addresses, host names and credentials."""

import base64
import contextlib
import hmac
import ipaddress
import socket
from urllib.parse import urlsplit

from dicomseek.settings.errors import UsageError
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
            self._networks = [ipaddress.ip_network(text, strict=False) for text in settings.allowed_addresses]
        except ValueError as error:
            raise UsageError(f"allowed_addresses: {error}.") from None
        self._hosts = {host.lower() for host in (*_LOOPBACK_NAMES, settings.host, *settings.allowed_hosts)}
        self._secrets = {f"Basic {user}".encode(): user.partition(":")[0] for user in settings.users}
        if settings.token:
            self._secrets[f"Bearer {settings.token}".encode()] = "token"
            self._secrets[f"Basic token:{settings.token}".encode()] = "token"

    def is_local(self) -> bool:
        """Returns whether only this machine can reach the host that we listen on."""
        return _is_loopback(self._settings.host)

    def check_is_restricted(self) -> None:
        """Refuses settings that would let anyone on the network ask, unless they allow that expressly."""
        settings = self._settings
        if self.is_local() or settings.allow_anonymous:
            return
        missing = []
        if settings.http and not self._secrets:
            missing.append("a token or users for HTTP")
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
        """Returns whether a Host header names us. By DNS rebinding, another site's page could reach us otherwise."""
        with contextlib.suppress(ValueError):
            name = urlsplit("//" + header).hostname
            return "@" not in header and name is not None and (name in self._hosts or name == own_address)
        return False

    def user_of(self, authorization: str) -> str | None:
        """Returns the user's name, or None if the credentials are wrong. It is empty where none are needed."""
        if not self._secrets:
            return ""
        scheme, _, value = authorization.partition(" ")
        try:
            secret = base64.b64decode(value) if scheme.lower() == "basic" else value.strip().encode("latin_1")
        except ValueError:
            return None
        given = scheme.title().encode("latin_1", "replace") + b" " + secret
        # Every secret is compared, so that the time taken tells nothing.
        users = [user for known, user in self._secrets.items() if hmac.compare_digest(known, given)]
        return users[0] if users else None

    def challenge(self, path: str) -> str:
        """Returns the WWW-Authenticate header. The page asks for Basic, as a browser can answer nothing else."""
        asks_basic = self._settings.users or not path.startswith("/dicomweb")
        return 'Basic realm="dicomseek", charset="UTF-8"' if asks_basic else 'Bearer realm="dicomseek"'
