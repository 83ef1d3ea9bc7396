"""What an entity holds of other levels: that it spares the join, and changes no answer."""

import random
from collections import Counter, defaultdict
from datetime import date, timedelta

import pytest

from dicomseek import Archive
from dicomseek.identifiers import request_from
from dicomseek.indexer.documents import nesting
from dicomseek.mappings import lifted, sequences
from dicomseek.query.counting import by_lifts
from dicomseek.query.execution import absences, selection
from dicomseek.settings.options import Matching
from dicomseek.values.dictionary.levels import Level
from tests.cli.commands.test_commands import call
from tests.factory import dataset, instance, write
from tests.proxy import FaultyProxy
from tests.query.test_against_the_matcher import Model

CT = {"Modality": "CT", "Manufacturer": "Acme", "BodyPartExamined": "CHEST", "ImageType": "ORIGINAL\\AXIAL"}
CT |= {"SeriesDescription": "Thin", "PixelSpacing": "0.5\\0.7", "StudyDate": "20240131", "PatientAge": "070Y"}
CT["AnatomicRegionSequence"] = [{"CodeValue": "X1", "CodeMeaning": "Chest"}]
CT["RequestAttributesSequence"] = [{"RequestedProcedureID": "R7"}]
CT |= {0x00990010: ("LO", "ACME"), 0x00991002: ("SQ", [{"FlipAngle": "12"}])}
STORED = [
    *(instance(1, 1, n, SliceThickness="1.5", SliceLocation=f"{n - 5}", EchoTime=f"1{n % 2}") | CT for n in range(40)),
    instance(
        1, 2, 1, Modality="MR", Manufacturer="Zeta", ImageType="DERIVED", SliceThickness="5", ImageComments="T2-w"
    ),
    instance(2, 1, 1, Modality="MR", Manufacturer="Acme", BodyPartExamined="CHEST"),
]


@pytest.fixture(scope="module")
def filled(module_archive):
    module_archive.add(map(dataset, STORED))
    return module_archive


@pytest.mark.parametrize(
    ("level", "text", "keys", "count"),
    [
        ("study", "", ["Modality=CT"], 1),
        ("study", "", ["Modality=MR", "BodyPartExamined=CHEST"], 1),
        ("study", "", ["Manufacturer=Ac*", "SliceThickness<2", "EchoTime=11"], 1),
        ("series", "", ["SliceThickness>1"], 2),
        ("patient", "", ["Modality=MR"], 2),
        ("patient", "", ["Modality=CT", "BodyPartExamined=CHEST", "SliceThickness<2"], 1),
        ("patient", "", ["ModalitiesInStudy=CT", "NumberOfStudyRelatedSeries=2"], 1),
        ("patient", "", ["AgeAtStudy>=65", "StudyDate=2024"], 1),
        ("series", "", ["ModalitiesInStudy=CT"], 2),
        ("series", "", ["ModalitiesInStudy!=CT"], 1),
        ("study", "", ["AnatomicRegionSequence.CodeMeaning=Ch*"], 1),
        ("study", "", ["RequestAttributesSequence.RequestedProcedureID=R7", "Modality=CT"], 1),
        ("series", "", ["AnatomicRegionSequence.CodeValue=X1"], 1),
        ("patient", "", ["..CodeValue=X1"], 1),
        ("study", "", ["..FlipAngle>10"], 1),
        ("study", "", ["..Modality=MR"], 2),
        ("study", "", ["..PatientID=P2"], 1),
        ("study", "", ["Modality#1=CT"], 1),
        ("study", "", ["PixelSpacing#2=0.7"], 1),
        ("series", "", ["PixelSpacing#1=0.7"], 0),
        ("study", "thin", [], 1),
        ("study", "thin t2-w", [], 1),
        ("series", "thin t2-w", [], 0),
    ],
)
def test_the_usual_questions_touch_no_other_level(filled, address, monkeypatch, level, text, keys, count):
    monkeypatch.setattr(absences, "_SECONDS_TRUSTED", 600)
    with FaultyProxy(address) as proxy, Archive(filled.name, url=proxy.url) as archive:
        requests = []
        proxy.fault = lambda path, body, _: requests.append((path, body))
        for _ in range(2):  # The first round also learns which oddities the archive holds.
            requests.clear()
            assert len(list(archive.search(text, level=level) if text else archive.find(keys, level=level))) == count
    # A key in a sequence first asks whether any instance has functional groups, which costs the same in any archive.
    searched = {path.split("/")[1] for path, body in requests if "_search" in path and b"groups:header" not in body}
    # The library also asks the work index now and then whether a run is unfinished.
    assert searched - {f"{filled.name}-work"} == {f"{filled.name}-{Level.parse(level).plural}"}


