"""Content items as keys, columns, orders and rows."""

import csv
import io
import json
import shlex

import pytest
from click.shell_completion import ShellComplete

from dicomseek import InvalidKey, UsageError, matches
from dicomseek.cli.main import main
from dicomseek.mappings import content
from dicomseek.values.dictionary.levels import Level
from tests.cli.commands.test_commands import call
from tests.factory import dataset, instance
from tests.query.reports.making import (
    CHEST,
    GROUP,
    HEAD,
    KIDNEY,
    LEFT,
    LIVER,
    LONG_AXIS,
    MEASUREMENTS,
    RIGHT,
    SITE,
    code,
    coded,
    container,
    dose_report,
    item,
    lesion,
    number,
    report,
    text,
)

OLD_SITE = code("G-C0E3", "SRT", "Fundstelle")
OBSERVER = code("121008", "DCM", "Person Observer Name")
DATE = code("111060", "DCM", "Study Date")
COMMENT = code("121106", "DCM", "Comment")
INSTANCES = [
    dose_report(1, "1250.4", (HEAD, "120", "600"), (CHEST, "80", "50.4"), (HEAD, "120", "600")),
    instance(1, 1, Modality="CT"),
    dose_report(2, "412.5", (CHEST, "80", "400"), (CHEST, "120", "12.5"), unit="mGycm"),
    dose_report(3, None),
    report(4, MEASUREMENTS, lesion(LIVER, "31"), lesion(KIDNEY, "6", side=LEFT), lesion(KIDNEY, "9", side=RIGHT)),
    report(5, MEASUREMENTS, lesion(LIVER, "0.7", "cm", LEFT), lesion(KIDNEY, "2.8", "cm", RIGHT)),
    report(
        6,
        MEASUREMENTS,
        container(GROUP, coded(OLD_SITE, code("T-62000", "SRT", "Leber")), number(LONG_AXIS, "40", "{pixels}")),
        item("PNAME", OBSERVER, PersonName="Lindström^Pia"),
        item("DATE", DATE, Date="20230110"),
        text(COMMENT, "3D view\\left"),
    ),
    report(7, MEASUREMENTS, item("HAS CONCEPT MOD", SITE, TextValue="Liver, left lobe"), number(LONG_AXIS, "5", "ell")),
    instance(8, 1, Modality="CT"),
]
RULES = [
    ("SR[113813]>1000", "1"),
    ("'SR[ct dose  length product total]=412.50'", "2"),
    ("SR[DCM:113813]<1000", "2"),
    ("SR[99X:113813]<1000", ""),
    ("SR[113701][113813]>1000", "1"),
    ("SR[113813][113701]>0", ""),
    ("SR[113813]>1Gy.cm", "1"),
    ("SR[113813]=0.004-0.005Gy.m", "2"),
    ("SR[113813]=400mGycm-0.5Gy.cm", "2"),
    ("SR[113813]>1mGy", ""),
    ("SR[DLP]>=100 SR[DLP]<=500", "2"),
    ("SR[DLP]=100-500", "2"),
    ("SR[DLP]>=0.1Gy.cm SR[DLP]<=500mGy.cm", "2"),
    ("SR[KVP]=80 SR[DLP]>100", "1 2"),
    ("'SR[CT Acquisition][KVP]=80' 'SR[ct acquisition][DLP]>100'", "2"),
    ("'SR[Long Axis]>=2.8cm'", "4 5"),
    ("'SR[Long Axis]>2.8cm'", "4"),
    ("'SR[Long Axis]=7mm'", "5"),
    ("'SR[Long Axis]>=31'", "4 6"),
    ("'SR[Long Axis].Unit=cm'", "5"),
    ("'SR[Measurement Group][Finding Site]=Liver' 'SR[Measurement Group][Long Axis]>=2cm'", "4"),
    ("'SR[Finding Site]=Kidney' 'SR[Finding Site][Laterality]=Left'", "4"),
    ("'SR[Finding Site]=Liver'", "4 5"),
    ("'SR[Finding Site]=liver' --text-ignore-case", "4 5"),
    ("'SR[Finding Site]=Liver*'", "4 5 7"),
    ("SR[363698007]=10200004", "4 5 6"),
    ("SR[G-C0E3]=SRT:T-62000", "4 5 6"),
    ("SR[SRT:G-C0E3]=SCT:10200004", "4 5 6"),
    ("'SR[Measurement Group][Finding Site]!=Kidney'", "4 5 6"),
    ("SR[121008]=lindstrom*", "6"),
    ("'SR[121008]=pia lindstroem' --fuzzy", "6"),
    ("SR[111060]=2023", "6"),
    ("SR[111060]>2023-01-10", ""),
    ("SR[111060]>=2023-01-01 SR[111060]<2023-02-01", "6"),
    ("SR[Comment]=3D*", "6"),
    ("'SR[Comment]=3D view\\left'", "6"),
    ("SR[113813]!=", "1 2"),
    ("'SR[CT Acquisition]!='", "1 2"),
]


