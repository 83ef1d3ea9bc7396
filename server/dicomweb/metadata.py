"""WADO-RS metadata, from the index alone (PS3.18 10.4.1.1.2)."""

from bisect import bisect
from collections.abc import Iterable, Iterator

import msgspec
import orjson

from dicomseek.server.dicomweb.media import Format
from dicomseek.server.records import Query
from dicomseek.sources.dicomweb.connection import path_to
from dicomseek.values.codecs.dicom_json import to_json
from dicomseek.values.dictionary.attributes import TRANSFER_SYNTAX
from dicomseek.values.headers.header import BULK_URI, Header, is_left_out, items_of, text_of, with_note
from dicomseek.values.headers.identity import UIDS

_AVAILABLE_SYNTAX = "00083002"
_AFTER_THE_META = "0003"
_undecoded = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode


def chunks_of(stored: Iterable[str], form: Format, service: str, query: Query) -> Iterator[bytes]:
    """Yields the body of a metadata answer. `stored` are headers as the index holds them."""
    series = _Series(service)
    yield form.start
    separator = b""
    for text in stored:
        encoded = series.as_json(text) if "json" in form.content_type else form.encode(series.as_header(text))
        yield separator + encoded
        separator = form.between
        query.answers += 1
    yield form.end


class _Series:
    """Converts headers one after another. The elements that one shares with the last are not converted again."""

    def __init__(self, service: str) -> None:
        self._service = service
        self._stored: dict[str, msgspec.Raw] = {}
        self._elements: Header = {}
        self._members: dict[str, bytes] = {}

    def as_json(self, text: str) -> bytes:
        tags, changed = self._next(text)
        for tag, element in changed.items():
            self._members[tag] = orjson.dumps(to_json({tag: element}))[1:-1]
        return b"{%b}" % b",".join(filter(None, map(self._members.get, tags)))

    def as_header(self, text: str) -> Header:
        return {tag: self._elements[tag] for tag in self._next(text)[0]}

    def _next(self, text: str) -> tuple[list[str], Header]:
        """Takes in the next header. Returns its tags, and the elements that differ from the last one's."""
        stored = _undecoded(text)
        before = self._stored
        if TRANSFER_SYNTAX in stored:
            stored.setdefault(_AVAILABLE_SYNTAX, stored[TRANSFER_SYNTAX])
        changed = {tag: orjson.loads(memoryview(raw)) for tag, raw in stored.items() if before.get(tag) != raw}
        uids = (text_of(changed if tag in changed else self._elements, tag) for tag in UIDS)
        tags = sorted(stored)
        url = f"{self._service}{path_to(*uids)}/bulkdata"
        for tag in _link_bulk_data(changed, url):
            del stored[tag]  # Its URI is another in each instance.
        self._stored = stored
        self._elements |= changed
        return tags[bisect(tags, _AFTER_THE_META) :], changed


def _link_bulk_data(header: Header, url: str) -> list[str]:
    """Gives bulk data its BulkDataURI, and returns the tags that have some at any depth."""
    linked = []
    for tag, element in header.items():
        if is_left_out(element) and element[0] != "SQ":
            header[tag] = with_note(element, BULK_URI, f"{url}/{tag}")
            linked.append(tag)
        else:
            has_bulk_data = False
            for number, item in enumerate(items_of(element)):
                if _link_bulk_data(item, f"{url}/{tag}/{number}"):
                    has_bulk_data = True
            if has_bulk_data:
                linked.append(tag)
    return linked
