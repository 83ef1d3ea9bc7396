"""As little of S3, Google and Azure as indexing needs, with the faults that a test asks for."""

import gzip
import json
import threading
from contextlib import contextmanager, suppress

from werkzeug import Request, Response
from werkzeug.serving import WSGIRequestHandler, make_server

from dicomseek.sources.buckets.objects import Objects
from dicomseek.sources.files import Files
from dicomseek.sources.load import Limit

PAGE = 2
DATE = "Mon, 01 Jan 2024 00:00:00 GMT"


class MockStore:
    def __init__(self):
        self.objects = {}
        self.faults = set()
        self.asked = []
        self.is_refusing = False

    def __call__(self, environ, respond):
        request = Request(environ)
        self.asked.append(request)
        return self.answer(request)(environ, respond)

    def answer(self, request):
        if self.is_refusing:
            return Response(status=403)
        if request.path == "/token":
            request.get_data()
            return Response(json.dumps({"access_token": "exchanged", "expires_in": 3600}))
        if "requester pays" in self.faults and request.headers.get("x-amz-request-payer") != "requester":
            return Response(status=403)
        if key := request.path.partition("/scans")[2].removeprefix("/"):
            return self.content(request, key)
        if "no listing" in self.faults:
            return Response("<Error><Code>AccessDenied</Code></Error>", 403)
        return self.listing(request.args)

    def listing(self, asked):
        keys = sorted(key for key in self.objects if key.startswith(asked.get("prefix", "")))
        if "unsorted" in self.faults:
            keys.reverse()
        is_azure = "comp" in asked
        token = asked.get("marker" if is_azure else "continuation-token")
        start = 0
        if token and "token ignored" not in self.faults:
            start = int(token.partition("-")[0])
        for name in ("start-after", "marker"):
            if name in asked and not is_azure and f"{name} ignored" not in self.faults:
                start = sum(key <= asked[name] for key in keys)
        end = start + PAGE
        if start and "login page" in self.faults:
            return Response("<html><body>Please log in</body></html>")
        if start and "cut off" in self.faults:
            return Response("<ListBucketResult><Contents>")
        is_empty_once = "empty page" in self.faults and not (token or "").endswith("-again")
        if is_empty_once or "all empty" in self.faults or (start and "rest empty" in self.faults):
            end = start
        next_token = f"{end}-again" if is_empty_once else str(end)
        if "fresh tokens" in self.faults:
            next_token += f"-{len(self.asked)}"
        if "token repeats" in self.faults:
            next_token = str(PAGE)
        is_truncated = end < len(keys)
        if not is_truncated or "no token" in self.faults or not (is_azure or "list-type" in asked):
            next_token = ""
        if is_azure:
            return self.azure_page(keys[start:end], next_token)
        return self.s3_page(keys[start:end], is_truncated, next_token)

    def s3_page(self, keys, is_truncated, token):
        body = f"<IsTruncated>{str(is_truncated).lower()}</IsTruncated>"
        if token:
            body += f"<NextContinuationToken>{token}</NextContinuationToken>"
        for key in keys:
            body += f"<Contents><Key>{key}</Key><Size>{len(self.objects[key])}</Size><ETag>1</ETag>"
            body += "<LastModified>2024-01-01T00:00:00Z</LastModified></Contents>"
        return Response(f"<ListBucketResult>{body}</ListBucketResult>")

    def azure_page(self, keys, marker):
        body = ""
        for key in keys:
            body += f"<Blob><Name>{key}</Name><Properties><Last-Modified>{DATE}</Last-Modified><Etag>1</Etag>"
            body += f"<Content-Length>{len(self.objects[key])}</Content-Length><Content-Type>a/b</Content-Type>"
            body += "</Properties></Blob>"
        return Response(
            f"<EnumerationResults><Blobs>{body}</Blobs><NextMarker>{marker}</NextMarker></EnumerationResults>"
        )

    def content(self, request, key):
        if key not in self.objects:
            return Response(status=404)
        data = self.objects[key]
        headers = {"ETag": "1", "Last-Modified": DATE}
        if "gzip" in self.faults:
            headers |= {"x-goog-stored-content-encoding": "gzip", "x-goog-stored-content-length": len(data)}
            if "always inflated" in self.faults or "gzip" not in request.headers.get("Accept-Encoding", ""):
                return Response(iter([gzip.decompress(data)]), headers=headers)
            headers["Content-Encoding"] = "gzip"
        if not request.range or "range ignored" in self.faults:
            return Response(data, headers=headers)
        start, end = request.range.range_for_length(len(data))
        if "short range" in self.faults:
            end = min(end, start + 10_000)
        if "late range" in self.faults:
            start += 1
        headers["Content-Range"] = f"bytes {start}-{end - 1}/{len(data)}"
        if "short body" in self.faults:
            end = min(end, start + 10_000)
        if "no body" in self.faults:
            end = start
        return Response(data[start:end], 206, headers)


class Quiet(WSGIRequestHandler):
    def log(self, *arguments):
        pass

    def handle(self):
        with suppress(OSError):  # A client that has what it needs hangs up.
            super().handle()


@contextmanager
def running(store, certificate_and_key=None):
    server = make_server("127.0.0.1", 0, store, True, request_handler=Quiet, ssl_context=certificate_and_key)
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    store.host = f"127.0.0.1:{server.port}"
    store.url = f"{'https' if certificate_and_key else 'http'}://{store.host}"
    try:
        yield store
    finally:
        server.shutdown()


def listed(url):
    """Returns the source of a URL, what it lists, and what opens that."""
    files = Files()
    source = Objects(url, files.buckets, files, Limit(4))
    return source, list(source.entries()), files


def read(url, start=0):
    """Returns the bytes of the one object that is listed under a URL."""
    _, (entry,), files = listed(url)
    with files.open(entry, start) as opened:
        return opened.stream.read(entry.size)
