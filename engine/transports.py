"""Carrying one request to Elasticsearch."""

import base64
import logging
import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable
from urllib.parse import unquote, urlsplit

import orjson

from dicomseek.engine.plain_http import PlainHttp
from dicomseek.settings.errors import EngineError, UsageError
from dicomseek.settings.options import Settings

if TYPE_CHECKING:
    from elasticsearch import Elasticsearch

TIMEOUT = 300
WRITES = "application/x-ndjson"
"""The content type of bulk requests. No transport repeats one by itself, since a writer has to know of that."""


class Unreachable(EngineError):
    """No answer came, and one may come if the request is repeated."""


class Transport(Protocol):
    def send(self, method: str, target: str, body: bytes | None, content_type: str) -> tuple[int, Any]:
        """The status and the decoded answer."""

    def close(self) -> None: ...


Opener = Callable[[], Transport]
"""Opens a transport. It can be pickled, and called in another process."""


@runtime_checkable
class Portable(Protocol):
    """A transport whose engine another process can reach too."""

    def opener(self) -> Opener: ...


@dataclass(frozen=True, slots=True)
class Address:
    urls: list[str]
    """Without credentials, so that they can be shown."""
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    api_key: str | None = field(default=None, repr=False)
    ca_cert: str | None = None

    @classmethod
    def of_cluster(cls, settings: Settings) -> "Address":
        urls = []
        username = settings.username
        password = settings.password
        for url in (settings.url or "").split(","):
            try:
                parts = urlsplit(url.strip())
                if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0 or "@" in parts.path:
                    raise ValueError
            except ValueError:
                # Not quoted: it may hold a password.
                raise UsageError(
                    "The URL is not of the form https://host:9200. Separate several with commas."
                ) from None
            urls.append(f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/')}")
            username = unquote(parts.username or "") or username
            password = unquote(parts.password or "") or password
        if settings.ca_cert and not os.path.isfile(settings.ca_cert):
            raise UsageError(f"The CA certificate {settings.ca_cert} is not a file.")
        if settings.api_key and not (settings.api_key.strip().isprintable() and settings.api_key.isascii()):
            raise UsageError("The API key holds characters that no API key has.")
        return cls(urls, username, password, settings.api_key, settings.ca_cert)

    def headers(self) -> dict[str, str]:
        if key := (self.api_key or "").strip():
            return {"authorization": "ApiKey " + (base64.b64encode(key.encode()).decode() if ":" in key else key)}
        if self.password:
            return {"authorization": "Basic " + base64.b64encode(f"{self.username}:{self.password}".encode()).decode()}
        return {}


def open_transport(address: Address) -> Transport:
    plain = len(address.urls) == 1 and address.urls[0].startswith("http:")
    return PlainTransport(address) if plain else ClusterTransport(address)


class PlainTransport:
    def __init__(self, address: Address) -> None:
        self._address = address
        (self._url,) = address.urls
        self._http = PlainHttp(self._url, {"accept": "application/json"} | address.headers(), TIMEOUT)

    def send(self, method: str, target: str, body: bytes | None, content_type: str) -> tuple[int, Any]:
        try:
            status, answer = self._http.send(
                method, target, body or b"", content_type, may_repeat=content_type != WRITES
            )
        except OSError as error:
            cause = error.strerror or type(error).__name__
            raise Unreachable(f"Elasticsearch at {self._url} does not answer ({cause}).") from None
        except ValueError:
            raise EngineError(f"What answers at {self._url} does not speak HTTP. Is it https?") from None
        try:
            return status, orjson.loads(answer)
        except orjson.JSONDecodeError:
            return status, None

    def opener(self) -> Opener:
        return partial(PlainTransport, self._address)

    def close(self) -> None:
        self._http.close()


class ClusterTransport:
    """Elastic's transport, which has TLS and spreads requests over the nodes that answer.

    It is used without the client around it, whose version 9 does not talk to a server of version 8.
    """

    def __init__(self, address: Address) -> None:
        from elastic_transport import Transport
        from elastic_transport.client_utils import url_to_node_config

        logging.getLogger("elastic_transport").setLevel(logging.ERROR)
        nodes = [
            url_to_node_config(url, use_default_ports_for_scheme=True).replace(
                headers=address.headers(),
                request_timeout=TIMEOUT,
                connections_per_node=32,
                ca_certs=address.ca_cert if url.startswith("https") else None,
            )
            for url in address.urls
        ]
        self._address = address
        self._where = ", ".join(address.urls)
        try:
            self._transport = Transport(nodes, max_retries=len(nodes) - 1, retry_on_status=())
        except (ValueError, OSError) as error:
            raise UsageError(f"The URL or the CA certificate cannot be used: {error}") from None

    def send(self, method: str, target: str, body: bytes | None, content_type: str) -> tuple[int, Any]:
        def perform() -> tuple[int, Any]:
            headers = {"accept": "application/json", "content-type": content_type}
            retries = 0 if content_type == WRITES else self._transport.max_retries
            meta, answer = self._transport.perform_request(
                method, target, body=body, headers=headers, max_retries=retries
            )
            return meta.status, answer

        return _with_our_errors(perform, self._where)

    def opener(self) -> Opener:
        return partial(ClusterTransport, self._address)

    def close(self) -> None:
        self._transport.close()


class ClientTransport:
    """The caller's own client, which stays theirs to close."""

    def __init__(self, client: "Elasticsearch") -> None:
        self._client = client.options(request_timeout=TIMEOUT)
        self._client_for_writes = self._client.options(max_retries=0)

    def send(self, method: str, target: str, body: bytes | None, content_type: str) -> tuple[int, Any]:
        from elasticsearch import ApiError, ElasticsearchWarning

        def perform() -> tuple[int, Any]:
            headers = {"accept": "application/json", "content-type": content_type}
            client = self._client_for_writes if content_type == WRITES else self._client
            try:
                with warnings.catch_warnings(category=ElasticsearchWarning, action="ignore"):
                    response = client.perform_request(method, target, body=body, headers=headers)
            except ApiError as error:
                return error.meta.status, error.body
            return response.meta.status, response.body

        return _with_our_errors(perform, "the client's address")

    def close(self) -> None:
        pass


def _with_our_errors(perform: Callable[[], tuple[int, Any]], where: str) -> tuple[int, Any]:
    from elastic_transport import SerializationError, TlsError, TransportError

    try:
        return perform()
    except TlsError as error:
        cause = error.errors[0] if error.errors else error.message
        raise EngineError(
            f"TLS to Elasticsearch at {where} failed: {cause}. If it has its own CA, give --ca-cert."
        ) from None
    except SerializationError:
        raise EngineError(f"What answers at {where} is not Elasticsearch.") from None
    except TransportError as error:
        raise Unreachable(f"Elasticsearch at {where} does not answer ({type(error).__name__}).") from None
