"""The HTTP application: DICOMweb, the search page, health and metrics, behind the access rules."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.datastructures import Headers
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route, Router
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from dicomseek.retrieval import Retrieval
from dicomseek.server.access import Access
from dicomseek.server.dicomweb.qido import Qido
from dicomseek.server.dicomweb.wado import Wado
from dicomseek.server.page.routes import Page
from dicomseek.server.records import Records
from dicomseek.server.run_metrics import RunMetrics
from dicomseek.server.streaming import query_of
from dicomseek.settings.errors import EngineError

_OPEN_TO_ALL = ("/health", "/ready")
_POLICY = (
    b"default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    b"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)
_ON_EVERY_RESPONSE = [
    (b"cache-control", b"no-store"),
    (b"x-content-type-options", b"nosniff"),
    (b"content-security-policy", _POLICY),
    (b"referrer-policy", b"no-referrer"),
]


def application(retrieval: Retrieval, access: Access, records: Records) -> ASGIApp:
    backend = retrieval.backend
    records.registry.register(RunMetrics(backend))

    async def health(_: Request) -> Response:
        return PlainTextResponse("ok\n")

    def ready(_: Request) -> Response:
        with contextlib.suppress(EngineError):
            backend.reader().without_retries().check_ready()
            return PlainTextResponse("ready\n")
        return PlainTextResponse("The engine or the index is not there.\n", 503)

    def metrics(_: Request) -> Response:
        return Response(generate_latest(records.registry), media_type=CONTENT_TYPE_LATEST)

    threads = ThreadPoolExecutor(backend.settings.max_connections, "search")
    routes = [
        *Qido(backend, records, threads).routes(),
        *(Wado(retrieval, records).routes() if backend.settings.serves_files else ()),
        *Page(backend, records, threads).routes(),
        Route("/health", health),
        Route("/ready", ready),
        Route("/metrics", metrics),
    ]
    app = _authenticated(Router(routes, redirect_slashes=False), access, records)
    if origins := [origin.rstrip("/") for origin in backend.settings.cors_origins]:
        exposed = ["Warning", "X-Total-Count"]
        app = CORSMiddleware(app, origins, allow_headers=["*"], allow_credentials=True, expose_headers=exposed)
    return _for_our_hosts(app, access)


def _authenticated(app: ASGIApp, access: Access, records: Records) -> ASGIApp:
    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        user = "" if scope["path"] in _OPEN_TO_ALL else access.user_of(Headers(scope=scope).get("authorization", ""))
        if user is not None:
            scope["user"] = user
            return await app(scope, receive, send)
        query = query_of("HTTP", Request(scope))
        query.outcome = "denied"
        records.finish(query)
        refusal = PlainTextResponse(
            "Credentials are needed.\n", 401, {"www-authenticate": access.challenge(scope["path"])}
        )
        return await refusal(scope, receive, send)

    return guarded


def _for_our_hosts(app: ASGIApp, access: Access) -> ASGIApp:
    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        async def sending(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *_ON_EVERY_RESPONSE]
            await send(message)

        hosts = Headers(scope=scope).getlist("host")
        if len(hosts) == 1 and access.allows_host(hosts[0], scope["server"][0]):
            return await app(scope, receive, sending)
        refusal = PlainTextResponse(
            "This is not a name of this server. If it should be, add it to allowed_hosts.\n", 400
        )
        return await refusal(scope, receive, sending)

    return guarded
