"""From settings to an engine."""

from functools import partial
from typing import TYPE_CHECKING, Any

from dicomseek.engine.client import Engine
from dicomseek.engine.transports import Address, ClientTransport, Opener, Unreachable, open_transport
from dicomseek.settings.options import Settings

if TYPE_CHECKING:
    from elasticsearch import Elasticsearch


def connect(settings: Settings, client: "Elasticsearch | None" = None) -> Engine:
    """The caller's client, else the cluster at the URL, else the local node, which is started if need be."""
    if client is not None:
        return Engine(ClientTransport(client))
    if settings.url:
        return Engine(open_transport(Address.of_cluster(settings)))
    return Engine(_LocalTransport(settings))


def needs_a_start(settings: Settings) -> bool:
    """Whether connecting without a client would have to start the local node."""
    from dicomseek.engine.local.node import LocalNode

    return not settings.url and LocalNode(settings).address() is None


class _LocalTransport:
    """Follows the local node when it comes back on another port."""

    def __init__(self, settings: Settings, address: Address | None = None) -> None:
        from dicomseek.engine.local.node import LocalNode

        self._settings = settings
        self._node = LocalNode(settings)
        self._address = address or self._node.start()
        self._transport = open_transport(self._address)

    def send(self, method: str, target: str, body: bytes | None, content_type: str) -> tuple[int, Any]:
        try:
            return self._transport.send(method, target, body, content_type)
        except Unreachable:
            if (address := self._node.address()) is None:
                raise Unreachable("The local engine has stopped. Start it with: dicomseek engine start") from None
            if address != self._address:
                self._address = address
                self._transport = open_transport(address)
            raise

    def opener(self) -> Opener:
        return partial(_LocalTransport, self._settings, self._address)

    def close(self) -> None:
        self._transport.close()
