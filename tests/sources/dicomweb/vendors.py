"""A DICOMweb archive with the habits that the vendors document."""

import fnmatch
import itertools
import json
import re
import threading
import time
from dataclasses import dataclass, field
from functools import cached_property
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import parse_qsl, urlsplit

STUDY, SERIES, INSTANCE = UIDS = "0020000D", "0020000E", "00080018"
_MAIN = (*UIDS, "00080020", "00100020", "00080060")


@dataclass
class Study:
    number: int
    date: str
    patient: str
    modality: str = "CT"
    series: int = 2
    first_series: int = 1
    instances_in_series: int = 1
    others: dict = field(default_factory=dict)
    """Further elements of its metadata."""

    def instances(self):
        uid = f"2.25.{self.number}"
        all_series = range(self.first_series, self.first_series + self.series)
        for series, number in itertools.product(all_series, range(1, self.instances_in_series + 1)):
            uids = {STUDY: uid, SERIES: f"{uid}.{series}", INSTANCE: f"{uid}.{series}.{number}"}
            others = {"00080020": ("DA", self.date), "00100020": ("LO", self.patient), "00181030": ("LO", "Deep")}
            values = {tag: ("UI", one) for tag, one in uids.items()} | others | {"00080060": ("CS", self.modality)}
            elements = {tag: {"vr": vr} | ({"Value": [one]} if one else {}) for tag, (vr, one) in values.items()}
            yield elements | self.others

    @cached_property
    def answer(self):
        known = {tag: one for tag, one in next(self.instances()).items() if tag in (STUDY, "00080020", "00100020")}
        computed = {
            "00201208": {"vr": "IS", "Value": [self.series * self.instances_in_series]},
            "00080061": {"vr": "CS", "Value": [self.modality]},
        }
        return known | computed


def studies(count, undated=0):
    """The newest first, and those without a date last."""
    dates = [f"20{24 - n // 10 % 24:02}01{10 - n % 10:02}" for n in range(count - undated)] + [""] * undated
    return [Study(number, date, f"ID{number:04}") for number, date in enumerate(dates)]


class Refused(Exception):
    """Its arguments are the status, the body, and any headers as pairs."""


class Page(list):
    remaining = 0


@dataclass
class Vendor:
    studies: list[Study]
    largest_limit: int = 5000
    page_cap: int | None = None
    search_cap: int | None = None
    most_matches: int = 1 << 30
    largest_offset: int = 1 << 30
    takes_offsets: bool = True
    wild_cards: str = "matched"
    dates: str = "matched"
    modalities: str = "matched"
    rejected: frozenset[str] = frozenset()
    """The UIDs that are dropped from a page after it has been cut."""
    warning: str = ""
    """What it says if matches remain. Their number takes the place of {}."""
    files: dict[str, bytes] = field(default_factory=dict)
    """By SOPInstanceUID."""
    without_metadata: tuple[int, ...] = ()
    thin: tuple[int, ...] = ()
    seconds: float = 0
    before: Any = None
    """Called with each request. It may raise Refused."""
    asked: list[str] = field(default_factory=list)
    at_once: int = 0
    most_at_once: int = 0

    def __enter__(self):
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.vendor, self.url = self, f"http://127.0.0.1:{self._server.server_port}/v2"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    @property
    def searches(self):
        return [one for one in self.asked if one.startswith("/v2/studies?")]

    def answer(self, target):
        steps, keys = urlsplit(target).path.split("/")[2:], dict(parse_qsl(urlsplit(target).query))
        if steps == ["studies"]:
            return self._paged([study.answer for study in self._matching_studies(keys)], keys, STUDY)
        uids = steps[1::2]
        if len(steps) == 6:
            if uids[-1] not in self.files:
                raise Refused(403, "Only metadata may be read")
            return self.files[uids[-1]]
        within = (one for one in self.studies if not uids or uids[0] == f"2.25.{one.number}")
        found = [one for study in within for one in study.instances()]
        found = [one for one in found if [one[tag]["Value"][0] for tag in UIDS[: len(uids)]] == uids]
        if steps[-1] == "metadata" and (len(uids) in self.without_metadata or not found):
            raise Refused(404, "Unknown operation")
        if steps[-1] != "metadata" or len(uids) in self.thin:
            found = [{tag: one[tag] for tag in _MAIN} for one in found]
        if steps[-1] == "metadata":
            return found
        tag = SERIES if steps[-1] == "series" else INSTANCE
        return self._paged(list({match[tag]["Value"][0]: match for match in found}.values()), keys, tag)

    def _matching_studies(self, keys):
        found = self.studies
        first, _, last = keys.get("StudyDate", "").partition("-")
        if first and self.dates == "refused":
            raise Refused(400, "StudyDate is not supported")
        if first and self.dates == "matched":
            found = [study for study in found if first <= study.date <= (last or first)]
        if "PatientID" in keys:
            fits = self._patient_matcher(keys["PatientID"])
            found = [study for study in found if fits(study.patient)]
        if "ModalitiesInStudy" in keys and self.modalities == "refused":
            raise Refused(400, "ModalitiesInStudy is not supported")
        if "ModalitiesInStudy" in keys:
            found = [study for study in found if study.modality == keys["ModalitiesInStudy"]]
        if "StudyInstanceUID" in keys:
            found = [study for study in found if keys["StudyInstanceUID"] == f"2.25.{study.number}"]
        return found

    def _patient_matcher(self, pattern):
        if "*" in pattern and self.wild_cards == "refused":
            raise Refused(400, "Wild cards are not supported")
        if self.wild_cards == "matched":
            return re.compile(fnmatch.translate(pattern)).match
        return lambda patient: patient == pattern

    def _paged(self, found, keys, tag):
        offset, limit = int(keys["offset"]) * self.takes_offsets, int(keys["limit"])
        if limit > self.largest_limit or offset > self.largest_offset:
            raise Refused(400, "<p>Out of\x1b[2J range</p>")
        if len(found) > self.most_matches:
            raise Refused(413, "Too many matches")
        rest = found[: self.search_cap][offset:]
        cut = rest[:limit][: self.page_cap]
        page = Page(match for match in cut if match[tag]["Value"][0] not in self.rejected)
        page.remaining = len(rest) - len(cut)
        return page


class _Handler(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True
    wbufsize = -1  # The head and the body then go out together.
    counting = threading.Lock()

    def do_GET(self):
        vendor = self.server.vendor
        self.form = dict(parse_qsl(self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()))
        with self.counting:
            vendor.asked.append(self.path)
            vendor.at_once += 1
            vendor.most_at_once = max(vendor.most_at_once, vendor.at_once)
        try:
            time.sleep(vendor.seconds)
            answer = (vendor.before and vendor.before(self)) or vendor.answer(self.path)
            status, headers = 200, []
            body = answer if isinstance(answer, bytes) else json.dumps(answer).encode()
            if vendor.warning and isinstance(answer, Page) and answer.remaining:
                headers.append(("Warning", "299 archive: " + vendor.warning.format(answer.remaining)))
        except Refused as refusal:
            status, text, *headers = refusal.args
            body = text.encode()
        with self.counting:
            vendor.at_once -= 1
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        for name, value in headers:
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    do_POST = do_GET

    def log_message(self, *_):
        pass
