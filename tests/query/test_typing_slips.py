"""Slips in typed keys and in library calls get an error that says what to write."""

import re

import pytest

from dicomseek import Archive, InvalidKey, UsageError, flatten, matches, translate
from dicomseek.query.parsing.keys import from_terms, term_of
from dicomseek.query.parsing.parser import Parser
from dicomseek.settings.options import Matching
from tests.factory import dataset, identifier, instance


@pytest.mark.parametrize("separator", [",", ", ", ";", "; ", "&", " && ", " ", "\n", "\t", " AND ", "\\", "|"])
@pytest.mark.parametrize("first", ["Modality=MR", "PatientID=1001", "StudyDate=2024", "0099[ACME]01=x"])
def test_two_keys_typed_as_one_are_shown_apart(first, separator):
    with pytest.raises(InvalidKey, match=f"of its own: '?{re.escape(first)}'? 'SliceThickness<2'"):
        translate(f"{first}{separator}SliceThickness<2")


@pytest.mark.parametrize(
    "typed",
    [
        "Modality=MR,SliceThicknes<2",
        "Modality=MR,CT,rows > 2",
        "Modality!=MR,PatientSex!=F",
        "EchoTime>50,EchoTime<60",
        "PatientName=Doe* modality=CT",
        "PatientID=1,patientsex=F",
        "PatientID=1,(0008,0060)=CT",
        "PatientID=1 00280010=512",
        "PatientID=1 AgeAtStudy>60",
        "PatientID=1;..CodeValue=A",
        "PatientID=1&ImageType#3=A",
        "PatientID=1 CSA.B_value>0",
        "PatientID=1 0019[SIEMENS MR HEADER]0C>0",
        "PatientID=1 ProcedureCodeSequence.CodeValue=A",
        "ProcedureCodeSequence.CodeValue=A,Modality=CT",
    ],
)
def test_any_kind_of_key_may_follow(typed):
    for arguments in ({"has": [[typed]]}, {"lacks": [[typed]]}, {"any": [[typed]]}):
        with pytest.raises(InvalidKey, match="several keys"):
            translate(**arguments)
    with pytest.raises(InvalidKey, match="several keys"):
        translate(typed)


@pytest.mark.parametrize(
    ("keyword", "text"),
    [
        ("SeriesDescription", "Head,dose<2"),
        ("SeriesDescription", "DWI b=1000, TE=80; exposure<2 & Delay Time=5"),
        ("SeriesDescription", "follow-up 20240101=baseline"),
        ("PatientName", "Yamada Tarou=山田^太郎"),
        ("RetrieveURL", "http://pacs/studies?limit=1&PatientID=7"),
    ],
)
def test_text_with_the_same_characters_is_a_value(keyword, text):
    assert matches(f"{keyword}={text}", dataset(instance(**{keyword: text})))


def test_text_that_looks_like_two_keys_can_be_found():
    stored = dataset(instance(ImageComments="low KVP=80"))
    assert matches("ImageComments=low KVP=80", stored, literal=True)
    assert matches("ImageComments=low KVP?80", stored)
    assert matches({"ImageComments": "low KVP=80"}, stored)


def test_only_spaces_separate_the_keys_of_a_group():
    stored = dataset(instance(PatientID="1,", Modality="MR"))
    for group in ("PatientID=1, Modality=MR", "Modality=MR; Rows<2"):
        with pytest.raises(InvalidKey, match="Only spaces separate"):
            translate(has=group)
    assert matches(None, stored, has='Modality=MR, "PatientID=1," Modality=MR')


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("EchoTime=60-50", "Write 50-60"),
        ("SliceLocation=-15--25", "Write -25--15"),
        ("AgeAtStudy=2Y-6M", "Write 6M-2Y"),
        ("EchoTime=1-2-3", "two ends"),
        ("EchoTime>50-60", "follows ="),
        ("EchoTime=1,5-2,5", "Write 1.5"),
        ("EchoTime=a-b", "not a number"),
        ("PatientAge=young-old", "not an age"),
    ],
)
def test_a_range_that_makes_no_sense_is_refused(typed, message):
    with pytest.raises(InvalidKey, match=message):
        translate(typed)


def test_the_standards_services_have_none_of_these_conveniences():
    def as_qido(*parameters):
        return Parser(Matching()).conditions(from_terms(map(term_of, parameters), lenient=False))

    for parameter in ("EchoTime=50-60", "PatientAge=040Y-060Y"):
        with pytest.raises(InvalidKey):
            as_qido(parameter)
    thickness, description = as_qido("SliceThickness=2.4", "StudyDescription=a Modality=CT")
    assert thickness.intervals == ((2.4, 2.4),)
    assert description.values == {"a Modality=CT"}
    assert not matches(identifier({"SliceThickness": "2.4"}), dataset(instance(SliceThickness="2.4000000953674")))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rows": ["1001"]}, "For a list of IDs"),
        ({"rows": ("A1", "A2")}, "For a list of IDs"),
        ({"rows": [["1001", "20240131"]]}, "For a list of IDs"),
        ({"rows": [1001, 4711007]}, "For a list of IDs"),
        ({"fuzy": True}, "Did you mean fuzzy"),
        ({"ignore_case": True}, "Did you mean text_ignore_case"),
        ({"levle": "series"}, "Did you mean level"),
        ({"lack": "Modality=SR"}, "Did you mean lacks"),
        ({"patient_id": "1"}, "Did you mean PatientID"),
        ({"limit": 1}, "other methods"),
        ({"identifier": "Modality=CT"}, "first argument"),
        ({"index": "other"}, "is a setting"),
        ({"fuzzy": "no"}, "True or False"),
        ({"has": True}, "has takes keys"),
    ],
)
def test_a_wrong_argument_of_a_search_is_named(arguments, message):
    with pytest.raises(UsageError, match=message):
        translate(**arguments)
    with pytest.raises(UsageError, match=message):
        matches(None, dataset(instance()), **arguments)
    with pytest.raises(UsageError, match=message):
        Archive().count(**arguments)


def test_numbers_as_rows_are_the_attribute_with_a_warning(caplog):
    stored = dataset(instance(Rows=512))
    assert matches(None, stored, Rows=[512]) and not caplog.text
    assert matches(None, stored, rows=[512]) and "taken for the attribute Rows" in caplog.text


@pytest.mark.parametrize(
    ("name", "message"),
    [("indx", "mean index"), ("clinet", "mean client"), ("confg", "mean config"), ("file", "not a setting")],
)
def test_a_wrong_argument_of_an_archive_is_named(name, message):
    with pytest.raises(UsageError, match=message):
        Archive(**{name: "x"})


def test_a_wrong_argument_of_a_method_that_takes_no_keys_is_named():
    with pytest.raises(UsageError, match="Did you mean prune"):
        Archive().index("scans", prun=True)
    with pytest.raises(UsageError, match="It takes repair"):
        Archive().check(mend=True)


def test_wrong_arguments_of_the_pure_functions_are_named():
    with pytest.raises(UsageError, match="keys first"):
        matches(dataset(instance()), "Modality=CT")
    with pytest.raises(UsageError, match="Did you mean dataset"):
        flatten(datset=dataset(instance()))
