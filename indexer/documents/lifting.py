"""Taking the values, the text and the slices of some instances of one series out of their documents."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import msgspec
import orjson

from dicomseek.indexer.documents.fragments import END
from dicomseek.indexer.documents.geometry import decoded_slices
from dicomseek.indexer.documents.instance import Document
from dicomseek.mappings import content
from dicomseek.mappings.indices import counts_slice_gaps, indexes_report_content, lifts_sequences
from dicomseek.mappings.lifted import LONGEST_VALUE, Lifted
from dicomseek.mappings.sequences import in_sequences
from dicomseek.values.headers.borrowing import BORROWED
from dicomseek.values.headers.header import Element
from dicomseek.values.stacks import layout

_decode_plain = msgspec.json.Decoder(dict[str, tuple[str, str]]).decode
_START_OF_A_LOAN = rb"\"" + BORROWED.encode()
_END_OF_TEXT = rb"\"]"


def lifted_from(documents: Sequence[Document], index_format: int) -> Lifted:
    instances = len(documents)
    counts = Counter(b"".join([document.lifted for document in documents]).split(END)[:-1])
    # Most members are the same in every instance, and those are parsed in one go.
    same = [
        member
        for member, count in counts.items()
        if count == instances
        and member.endswith(_END_OF_TEXT)
        and len(member) <= LONGEST_VALUE
        and not member.startswith(_START_OF_A_LOAN)
    ]
    for member in same:
        counts.pop(member)

    texts = (orjson.loads(b'"%b"' % text) for text in {document.text for document in documents})
    checksum = sum([document.checksum for document in documents])
    plain = _decode_plain(orjson.loads(b'"{%b}"' % b",".join(same)))
    lifted = Lifted.of(instances, checksum, _elements(counts), texts, plain)
    if indexes_report_content(index_format):
        lifted.content = content.bounded(term for document in documents for term in document.content)
    if counts_slice_gaps(index_format):
        lifted.slices = layout.packed(layout.layout_of(decoded_slices(document.slices for document in documents)))
    if lifts_sequences(index_format):
        terms = _distinct(listed for document in documents for listed in document.sequence_terms)
        lifted.sequences = in_sequences(terms, _distinct(document.flags for document in documents))
    return lifted


def _elements(member_counts: Counter[bytes]) -> Iterator[tuple[str, Element, int]]:
    """Yields each element with its tag and the number of documents that have it."""
    escaped_objects = b",".join([b"{%b}" % member for member in member_counts])
    # The first pass undoes the escaping, and the second parses the JSON.
    headers = orjson.loads(orjson.loads(b'"[%b]"' % escaped_objects))
    for header, count in zip(headers, member_counts.values(), strict=True):
        for tag, element in header.items():
            yield tag, element, count


def _distinct(lists: Iterable[bytes]) -> list[str]:
    """The different texts in some lists of terms or flags."""
    written: set[bytes] = set()
    for listed in set(lists):
        written.update(listed.split(END))
    written.discard(b"")
    texts: list[str] = orjson.loads(b"[%b]" % b",".join(written))
    return texts