@pytest.fixture(scope="module")
def filled(module_archive):
    assert not module_archive.add(map(dataset, INSTANCES)).failures
    return module_archive


def run(archive, typed, command="find"):
    return call(command, "--index", archive.name, *shlex.split(typed))


def rows(archive, typed, *columns, command="find"):
    result = run(archive, typed + " --format csv", command)
    assert result.exit_code == 0, result.stderr
    return [tuple(row[column] for column in columns) for row in csv.DictReader(io.StringIO(result.stdout))]


def studies(archive, typed):
    return " ".join(sorted(patient[1:] for (patient,) in rows(archive, typed + " --no-remarks", "PatientID")))


@pytest.mark.parametrize(("typed", "expected"), RULES)
def test_a_key_finds_its_items(filled, typed, expected):
    words = shlex.split(typed)
    options = {word[2:].replace("-", "_"): True for word in words if word.startswith("--")}
    keys = [word for word in words if not word.startswith("--")]
    matching = [stored["PatientID"][1:] for stored in INSTANCES if matches(keys, dataset(stored), **options)]
    assert " ".join(matching) == expected
    assert studies(filled, typed) == expected


def test_a_study_that_lacks_a_value(filled):
    assert studies(filled, "Modality=CT --lacks SR[113813]") == "8"
    assert studies(filled, "--has SR[113701] --lacks SR[113813]") == "3"
    assert (
        studies(filled, "--has 'SR[Measurement Group][Finding Site]=Liver SR[Measurement Group][Long Axis]<1'") == "5"
    )


@pytest.mark.parametrize(
    ("typed", "complaint"),
    [
        ("'SR[Long Axis]>=1banana'", '"banana" is not a known unit'),
        ("'SR[Long Axis]=1banana'", '"banana" is not a known unit'),
        ("'SR[Long Axis]=1mm-2Gy'", "units of different kinds"),
        ("'SR[Long Axis]=2cm-3mm'", "ends before it begins"),
        ("'SR[Long Axis]>1cm' 'SR[Long Axis]<20'", "a unit of the same kind"),
        ("'SR[Long Axis]>large'", "not a number"),
        ("'SR[KVP]=80,SR[DLP]>5'", "several keys typed as one"),
        ("SR[]=1", "needs a code or a meaning"),
        ("SR=1", "SR needs a concept"),
        ("SR[A].CodeValue=1", "is not of the form"),
        ("ContentSequence.SR[A]=1", "begins with SR["),
        ("--each Modality", "--each takes a content item"),
    ],
)
def test_a_bad_key_is_refused(filled, typed, complaint):
    result = run(filled, typed)
    assert result.exit_code == 2 and complaint in result.stderr


@pytest.mark.parametrize("level", ["patient", "study", "series", "instance"])
def test_a_column_has_each_value_and_the_unit(filled, level):
    asked = f"--level {level} 'PatientID=P1\\P2\\P3' Modality=SR SR[DLP] --sort PatientID"
    expected = [("600\\50.4\\600", "mGy.cm"), ("400\\12.5", "mGycm"), ("", "")]
    assert rows(filled, asked, "SR[DLP]", "SR[DLP].Unit") == expected
    below = f"--level {level} SR[113819][KVP]=80 SR[113819][DLP] --sort PatientID"
    assert rows(filled, below, "SR[113819][DLP]") == [("50.4",), ("400",)]


