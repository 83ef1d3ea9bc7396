"""Which notes are kept, and when a failure counts as mended. No engine is needed."""

from types import SimpleNamespace

import pytest

from dicomseek import Failure
from dicomseek.indexer.runs.failures import Failures, StoredFailure
from dicomseek.indexer.runs.notes import EVERY_FILE, RUNS_KEPT, SOURCES_KEPT, Note, Shard, storable, surplus
from dicomseek.indexer.runs.places import sources_for
from dicomseek.sources.interface import Subtree

PACS = "https://pacs.test/rs"
IMAGE = f"{PACS}/studies/1/series/2/instances/3"


def is_mended(path, root, taken=(), left=(), failed=(), shard=EVERY_FILE, noted_by=EVERY_FILE, listed=True, links=()):
    failures = Failures([root], shard)
    failures.remember([StoredFailure("id", path, "cut", noted_by, list(links), {})])
    for location in (*taken, *left):
        failures.note_listed(location, is_taken=location in taken)
    failures.saving([Failure(source, "broken") for source in failed])
    subtrees = [Subtree(f"{root}/", bool, "", tuple(failed))] if listed else []
    return bool(list(failures.deleting_mended([SimpleNamespace(locations=[root], subtrees=lambda: subtrees)])))


@pytest.mark.parametrize(
    ("path", "root", "run", "expected"),
    [
        ("/a/x", "/a", {"taken": ["/a/x"]}, True),
        ("/a/x", "/a", {}, True),
        ("/a/x", "/", {}, True),
        ("/a/x", "/a", {"taken": ["/a/x"], "failed": ["/a/x"]}, False),
        ("/a/x", "/a", {"left": ["/a/x"]}, False),
        ("/ab/x", "/a", {}, False),
        ("/a!/x", "/a", {}, False),
        ("/a/x", "/a/y", {"taken": ["/a/y"]}, False),
        ("/a/b/x", "/a", {"failed": ["/a/b"]}, False),
        ("/a/b", "/a", {}, True),
        ("/a/x", "/a", {"shard": Shard(1, 2), "noted_by": Shard(2, 2)}, False),
        ("/a/x", "/a", {"shard": Shard(2, 2), "noted_by": Shard(2, 2)}, True),
        ("/a/x", "/a", {"noted_by": Shard(2, 2)}, True),
        ("/a/z.zip!/d/x", "/a/z.zip", {"taken": ["/a/z.zip"]}, True),
        ("/a/z.zip!/d/x", "/a", {"taken": ["/a/z.zip"], "failed": ["/a/z.zip!/d/y"]}, True),
        ("/a/z.zip!/d/x", "/a", {"taken": ["/a/z.zip"], "failed": ["/a/z.zip"]}, False),
        ("/a/z.zip!/d/x", "/a", {"left": ["/a/z.zip"]}, False),
        ("/elsewhere/x", "/a", {"links": ["/a"]}, True),
        ("/elsewhere/x", "/a", {"links": ["/a"], "failed": ["/a/b"]}, False),
        (IMAGE, PACS, {"listed": False}, False),
        (IMAGE, PACS, {"failed": [PACS]}, False),
        (IMAGE, PACS, {"taken": [f"{PACS}/studies/1"], "failed": [PACS]}, True),
        (PACS, PACS, {}, True),
    ],
)
def test_when_a_failure_is_mended(path, root, run, expected):
    assert is_mended(path, root, **run) == expected


def test_many_arguments_count_as_their_folder():
    assert sources_for(["/b", "/a", "/a"]) == ["/a", "/b"]
    many = [f"{folder}/IM{number}" for folder in ("/scans/a1", "/scans/a2", "s3://b/c") for number in range(1000)]
    assert sources_for(many) == ["/scans", "s3://b/c"]
    assert sources_for([*many[:50], "/other"]) == ["/"]


def note(number, source="/a", **facts):
    usual = {"is_open": False, "is_finished": True, "began": number, "indexed": 5}
    return Note(str(number), source, EVERY_FILE, **usual | facts)


def test_cut_runs_push_out_neither_the_last_finished_one_nor_an_open_one():
    cut = [note(number, is_finished=False) for number in range(4, RUNS_KEPT + 5)]
    notes = [note(1, is_open=True, is_finished=False), note(2), note(3), *cut]
    assert sorted(dropped.id for dropped in surplus(notes)) == ["2", "4"]


def test_single_files_do_not_push_out_a_folder():
    files = [note(number, f"/in/{number}", indexed=1) for number in range(2, SOURCES_KEPT + 3)]
    assert sorted(dropped.id for dropped in surplus([note(1), *files])) == ["2", "3"]


@pytest.mark.parametrize(
    ("cause", "expected"),
    [
        ("https://anna:p@ss@pacs.test/rs failed", "https://pacs.test/rs failed"),
        ("GET https://blob.test/c/x?sv=1&sig=secret failed", "GET https://blob.test/c/x failed"),
        ("Is it DICOM? \udcff", "Is it DICOM? \\udcff"),
    ],
)
def test_a_cause_holds_no_credentials(cause, expected):
    assert storable(cause) == expected
