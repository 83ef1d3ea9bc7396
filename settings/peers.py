"""Other DICOM nodes, as an operator names them."""

import re
from typing import NamedTuple

from dicomseek.settings.errors import UsageError

_PEER = re.compile(
    r"\s*(?P<title>[ -\[\]-~]{1,16}?) *@\s*(?:\[(?P<ipv6>[0-9A-Fa-f:.]+)\]|(?P<host>[\w.-]+)):(?P<port>[0-9]{1,5})\s*",
    re.ASCII,
)
_HIGHEST_PORT = 65535


class Peer(NamedTuple):
    title: str
    host: str
    port: int


def peer_of(text: str, what: str) -> Peer:
    """Parse AE@HOST:PORT. `what` names the setting in the error."""
    found = _PEER.fullmatch(text)
    if not found or not found["title"].strip() or not 1 <= int(found["port"]) <= _HIGHEST_PORT:
        raise UsageError(f"{what} must be of the form AE@HOST:PORT, such as VIEWER@10.1.0.7:11112.")
    return Peer(found["title"], found["ipv6"] or found["host"], int(found["port"]))
