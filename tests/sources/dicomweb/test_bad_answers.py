"""Answers that cannot be parsed or followed are blamed on the server."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from dicomseek import DicomseekError
from dicomseek.settings.options import Settings
from dicomseek.sources.dicomweb.archive import DicomWebArchive
from dicomseek.sources.interface import Entry


@contextmanager
def archive_that_answers(body, location=None):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(302 if location else 200)
            if location:
                self.send_header("Location", location)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield DicomWebArchive(f"http://127.0.0.1:{server.server_port}", Settings())
        finally:
            server.shutdown()


@pytest.mark.parametrize(
    ("body", "location", "cause"),
    [
        (b"<html>", None, "the answer is not DICOM JSON"),
        (b"{}", None, "the answer is not DICOM JSON"),
        (b"", "http://[", "the server redirects to a malformed URL"),
    ],
)
def test_a_listing_and_a_check_for_pruning_name_the_cause(body, location, cause):
    with archive_that_answers(body, location) as source:
        with pytest.raises(DicomseekError, match=f"cannot be listed: {cause}"):
            list(source.entries())
        (subtree,) = source.subtrees()
        with pytest.raises(DicomseekError, match=f"cannot be searched: {cause}"):
            subtree.is_gone(subtree.prefix + "2.25.1")


def test_a_uid_that_no_url_can_hold_fails_its_study():
    with archive_that_answers(rb'[{"00080018": {"vr": "UI", "Value": ["\ud800"]}}]') as source:
        study = Entry("key", f"{source.locations[0]}/studies/2.25.1")
        (failure,) = source.within(study).entries()
    assert failure.cause == "the answer is not DICOM JSON"
