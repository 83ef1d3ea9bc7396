"""The series by which a cohort matches, against a plain computation on the instances."""

import csv
import json
import random
import shlex
from collections import defaultdict
from pathlib import Path

import pyarrow
import pytest

from dicomseek import InvalidKey, UsageError
from dicomseek.query.execution import selection
from tests.cli.commands.test_commands import call
from tests.factory import SAFETY, dataset, instance, rejection_note, write

PRIVATE = "0099[ACME]01"
VALUES = {
    "Modality": ["MR", "CT"],
    "SeriesDescription": ["T1", "T2", "FLAIR"],
    "EchoTime": ["3", "90"],
    PRIVATE: ["a", "b"],
    "StudyDescription": ["Head", "Knee"],
    "PatientSex": ["F", "M"],
    "PatientID": list("ABCDEF"),
}
OF_SERIES = ["Modality", "SeriesDescription", "EchoTime", PRIVATE]


def made_up_instances():
    """Some series, and some instances within series, belong to another patient than the rest of their study."""
    pick = random.Random(25)
    for study in range(1, 17):
        usual_patient = pick.choice(VALUES["PatientID"])
        study_description = pick.choice(VALUES["StudyDescription"])
        for series in range(1, pick.randint(2, 5)):
            of_series = {name: pick.choice(VALUES[name]) for name in ("Modality", "SeriesDescription")}
            series_patient = pick.choice(VALUES["PatientID"]) if pick.random() < 0.15 else usual_patient
            for number in range(1, pick.randint(2, 4)):
                patient = pick.choice(VALUES["PatientID"]) if pick.random() < 0.1 else series_patient
                yield instance(study, series, number, **of_series) | {
                    "PatientID": patient,
                    "PatientName": f"{patient * 5}^{patient}",
                    "PatientSex": "F" if patient in "ABC" else "M",
                    "StudyDescription": study_description,
                    "SeriesNumber": str(series),
                    "EchoTime": pick.choice(VALUES["EchoTime"]),
                    0x00990010: ("LO", "ACME"),
                    0x00991001: ("LO", pick.choice(VALUES[PRIVATE])),
                }


IMAGES = list(made_up_instances())
REJECTED = IMAGES[::9]
NOTES = [
    rejection_note(SAFETY, image, number=number, **{name: image[name] for name in ("PatientName", "PatientSex")})
    | {"StudyDescription": image["StudyDescription"]}
    for number, image in enumerate(REJECTED)
]


