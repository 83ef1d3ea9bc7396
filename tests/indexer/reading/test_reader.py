"""The tuned reader gives what a plain pydicom read gives."""

import io
import math
import os
import re
import struct
import warnings
from pathlib import Path

import orjson
import pydicom
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydicom.multival import MultiValue

from dicomseek import InvalidDicom, flatten
from dicomseek.indexer.documents.instance import NotAnInstance, assemble
from dicomseek.indexer.reading.reader import Reader
from dicomseek.sources.buffer import ReadBuffer
from dicomseek.values.codecs.datasets import to_dataset
from dicomseek.values.parsing import findings
from dicomseek.values.parsing.file_start import first_element
from tests import samples
from tests.factory import BIG_ENDIAN, DEFLATED, EXPLICIT, IMPLICIT, encode, file_bytes, instance

SYNTAXES = [EXPLICIT, IMPLICIT, BIG_ENDIAN, DEFLATED]
BINARY = {"OB", "OW", "OF", "OD", "OL", "OV", "UN"}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def read(data, reader=None):
    return orjson.loads(assemble((reader or Reader()).read(ReadBuffer(io.BytesIO(data), len(data)))).body)


def header(data, reader=None):
    return {tag: e for tag, e in orjson.loads(read(data, reader)["header"]).items() if not tag.startswith("0002")}


def plain(dataset):
    """Tags, VRs and values as pydicom converts them. Binary values are left to other tests."""
    found = {}
    for tag in dataset.keys():  # noqa: SIM118
        try:
            element = dataset[tag]
        except ValueError:  # pydicom gives up on an invalid number.
            found[tag] = "invalid"
            continue
        values = element.value if isinstance(element.value, MultiValue | list) else [element.value]
        if element.VR == "SQ":
            found[tag] = [plain(item) for item in element.value]
        elif element.VR in BINARY or " or " in element.VR:
            found[tag] = "binary"
        elif tag != 0x00080005:
            found[tag] = element.VR, [comparable(element.VR, value) for value in values if element.VM]
    return found


def comparable(vr, value):
    if isinstance(value, float) and vr in ("FL", "FD"):
        return "nan" if math.isnan(value) else struct.pack("<f" if vr == "FL" else "<d", value)
    return str(value).strip(" \0").rstrip("=" if vr == "PN" else "")


def distinct(document):
    """Two elements may give the same term, as an entry that both CSA headers have does."""
    return document | {name: list(dict.fromkeys(document[name])) for name in ("terms", "flags")}


def assert_as_pydicom(data, reader):
    document = read(data, reader)
    ours = plain(to_dataset({tag: e for tag, e in orjson.loads(document["header"]).items() if tag[:4] != "0002"}))
    theirs = plain(pydicom.dcmread(io.BytesIO(data), force=True))
    assert ours.keys() == theirs.keys()
    for tag in ours:
        # We also look into a private sequence that pydicom has no dictionary entry for.
        assert ours[tag] == theirs[tag] or (tag.is_private and theirs[tag] == "binary" and isinstance(ours[tag], list))
    assert distinct(document) == distinct(flatten(pydicom.dcmread(io.BytesIO(data), force=True)))


SHARED_READER = Reader()
CUT = {"rtplan_truncated.dcm"}
WHOLE = [path for path in samples.instances() if path.name not in CUT and "too_short" not in path.name]


@pytest.mark.parametrize("path", WHOLE, ids=lambda path: path.name)
def test_sample_files_read_as_in_pydicom(path):
    with warnings.catch_warnings(action="ignore"):
        assert_as_pydicom(path.read_bytes(), SHARED_READER)


@pytest.mark.slow
@pytest.mark.skipif(not os.environ.get("TEST_REAL_FILES"), reason="TEST_REAL_FILES names no folder")
def test_real_files_read_as_in_pydicom():
    paths = sorted(path for path in Path(os.environ["TEST_REAL_FILES"]).rglob("*") if path.is_file())
    assert paths
    for path in paths:
        assert_as_pydicom(data := path.read_bytes(), SHARED_READER)
        ours, theirs = to_dataset(header(data, SHARED_READER)), pydicom.dcmread(io.BytesIO(data), force=True)
        without_charsets = (element for element in theirs.iterall() if element.tag != 0x00080005)
        for our, their in zip((one for one in ours.iterall() if one.tag != 0x00080005), without_charsets, strict=True):
            if isinstance(their.value, bytes):  # Only bulk data is left out.
                assert our.value == their.value or (our.value is None and len(their.value) > 1024), (path, our.tag)


