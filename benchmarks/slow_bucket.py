"""python -m benchmarks.slow_bucket FOLDER MILLISECONDS PORT: as little of S3 as indexing needs, with a delay.

moto would take several times the indexer's processor time, on the same two cores.
"""

import asyncio
import os
import re
import sys
from pathlib import Path
from urllib.parse import parse_qs, unquote, urlsplit

import uvloop

_ENTRY = (
    "<Contents><Key>{}</Key><Size>{}</Size><ETag>1</ETag><LastModified>2024-01-01T00:00:00Z</LastModified></Contents>"
)
_OF_AN_OBJECT = "ETag: 1\r\nLast-Modified: Mon, 01 Jan 2024 00:00:00 GMT\r\n"
folder = Path(sys.argv[1])
seconds = float(sys.argv[2]) / 1000
sizes = {str(path.relative_to(folder)): path.stat().st_size for path in sorted(folder.rglob("*")) if path.is_file()}
entries = [_ENTRY.format(key, size) for key, size in sizes.items()]


def answer(request: str) -> bytes:
    target = urlsplit(request.split()[1])
    status = "200 OK"
    headers = ""
    if asked := parse_qs(target.query):
        start = int(asked.get("continuation-token", ["0"])[0])
        end = start + int(asked["max-keys"][0])
        more = ""
        if end < len(entries):
            more = f"<IsTruncated>true</IsTruncated><NextContinuationToken>{end}</NextContinuationToken>"
        body = f"<ListBucketResult>{more}{''.join(entries[start:end])}</ListBucketResult>".encode()
    else:
        key = unquote(target.path.split("/", 2)[2])
        first, last = map(int, re.findall(r"bytes=(\d+)-(\d+)", request)[0])
        file = os.open(f"{folder}/{key}", os.O_RDONLY)
        body = os.pread(file, last + 1 - first, first)
        os.close(file)
        status = "206 Partial"
        headers = f"Content-Range: bytes {first}-{first + len(body) - 1}/{sizes[key]}\r\n{_OF_AN_OBJECT}"
    return f"HTTP/1.1 {status}\r\n{headers}Content-Length: {len(body)}\r\n\r\n".encode() + body


class Store(asyncio.Protocol):
    def connection_made(self, transport) -> None:
        self._transport = transport
        self._received = b""

    def data_received(self, data: bytes) -> None:
        self._received += data
        if self._received.endswith(b"\r\n\r\n"):
            asyncio.get_running_loop().call_later(seconds, self._transport.write, answer(self._received.decode()))
            self._received = b""


async def serve() -> None:
    server = await asyncio.get_running_loop().create_server(Store, "127.0.0.1", int(sys.argv[3]), backlog=512)
    print("listening", flush=True)
    await server.serve_forever()


uvloop.run(serve())
