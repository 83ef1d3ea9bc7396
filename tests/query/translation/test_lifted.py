"""What series and studies hold of what lies below them: that it spares the join, and changes no answer."""

import random
from collections import Counter, defaultdict
from datetime import date, timedelta

import pytest

from dicomseek import Archive
from dicomseek.identifiers import request_from
from dicomseek.indexer.documents import lifting
from dicomseek.indexer.documents.instance import document_of
from dicomseek.indexer.writing.written import Written
from dicomseek.mappings import lifted
from dicomseek.mappings.indices import FORMAT_VERSION
from dicomseek.query.execution import absences, selection
from dicomseek.settings.options import Matching
from dicomseek.values.codecs.datasets import to_header
from dicomseek.values.dictionary.levels import Level
from tests.cli.commands.test_commands import call
from tests.factory import dataset, instance, write
from tests.proxy import FaultyProxy
from tests.query.test_against_the_matcher import Model

CT = {"Modality": "CT", "Manufacturer": "Acme", "BodyPartExamined": "CHEST", "ImageType": "ORIGINAL\\AXIAL"}
CT["SeriesDescription"] = "Thin"
STORED = [
    *(instance(1, 1, n, **CT, SliceThickness="1.5", SliceLocation=f"{n - 5}", EchoTime=f"1{n % 2}") for n in range(40)),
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
        ("study", "thin", [], 1),
        ("study", "thin t2-w", [], 1),
        ("series", "thin t2-w", [], 0),
    ],
)
def test_the_usual_questions_touch_no_other_level(filled, address, monkeypatch, level, text, keys, count):
    monkeypatch.setattr(absences, "_SECONDS_TRUSTED", 600)
    with FaultyProxy(address) as proxy, Archive(filled.name, url=proxy.url) as archive:
        for _ in range(2):  # The first round also learns which oddities the archive holds.
            proxy.paths.clear()
            assert len(list(archive.search(text, level=level) if text else archive.find(keys, level=level))) == count
    searched = {path.split("/")[1] for path in proxy.paths if "_search" in path}
    # The library also asks the work index now and then whether a run is unfinished.
    assert searched - {f"{filled.name}-work"} == {f"{filled.name}-{Level.parse(level).plural}"}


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
}
KEYS = """Modality=CT Modality!=CT Modality="" BodyPartExamined=HEAD BodyPartExamined!=HEAD SeriesDescription=*thin
    SeriesDescription=A?ial* OperatorsName=unal* OperatorsName=Ünal^Ay=乙 SliceThickness=3 SliceThickness>=4
    SliceThickness!=1 ImageType=B ImageType=A\\C ImageType!=B ImageComments=*thick ImageComments=""
    ContentDate=20240102 ContentDate=-20240102 ContentTime=20- NumberOfSeriesRelatedInstances>2""".split()
WORDS = ["axial", "thin", "thick", "unal", "berg", "axial-thin", "thick-axial"]


def differing_instances(chance):
    """In each series some attributes are alike throughout, and the others differ."""
    for study in range(14):
        for series in range(chance.randint(1, 4)):
            alike = {name: chance.choice(its) for name, its in VALUES.items() if chance.random() < 0.7}
            for number in range(chance.randint(1, 5)):
                own = {name: chance.choice(its) for name, its in VALUES.items()}
                yield instance(study, series, number, **own | alike)


@pytest.mark.long
@pytest.mark.parametrize("past_the_limits", [False, True], ids=["within the limits", "past them"])
def test_entities_whose_descendants_differ(archive, monkeypatch, past_the_limits):
    if past_the_limits:
        monkeypatch.setattr(lifted, "MOST_VALUES", 2)
        monkeypatch.setattr(lifted, "_MOST_CHARACTERS_OF_TEXT", 1000)
        monkeypatch.setattr(lifting, "MOST_SERIES", 2)
    chance, outcomes = random.Random(past_the_limits), Counter()
    stored = list(differing_instances(chance))
    chance.shuffle(stored)
    for part in (stored[::2], stored[1::2]):
        archive.add(map(dataset, part))
    model = Model(map(dataset, stored))
    for _ in range(120):
        monkeypatch.setattr(selection, "MOST_JOINED", chance.choice([2, 10_000]))
        keys = list({key[:9]: key for key in chance.sample(KEYS, chance.randint(1, 3))}.values())
        level = chance.choice([Level.STUDY, Level.STUDY, Level.SERIES, Level.PATIENT])
        request = request_from(keys, level, Matching(), {"empty_value_matching": True})
        search, expected = archive._backend.search(request), model.find(request)
        assert {entity.key for page in search.entities() for entity in page} == expected, (level, keys)
        assert search.count() == len(expected), (level, keys)
        outcomes[bool(expected)] += 1
    assert outcomes[True] > 80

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


def test_a_series_that_was_written_during_a_rollup_is_left_to_the_next():
    written = Written(FORMAT_VERSION)
    document = document_of(to_header(dataset(instance())), 0, "", 0)
    written.begin_rolling_up()
    with written.writing([document]):
        pass
    assert written.is_in_flux(document.keys.series)
    written.begin_rolling_up()
    assert not written.is_in_flux(document.keys.series)