TEXT = st.lists(st.sampled_from([b"a", b"B", b" ", b"\\", b"\xc3\xa4", b"\xd0\xb6", b"1"]), max_size=3).map(b"".join)
LEAVES = {
    "SpecificCharacterSet": st.sampled_from(["ISO_IR 100", "ISO_IR 144", "ISO_IR 192"]),
    "PatientName": TEXT,
    "StudyDescription": TEXT,
    "ImageComments": TEXT,
    "AcquisitionDateTime": st.sampled_from(["2024", "202401011200", "202401011200+0100"]),
    "TimezoneOffsetFromUTC": st.sampled_from(["+0100", "-0500"]),
    "SliceThickness": st.sampled_from(["1", "1.50", "", "2\\3"]),
    "ImagePositionPatient": st.sampled_from(["1\\1\\-0", "1e3\\.5", "1\\", " 2"]),
    "ContentTime": st.sampled_from(["10", "101530.5", "25", "10\\11"]),
    "EffectiveEchoTime": st.sampled_from([1.5, 68.0, ""]),
    "EchoTime": st.sampled_from(["68", "1,5", "x"]),
    "ImageType": st.sampled_from(["A\\B", "", "A"]),
    "ImageOrientationPatient": st.sampled_from(["1\\0\\0\\0\\1\\0", "1"]),
    "ConcatenationUID": st.sampled_from(["1.2", "1.02", "1.2\\1.3"]),
    0x00291010: st.sampled_from([("OB", b"\1\2"), ("OB", b"\1" * 2000)]),
    0x00290010: st.just(("LO", "ACME")),
    0x00510010: st.sampled_from([("LO", "ONE"), ("LO", "OTHER")]),
    0x00511001: st.just(("LO", "after bulk data")),
    0x00091027: st.lists(st.integers(-2, 2), max_size=3).map(lambda numbers: ("SL", numbers)),
    "Rows": st.sampled_from([0, 1, 65535]),
    "DiffusionBValue": st.floats(),
    "BeamAngle": st.floats(width=32),
    0x00090010: st.sampled_from([("LO", "GEMS_IDEN_01"), ("LO", "ACME")]),
    0x00091001: TEXT.map(lambda text: ("LO", text)),
}
ITEM = {name: LEAVES[name] for name in ("StudyDescription", "Rows", "AcquisitionDateTime", 0x00090010, 0x00091001)}
ITEMS = st.recursive(
    st.fixed_dictionaries({}, optional=ITEM),
    lambda inner: st.fixed_dictionaries({"ContentSequence": st.lists(inner, max_size=2)}, optional=ITEM),
    max_leaves=4,
)
FRAME = st.fixed_dictionaries(
    {}, optional={name: its for name, its in LEAVES.items() if name != "SpecificCharacterSet"}
)
FRAMES = st.lists(FRAME.map(lambda macro: {"FrameContentSequence": [macro]}), max_size=2)
CHANGES = st.fixed_dictionaries(
    {}, optional=LEAVES | {"ContentSequence": st.lists(ITEMS, max_size=2), "PerFrameFunctionalGroupsSequence": FRAMES}
)
ONE_CHANGE = st.sampled_from(list(LEAVES)).flatmap(lambda name: LEAVES[name].map(lambda value: {name: value}))


@pytest.mark.long
@given(
    CHANGES,
    st.lists(st.one_of(st.just({}), ONE_CHANGE, CHANGES), max_size=12),
    st.sampled_from(SYNTAXES),
    st.booleans(),
)
def test_what_was_read_before_never_changes_a_result(first, changes, syntax, undefined):
    reader, attributes = Reader(), instance() | first
    for number, change in enumerate([{}, {}, {}, *changes]):
        attributes |= change | {"SOPInstanceUID": f"2.25.{number}"}
        assert_as_pydicom(file_bytes(attributes, syntax, undefined), reader)


def test_the_same_bytes_follow_the_pixel_representation():
    reader = Reader()
    for representation, expected in [(0, "65535"), (0, "65535"), (0, "65535"), (1, "-1")]:
        attributes = instance(PixelRepresentation=representation, ZeroVelocityPixelValue=b"\xff\xff")
        assert header(file_bytes(attributes, IMPLICIT), reader)["00189810"][1] == expected


CLEAN = instance(PatientName="Müller^Jörg", Rows=512, ProcedureCodeSequence=[{"CodeValue": "A"}])
PIXELS = {"PixelData": ("OW", bytes(range(256)) * 400)}


