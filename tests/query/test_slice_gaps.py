"""SliceGaps as a key and a column, and through every change to an index."""

from collections import Counter
from random import Random

import pyarrow.parquet
import pytest

from dicomseek import InvalidKey
from tests.cli.commands.test_commands import call
from tests.factory import contents, dataset, instance, rejection_note, write
from tests.indexer.upkeep.test_upgrade import restore
from tests.stacks import enhanced, random_series, stack


def series(study, number, images, **attributes):
    return [
        instance(study, number, position, SeriesNumber=str(number), **image | attributes)
        for position, image in enumerate(images)
    ]


def gaps_by_number(archive, **options):
    found = archive.find(["SliceGaps", "SeriesNumber>=100"], level="series", **options)
    return {int(answer.SeriesNumber): answer.SliceGaps for answer in found}


@pytest.fixture(scope="module")
def filled(module_archive):
    stored = [
        *series(1, 101, stack([0, 5, 10])),
        *series(1, 102, stack([0, 5, 10, 25]), Modality="CT", SeriesDescription="Chest"),
        *series(2, 103, [enhanced(stack([*range(12), 22]))], Modality="MR"),
        *series(3, 104, stack([0, 5, 10])),
        *series(4, 105, [{}]),
    ]
    module_archive.add(map(dataset, stored))
    return module_archive


def lines(archive, *arguments):
    result = call(*arguments, "--index", archive.name)
    assert result.exit_code == 0, result.stderr
    return result.stdout.splitlines()


@pytest.mark.parametrize(
    ("arguments", "counts"),
    [
        (["SliceGaps>0"], [2, 2, 2, 5]),
        (["SliceGaps=0"], [2, 2, 2, 6]),
        (["SliceGaps>=3"], [1, 1, 1, 1]),
        (["SliceGaps=0", "Modality=CT"], [0, 0, 0, 0]),
        (["SliceGaps=2", "ImagePlane=AXIAL"], [1, 1, 1, 4]),
        (["--has", "SliceGaps=0", "--has", "SliceGaps=2"], [1, 1, 0, 0]),
        (["--lacks", "SliceGaps>0"], [2, 2, 3, 7]),
        (["--lacks", "SliceGaps"], [1, 1, 1, 1]),
    ],
)
def test_it_matches_at_every_level(filled, arguments, counts):
    levels = ("patient", "study", "series", "instance")
    assert [int(*lines(filled, "find", "--count", "--level", level, *arguments)) for level in levels] == counts


@pytest.mark.parametrize(
    ("level", "sort", "expected"),
    [
        ("series", "SliceGaps", ["0", "0", "2", "10", ""]),
        ("series", "SliceGaps:desc", ["10", "2", "0", "0", ""]),
        ("instance", "SliceGaps:desc", ["10", *"2222000000", ""]),
        ("study", "PatientID", ["0\\2", "10", "0", ""]),
    ],
)
def test_it_is_a_column_and_an_order(filled, level, sort, expected):
    heading, *rows = lines(filled, "find", "--level", level, "--sort", sort, "--format", "csv", "SliceGaps")
    column = heading.split(",").index("SliceGaps")
    assert [row.split(",")[column] for row in rows] == expected


@pytest.mark.parametrize(
    ("level", "expected"),
    [
        ("study", ["0,2", "10,1", "2,1", ",1"]),
        ("series", ["0,2", "10,1", "2,1", ",1"]),
        ("instance", ["0,6", "10,1", "2,4", ",1"]),
    ],
)
def test_its_values_are_counted(filled, level, expected):
    assert sorted(lines(filled, "values", "SliceGaps", "--level", level, "--format", "csv")[1:]) == sorted(expected)


def test_the_library_and_parquet_give_whole_numbers(filled, tmp_path):
    assert gaps_by_number(filled) == {101: 0, 102: 2, 103: 10, 104: 0, 105: None}
    output = tmp_path / "gaps.parquet"
    lines(filled, "find", "--level", "series", "--sort", "SeriesNumber", "SliceGaps", "--output", output)
    column = pyarrow.parquet.read_table(output)["SliceGaps"]
    assert column.to_pylist() == [0, 2, 10, 0, None] and column.type == pyarrow.int64()


def test_the_report_lists_the_series(filled):
    first, second = sorted(lines(filled, "report", "--list", "slice-gaps"))
    assert "SeriesInstanceUID=2.25.1.102" in first and "2 slices missing from CT Chest" in first
    assert "SeriesInstanceUID=2.25.2.103" in second


@pytest.mark.long
def test_it_follows_pruning_removal_and_rejection(archive, tmp_path):
    images = series(1, 100, stack(range(16)))
    for number, image in enumerate(images):
        write(tmp_path / str(number), image)
    archive.index(tmp_path)
    (tmp_path / "2").unlink()
    archive.index(tmp_path, prune=True)
    assert gaps_by_number(archive) == {100: 1}
    archive.remove(SOPInstanceUID=images[7]["SOPInstanceUID"], level="instance")
    assert gaps_by_number(archive) == {100: 2}
    archive.add(dataset(rejection_note("113037", images[12])))
    assert gaps_by_number(archive) == {100: 3}
    assert gaps_by_number(archive, include_rejected=True) == {100: 2}
    archive.add(dataset(images[2]))
    assert gaps_by_number(archive) == {100: 2}
    assert not archive.check().problems


@pytest.mark.long
def test_random_series_in_several_runs_give_the_plain_count(archive, engine, tmp_path):
    random = Random(1)
    expected = {}
    stored = []
    for number in range(100, 124):
        images, expected[number] = random_series(random)
        if number % 2:
            images = [enhanced(images[start::3]) for start in range(3)]
        stored += series(number // 3, number, images)
    for number, attributes in enumerate(stored):
        write(tmp_path / random.choice("abc") / str(number), attributes)
    for run in "abca":
        archive.index(tmp_path / run)
    assert gaps_by_number(archive) == expected
    for gaps, count in Counter(expected.values()).items():
        assert archive.count(f"SliceGaps={gaps}", level="series") == count
        assert archive.count(f"SliceGaps={gaps}") == len({n // 3 for n in expected if expected[n] == gaps})
    before = contents(engine, archive.name)
    archive.upgrade()
    assert contents(engine, archive.name) == before


@pytest.mark.long
@pytest.mark.parametrize("version", [1, 2])
def test_an_older_format_takes_writes_and_refuses_the_key_until_it_is_upgraded(archive, engine, version):
    restore(engine, archive.name, version)
    assert archive.add(map(dataset, series(9, 100, stack([0, 5, 10, 20])))).indexed == 4
    for arguments in (
        ["find", "SliceGaps>0"],
        ["find", "SliceGaps"],
        ["find", "--lacks", "SliceGaps>0"],
        ["find", "--level", "series", "--sort", "SliceGaps"],
        ["search", "SliceGaps>0"],
        ["values", "SliceGaps"],
        ["report", "--list", "slice-gaps"],
    ):
        result = call(*arguments, "--index", archive.name)
        assert result.exit_code == 2 and "dicomseek upgrade" in result.stderr, arguments
    with pytest.raises(InvalidKey, match="upgrade"):
        archive.table(["SliceGaps"], level="series")
    assert "slice-gaps" not in "".join(lines(archive, "report", "--format", "json"))
    archive.upgrade()
    assert gaps_by_number(archive, PatientID="P9") == {100: 1}