def test_two_values_for_one_concept_show_both_items(filled):
    asked = "--level instance PatientID=P5 'SR[Finding Site]=Liver' 'SR[Finding Site]=Kidney'"
    assert rows(filled, asked, "SR[Finding Site]") == [("Liver\\Kidney",)]


def test_a_coded_value_is_shown_by_its_meaning_and_with_no_unit(filled):
    result = run(filled, "PatientID=P6 SR[363698007] --format csv")
    (row,) = csv.DictReader(io.StringIO(result.stdout))
    assert row["SR[363698007]"] == "Leber" and not any(name.endswith(".Unit") for name in row)


def test_json_has_the_tree_cut_down_to_the_matching_items(filled):
    (answer,) = filled.find("SR[DLP]<20", level="instance")
    (acquisition,) = answer.ContentSequence
    (dose,) = acquisition.ContentSequence
    assert dose.ContentSequence[0].MeasuredValueSequence[0].NumericValue == 12.5
    (study,) = json.loads(run(filled, "PatientID=P2 SR[113813] --format json").stdout)
    (root,) = study["0040A730"]["Value"]
    assert len(root["0040A730"]["Value"]) == 1


@pytest.mark.parametrize("level", ["study", "instance"])
def test_an_order_converts_units_and_puts_missing_values_last(filled, level):
    asked = f"--level {level} 'PatientID=P3\\P4\\P5' --sort 'SR[Long Axis]"
    assert rows(filled, asked + "'", "PatientID") == [("P4",), ("P5",), ("P3",)]
    assert rows(filled, asked + ":desc'", "PatientID") == [("P4",), ("P5",), ("P3",)]


def test_a_table_keeps_equal_values_and_has_numbers(filled):
    table = filled.table(["SR[DLP]", "SR[113813]"], PatientID="P1")
    (row,) = table.select(["SR[DLP]", "SR[113813]", "SR[DLP].Unit"]).to_pylist()
    assert row == {"SR[DLP]": [600, 50.4, 600], "SR[113813]": 1250.4, "SR[DLP].Unit": "mGy.cm"}


def test_each_gives_a_row_for_every_item_that_meets_the_keys(filled):
    each = "--each 'SR[CT Acquisition]' SR[DLP] SR[113813] --sort SR[DLP]:desc"
    columns = "PatientID", "SR[DLP]", "SR[113813]"
    assert rows(filled, each + " SR[KVP]=80", *columns) == [("P2", "400", "412.5"), ("P1", "50.4", "1250.4")]
    assert rows(filled, each + " --has Modality=CT --offset 1 --limit 2", "SR[DLP]") == [("600",), ("50.4",)]
    assert rows(filled, each + " --level instance SR[113819][KVP]=120 SR[113813]<500", "SR[DLP]") == [("12.5",)]
    assert filled.count(each="SR[113819]") == 5
    assert filled.count(each="SR[113701]") == 3
    with pytest.raises(UsageError, match="not both"):
        filled.count(each="SR[113819]", has="Modality=CT", matching_series=True)


def test_each_with_no_column_gives_every_value_of_the_items(filled):
    table = filled.table(each="SR[Measurement Group]", PatientID="P5")
    names = [
        f"SR[Measurement Group][{name}" for name in ("Finding Site]", "Laterality]", "Long Axis]", "Long Axis].Unit")
    ]
    assert [name for name in table.column_names if name.startswith("SR")] == names
    assert [list(row.values()) for row in table.select(names).to_pylist()] == [
        ["Liver", "Left", 0.7, "cm"],
        ["Kidney", "Right", 2.8, "cm"],
    ]


def test_each_says_why_a_key_for_images_gives_no_row(filled):
    result = run(filled, "--each SR[113819] Modality=CT --count")
    assert result.stdout == "0\n" and "give those for images to --has" in result.stderr


