"""Siemens CSA headers, values that were left out, and the names of private attributes."""

import json

import pytest

from dicomseek import Archive, InvalidKey, flatten, matches
from dicomseek.indexer.documents.instance import document_of
from dicomseek.mappings.fields import unread_csa_flag
from dicomseek.values.codecs.datasets import to_header
from tests.cli.commands.test_commands import call
from tests.factory import IMPLICIT, contents, csa_header, dataset, instance, write
from tests.server.running import serving

PROTOCOL = "<XProtocol> " * 1000


def siemens(study, b_value, version=2, block=0x10):
    image = csa_header(
        version,
        Unused=("IS",),
        B_value=("IS", f"{b_value}    "),
        SliceNormalVector=("FD", "0.0", "-0.25", "0.97"),
        ImaCoilString=("LO", "HEA;HEP"),
    )
    series = csa_header(MrPhoenixProtocol=("UN", PROTOCOL), Operator=("PN", "Secret"), Sequence=("UN", "ep2d_diff"))
    at = 0x00290000 | block << 8
    return instance(study) | {
        0x00290000 | block: ("LO", "SIEMENS CSA HEADER"),
        at | 0x10: ("OB", image),
        at | 0x20: ("OB", series),
    }


STORED = [
    siemens(1, 0),
    siemens(2, 1000, block=0x11),
    siemens(3, 2000, version=1),
    instance(4) | {0x00430010: ("LO", "GEMS_PARM_01"), 0x0043102A: ("OB", b"\1" * 2000), 0x00431039: ("IS", "800")},
    instance(5) | {0x00290010: ("LO", "SIEMENS CSA HEADER"), 0x00291010: ("OB", siemens(5, 500)[0x00291010][1][:400])},
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scans")
    for number, one in enumerate(STORED):
        write(folder / str(number), one, **{"syntax": IMPLICIT} if number == 1 else {})
    return folder


@pytest.fixture(scope="module")
def indexed(module_archive, folder):
    assert module_archive.index(folder).mended == 1
    return module_archive


@pytest.mark.parametrize(
    ("key", "expected"),
    [
        ("CSA.B_value>=1000", [2, 3]),
        ("csa.b_VALUE=500", [5]),
        ("CSA.B_value!=0", [2, 3, 4, 5]),
        ("CSA.SliceNormalVector<0", [1, 2, 3]),
        ("CSA.ImaCoilString=*HEP", [1, 2, 3]),
        ("CSA.Sequence=ep2d_diff", [1, 2, 3]),
        ("CSA.Unused!=", []),
    ],
)
def test_csa_entries_are_keys(indexed, key, expected):
    assert sorted(int(study.StudyInstanceUID[5:]) for study in indexed.find(key)) == expected
    assert [number for number, one in enumerate(STORED, 1) if matches(key, dataset(one))] == expected


def test_csa_entries_and_private_names_are_shown(indexed):
    arguments = ["find", "--index", indexed.name, "--level", "instance"]
    title, row = call(*arguments, "CSA.B_value=1000", "CSA.SliceNormalVector").stdout.splitlines()
    assert title.split()[-3:-1] == ["CSA.B_value", "CSA.SliceNormalVector"]
    assert row.split()[-3:-1] == ["1000", "0.0\\-0.25\\0.97"]
    assert next(indexed.find("CSA.B_value=1000", level="instance")).csa["ImaCoilString"] == "HEA;HEP"
    assert "Slop_int_6... slop_int_9 (0043[GEMS_PARM_01]39)" in call(*arguments, "0043[gems_parm_01]39=800").stdout


def test_a_csa_header_in_a_sequence():
    inner = {tag: value for tag, value in siemens(1, 700).items() if isinstance(tag, int)}
    stored = dataset(instance(SharedFunctionalGroupsSequence=[inner]))
    assert matches("SharedFunctionalGroupsSequence.CSA.B_value=700", stored) and matches("CSA.B_value=700", stored)
    assert not matches("CSA.B_value=700", stored, functional_groups=False)
    assert "52009229.CSA.imacoilstring=HEA;HEP" in flatten(stored)["terms"]


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        (["0043[GEMS_PARM_01]2A=01*"], "0043[GEMS_PARM_01]2A is not in the index for 1 instance:"),
        (["CSA.MrPhoenixProtocol=*XProtocol*"], "CSA.MrPhoenixProtocol is not in the index for 4 instances:"),
        (["CSA.ImaCoilString=BODY"], "CSA.ImaCoilString is not in the index for 1 instance:"),
        (["DiffusionBValue=1"], "CSA.B_value is not in the index for 1 instance:"),
        (["CSA.ImaCoilString=BODY", "PatientID=P1"], ""),
        (["0043[GEMS_PARM_01]39=1"], ""),
    ],
)
def test_a_key_on_what_was_left_out_says_so(indexed, caplog, keys, warning):
    assert indexed.count(keys) == 0
    result = call("find", "--index", indexed.name, "--count", *keys)
    assert (result.exit_code, result.stdout) == (0, "0\n")
    for said in (caplog.text, result.stderr):
        assert warning in said and ("left out" in said) == bool(warning)