@pytest.mark.parametrize(
    ("level", "keyword", "expected"),
    [
        ("study", "Modality", [("MR", 2), ("CT", 1)]),
        ("patient", "SliceThickness", [("1.5", 1), ("5", 1), (None, 1)]),
        ("series", "EchoTime", [(None, 2), ("10", 1), ("11", 1)]),
    ],
)
def test_values_are_counted_with_no_look_at_the_instances(filled, address, monkeypatch, level, keyword, expected):
    monkeypatch.setattr(by_lifts, "FEWEST_MATCHES", 0)
    with FaultyProxy(address) as proxy, Archive(filled.name, url=proxy.url, remarks=False) as archive:
        proxy.fault = lambda path, body, _: (400, {}) if "-instances/" in path and b"composite" in body else None
        assert Counter(dict(archive.values(keyword, level=level))) == Counter(dict(expected))


def test_series_follow_the_modalities_of_their_study(archive, engine, tmp_path):
    def series_with(modality):
        in_documents = engine.count(f"{archive.name}-series", {"term": {"ModalitiesInStudy": modality}})
        return archive.count(ModalitiesInStudy=modality, level="series"), in_documents

    write(tmp_path / "1", instance(1, 1, 1, Modality="CT"))
    archive.index(tmp_path)
    report = write(tmp_path / "2", instance(1, 2, 1, Modality="SR"))
    archive.index(tmp_path)
    assert series_with("CT") == series_with("SR") == (2, 2)

    stranger = write(tmp_path / "3", instance(1, 3, 1, Modality="MR", PatientID="Other"))
    archive.index(tmp_path)
    assert (series_with("CT"), series_with("MR")) == ((2, 0), (1, 0))

    report.unlink()
    stranger.unlink()
    archive.index(tmp_path, prune=True)
    assert (series_with("CT"), series_with("SR")) == ((1, 1), (0, 0))


def cells(archive, *arguments):
    lines = call("find", "--index", archive.name, "--format", "csv", *arguments).stdout.splitlines()
    return sorted(dict(zip(lines[0].split(","), line.split(","), strict=True))[arguments[-1]] for line in lines[1:])


@pytest.mark.parametrize(
    ("level", "keyword", "expected"),
    [
        ("series", "EchoTime", ["", "", "10\\11"]),
        ("series", "SliceThickness", ["", "1.5", "5"]),
        ("series", "SliceLocation", ["", "", "'-5 … 34"]),
        ("study", "Manufacturer", ["Acme", "Acme\\Zeta"]),
        ("study", "ImageType", ["", "DERIVED | ORIGINAL\\AXIAL"]),
        ("patient", "ModalitiesInStudy", ["CT\\MR", "MR"]),
        ("patient", "SliceThickness", ["", "1.5\\5"]),
    ],
)
def test_the_values_of_a_lower_level_are_shown(filled, level, keyword, expected):
    assert cells(filled, "--level", level, keyword) == expected


def test_the_library_returns_them_and_what_is_not_held_is_explained(filled):
    (study,) = filled.find(["PatientID=P1", "SliceThickness", "Manufacturer"])
    assert (study.SliceThickness, study.Manufacturer) == ([1.5, 5], ["Acme", "Zeta"])
    assert "Add --level instance" in call("find", "--index", filled.name, "0099[ACME]01").stderr


