"""Files as people hold them give what a clean file gives."""

import bz2
import gzip
import io
import json
import random
import struct
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dicomseek import Failure
from dicomseek.indexer.documents.instance import Document
from dicomseek.indexer.reading.options import ReadingOptions
from dicomseek.indexer.reading.worker import Worker, task_of
from dicomseek.indexer.states import CONTAINER, UNREAD, NotDicom
from dicomseek.sources import buffer
from dicomseek.sources.containers import allowance, decompression, json_files
from dicomseek.sources.folders.listing import Folders
from tests.factory import DEFLATED, IMPLICIT, dataset, file_bytes, instance, tarred, zipped

STORED = [
    instance(1, 1, n, PatientName="Müller^Jörg=山田", Rows=n, BeamAngle=0.1, ProcedureCodeSequence=[{"CodeValue": "A"}])
    | {0x00090010: ("LO", "ACME"), 0x00091001: ("OB", b"\1\2"), "ImageType": "A\\\\B", "SliceThickness": "1.5"}
    for n in (1, 2)
]
FILES = [file_bytes(one) for one in STORED]
MODELS = [dataset(one).to_json_dict() for one in STORED]
LINES = "".join(json.dumps(model, ensure_ascii=False) + "\n" for model in MODELS)


def outcomes(tmp_path, content, options=ReadingOptions()):  # noqa: B008
    (tmp_path / "file").write_bytes(content)
    worker, folders = Worker(options), Folders([tmp_path / "file"])
    (file,) = folders.entries()
    outcome = worker.finish(task_of(file))
    return list(map(worker.finish, worker.members(folders.within(file)))) if outcome == CONTAINER else [outcome]


def headers(found):
    documents = [json.loads(json.loads(one.body)["header"]) for one in found if isinstance(one, Document)]
    return [{tag: element for tag, element in header.items() if tag[:4] != "0002"} for header in documents]


FORMS = {
    "zip": zipped(*FILES),
    "tar": tarred(*FILES),
    **{kind: tarred(*FILES, mode=f"w:{kind}") for kind in ("gz", "bz2", "xz")},
    "nested": zipped(tarred(gzip.compress(FILES[0])), json.dumps(MODELS[1])),
    "zip in tar.gz": tarred(zipped(*FILES), mode="w:gz"),
    "lines in tar": tarred(LINES.encode()),
    "lines in a stored zip": zipped(LINES, method=zipfile.ZIP_STORED),
    "zip in gzip": gzip.compress(zipped(*FILES)),
    "lines": LINES.encode(),
    "array after HTTP headers": b"HTTP/1.1 200 OK\r\nServer: x\r\n\r\n" + json.dumps(MODELS).encode(),
    "lines, compressed": gzip.compress(LINES.encode()),
    "lines with CRLF and blanks": ("\r\n" + LINES.replace("\n", "\r\n\r\n").strip()).encode("utf-8-sig"),
    "array": json.dumps(MODELS).encode(),
    "objects laid out": "\n".join(json.dumps(model, indent=2) for model in MODELS).encode(),
    **{
        f"array in {kind}": json.dumps(MODELS, indent=1, ensure_ascii=False).encode(kind)
        for kind in ("utf-16", "utf-16-le", "utf-16-be", "utf-8-sig")
    },
    "lines in UTF-16": LINES.encode("utf-16"),
    "lines with CR": LINES.replace("\n", "\r").encode(),
    "lines of joined files": b"".join(line.encode("utf-8-sig") for line in LINES.splitlines(keepends=True)),
    "an array on each line": "".join(json.dumps([model]) + "\n" for model in MODELS).encode(),
    "an array for each study": json.dumps([[], *[[model] for model in MODELS]]).encode(),
    **{f"zip by method {method}": zipped(*FILES, method=method) for method in (0, 12, 14)},
}


