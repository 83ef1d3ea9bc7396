"""Tables whose types follow from the keys and the level alone."""

from datetime import UTC, date, datetime, time

import pyarrow.parquet
import pytest

from dicomseek import Archive, EngineError
from tests.cli.commands.test_commands import call
from tests.factory import dataset, instance
from tests.proxy import FaultyProxy

PRIVATE = "0099[ACME]01"
ACME = {0x00990010: ("LO", "ACME")}
LONG = ["a" * 1100, "b" * 1100]
FRAMES = [
    {"MREchoSequence": [{"EffectiveEchoTime": echo}], "FrameContentSequence": [{"FrameComments": comment}]}
    for echo, comment in zip([10.0, 20.0], LONG, strict=True)
]
PLAIN = {
    "StudyDate": "20240131",
    "StudyTime": "0930",
    "AcquisitionDateTime": "20240131093000+0100",
    "SeriesNumber": "1",
    "EchoTime": "3",
    "PixelSpacing": "1\\2",
    "SelectorUVValue": [2**64 - 1],
    "StructureSetROISequence": [{"ROINumber": "1"}],
    0x00991001: ("DS", "5.0"),
}
ODD = {
    "StudyDate": "unknown",
    "StudyDescription": "Head\\Neck",
    "SeriesNumber": "1.5",
    "InstanceNumber": "1" + "0" * 19,
    "EchoTime": "3\\4",
    "PixelSpacing": "0,5\\junk",
    0x00991001: ("OB", bytes(100_000)),
}
STORED = [
    instance(1) | ACME | PLAIN,
    instance(2) | ACME | ODD,
    instance(3, PerFrameFunctionalGroupsSequence=FRAMES),
    instance(4, 1, 1, EchoTime="3") | ACME | {0x00991001: ("LO", "x\\y")},
    instance(4, 1, 2, EchoTime="90") | ACME | {0x00991001: ("US", 7)},
]
# The type of each column for instances and for studies.
TYPES = {
    "StudyDate": ("date32[day]", "date32[day]"),
    "StudyTime": ("time64[us]", "time64[us]"),
    "StudyDescription": ("string", "string"),
    "AgeAtStudy": ("double", "double"),
    "ModalitiesInStudy": ("[string]", "[string]"),
    "SeriesNumber": ("int64", "[int64]"),
    "AcquisitionDateTime": ("timestamp[us, tz=UTC]", "[timestamp[us, tz=UTC]]"),
    "EchoTime": ("double", "[double]"),
    "..EffectiveEchoTime": ("[double]", "[double]"),
    "FrameComments": ("string", "[string]"),
    "PixelSpacing": ("[double]", "[[double]]"),
    "PixelSpacing#2": ("double", "[double]"),
    "SelectorUVValue": ("[uint64]", "[[uint64]]"),
    "StructureSetROISequence.ROINumber": ("[int64]", "[int64]"),
    PRIVATE: ("[string]", "[[string]]"),
    "CSA.B_value#1": ("string", "[string]"),
}


@pytest.fixture(scope="module")
def filled(module_archive):
    module_archive.add(map(dataset, STORED))
    return module_archive


def spelt(arrow_type):
    return f"[{spelt(arrow_type.value_type)}]" if pyarrow.types.is_list(arrow_type) else str(arrow_type)


def row_of(archive, patient, level):
    (row,) = archive.table(list(TYPES), PatientID=patient, level=level, fixed_types=True).to_pylist()
    return row


def unfit_in(row):
    return sorted((unfit["column"], unfit["value"]) for unfit in row["UnfitValues"])


@pytest.mark.parametrize(("level", "position"), [("instance", 0), ("study", 1)])
def test_types_do_not_depend_on_the_rows(filled, level, position):
    schema = filled.table(list(TYPES), level=level, fixed_types=True).schema
    assert {name: spelt(schema.field(name).type) for name in TYPES} == {
        name: types[position] for name, types in TYPES.items()
    }
    for options in ({"PatientID": "P1"}, {"PatientID": "P2"}, {"PatientID": "nobody"}, {"functional_groups": False}):
        assert filled.table(list(TYPES), level=level, fixed_types=True, **options).schema == schema


