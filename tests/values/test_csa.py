"""Siemens' CSA elements hold a table of entries, or other data that is no damage."""

import json

import pytest

from dicomseek.indexer.documents.instance import document_of
from dicomseek.values.codecs.datasets import to_header
from dicomseek.values.headers.csa import CUT_SHORT
from tests.factory import csa_header, dataset, encode, instance

OTHER_DATA = [
    ("PET_REPLAY_PARAM", b"<pds><com>bed</com></pds> "),
    ("ParameterBlock", b'<?xml version="1.0" ?>' + b"<a/>" * 20_000),
    ("SOM 7 DEV", b"ORIGINALSERIES=1"),
    ("SOM 5", encode({"Rows": 1}) + bytes(2000) + b"END!      "),
    ("SOM 5", bytes(4) + b"UL\4\0" + bytes(40) + b"END!      "),
    ("NUC FLOOD", bytes(2048)),
    ("NUC FLOOD", b"\5\0\0\0\6\0\0\0" * 4),
    ("MRPETRAW", b"!INTERFILE:=\r\n" * 100),
]
ENTRIES = {"B_value": ("IS", "1000"), "Protocol": ("UN", "x" * 3000)}
CUT = [csa_header(version, **ENTRIES)[:length] for version in (1, 2) for length in (2, 8, 40, 2000)]


def header_with(data_type, data, first=0x00291008):
    block = {0x00290010: ("LO", "SIEMENS CSA HEADER"), first: ("CS", data_type), first + 8: ("OB", data)}
    return to_header(dataset(instance() | block | {"SharedFunctionalGroupsSequence": [block]}))


def alarms(header):
    flags = json.loads(document_of(header).body)["flags"]
    return [flag for flag in flags if flag.startswith("mended:") or flag.endswith("CSA")]


def as_stored_before(header, notes):
    """The header with these notes on its CSA elements, where today's says that they have no entries."""
    return json.loads(json.dumps(header).replace('"csa": {}', notes))


@pytest.mark.parametrize("first", [0x00291008, 0x00291018])
@pytest.mark.parametrize(("data_type", "data"), OTHER_DATA, ids=lambda value: value[:12])
def test_other_data_is_sound(data_type, data, first):
    header = header_with(data_type, data, first)
    assert alarms(header) == []
    in_format_2 = as_stored_before(header, f'"defects": ["{CUT_SHORT}"]')
    assert in_format_2 != header
    assert document_of(in_format_2).body == document_of(header).body
    assert alarms(as_stored_before(header, '"defects": []')) == []


@pytest.mark.parametrize("data", [*CUT, b"VS01" + bytes(2000)], ids=len)
def test_a_table_that_cannot_be_read_is_damage(data):
    found = alarms(header_with("IMAGE NUM 4", data))
    assert "leftout:CSA" in found and "mended:0029[SIEMENS CSA HEADER]10" in found
