"""What a clerk or a doctor types into the search box."""

from dataclasses import replace
from datetime import UTC

import pytest

from dicomseek import InvalidKey
from dicomseek.identifiers import request_from
from dicomseek.query.execution import selection
from dicomseek.query.parsing.box_dates import in_words
from dicomseek.query.parsing.search_box import parts_of
from dicomseek.settings.options import Matching
from tests.cli.commands.test_commands import call
from tests.conftest import temporary_archive
from tests.factory import dataset, instance
from tests.indexer.upkeep.test_upgrade import restore

KATHE = {"PatientName": "Köhler^Käthe", "PatientID": "1001", "PatientBirthDate": "19610312"}
REPORT = "Unauffälliger Befund des Herzens und der großen Gefäße. Kein Nachweis einer\nLungenembolie, kein Erguss."


def study(number, date, modality, description, **attributes):
    return instance(number, StudyDate=date, Modality=modality, StudyDescription=description, **attributes)


STORED = [
    study(1, "20200105", "CT", "CT", **KATHE, ReferringPhysicianName="Weber^Hans^^Dr."),
    study(2, "20210304", "CT", "CT Abdomen mit Kontrastmittel", **KATHE, AccessionNumber="A-21/0042"),
    study(3, "20210403", "CT", "CT Thorax", **KATHE, FrameOfReferenceUID="1.2.3.77", SliceThickness="1"),
    study(4, "20240131", "CT", "Thorax nativ", **KATHE, PatientAge="062Y", OperatorsName="Lindqvist^Åsa"),
    study(5, "20220601", "MR", "Knie", **KATHE, SeriesDescription="t1_tse"),
    study(6, "20230601", "MR", "Schädel", **KATHE),
    study(7, "20250101", "DX", "Knie", PatientName="Herr^Anna", ReferringPhysicianName="Köhler^Paul"),
    study(8, "20190101", "US", "Thorax nach CT", PatientName="Berg^Anna", PatientID="20240131"),
    study(9, "20180101", "OT", "Scan", PatientName="山田^太郎", ImageComments="Exposure=high Rows=7"),
    study(10, "20170101", "PT", "Ganzkörper", PatientName="Novak^Ivo", Rows=7),
    instance(10, 2, StudyDate="20170101", Modality="CT", PatientName="Novak^Ivo"),
    instance(10, 3, StudyDate="20170101", Modality="SR", PatientName="Novak^Ivo")
    | {"ContentSequence": [{"TextValue": REPORT}], "SpecimenDescriptionSequence": [{"SpecimenUID": "1.2.3.88"}]},
    study(11, "20160101", "XA", "Angio", PatientName="Eins^Eva", PatientID="E1", PatientBirthDate="19500101"),
    instance(11, 2, StudyDate="20160101", Modality="NM", PatientName="Zwei^Udo", PatientID="E2")
    | {"PatientBirthDate": "19700707"},
]
HERS = [4, 6, 5, 3, 2, 1]


@pytest.fixture(scope="module")
def archive(module_archive):
    module_archive.add(map(dataset, STORED))
    return module_archive


def studies(archive, text, **options):
    return [int(found.StudyInstanceUID[5:]) for found in archive.search(text, **options)]


def matches(archive, text, level="study", prefix=False, **options):
    request = replace(request_from(None, level, Matching(), options), text=text, prefix=prefix)
    return list(archive._backend.search(request).matches())


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("12.03.1961", ["1961-03-12"]),
        ("(12. 3. 1961),", ["1961-03-12"]),
        ("*1961-03-12", ["1961-03-12"]),
        ("19610312", ["1961-03-12"]),
        ("Mar 12, 1961", ["1961-03-12"]),
        ("d.o.b. 12 March 1961", ["1961-03-12"]),
        ("31/01/2024", ["2024-01-31"]),
        ("03/04/2021", ["2021-04-03", "2021-03-04"]),
        ("12.03.61", ["1961-03-12", "2061-03-12"]),
        ("2024-02", ["2024-02-01 to 2024-02-29"]),
        ("2023 - 2024", ["2023-01-01 to 2024-12-31"]),
        ("01/02/2024-03/04/2024", ["2024-02-01 to 2024-04-03", "2024-01-02 to 2024-03-04"]),
        ("20240101-", ["from 2024-01-01"]),
        ("31.02.2024", []),
        ("1001", []),
        ("10010101", []),
    ],
)
def test_dates_are_read_as_in_keys_and_in_every_way(text, expected):
    (part,) = parts_of(text, UTC)
    assert list(map(in_words, part.dates)) == expected