def test_valid_values(filled, caplog):
    row = row_of(filled, "P1", "instance")
    assert (row["StudyDate"], row["StudyTime"]) == (date(2024, 1, 31), time(9, 30))
    assert row["AcquisitionDateTime"] == datetime(2024, 1, 31, 8, 30, tzinfo=UTC)
    assert (row["EchoTime"], row["PixelSpacing"], row["PixelSpacing#2"], row[PRIVATE]) == (3, [1, 2], 2, ["5.0"])
    assert (row["SelectorUVValue"], row["StructureSetROISequence.ROINumber"]) == ([2**64 - 1], [1])
    assert row["UnfitValues"] is None and row["StudyDescription"] is None
    row = row_of(filled, "P4", "study")
    assert (row["EchoTime"], sorted(row[PRIVATE])) == ([3, 90], [["7"], ["x", "y"]])
    assert "UnfitValues" not in caplog.text


def test_values_that_do_not_fit_are_kept_and_named(filled, caplog):
    row = row_of(filled, "P2", "instance")
    assert [row[name] for name in ("StudyDate", "SeriesNumber", "InstanceNumber", "EchoTime")] == [None] * 4
    assert (row["StudyDescription"], row["PixelSpacing"]) == ("Head\\Neck", [0.5, None])
    expected = [
        (PRIVATE, "(bulk data)"),
        ("EchoTime", "3\\4"),
        ("InstanceNumber", ODD["InstanceNumber"]),
        ("PixelSpacing", "junk"),
        ("PixelSpacing#2", "junk"),
        ("SeriesNumber", "1.5"),
        ("StudyDate", "unknown"),
    ]
    assert unfit_in(row) == expected
    assert "In 1 row, SeriesNumber does not fit its fixed type" in caplog.text
    assert unfit_in(row_of(filled, "P2", "study")) == [pair for pair in expected if pair[0] != "InstanceNumber"]


def test_frames_that_differ(filled):
    row = row_of(filled, "P3", "instance")
    assert (row["EchoTime"], row["..EffectiveEchoTime"]) == (None, [10, 20])
    assert unfit_in(row) == [("EchoTime", "10"), ("EchoTime", "20"), *(("FrameComments", text) for text in LONG)]
    row = row_of(filled, "P3", "study")
    assert (row["EchoTime"], row["FrameComments"], row["UnfitValues"]) == ([10, 20], LONG, None)
    assert filled.table("FrameComments", PatientID="P3", level="instance")["FrameComments"].to_pylist() == [LONG]


def test_parquet(filled, tmp_path):
    def find(*arguments):
        return call("find", "--index", filled.name, "--fixed-types", *TYPES, *arguments)

    path = tmp_path / "cohort.parquet"
    table = filled.table(list(TYPES), fixed_types=True)
    assert "StudyDate does not fit" in find("--output", path).stderr
    assert pyarrow.parquet.read_table(path).equals(table)
    find("--output", path, "PatientID=nobody")
    assert pyarrow.parquet.read_table(path).equals(table.slice(0, 0))
    find("--output", path, "--has", "EchoTime=90", "--matching-series")
    (row,) = pyarrow.parquet.read_table(path).to_pylist()
    assert (row["SeriesInstanceUID"], row["MatchedHas"], row["EchoTime"]) == ("2.25.4.1", [1], [3, 90])
    for arguments, message in [(["--format", "csv"], "is for Parquet"), (["--format", "parquet"], "needs --output")]:
        result = find(*arguments)
        assert result.exit_code == 2 and message in result.stderr


def test_free_text_as_parquet(filled, tmp_path):
    path = tmp_path / "found.parquet"
    call("search", "--index", filled.name, "P4", "--where", "EchoTime", "--fixed-types", "--output", path)
    assert pyarrow.parquet.read_table(path).equals(filled.table("EchoTime", PatientID="P4", fixed_types=True))


def test_an_error_while_reading_is_our_own(filled, address):
    def refuse_pages(path, body, forward):
        refusal = {"error": {"type": "refused", "reason": "by the test"}}
        return (400, refusal) if b'"sort"' in body else None

    with FaultyProxy(address) as proxy, Archive(filled.name, url=proxy.url) as archive:
        proxy.fault = refuse_pages
        with pytest.raises(EngineError, match="by the test"):
            archive.table(fixed_types=True)