@pytest.mark.parametrize(
    "data",
    [
        *(pytest.param(file_bytes(CLEAN, s, u), id=f"{s}-{u}") for s in SYNTAXES for u in (False, True)),
        *(pytest.param(encode(CLEAN, s), id=f"bare-{s}") for s in SYNTAXES[:3]),
        pytest.param(file_bytes(CLEAN)[128:], id="no-preamble"),
        pytest.param(file_bytes(CLEAN)[132:], id="no-prefix"),
        pytest.param(bytes(128) + b"DICM" + encode(CLEAN), id="no-meta"),
        pytest.param(file_bytes(CLEAN, IMPLICIT, declared=EXPLICIT), id="implicit-called-explicit"),
        pytest.param(file_bytes(CLEAN, EXPLICIT, declared=IMPLICIT), id="explicit-called-implicit"),
        pytest.param(file_bytes(CLEAN, EXPLICIT, declared=BIG_ENDIAN), id="little-called-big"),
        pytest.param(file_bytes(CLEAN, BIG_ENDIAN, declared=EXPLICIT), id="big-called-little"),
        pytest.param(file_bytes(CLEAN, EXPLICIT, declared=DEFLATED), id="plain-called-deflated"),
        pytest.param(file_bytes(CLEAN) + bytes(1000), id="padded"),
        pytest.param(file_bytes(CLEAN) + b"\r\n", id="line-break"),
    ],
)
def test_every_encoding_gives_the_same_header(data):
    assert header(data) == header(file_bytes(CLEAN))
    assert header(data)["00100010"] == ["PN", "Müller^Jörg"]


def test_of_repeated_tags_the_last_stands_and_is_flagged():
    found = header(file_bytes(CLEAN | {"Rows": 1}) + encode({"Rows": 512, "Modality": "OT"}))
    assert "(0028,0010) occurs again, and its last value stands" in found["00080018"].pop()["defects"]
    assert found == header(file_bytes(CLEAN))


@pytest.mark.parametrize("syntax", SYNTAXES)
def test_a_file_cut_inside_its_pixel_data_is_whole_enough(syntax):
    data = file_bytes(CLEAN | PIXELS, syntax)
    assert header(data[:-100]) == header(data)


def test_a_file_cut_inside_an_element_is_refused():
    data = file_bytes(CLEAN | {"ContentSequence": [{"TextValue": "x" * 40}]}, undefined=True)
    for cut in range(1, 80):
        with pytest.raises(InvalidDicom, match="cut off"):
            read(data[:-cut])


def encapsulated(fragments, with_table):
    def item(raw):
        return struct.pack("<HHL", 0xFFFE, 0xE000, len(raw)) + raw

    offsets = [sum(len(one) + 8 for one in fragments[:n]) for n in range(len(fragments))] * with_table
    table = item(struct.pack(f"<{len(offsets)}L", *offsets))
    return (
        b"\xe0\x7f\x10\0OB\0\0\xff\xff\xff\xff" + table + b"".join(map(item, fragments)) + b"\xfe\xff\xdd\xe0\0\0\0\0"
    )


class Counting(io.BytesIO):
    taken = 0

    def read(self, size):
        data = super().read(size)
        self.taken += len(data)
        return data


@pytest.mark.parametrize(
    "pixels",
    [
        encode({"PixelData": ("OW", bytes(4_000_000))}),
        encapsulated([bytes(100_000)] * 40, with_table=True),
        encapsulated([bytes(100_000)] * 40, with_table=False),
    ],
    ids=["native", "offset-table", "no-offset-table"],
)
def test_pixel_data_is_passed_over_and_what_follows_is_kept(pixels):
    data = file_bytes(CLEAN) + pixels + encode({0x7FE10010: ("LO", "ACME"), 0x7FE11001: ("LO", "after")})
    stream = Counting(data)
    document = orjson.loads(assemble(Reader().read(ReadBuffer(stream, len(data)))).body)
    assert "7FE1[ACME]01=after" in document["terms"]
    assert stream.taken < 50_000


def test_a_header_larger_than_the_first_read_is_whole():
    frames = [{"FrameComments": f"frame {number}"} for number in range(5000)]
    found = header(file_bytes(instance(PerFrameFunctionalGroupsSequence=frames), undefined=True))
    assert [item["00209158"][1] for item in found["52009230"][1]] == [f"frame {number}" for number in range(5000)]


def outcome(data, reader=None):
    try:
        return read(data, reader)
    except (InvalidDicom, NotAnInstance) as error:
        return type(error)


class WithCare(Reader):
    def read(self, buffer):
        if (first := first_element(buffer.peek(0, 16384))) is None:
            raise NotAnInstance
        return self.read_with_care(buffer, first)


