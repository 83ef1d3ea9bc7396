"""Reading PDUs and messages from a socket (PS3.8 9.3), fragment by fragment."""

import contextlib
import socket
import struct
from collections import deque
from collections.abc import Iterator

from dicomseek.server.dimse.messages import COMMAND, DATA_SET, LAST, P_DATA_TF, Command, fields_of

HEAD = struct.Struct(">BxL")
_FRAGMENT = struct.Struct(">LBB")
_LENGTH_FIELD = 4
_LONGEST_PDU = 16 << 20


class PeerFailed(Exception):
    """The association cannot be had, or is over."""


def acknowledge_at_once(connection: socket.socket) -> None:
    """Turns off delayed acknowledgements. DCMTK writes a message in parts, and would wait 40 ms after the first."""
    if hasattr(socket, "TCP_QUICKACK"):
        with contextlib.suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)


class Wire:
    def __init__(self, connection: socket.socket, peer: str) -> None:
        self._socket = connection
        self._peer = peer
        self.fragments: deque[tuple[int, int, bytes]] = deque()
        """Those that have been read and not taken, each with its context and its flags."""

    def command(self) -> tuple[int, Command]:
        """Returns the next command's context and the command. If it has a data set, that must be read next."""
        self._fill()
        context_id = self.fragments[0][0]
        with failing(self._peer):
            return context_id, fields_of(b"".join(self._until_the_last(COMMAND)))

    def data_set(self) -> Iterator[bytes]:
        return self._until_the_last(DATA_SET)

    def pdu(self) -> tuple[int, bytes]:
        kind, length = HEAD.unpack(self._exactly(HEAD.size))
        if length > _LONGEST_PDU:
            raise PeerFailed(f"{self._peer} does not speak DICOM")
        return kind, self._exactly(length)

    def _until_the_last(self, kind: int) -> Iterator[bytes]:
        while True:
            self._fill()
            _, flags, data = self.fragments.popleft()
            if flags & COMMAND != kind:
                raise PeerFailed(f"{self._peer} sent a message out of order")
            yield data
            if flags & LAST:
                return

    def _fill(self) -> None:
        while not self.fragments:
            with failing(self._peer):
                (kind, data) = self.pdu()
                at = 0
                if kind != P_DATA_TF:
                    raise PeerFailed(f"{self._peer} ended the association")
                while at < len(data):
                    length, context_id, flags = _FRAGMENT.unpack_from(data, at)
                    end = at + _LENGTH_FIELD + length
                    self.fragments.append((context_id, flags, data[at + _FRAGMENT.size : end]))
                    at = end

    def _exactly(self, count: int) -> bytes:
        data = bytearray()
        while len(data) < count:
            acknowledge_at_once(self._socket)
            if not (more := self._socket.recv(count - len(data))):
                raise PeerFailed(f"{self._peer} closed the connection")
            data += more
        return bytes(data)


@contextlib.contextmanager
def failing(peer: str) -> Iterator[None]:
    """Turns errors of the socket and of parsing into PeerFailed."""
    try:
        yield
    except OSError as error:
        raise PeerFailed(f"{peer} cannot be reached: {error.strerror or error}") from None
    except (ValueError, LookupError, struct.error):
        raise PeerFailed(f"{peer} does not speak DICOM") from None