@pytest.mark.parametrize("form", FORMS)
def test_bundles_and_json(tmp_path, form):
    found = outcomes(tmp_path, FORMS[form])
    assert not any(isinstance(one, Failure) for one in found)
    assert headers(found) == [header for file in FILES for header in headers(outcomes(tmp_path, file))]
    assert len({one.origin.file for one in found if not isinstance(one, NotDicom)}) == 2


@pytest.mark.parametrize("form", ["zip", "tar", "gz", "zip in tar.gz", "lines"])
def test_any_entry_opens_at_any_offset_in_any_order(tmp_path, form):
    (tmp_path / "file").write_bytes(FORMS[form])
    folders = Folders([tmp_path])
    (file,) = folders.entries()
    with folders.open(file, 7) as opened:
        assert (opened.stream.read(20), opened.size) == (FORMS[form][7:27], len(FORMS[form]))
    container = folders.within(file)
    *_, first, second = container.entries()
    expected = LINES.encode().splitlines() if form == "lines" else FILES
    for entry, content in [(second, expected[1]), (first, expected[0])]:
        with container.open(entry, 130) as opened:
            assert (opened.stream.read(9999), opened.size, entry.stamp) == (content[130:], len(content), file.stamp)
    with pytest.raises(OSError, match="no longer in"), container.open(file):
        pass


@pytest.mark.parametrize(
    "content",
    [
        b'{"name": "package"}',
        b"[1, 2]",
        b"[]",
        b'const dictionary = {"00080018": {"vr": "UI", "keyword": "SOPInstanceUID"}};',
        zipped(b"text"),
        gzip.compress(b"a log"),
    ],
    ids=range(6),
)
def test_what_is_not_dicom_is_skipped(tmp_path, content):
    assert {type(outcome) for outcome in outcomes(tmp_path, content)} == {NotDicom}


@pytest.mark.parametrize(
    ("content", "indexed", "cause"),
    [
        (zipped(*FILES)[:-40], 0, "cannot be unpacked"),
        (zipped(FILES[0][:-3], FILES[1]), 1, "cut off inside its header"),
        (tarred(*FILES)[:1024], 1, "cut off"),
        (tarred(*FILES, mode="w:gz")[:-30], None, "cannot be unpacked"),
        (json.dumps(MODELS).encode()[:-30], 1, "damaged or cut off"),
        (LINES.replace("\n", "\n{oops\n", 1).encode(), 2, "line 2: it is not JSON"),
        ((LINES[:90] + "\n" + LINES).encode(), 2, "line 1: it is not JSON"),
        (LINES.replace("山田", "").encode("latin-1"), 0, "neither in UTF-8 nor in UTF-16"),
        (LINES.encode() + LINES.replace("山田", "").encode("latin-1"), 2, "line 4: it is JSON, but neither in UTF-8"),
        (json.dumps(MODELS).encode()[:-1], 2, "damaged or cut off"),
        (json.dumps(MODELS).replace('"OT"', "oops", 1).encode(), 1, "data set 1: it is not JSON"),
        (json.dumps([MODELS[0], {}, MODELS[1]]).encode(), 2, "data set 2: it has no"),
        (b"7z\xbc\xaf\x27\x1c\0\4" + bytes(99), 0, "a 7z bundle"),
        (zipped(FILES[0], b"Rar!\x1a\x07\1\0" + bytes(99)), 1, "a RAR bundle"),
        (zipped(zipped(zipped(zipped(zipped(FILES[0]))))), 0, "limit of 4"),
    ],
    ids=range(15),
)
def test_damage_is_a_failure_that_costs_nothing_else(tmp_path, content, indexed, cause):
    found = outcomes(tmp_path, content)
    assert any(cause in one.cause for one in found if isinstance(one, Failure))
    assert indexed in (None, len(headers(found)))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "// exported\n" + LINES,
        f"```json\n{json.dumps(MODELS, indent=2)}\n```",
        json.dumps({"count": 2, "instances": MODELS}),
        LINES[20:],
    ],
    ids=["comment", "fence", "wrapped", "cut at its start"],
)
def test_json_among_other_text_is_not_skipped_in_silence(tmp_path, text, encoding):
    (failure,) = outcomes(tmp_path, text.encode(encoding))
    assert "holds DICOM JSON behind or inside something else" in failure.cause


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress], ids=["gzip", "bzip2"])
def test_zips_in_a_compressed_tar_do_not_each_start_it_again(tmp_path, monkeypatch, compress):
    noise, read, sizes = random.Random(1), decompression._View.read, []
    zips = [zipped(FILES[0], noise.randbytes(20_000), FILES[1]) for _ in range(60)]
    content = compress(tarred(*zips), 1)  # At higher levels, one bzip2 block would hold most of it.

    def counted(view, size):
        sizes.append(len(data := read(view, size)))
        return data

    monkeypatch.setattr(decompression._View, "read", counted)
    first, second = headers(outcomes(tmp_path, zipped(*FILES)))
    sizes.clear()
    assert headers(outcomes(tmp_path, content)) == [first, second] * 60
    assert len(content) <= sum(sizes) < 12 * len(content)