def as_if_large(data):
    """By the parser that takes any file, which first only counts."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(findings, "_MOST_KEPT_UNCOUNTED", 3)
        return outcome(data, WithCare())


@pytest.mark.long
def test_sample_files_read_the_same_as_if_they_were_large():
    documents = 0
    for path in samples.instances():
        data = path.read_bytes()
        expected = outcome(data)
        assert as_if_large(data) == expected, path
        if isinstance(expected, dict):
            documents += 1
    assert documents >= len(WHOLE)


BULKY = {
    "WaveformData": ("OW", bytes(range(256)) * 20),
    "PixelData": ("OB", b"\1" * 1500),
    "TextValue": "long " * 300,
    0x00091001: ("OB", b"text " * 300),
    0x00091002: ("UN", encode({"ContentSequence": [{"WaveformData": ("OW", bytes(2000))}]}, IMPLICIT)[8:]),
    "CodeValue": "A",
}
BULKY_ITEM = st.sets(st.sampled_from(list(BULKY))).map(lambda names: {name: BULKY[name] for name in names})
BULKY_ITEMS = st.recursive(
    st.lists(BULKY_ITEM, max_size=2),
    lambda inner: st.lists(
        st.builds(lambda one, items: one | {"ContentSequence": items}, BULKY_ITEM, inner), max_size=2
    ),
    max_leaves=3,
)


@given(
    BULKY_ITEMS, st.sampled_from(SYNTAXES), st.booleans(), st.none() | st.tuples(st.integers(0), st.integers(0, 255))
)
def test_bulk_data_is_left_out_of_large_sequences_without_a_trace(items, syntax, undefined, damage):
    data = bytearray(file_bytes(instance(ContentSequence=items, ContentLabel="AFTER"), syntax, undefined))
    if damage and (heads := [found.start() for found in re.finditer(b"\xfe\xff|\xff\xfe", data)]):
        data[min(heads[damage[0] // 20 % len(heads)] + damage[0] % 20, len(data) - 1)] = damage[1]
    assert as_if_large(bytes(data)) == outcome(bytes(data))


@pytest.mark.parametrize(
    "data", [b"", b"hello", bytes(4000), b"\x89PNG\r\n\x1a\n" + bytes(300), b"DICM is a word\n" * 20, b"\x08\0" * 200]
)
def test_other_files_are_not_dicom(data):
    with pytest.raises(NotAnInstance):
        read(data)


@pytest.mark.parametrize(
    "bad",
    [
        {"DiffusionBValue": b"\1\2"},
        {"ContentSequence": b"not a sequence"},
        {"PatientName": ("SQ", [{"CodeValue": "A"}])},
        {"ContentSequence": ("LO", "text")},
        {"StudyDate": "ANON", "SliceThickness": "1@5", "PatientAge": "old", "AcquisitionDateTime": "noon"},
        {"StudyDescription": b"\xff\xfe\x80"},
    ],
)
def test_a_bad_value_costs_no_other(bad):
    document = read(file_bytes(instance(AccessionNumber="A1", ImageComments="kept", **bad)))
    assert (document["AccessionNumber"], document["ImageComments"]) == ("A1", "kept")


@given(st.sampled_from(SYNTAXES), st.booleans(), st.lists(st.tuples(st.integers(0), st.integers(0, 255)), max_size=4))
def test_damage_gives_a_document_or_a_named_cause(syntax, undefined, damage):
    data = bytearray(file_bytes(CLEAN | {0x00090010: ("LO", "X"), 0x00091001: ("FL", 1.5)}, syntax, undefined))
    for position, byte in damage:
        data[128 + position % (len(data) - 128)] = byte
    try:
        assert read(bytes(data))["instance_key"]
    except (InvalidDicom, NotAnInstance) as error:
        assert str(error) or isinstance(error, NotAnInstance)


def frames(times):
    """Per-frame functional groups as Siemens writes them: few values vary, and some only now and then."""
    return [
        {
            "MREchoSequence": [{"EffectiveEchoTime": 68.0 + time // 40}],
            "FrameContentSequence": [{"FrameAcquisitionDateTime": f"202401311200{time % 60:02}.5", "StackID": "1"}],
            "DerivationImageSequence": [{"SourceImageSequence": [{"ReferencedFrameNumber": "1"}] * (time % 3)}],
            0x00210011: ("LO", "SIEMENS MR SDI 02"),
            0x002111FE: ("SQ", [{0x00210011: ("LO", "SIEMENS MR SDI 02"), 0x00211106: ("LO", f"X_{time // 15}%")}]),
        }
        for time in times
    ]


@pytest.mark.parametrize("undefined", [False, True])
@pytest.mark.parametrize("syntax", SYNTAXES[:3])
def test_enhanced_headers_go_the_quick_way_to_the_same_result(syntax, undefined, monkeypatch):
    files = [
        file_bytes(instance(1, 1, n, PerFrameFunctionalGroupsSequence=frames(times)), syntax, undefined)
        for n, times in enumerate([range(50), range(20, 90), [7] * 40, [7] * 39, [7] * 40 + [8], range(50), []])
    ]
    expected, reader = [read(data, WithCare()) for data in files], Reader()
    monkeypatch.delattr(Reader, "read_with_care")
    assert [read(data, reader) for data in files] == expected