def test_the_servers_say_so_too(indexed):
    with serving(indexed.name) as server:
        answer = server.get("/dicomweb/studies?CSA.MrPhoenixProtocol=x")
        assert answer.status == 204 and "left out as bulk data" in answer.headers["warning"]
        page = json.loads(server.get("/page/results?key=CSA.MrPhoenixProtocol%3Dx").body)
        assert page["total"] == 0 and "left out as bulk data" in page["warnings"][0]
        answers, (final,) = server.find("STUDY", {0x00430010: ("LO", "GEMS_PARM_01"), 0x0043102A: ("OB", b"\1\1")})
        assert (answers, final.Status) == ([], 0) and "bulk data" in final.ErrorComment
        rows = json.loads(server.get("/page/header?level=instance&key=PatientID%3DP2").body)["rows"]
    assert [0, "(0029,1110)", "CSA Image Header Info · 0029[SIEMENS CSA HEADER]10", "OB"] in [row[:4] for row in rows]
    assert [1, "", "CSA.B_value", "IS", "1000", "CSA.B_value", False] in rows
    assert [1, "", "CSA.MrPhoenixProtocol", "LO", None, "", False] in rows


@pytest.mark.parametrize(
    ("excluded", "gone", "kept"),
    [
        ("private", "hea;hep", "2.25.1"),
        ("identifying", "secret", "hea;hep"),
        ("CSA.imacoilstring", "hea;hep", "ep2d_diff"),
    ],
)
def test_exclusions_cover_csa_entries(archive, engine, folder, excluded, gone, kept):
    Archive(archive.name, exclude=[excluded]).index(folder)
    stored = json.dumps(contents(engine, archive.name)).lower()
    assert kept in stored and gone not in stored and gone.encode().hex() not in stored
    if excluded != "identifying":
        with pytest.raises(InvalidKey, match="has been excluded"):
            archive.count("CSA.ImaCoilString=HEA*")


def test_private_b_values_in_implicit_files_and_in_single_precision(archive, tmp_path):
    write(
        tmp_path / "uih",
        instance(1) | {0x00650010: ("LO", "Image Private Header"), 0x00651009: ("FD", 1000.0)},
        syntax=IMPLICIT,
    )
    write(tmp_path / "philips", instance(2) | {0x20010010: ("LO", "Philips Imaging DD 001"), 0x20011003: ("FL", 0.001)})
    archive.index(tmp_path)
    assert archive.count(DiffusionBValue=1000) == archive.count(DiffusionBValue="0.001") == 1


def test_a_csa_header_that_was_stored_as_bytes_counts_as_unread():
    """As format 1 stored a short one."""
    header = to_header(dataset(instance(1))) | {"00290010": ["LO", "SIEMENS CSA HEADER"], "00291010": ["OB", "5356"]}
    assert unread_csa_flag(None) in json.loads(document_of(header).body)["flags"]