@given(st.lists(st.tuples(st.integers(0, 310_000), st.integers(0, 20_000)), max_size=20), st.integers(1, 3))
def test_any_jumps_in_a_compressed_stream_give_its_bytes(jumps, readers):
    data = random.Random(1).randbytes(300_000)
    with decompression.SeekableDecompressor(io.BytesIO(gzip.compress(data, 0)), gzip.open, readers) as stream:
        for position, size in jumps:
            assert stream.seek(position) == min(position, len(data))
            assert stream.read(size) == data[position : position + size]


TRICKY = st.text('{}[]"\\, \nä', max_size=8)


@given(
    st.lists(st.dictionaries(TRICKY, TRICKY | st.lists(st.dictionaries(TRICKY, TRICKY), max_size=2), max_size=3)),
    st.sampled_from([None, 1]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.integers(4, 40),
)
def test_data_sets_are_cut_out_wherever_a_block_ends(models, indent, encoding, block):
    def found(text):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(json_files, "_BLOCK", block)
            return [json_files.parsed(one.text) for one in json_files.data_sets(io.BytesIO(text.encode(encoding)))]

    assert found(json.dumps(models, indent=indent, ensure_ascii=False)) == models
    assert found("\n".join(json.dumps(model, ensure_ascii=False) for model in models)) == models


def test_not_a_number_as_python_writes_it(tmp_path):
    model = MODELS[0] | {"00189087": {"vr": "FD", "Value": [float("nan")]}}
    for text in (json.dumps([model]), json.dumps(model) + "\n"):
        assert headers(outcomes(tmp_path, text.encode()))[0]["00189087"] == ["FD", "nan"]


@pytest.mark.parametrize(
    ("declared", "codec", "settings", "name"),
    [
        (None, "gbk", {"fallback_charset": "gbk"}, "张^小东"),
        (None, "cp1251", {"fallback_charset": "cp1251"}, "Орлов"),
        (None, "utf-8", {"fallback_charset": "cp1251"}, "Орлов"),
        ("ISO_IR 192", "gbk", {"fallback_charset": "gbk"}, "张^小东"),
        ("ISO_IR 100", "cp1251", {"override_charset": "cp1251"}, "Орлов"),
        ("ISO_IR 100", "utf-8", {"override_charset": "utf-8"}, "Müller"),
        ("ISO_IR 100", "latin-1", {}, "MÃ¼ller"),
    ],
)
def test_undeclared_and_wrongly_declared_character_sets_are_reported(tmp_path, declared, codec, settings, name):
    content = file_bytes(instance(SpecificCharacterSet=declared, PatientName=name.encode(codec)))
    (document,) = outcomes(tmp_path, content, ReadingOptions(**settings))
    assert (json.loads(document.body)["PatientName"], document.guessed) == (name, True)


def nested(depth):
    item = {"CodeValue": "A"}
    for _ in range(depth):
        item = {"ContentSequence": [item]}
    return instance() | item


@pytest.mark.parametrize("undefined", [False, True])
def test_the_limit_on_nesting(tmp_path, undefined):
    assert isinstance(outcomes(tmp_path, file_bytes(nested(60), undefined=undefined))[0], Document)
    assert "limit of 64" in outcomes(tmp_path, file_bytes(nested(70), undefined=undefined))[0].cause


@pytest.mark.parametrize("form", ["[{}]", "{}\n"], ids=["array", "lines"])
def test_the_limit_on_nesting_in_json(tmp_path, form):
    def outcome(depth):
        item = {"0040A123": {"vr": "PN", "Value": [{"Alphabetic": "Deep"}]}}
        opened, closed = '{"0040A730": {"vr": "SQ", "Value": [' * depth, "]}}" * depth
        text = json.dumps(MODELS[0])[:-1] + ", " + opened[1:] + json.dumps(item) + closed
        return outcomes(tmp_path, form.format(text).encode())[0]

    assert isinstance(outcome(64), Document)
    assert "limit of 64" in outcome(65).cause and "limit of 64" in outcome(5000).cause


@pytest.mark.long
def test_the_limits_on_size(tmp_path, monkeypatch):
    def cause(content):
        return next(one.cause for one in outcomes(tmp_path, content) if isinstance(one, Failure))

    start = file_bytes(instance(), IMPLICIT)
    empty_items = struct.pack("<HHL", 0x0040, 0xA730, 0xFFFFFFFF) + struct.pack("<HHL", 0xFFFE, 0xE000, 0) * 600_000
    assert "limit of 500,000" in cause(start + empty_items)
    assert "cut off" in cause(start + struct.pack("<HHL", 0x0040, 0xA160, 0xFFFFFFF0))
    assert "limit of 64 MB" in cause(file_bytes(instance(TextValue=bytes(70 << 20)), DEFLATED))
    monkeypatch.setattr(buffer, "MOST_INFLATED", 1 << 20)
    monkeypatch.setattr(allowance, "MOST_INFLATED", 1 << 20)
    bomb = instance(EncapsulatedDocument=bytes(8 << 20))
    assert "inflates" in cause(file_bytes(bomb, DEFLATED))
    assert "inflates" in cause(tarred(file_bytes(bomb), mode="w:xz"))


@pytest.mark.parametrize("form", ["zip", "zip by method 0", "tar"])
def test_members_that_can_be_reached_directly_are_left_to_the_workers(tmp_path, form):
    (tmp_path / "file").write_bytes(FORMS[form])
    folders = Folders([tmp_path])
    (file,) = folders.entries()
    *_, first, second = Worker(ReadingOptions()).members(folders.within(file))
    assert (first.state, second.state) == (UNREAD, UNREAD)
    with folders.open(second.entry, 100) as opened:
        assert opened.stream.read(9999) == FILES[1][100:]


@pytest.mark.parametrize(
    "compress",
    [gzip.compress, bz2.compress, lambda data: gzip.compress(data[:200]) + gzip.compress(data[200:])],
    ids=["gzip", "bzip2", "gzip in two members"],
)
def test_a_file_compressed_on_its_own_needs_no_turn_as_a_container(tmp_path, compress):
    (expected,) = headers(outcomes(tmp_path, FILES[0]))
    (tmp_path / "file").write_bytes(compress(FILES[0]))
    (file,) = Folders([tmp_path]).entries()
    assert headers([Worker(ReadingOptions()).finish(task_of(file))]) == [expected]


def test_a_damaged_gzip_file_is_a_failure_with_its_cause(tmp_path):
    content = gzip.compress(FILES[0])
    for damaged in (content[:-20], content[:-8] + bytes(8)):
        (failure,) = outcomes(tmp_path, damaged)
        assert "cannot be unpacked" in failure.cause
