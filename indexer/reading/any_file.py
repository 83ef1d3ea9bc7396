"""Any DICOM file to its header, however odd or large. regular.py is the quick way to the same result."""

from dicomseek.indexer.reading.reports.noting import with_text_of_file
from dicomseek.sources.buffer import ReadBuffer
from dicomseek.sources.dicom_files import elements_of
from dicomseek.values.codecs import decoding
from dicomseek.values.codecs.decoding import Context
from dicomseek.values.headers.exclusions import Exclusions
from dicomseek.values.headers.header import Header, with_defects
from dicomseek.values.headers.identity import INSTANCE_UID


def read_header(buffer: ReadBuffer, first_element: int, context: Context, exclusions: Exclusions) -> Header:
    raw, findings = elements_of(buffer, first_element)
    header = decoding.decode_all(raw, context)
    if findings.defects:
        header[INSTANCE_UID] = with_defects(header.get(INSTANCE_UID, ["UI", ""]), findings.sentences)
    return exclusions.applied(with_text_of_file(header, exclusions, raw, buffer, first_element))