def test_a_list_of_many_dates(archive):
    days = [(date(2020, 1, 1) + timedelta(2 * n)).strftime("%Y%m%d") for n in range(3000)]
    archive.add(dataset(instance(n, StudyDate=day, ContentDate=day)) for n, day in enumerate([days[7], "20200102"]))
    for length in (60, 600, 3000):
        assert archive.count(StudyDate=days[:length]) == archive.count(ContentDate=days[:length]) == 1
        assert archive.count(StudyDate=days[:length], ContentDate=days[:length], level="series") == 1


def test_lifted_values_follow_edits_removal_and_pruning(archive, tmp_path):
    def holders():
        return [[archive.count(f"EchoTime={n}", level=level) for n in range(4)] for level in ("study", "series")]

    paths = [write(tmp_path / str(n), instance(1, 1, n, EchoTime=str(n), ImageComments=f"word{n}")) for n in range(3)]
    archive.index(tmp_path)
    assert holders() == [[1, 1, 1, 0]] * 2
    assert [len(list(archive.search(f"word{n}"))) for n in range(3)] == [1, 1, 1]
    write(paths[0], instance(1, 1, 0, EchoTime="3"))
    archive.index(tmp_path)
    assert holders() == [[0, 1, 1, 1]] * 2
    archive.remove(level="instance", EchoTime="1")
    paths[2].unlink()
    archive.index(tmp_path, prune=True)
    assert holders() == [[0, 0, 0, 1]] * 2
    assert [list(archive.search(f"word{n}")) for n in range(3)] == [[]] * 3


VALUES = {
    "Modality": ["CT", "MR", ""],
    "BodyPartExamined": ["HEAD", "CHEST", None],
    "SeriesDescription": ["Axial thin", "thin", "Axial-thick", None],
    "OperatorsName": ["Ünal^Ay=甲", "Berg^Ay=乙", "Ünal=乙", None],
    "SliceThickness": ["1", "2", "3", "4", "5", "junk", None],
    "ImageType": ["A\\B", "B", "C", "", None],
    "ImageComments": ["thick axial", "axial-thin", "x" * 2000 + " thick", None],
    "ContentDate": ["20240101", "20240102", "20240103", None],
    "ContentTime": ["08", "20", None],
    "PixelSpacing": ["1\\2", "2\\1", "\\1", "2", None],
    "Manufacturer": ["A", "B\\A", None],
    "StudyDescription": ["Head", "Neck", None],
    "PatientAge": ["030Y", "070Y"],
    "AnatomicRegionSequence": [
        [{"CodeValue": "A"}, {"CodeValue": "B", "SliceThickness": "9"}],
        [{"CodeValue": "C", "CodeMeaning": "x" * 5000, "AnatomicRegionModifierSequence": [{"CodeValue": "A"}]}],
        [{"CodeValue": "D", "StudyDescription": "Neck"}],
        None,
    ],
    "RequestAttributesSequence": [[{"RequestedProcedureID": "1"}], [{"RequestedProcedureID": "2"}], None],
    "ProcedureCodeSequence": [[{"CodeValue": "D"}], [{"CodeValue": "E"}], None],
}
KEYS = """Modality=CT Modality!=CT Modality="" BodyPartExamined=HEAD BodyPartExamined!=HEAD SeriesDescription=*thin
    SeriesDescription=A?ial* OperatorsName=unal* OperatorsName=Ünal^Ay=乙 SliceThickness=3 SliceThickness>=4
    SliceThickness!=1 ImageType=B ImageType=A\\C ImageType!=B ImageComments=*thick ImageComments=""
    ContentDate=20240102 ContentDate=-20240102 ContentTime=20- NumberOfSeriesRelatedInstances>2
    PixelSpacing#1=2 PixelSpacing#2=1 PixelSpacing#1!=1 Manufacturer#1=A Manufacturer#2=A SliceThickness#1>=4
    OperatorsName#1=unal* StudyDescription=Head StudyDescription!=Head AgeAtStudy>60 ModalitiesInStudy=CT
    ModalitiesInStudy!=MR NumberOfStudyRelatedInstances>6 AnatomicRegionSequence.CodeValue=A
    AnatomicRegionSequence.CodeMeaning=x* RequestAttributesSequence.RequestedProcedureID=1
    ProcedureCodeSequence.CodeValue=E ..CodeValue=A ..CodeValue=D ..SliceThickness>4 ..StudyDescription=Neck
    ..Modality=MR ..Modality!=MR""".split()