@pytest.fixture(scope="module")
def filled(module_archive, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort")
    for attributes in IMAGES + NOTES:
        write(folder / attributes["SOPInstanceUID"], attributes)
    assert module_archive.index(folder).failures == []
    return module_archive


def meets(image, keys):
    stored = image | {PRIVATE: image[0x00991001][1]}
    return all(stored[name] == value for name, value in keys.items())


def computed(level="study", keys=None, has=(), lacks=(), any_of=None, rows=None, include_rejected=False):
    """The numbers of the groups that each matching series meets, and the instances of those series."""
    keys = keys or {}
    parts = defaultdict(list)
    for image in IMAGES:
        if include_rejected or image not in REJECTED:
            parts[image["PatientID"], image["StudyInstanceUID"] if level == "study" else ""].append(image)
    numbers = defaultdict(set)
    instances = set()
    for images in parts.values():

        def finds(group, images=images):
            return any(meets(image, group) for image in images)

        if not all(map(finds, [keys, *has])) or any(map(finds, lacks)):
            continue
        if any_of and not any(finds({name: value}) for name, value in any_of.items()):
            continue
        if rows and not any(map(finds, rows)):
            continue
        for number, group in enumerate([keys, *has]):
            if set(group) & set(OF_SERIES):
                series = {image["SeriesInstanceUID"] for image in images if meets(image, group)}
                instances |= {image["SOPInstanceUID"] for image in images if image["SeriesInstanceUID"] in series}
                for uid in series:
                    numbers[uid].add(number)
    return {uid: sorted(met) for uid, met in numbers.items()}, instances


def check(archive, keys=None, any_of=None, **question):
    """Compare the table, the count and the files with the computation. Returns how many series there are."""
    numbers, instances = computed(keys=keys, any_of=any_of, **question)
    arguments = question | {"any": any_of, "matching_series": True}
    rows = archive.table(keys, **arguments).to_pylist()
    assert sorted((row["SeriesInstanceUID"], row["MatchedHas"]) for row in rows) == sorted(numbers.items()), arguments
    assert sum(row["NumberOfSeriesRelatedInstances"] for row in rows) == len(instances), arguments
    assert archive.count(keys, **arguments) == len(numbers), arguments
    assert sorted(Path(path).name for path in archive.paths(keys, **arguments)) == sorted(instances), arguments
    assert sorted(found.SOPInstanceUID for found in archive.retrieve(keys, **arguments)) == sorted(instances), arguments
    return len(numbers)


T1 = {"SeriesDescription": "T1"}
MR = {"Modality": "MR"}


@pytest.mark.parametrize(
    "question",
    [
        {"has": [T1, MR | {"EchoTime": "90"}], "keys": {"PatientSex": "F"}},
        {"has": [{PRIVATE: "a"}], "lacks": [T1], "include_rejected": True},
        {"has": [MR | {"StudyDescription": "Head"}], "keys": T1, "level": "patient", "rows": [{"PatientSex": "M"}]},
    ],
)
def test_against_a_computation(filled, either_join, question):
    assert check(filled, **question)


@pytest.mark.slow
def test_random_questions_against_a_computation(filled, either_join):
    pick = random.Random(1)

    def group(names, most_keys):
        return {name: pick.choice(VALUES[name]) for name in pick.sample(list(names), pick.randint(1, most_keys))}

    with_series = 0
    for _ in range(30):
        question = {
            "level": pick.choice(["study", "patient"]),
            "has": [group(OF_SERIES, 2), *(group(VALUES, 2) for _ in range(pick.randint(0, 1)))],
            "include_rejected": pick.random() < 0.3,
        }
        optional = {
            "keys": group(VALUES, 1),
            "lacks": [group(OF_SERIES, 2) | group(["SeriesDescription"], 1)],
            "any_of": group(VALUES, 3),
            "rows": [{"PatientID": patient} for patient in pick.sample(VALUES["PatientID"], 3)],
        }
        question |= {name: value for name, value in optional.items() if pick.random() < 0.3}
        with_series += bool(check(filled, **question))
    assert with_series > 15


@pytest.mark.parametrize("sort", ["SeriesNumber:desc", "NumberOfPatientRelatedStudies"])
def test_sorting_and_paging(filled, either_join, sort):
    def found(**paging):
        keys = "NumberOfPatientRelatedStudies"
        return list(filled.find(keys, has=[T1, MR], matching_series=True, sort=sort, **paging))

    everything = found()
    name, _, direction = sort.partition(":")
    values = [series[name].value for series in everything]
    assert values == sorted(values, reverse=bool(direction)) and len(set(values)) > 1
    assert {series.SeriesInstanceUID for series in everything} == set(computed(has=[T1, MR])[0])
    assert found(offset=2, limit=3) == everything[2:5]


@pytest.mark.long
def test_the_commands(filled, tmp_path):
    def command(name, arguments):
        cohort = "--has SeriesDescription=T1 --has Modality=MR --matching-series"
        return call(name, "--index", filled.name, *shlex.split(f"{arguments} {cohort}"))

    numbers, instances = computed(has=[T1, MR])
    rows = list(csv.DictReader(command("find", "--format csv EchoTime").stdout.splitlines()))
    assert {row["SeriesInstanceUID"]: list(map(int, row["MatchedHas"].split("\\"))) for row in rows} == numbers
    assert {row["EchoTime"] for row in rows} == {"3", "90", "3\\90"}
    first, *_ = json.loads(command("find", "--format json").stdout)
    assert first["7FD110F0"] == {"vr": "US", "Value": numbers[first["0020000E"]["Value"][0]]}
    assert command("find", "--count").stdout == f"{len(numbers)}\n"

    table = command("find", f"--limit 2 {PRIVATE} --has PatientSex=F")
    assert "MatchedHas" in table.stdout and "more series" in table.stderr
    assert "--has PatientSex=F asks nothing about series" in table.stderr and "only Parquet shows it" in table.stderr
    assert "No file has KVP" in command("find", "KVP=120").stderr

    counts = dict(csv.reader(command("values", "Modality --format csv").stdout.splitlines()))
    with_mr = sum(2 in met for met in numbers.values())
    assert counts == {"Modality": "Series", "MR": str(with_mr), "CT": str(len(numbers) - with_mr)}
    assert dict(filled.values(has=[T1, MR], matching_series=True))["EchoTime"] == len(numbers)

    assert command("export", str(tmp_path)).exit_code == 0
    assert {path.stem for path in tmp_path.rglob("*.dcm")} == instances


def test_the_column_of_numbers_is_always_a_list(filled):
    for description in ("T1", "none"):
        table = filled.table(has={"SeriesDescription": description}, matching_series=True)
        assert table["MatchedHas"].type == pyarrow.list_(pyarrow.int64())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "needs a --has or a plain key"),
        ("PatientID=A Modality --has ModalitiesInStudy=MR --lacks Modality=CT --any Modality=MR", "pick no series"),
        ("--level patient --has StudyDescription=Head", "pick no series"),
        ("--level series --has Modality=MR", "the level is series"),
        ("--level instance Modality=MR", "the level is instance"),
    ],
)
def test_a_request_that_picks_no_series_is_refused(arguments, message):
    result = call("find", "--index", "absent", "--matching-series", *arguments.split())
    assert result.exit_code == 2 and message in result.stderr


def test_explain_shows_the_search_for_the_cohort():
    result = call("explain", "--has", "Modality=MR", "--matching-series", "--sort", "SeriesNumber")
    assert result.stdout == call("explain", "--has", "Modality=MR").stdout != ""
    assert "A second search" in result.stderr


def test_the_library_refuses_at_once(filled):
    with pytest.raises(UsageError, match="pick no series"):
        filled.find(PatientID="A", matching_series=True)
    with pytest.raises(UsageError, match="matching_series"):
        filled.remove(has=MR, matching_series=True, dry_run=True)
    with pytest.raises(InvalidKey, match="cannot be sorted"):
        filled.find(has=MR, matching_series=True, sort=PRIVATE)


@pytest.mark.slow
def test_a_cohort_too_large_to_list(archive):
    studies = range(1, selection.MOST_JOINED + 601)
    archive.add(
        dataset(instance(study, series, SeriesDescription=description, SeriesNumber=str(study)))
        for study in studies
        for series, description in enumerate(["T1", "T2" if study % 100 else "scout"])
    )
    expected = [f"2.25.{study}.0" for study in studies if study % 100]
    for level in ("study", "patient"):
        cohort = {"has": T1, "lacks": "SeriesDescription=scout", "level": level, "matching_series": True}
        assert archive.count(**cohort) == len(expected) > selection.MOST_JOINED
        assert archive.table(sort="SeriesNumber", **cohort)["SeriesInstanceUID"].to_pylist() == expected
        last = archive.find(sort="SeriesNumber", offset=len(expected) - 2, **cohort)
        assert [series.SeriesInstanceUID for series in last] == expected[-2:]
