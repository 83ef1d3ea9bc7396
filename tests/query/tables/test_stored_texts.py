"""Columns that are read from the stored texts are those that the answers give."""

import pytest

from dicomseek.query.execution import pages, selection
from dicomseek.query.search import Search
from dicomseek.query.tables import tables
from dicomseek.query.tables.stored_texts import StoredTexts
from tests.cli.commands.test_commands import call
from tests.factory import write
from tests.query.odd_archive import ODD_INSTANCES

KEYS = [
    [],
    "StudyTime StudyID PatientComments PatientWeight PatientAge AccessionNumber TimezoneOffsetFromUTC".split(),
    "AcquisitionDateTime SeriesNumber NumberOfPatientRelatedStudies ModalitiesInStudy AgeAtStudy".split(),
    ["..StudyDescription", "PatientID#2", "StudyDate#1"],
    ["PatientID=O", "NumberOfStudyRelatedInstances"],
    ["TimezoneOffsetFromUTC=-0500", "StudyTime"],
]


@pytest.fixture(scope="module")
def filled(module_archive, tmp_path_factory):
    folder = tmp_path_factory.mktemp("odd")
    for number, attributes in enumerate(ODD_INSTANCES):
        write(folder / str(number), attributes)
    assert module_archive.index(folder).failures == []
    return module_archive


def outputs(archive, caplog, keys, level):
    caplog.clear()
    learnt = archive.table(keys, level=level)
    fixed = archive.table(keys, level=level, fixed_types=True)
    warnings = list(caplog.messages)
    text = call("find", "--index", archive.name, "--format", "csv", "--level", level, *keys).stdout
    assert learnt.num_rows and text
    return learnt.schema, learnt.to_pylist(), fixed.schema, fixed.to_pylist(), warnings, text


@pytest.mark.parametrize("level", ["patient", "study", "series", "instance"])
@pytest.mark.parametrize("keys", KEYS, ids=" ".join)
def test_stored_texts_give_the_cells_of_the_answers(filled, caplog, monkeypatch, keys, level):
    # With small pages, one column is read in both ways.
    monkeypatch.setattr(pages, "_FIRST_TRY", 1)
    monkeypatch.setattr(pages, "_GROWTH_OF_PAGES", 1)
    monkeypatch.setattr(selection, "PAGE", 3)
    quickly = outputs(filled, caplog, keys, level)
    monkeypatch.setattr(StoredTexts, "of", lambda *_: {})
    monkeypatch.setattr(Search, "prepare_for_a_table", lambda _: None)
    assert quickly == outputs(filled, caplog, keys, level)


def test_the_usual_columns_need_no_answers(filled, monkeypatch):
    monkeypatch.setattr(tables, "_cells", None)
    assert filled.table(PatientID="D")["ModalitiesInStudy"].to_pylist() == [["CT", "OT"]]
