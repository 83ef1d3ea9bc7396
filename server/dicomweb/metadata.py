"""WADO-RS metadata, from the index alone (PS3.18 10.4.1.1.2)."""

from collections.abc import Iterable, Iterator
from itertools import takewhile

from dicomseek.server.dicomweb.media import Format
from dicomseek.server.records import Query
from dicomseek.sources.dicomweb.connection import path_to
from dicomseek.values.header import BULK_URI, Header, is_left_out, text_of, with_note
from dicomseek.values.identity import UIDS

_TRANSFER_SYNTAX, _AVAILABLE_SYNTAX = "00020010", "00083002"


def chunks_of(headers: Iterable[Header], form: Format, service: str, query: Query) -> Iterator[bytes]:
    yield form.start
    for header in headers:
        _link_bulk_data(header, f"{service}{path_to(*(text_of(header, tag) for tag in UIDS))}/bulkdata")
        if syntax := header.get(_TRANSFER_SYNTAX):
            header.setdefault(_AVAILABLE_SYNTAX, syntax)
        for tag in list(takewhile("0003".__gt__, header)):
            del header[tag]
        yield form.between * bool(query.answers) + form.encode(header)
        query.answers += 1
    yield form.end


def _link_bulk_data(header: Header, url: str) -> None:
    for tag, element in [one for one in header.items() if one[1][1].__class__ is not str]:
        if element[0] == "SQ":
            for number, item in enumerate(element[1] or ()):
                _link_bulk_data(item, f"{url}/{tag}/{number}")
        elif is_left_out(element):
            header[tag] = with_note(element, BULK_URI, f"{url}/{tag}")
