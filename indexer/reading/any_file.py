"""Any DICOM file to its header (PS3.10 7), however odd or large. regular.py is the quick way to the same result."""

from dicomseek.indexer.reading.buffer import READ_AHEAD, ReadBuffer
from dicomseek.values import decoding
from dicomseek.values.decoding import Context
from dicomseek.values.header import Header, with_defects
from dicomseek.values.identity import INSTANCE_UID
from dicomseek.values.parsing.cursor import RawSet
from dicomseek.values.parsing.file_start import looks_like_elements
from dicomseek.values.parsing.findings import Findings, best_reading
from dicomseek.values.parsing.parser import Parser
from dicomseek.values.parsing.syntax import Truncated

_TRANSFER_SYNTAX = "00020010"
DEFLATED = (b"1.2.840.10008.1.2.1.99", b"1.2.840.10008.1.2.4.95", b"1.2.840.10008.1.2.4.205")


def read_header(buffer: ReadBuffer, first_element: int, context: Context) -> Header:
    def parse(findings: Findings) -> RawSet:
        parser = Parser(buffer, findings, first_element)
        meta = parser.meta_information()
        if _is_deflated(meta) and not looks_like_elements(buffer.peek(parser.at, READ_AHEAD), 0):
            parser = Parser(buffer.inflated(parser.at), findings)
        return parser.data_set(meta=meta)

    raw, findings = best_reading(parse)
    if not raw and not findings.defects:
        raise Truncated
    header = decoding.decode_all(raw, context)
    if findings.defects:
        header[INSTANCE_UID] = with_defects(header.get(INSTANCE_UID, ["UI", ""]), findings.sentences)
    return header


def _is_deflated(meta: RawSet) -> bool:
    declared = meta[_TRANSFER_SYNTAX].value if _TRANSFER_SYNTAX in meta else None
    return isinstance(declared, bytes) and declared.strip(b" \0") in DEFLATED
