"""A proxy in front of the real node, which fails when a test tells it to."""

import http.client
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

DROP = object()


class FaultyProxy:
    """`fault(path, body, forward)` returns None to pass a request on, (status, answer) to answer it, or DROP."""

    def __init__(self, address):
        self.fault = None
        self.paths = []
        proxy, node = self, address.urls[0].removeprefix("http://")

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"
            wbufsize = -1

            def forward(self, body):
                connection = http.client.HTTPConnection(node)
                headers = {"content-type": self.headers["content-type"]} | address.headers()
                connection.request(self.command, self.path, body, headers)
                response = connection.getresponse()
                answer = response.status, json.loads(response.read())
                connection.close()
                return answer

            def answer(self):
                body = self.rfile.read(int(self.headers.get("content-length", 0)))
                proxy.paths.append(f"{self.command} {self.path}")
                outcome = (proxy.fault and proxy.fault(self.path, body, self.forward)) or self.forward(body)
                if outcome is DROP:
                    self.close_connection = True
                    return
                encoded = json.dumps(outcome[1]).encode()
                self.send_response(outcome[0])
                self.send_header("content-length", str(len(encoded)))
                self.end_headers()
                self.wfile.write(encoded)

            do_GET = do_POST = do_PUT = do_DELETE = answer

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.handle_error = lambda *_: None  # A client that was killed.
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()