WORDS = ["axial", "thin", "thick", "unal", "berg", "axial-thin", "thick-axial"]


def differing_instances(chance):
    """In each series some attributes are alike throughout, and the others differ."""
    for study in range(14):
        for series in range(chance.randint(1, 4)):
            alike = {name: chance.choice(its) for name, its in VALUES.items() if chance.random() < 0.7}
            for number in range(chance.randint(1, 5)):
                own = {name: chance.choice(its) for name, its in VALUES.items()}
                yield instance(study, series, number, **own | alike, PatientID=f"P{study // 2}")


@pytest.mark.long
@pytest.mark.parametrize("past_the_limits", [False, True], ids=["within the limits", "past them"])
def test_entities_whose_descendants_differ(archive, monkeypatch, past_the_limits):
    if past_the_limits:
        monkeypatch.setattr(lifted, "MOST_VALUES", 2)
        monkeypatch.setattr(sequences, "MOST_OTHER_TERMS", 1)
        monkeypatch.setattr(sequences, "MOST_TERMS_OF_TEXT", 2)
        monkeypatch.setattr(sequences, "_MOST_PATHS", 6)
        monkeypatch.setattr(lifted, "_MOST_CHARACTERS_OF_TEXT", 1000)
        monkeypatch.setattr(nesting, "MOST_SERIES", 2)
    chance, outcomes = random.Random(past_the_limits), Counter()
    stored = list(differing_instances(chance))
    chance.shuffle(stored)
    for part in (stored[::2], stored[1::2]):
        archive.add(map(dataset, part))
    model = Model(map(dataset, stored))
    for _ in range(400):
        monkeypatch.setattr(selection, "MOST_JOINED", chance.choice([2, 10_000]))
        keys = list({key[:9]: key for key in chance.sample(KEYS, chance.randint(1, 3))}.values())
        level = chance.choice([Level.STUDY, Level.SERIES, Level.PATIENT])
        request = request_from(keys, level, Matching(), {"empty_value_matching": True})
        search, expected = archive._backend.search(request), model.find(request)
        assert {entity.key for page in search.entities() for entity in page} == expected, (level, keys)
        assert search.count() == len(expected), (level, keys)
        outcomes[bool(expected)] += 1
    assert outcomes[True] > 250

    for keyword in ("Modality", "Manufacturer", "SliceThickness", "PixelSpacing", "ContentDate", "StudyDescription"):
        for level in ("patient", "study", "series"):
            where = chance.sample(KEYS, chance.randint(0, 1))
            monkeypatch.setattr(by_lifts, "FEWEST_MATCHES", 10**9)
            by_a_join = archive.values(keyword, level=level, where=where)
            monkeypatch.setattr(by_lifts, "FEWEST_MATCHES", 0)
            assert archive.values(keyword, level=level, where=where) == by_a_join, (keyword, level, where)

    for level, unique in (("study", "StudyInstanceUID"), ("series", "SeriesInstanceUID")):
        having = defaultdict(set)
        for word in WORDS:
            for one in stored:
                text = " ".join(one.get(name) or "" for name in ("SeriesDescription", "ImageComments", "OperatorsName"))
                tokens = text.lower().translate(str.maketrans("ü-^=", "u   ")).split()
                having[word] |= {one[unique]} if set(word.split("-")) <= set(tokens) else set()
        assert all(having[word] for word in WORDS)
        for _ in range(20):
            monkeypatch.setattr(selection, "MOST_JOINED", chance.choice([2, 10_000]))
            words = chance.sample(WORDS, chance.randint(1, 2))
            found = {entity[unique].value for entity in archive.search(" ".join(words), level=level)}
            assert found == set.intersection(*(having[word] for word in words)), (level, words)
