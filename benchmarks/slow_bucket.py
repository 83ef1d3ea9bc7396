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
folder, seconds = Path(sys.argv[1]), float(sys.argv[2]) / 1000
sizes = {str(path.relative_to(folder)): path.stat().st_size for path in sorted(folder.rglob("*")) if path.is_file()}
entries = [_ENTRY.format(*one) for one in sizes.items()]


def answer(request: str) -> bytes:
    target, status, headers = urlsplit(request.split()[1]), "200 OK", ""
    if asked := parse_qs(target.query):
        start = int(asked.get("continuation-token", ["0"])[0])
        end = start + int(asked["max-keys"][0])
        more = f"<IsTruncated>true</IsTruncated><NextContinuationToken>{end}</NextContinuationToken>" * (
            end < len(entries)
        )
        body = f"<ListBucketResult>{more}{''.join(entries[start:end])}</ListBucketResult>".encode()
    else:
        key, (first, last) = (
            unquote(target.path.split("/", 2)[2]),
            map(int, re.findall(r"bytes=(\d+)-(\d+)", request)[0]),
        )
        body = os.pread(file := os.open(f"{folder}/{key}", os.O_RDONLY), last + 1 - first, first)
        os.close(file)
        status, headers = (
            "206 Partial",
            f"Content-Range: bytes {first}-{first + len(body) - 1}/{sizes[key]}\r\n{_OF_AN_OBJECT}",
        )
    return f"HTTP/1.1 {status}\r\n{headers}Content-Length: {len(body)}\r\n\r\n".encode() + body


class Store(asyncio.Protocol):
    def connection_made(self, transport) -> None:
        self._transport, self._received = transport, b""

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
