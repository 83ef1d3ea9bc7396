"""Each case through the engine at two levels, and through the matcher."""

import pytest

from dicomseek import InvalidKey, matches, translate
from tests.factory import dataset, identifier, instance
from tests.query.cases import CASES

NUMBERS = {title: number for number, title in enumerate(CASES)}


def datasets(title):
    first = NUMBERS[title] * 100
    return [
        dataset(instance(first + n, StudyID=str(NUMBERS[title])) | without_none(one))
        for n, one in enumerate(CASES[title].stored)
    ]


def without_none(attributes):
    return {name: value for name, value in attributes.items() if value is not None}


@pytest.fixture(scope="module")
def indexed(module_archive):
    assert module_archive.add(one for title in CASES for one in datasets(title)).failures == []
    return module_archive


@pytest.mark.parametrize("title", CASES)
def test_the_engine(indexed, title):
    keys, _, found, options = CASES[title]
    keys = [*keys, f"StudyID={NUMBERS[title]}"]
    for level in ("study", "instance"):
        answers = indexed.find(keys, level=level, **options)
        assert sorted(int(answer.StudyInstanceUID.split(".")[-1]) % 100 for answer in answers) == found
        assert indexed.count(keys, level=level, **options) == len(found)


@pytest.mark.parametrize("title", CASES)
def test_the_matcher(title):
    keys, _, found, options = CASES[title]
    assert [n for n, one in enumerate(datasets(title)) if matches(keys, one, **options)] == found


@pytest.mark.parametrize(
    ("keys", "options", "message"),
    [
        ({"StudyDate": "2024"}, {}, "not a date"),
        ({"StudyDate": "-"}, {}, "not a date"),
        ({"StudyDate": "2024*"}, {}, "not a date"),
        ({"StudyTime": "1260"}, {}, "not a time"),
        ({"AcquisitionDateTime": "2024-2023"}, {}, "ends before it begins"),
        ({"AcquisitionDateTime": "2024+1500"}, {}, "not a date and time"),
        ({"SOPClassUID": "1.?"}, {}, "no wild cards"),
        ({"SliceThickness": "1-2"}, {}, "For a range"),
        ({"PatientAge": "4*"}, {}, "no wild cards"),
        ({"TimezoneOffsetFromUTC": "CET"}, {}, r"\+0100"),
        ({"ProcedureCodeSequence": [{"CodeValue": "1"}, {"CodeValue": "2"}]}, {}, "2 items"),
        ({"SpecificCharacterSet": "KLINGON", "PatientName": ("UN", b"\xe4\xf6")}, {}, "not known"),
        ({"ImageType": "A*\\B"}, {"multiple_value_matching": True}, "no wild cards"),
        ({"SOPClassUID": '""'}, {"empty_value_matching": True}, "text, dates and times"),
        ({0x00091001: ("LO", "x")}, {}, "creator"),
    ],
)
def test_an_invalid_key_is_refused_with_its_tag(keys, options, message):
    for as_given in (dataset(keys), *([identifier(keys)] if "SpecificCharacterSet" not in keys else [])):
        with pytest.raises(InvalidKey, match=message) as refusal:
            translate(as_given, **options)
        assert refusal.value.tag in as_given


def test_an_empty_list_is_not_taken_for_a_universal_key():
    with pytest.raises(InvalidKey, match="empty list"):
        translate(StudyInstanceUID=[])


def test_a_list_is_not_taken_for_text_with_a_backslash():
    with pytest.raises(InvalidKey, match="cannot be given a list"):
        translate(ImageComments=["a", "b"])


def test_a_translation_says_whether_it_is_exact():
    assert translate(PatientID="7", StudyDate="20240101-").exact
    assert not translate(PatientName="wei?").exact
    assert not translate(Modality="CT").exact
    assert translate(Modality="CT", level="series").exact
