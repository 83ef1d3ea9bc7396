"""Other DICOM nodes, as an operator names them."""

import re
from typing import NamedTuple

from dicomseek.settings.errors import UsageError

_PEER = re.compile(r"\s*([ -\[\]-~]{1,16}?) *@\s*(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]+)):([0-9]{1,5})\s*", re.ASCII)


class Peer(NamedTuple):
    title: str
    host: str
    port: int


def peer_of(text: str, what: str) -> Peer:
    found = _PEER.fullmatch(text)
    if not found or not found[1].strip() or not 0 < int(found[4]) < 65536:
        raise UsageError(f"{what} must be of the form AE@HOST:PORT, such as VIEWER@10.1.0.7:11112.")
    return Peer(found[1], found[2] or found[3], int(found[4]))
