"""Servers that are busy."""

import signal
import subprocess
from email.utils import formatdate

import pytest
import requests

from dicomseek import DicomseekError
from dicomseek.settings.options import Settings
from dicomseek.sources.dicomweb import waiting
from dicomseek.sources.dicomweb.archive import DicomWebArchive
from tests.factory import command
from tests.sources.dicomweb.test_vendors import listed
from tests.sources.dicomweb.vendors import Refused, Vendor, studies


class Clock:
    """Stands in for the module `time`, so that waiting takes none."""

    now = 1.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(waiting, "time", Clock())
    return waiting.time


@pytest.mark.parametrize("status", [429, 503])
@pytest.mark.parametrize("retry_after", ["1", "0", "soon"])
def test_a_busy_server_is_waited_for_by_time(clock, status, retry_after):
    def busy(_):
        if clock.now < 60:
            raise Refused(status, "", ("Retry-After", retry_after))

    vendor = Vendor(studies(3), before=busy)
    assert listed(vendor) == ([0, 1, 2], []) and len(vendor.asked) < 40


@pytest.mark.parametrize(
    ("retry_after", "seconds"),
    [("30", 30), (formatdate(1045, usegmt=True), 45), (formatdate(10, usegmt=True), 0), ("-1", 0), ("", 0)],
)
def test_retry_after_is_seconds_or_a_date_by_the_servers_clock(retry_after, seconds):
    response = requests.Response()
    response.headers.update({"Retry-After": retry_after, "Date": formatdate(1000, usegmt=True)})
    assert waiting.seconds_asked_for(response) == seconds


@pytest.mark.parametrize(("retry_after", "requests_sent"), [("50", 3), ("3600", 1)])
def test_a_wait_is_kept_to_and_one_that_is_too_long_is_named(clock, retry_after, requests_sent):
    def busy(_):
        raise Refused(429, "", ("Retry-After", retry_after))

    vendor = Vendor(studies(3), before=busy)
    with pytest.raises(DicomseekError, match=f"answered 429, and asks for a wait of {int(retry_after):,} s"):
        listed(vendor)
    assert len(vendor.asked) == requests_sent


def test_the_studies_of_a_server_that_stays_busy_share_one_wait(clock):
    def busy(request):
        if "metadata" in request.path:
            raise Refused(503, "")

    with Vendor(studies(4), before=busy) as vendor:
        source = DicomWebArchive(vendor.url, Settings())
        causes = [failure.cause for study in source.entries() for failure in source.within(study).entries()]
    assert causes == ["the server answered 503"] * 4 and 100 < clock.now <= 121


@pytest.mark.long
@pytest.mark.parametrize("busy_path", ["/studies?", "/metadata"])
def test_ctrl_c_ends_a_wait(archive, busy_path):
    def busy(request):
        if busy_path in request.path:
            raise Refused(429, "", ("Retry-After", "110"))

    with Vendor(studies(3), before=busy) as vendor:
        arguments = command("index", "--index", archive.name, vendor.url)
        with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as process:
            try:
                assert any("is busy" in line for line in process.stderr)
                process.send_signal(signal.SIGINT)
                assert process.wait(30) == 130
            finally:
                process.kill()