CASES = [
    ("Köhler CT", [4, 3, 2, 1]),
    ("ct köhler", [4, 3, 2, 1]),
    ("Köhler mr", [6, 5]),
    ("MR Köhler", [6, 5]),
    ("Köhler MRI", [6, 5]),
    ("mr knie", [5]),
    ("PET/CT", [10]),
    ("Mr Novak", [10]),
    ("Mrs Köhler", [*HERS, 7]),
    ("Frau Prof. Dr. med. Käthe Köhler", HERS),
    ("Köhler, Käthe, Dr.", HERS),
    ("Sig.ra Käthe", HERS),
    ("г-жа Käthe", HERS),
    ("Dr.Weber", [1]),
    ("Prof Weber", [1]),
    ("Mme Lindqvist", [4]),
    ("山田様", [9]),
    ("Herr", [7]),
    ("Frau Herr", [7]),
    ("Herr Knie", [7]),
    ("Mrs Herr Knie", [7]),
    ("Anna Herr", [7, 8]),
    ("Mrs", []),
    ("M. Novak", [10]),
    ("Novak M", []),
    ("Novak Don", []),
    ("31.01.2024", [4]),
    ("Köhler 31 Jan 2024", [4]),
    ("Köhler 12.03.1961", HERS),
    ("Köhler,12.03.1961", HERS),
    ("Köhler;2024-01-31;CT", [4]),
    ("Köhler\u3000２０２４/１/３１\u00a0ＣＴ", [4]),
    ("Köhler^Käthe,MR", [6, 5]),
    ("Köhler geb. 12.03.1961 MR", [6, 5]),
    ("Köhler DOB 31.01.2024", []),
    ("Köhler 13.03.1961", []),
    ("03/04/2021", [3, 2]),
    ("Köhler 2021", [3, 2]),
    ("20240131", [8, 4]),
    ("2.25.3", [3]),
    ("2.25.10.2", [10]),
    ("urn:oid:2.25.10.3.1", [10]),
    ("1.2.3.77", [3]),
    ("1.2.3.88", [10]),
    ("a-21/0042", [2]),
    ("Acc# a-21/0042", [2]),
    ("MRN:1001 Knie", [5]),
    ("Modality=CT Köhler", [4, 3, 2, 1]),
    ("Käthe Modality!=CT", [6, 5]),
    ("PatientAge >= 62", [4]),
    ("StudyDate>=2021 Käthe StudyDate<2022", [3, 2]),
    ('StudyDescription="Thorax nativ"', [4]),
    ("Köhler 'StudyDescription=CT T*'", [3]),
    ("Modality=PT Modality=CT", []),
    ("Exposure=high", [9]),
    ("Rows=7", [9, 10]),
    ("Modalty=CT", []),
    ('"CT Thorax"', [3]),
    ("CT Thorax", [4, 3, 8]),
    ("„Käthe Köhler“", HERS),
    ('"einer Lungenembolie"', [10]),
    ('"Nachweis kein"', []),
    ('Köhler "CT"', [3, 2, 1]),
    ('"Thorax nativ', [4]),
    ("Eins XA 1.1.1950", [11]),
    ("Eins NM", []),
    ("Eins 7.7.1970", []),
    ("Eins 2.25.11.2", []),
    ("Eins Modality=NM", []),
]


@pytest.mark.parametrize(("text", "expected"), CASES)
def test_what_is_found_and_in_which_order(archive, text, expected):
    assert studies(archive, text) == expected


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"prefix": True}, {"fuzzy": True}, {}])
def test_looser_matching_and_large_joins_lose_nothing_and_every_match_says_where(archive, monkeypatch, options):
    monkeypatch.setattr(selection, "MOST_JOINED", 2)
    for text, expected in CASES:
        found = matches(archive, text, **options)
        numbers = {int(match.answer["0020000D"][1][5:]) for match in found}
        assert numbers >= set(expected) if options else numbers == set(expected), text
        assert "=" in text or all(match.found_in for match in found), text


@pytest.mark.parametrize(
    ("text", "counts"),
    [
        ("Mrs Köhler 12.03.1961 ct", [1, 4, 4, 4]),
        ("Herr Novak SR", [1, 1, 1, 1]),
        ("2.25.10", [1, 1, 3, 3]),
        ("2.25.10.2.1", [1, 1, 1, 1]),
        ("Novak Modality!=SR", [1, 1, 2, 2]),
        ("Mme Lindqvist", [1, 1, 1, 1]),
        ('"kein Erguss"', [1, 1, 1, 1]),
        ("Rows=7", [2, 2, 2, 2]),
        ("Zwei XA", [0, 0, 0, 0]),
    ],
)
def test_each_level(archive, text, counts):
    assert [len(matches(archive, text, level)) for level in ("patient", "study", "series", "instance")] == counts


