"""Kibana's import API, as its reference describes it."""

import base64
import contextlib
import email
import json
import ssl
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer


@contextlib.contextmanager
def kibana(user, password, certificate_and_key=None):
    class Import(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["content-length"]))
            status, answer = self.outcome(body)
            self.send_response(status)
            self.end_headers()
            self.wfile.write(json.dumps(answer).encode())

        def outcome(self, body):
            if self.headers["authorization"] != "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode():
                return 401, {"message": "Unauthorized"}
            path, _, query = self.path.partition("?")
            if not path.endswith("/api/saved_objects/_import") or "kbn-xsrf" not in self.headers:
                return 400, {"message": "Bad Request"}
            form = email.message_from_bytes(f"content-type: {self.headers['content-type']}\r\n\r\n".encode() + body)
            (file,) = form.get_payload()
            if file.get_param("name", header="content-disposition") != "file" or not file.get_filename().endswith(
                ".ndjson"
            ):
                return 400, {"message": "Invalid file extension"}
            objects = {one["id"]: one for one in map(json.loads, file.get_payload(decode=True).splitlines())}
            failed = [
                key for key in objects if key in server.broken or (key in server.objects and query != "overwrite=true")
            ]
            server.objects |= {key: one for key, one in objects.items() if key not in failed}
            errors = [{"id": key, "error": {"type": "conflict"}} for key in failed]
            return 200, {"success": not failed, "successCount": len(objects) - len(failed), "errors": errors}

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Import) as server:
        server.objects, server.broken, server.url = {}, set(), f"http://127.0.0.1:{server.server_port}"
        if certificate_and_key:
            tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            tls.load_cert_chain(*certificate_and_key)
            server.socket, server.url = tls.wrap_socket(server.socket, server_side=True), "https" + server.url[4:]
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield server
        server.shutdown()