def test_values_of_concepts(filled):
    assert filled.values("SR[113819][KVP]", "SR[113819][123014]", has="SR[113819]") == [
        ("80", "Chest", 2),
        ("120", "Chest", 1),
        ("120", "Head", 1),
    ]
    listed = rows(filled, "SR", "Concept", "Code", "Unit", "Reports", command="values")
    assert ("SR[KVP]", "DCM:113733", "kV", "2") in listed and ("SR[DLP]", "DCM:113838", "mGycm", "1") in listed
    assert [row for row in filled.values("SR", PatientID="P4") if row[2] == "NUM"] == [
        ("SR[Long Axis]", "SCT:103339001", "NUM", "mm", 1)
    ]


def test_the_shell_completes_concepts(filled):
    shell = ShellComplete(main, {}, "dicomseek", "_DICOMSEEK_COMPLETE")
    offered = shell.get_completions(["find", "--index", filled.name], "SR[CT Acquisition][k")
    assert [completion.value for completion in offered] == ["SR[CT Acquisition][KVP]"]


@pytest.mark.parametrize(
    ("keys", "remark"),
    [
        ("SR[Long Axis]>5", "SR[Long Axis] is stored in several units (cm, ell, mm, {pixels})"),
        ("SR[Long Axis]>5mm", "SR[Long Axis] also has values in ell, {pixels}, which cannot be compared with 5mm"),
        ("SR[Long Axes]", "No report has the concept SR[Long Axes]. The closest are SR[Long Axis]"),
        ("SR[Finding Site]=10200004", '1 more study matches by the code of "Finding Site", which some reports call'),
        ("SR[Finding Site]=liver", "2 more studies match if case and accents are ignored"),
    ],
)
def test_a_remark_on_a_concept(filled, keys, remark):
    assert any(str(found).startswith(remark) for found in filled.remarks(keys))


def test_two_spellings_of_one_unit_need_no_remark(filled):
    assert filled.remarks("SR[DLP]>5") == []


def test_the_quality_report_lists_odd_trees(filled):
    (line,) = run(filled, "--list odd-reports", "report").stdout.splitlines()
    assert "SR[Finding Site] is malformed" in line and 'unknown unit "ell"' in line


def test_a_malformed_tree_fails_no_file_and_no_search(archive):
    odd = [
        {"ContentSequence": ("LO", "no sequence"), "ValueType": "CONTAINER"},
        item("NUM", LONG_AXIS, MeasuredValueSequence=[{"NumericValue": "10.50/ 15.00"}]),
        item("NUM", LONG_AXIS, MeasuredValueSequence=("LO", "text")),
        item("NUM", None, number(LONG_AXIS, "1e308", "km"), number(LONG_AXIS, "2,5\\7", "mm")),
        {"ConceptNameCodeSequence": [{}], "ReferencedContentItemIdentifier": [1, 2]},
        text(COMMENT, "long " * 1000 + "end"),
    ]
    assert not archive.add(dataset(report(1, MEASUREMENTS, *odd))).failures
    assert [archive.count(key) for key in ("SR[Long Axis]=2.5mm", "SR[Long Axis]=7", "SR[Comment]=*end")] == [1, 1, 1]
    assert archive.count("SR[Comment]=*start") == 0
    assert archive.count("SR[Long Axis]=10.50/ 15.00", literal=True) == 1
    assert archive.table(each="SR[Long Axis]").num_rows == 4


def test_a_series_with_too_many_terms_to_lift_is_joined(archive, monkeypatch):
    monkeypatch.setattr(content, "MOST_LIFTED_TERMS", 5)
    archive.add(map(dataset, INSTANCES[:3]))
    assert archive._backend.reader().count(Level.STUDY, {"term": {"content": "!many"}}) == 2
    for level in ("study", "series"):
        assert [found.PatientID for found in archive.find("SR[113813]>1000", level=level)] == ["P1"]


def test_an_excluded_tree_is_refused(archive):
    with type(archive)(archive.name, exclude=["ContentSequence"]) as excluding:
        excluding.add(dataset(INSTANCES[0]))
        with pytest.raises(InvalidKey, match="has been excluded"):
            excluding.count("SR[DLP]>1")