def test_a_name_may_be_begun_or_fuzzy_beside_the_other_parts(archive):
    assert studies(archive, "Mrs Köh", prefix=True) == [*HERS, 7]
    assert studies(archive, "Señora Käthe Maria Koehler 12.03.1961 MR", fuzzy=True) == [6, 5]
    assert studies(archive, "Köhler, Käthe 13.03.1961", fuzzy=True) == []


@pytest.mark.parametrize("options", [{}, {"prefix": True, "fuzzy": True}])
@pytest.mark.parametrize("level", ["study", "instance"])
def test_twenty_parts_fit_a_request(archive, level, options):
    titles = "Herr Frau Dr Prof Mrs Mme Sir Pan Don Dott".split()
    names = "Abel Brandt Conrad Dietz Ebert Fuchs Graf Hahn Imhof Jung".split()
    titled = " ".join(f"{title} {name}" for title, name in zip(titles, names, strict=True))
    for text in (titled, " ".join(f"1.2.3.{number}" for number in range(20))):
        assert studies(archive, text, level=level, **options) == []


@pytest.mark.parametrize(
    ("text", "level", "expected"),
    [
        ("Köhler DX", "study", [("ReferringPhysicianName", "Köhler^Paul"), ("ModalitiesInStudy", "DX")]),
        ("Mrs Käthe 31.1.2024", "study", [("PatientName", "Köhler^Käthe"), ("StudyDate", "2024-01-31")]),
        ("12.03.1961 tse", "patient", [("PatientBirthDate", "1961-03-12"), ("SeriesDescription", "t1_tse")]),
        ("2.25.10.2.1", "study", [("SOPInstanceUID", "2.25.10.2.1")]),
        ("山田太郎", "instance", [("PatientName", "山田^太郎")]),
        ("Mme Lindqvist", "study", [("OperatorsName", "Lindqvist^Åsa")]),
        ("Zwei nm", "study", [("PatientName", "Zwei^Udo"), ("ModalitiesInStudy", "NM")]),
        ("erguss", "series", [("ContentSequence.TextValue", "…Kein Nachweis einer Lungenembolie, kein Erguss.")]),
    ],
)
def test_a_match_says_where_it_matched(archive, text, level, expected):
    (match,) = matches(archive, text, level)
    assert match.found_in == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [("Köhler StudyDate=03/04/2021", "ambiguous"), ("Modality>CT", "not text"), ("QueryRetrieveLevel=SERIES", "level")],
)
def test_a_bad_key_is_refused_at_once(archive, text, message):
    with pytest.raises(InvalidKey, match=message):
        archive.search(text)


def test_the_command_tells_its_reading_apart_from_the_results(archive):
    table = call("search", "--index", archive.name, "Mrs Köhler 03/04/2021 ct SliceThickness<2")
    assert table.stderr.splitlines()[:5] == [
        "Read Mrs as a title that a name need not have, or a word.",
        "Read Köhler as a word.",
        "Read 03/04/2021 as the study date or birth date 2021-04-03 or 2021-03-04, or a word.",
        "Read ct as the modality CT, or a word.",
        "Read SliceThickness<2 as a key.",
    ]
    heading, row = table.stdout.splitlines()
    assert heading.endswith("Found in")
    assert row.endswith("PatientName: Köhler^Käthe; StudyDate: 2021-04-03; ModalitiesInStudy: CT")
    assert "Did you mean Modality?" in call("search", "--index", archive.name, "Modalty=CT").stderr
    for output in ("csv", "json"):
        among_words = call("search", "--index", archive.name, "--format", output, "Modality=MR Käthe")
        as_a_key = call("find", "--index", archive.name, "--format", output, "Modality=MR")
        assert among_words.stdout == as_a_key.stdout


@pytest.mark.long
@pytest.mark.parametrize("version", [1, 2])
def test_the_indices_of_earlier_formats(engine, version):
    for old in temporary_archive():
        restore(engine, old.name, version)
        for level in ("patient", "study", "series", "instance"):
            for text in ("Herr Müller 2.1.2024 sr", "2.25.1.2.1", 'Modality=SR "CT Schädel"'):
                (match,) = matches(old, text, level)
                assert match.found_in, (level, text)
        if version == 1:
            with pytest.raises(InvalidKey, match="dicomseek upgrade"):
                old.search("Müller AgeAtStudy=45")
