"""Histories that have lost instances, kept deleted ones or brought a removed patient back."""

import itertools

import pytest

from tests.factory import contents
from tests.indexer.histories.model import DAMAGED, Copy, assert_one_run_heals, remove
from tests.indexer.histories.wires import Killed, perform

X = ("patient", "X")
STAYS = Copy(9, 1, 1, "Stays", 0)


def at_write(part, happen, skip=0):
    """A `carry` that calls `happen` before one write to an index. The others pass."""
    writes = itertools.count()

    def carry(target, body, deliver):
        if f"-{part}/_bulk" in target and next(writes) == skip:
            carry.has_happened = True
            happen()
        return deliver()

    carry.has_happened = False
    return carry


def die():
    raise Killed("killed")


@pytest.fixture
def disturbed(transport, archive):
    def disturbed(carry, action):
        perform(transport, archive.name, carry, action)
        assert carry.has_happened

    return disturbed


@pytest.fixture(autouse=True)
def one_file_stays(folder):
    """A folder with no file left would be taken for an unmounted disk."""
    folder.put("stays", STAYS)


def patients(archive):
    return sorted(patient.PatientID for patient in archive.find(level="patient"))


@pytest.mark.parametrize(("part", "skip"), [("files", 0), ("instances", 0), ("files", 1)])
def test_a_file_gets_another_name_while_a_second_run_prunes_its_old_one(archive, folder, disturbed, part, skip):
    folder.put("new/stays", STAYS)
    folder.put("old/stays", STAYS)
    folder.put("old/moved", Copy(1, 1, 1, "X", 1))
    archive.index(folder.root)
    folder.rename("old/moved", "new/moved")
    pruning = at_write(part, lambda: archive.index(folder.root / "old", prune=True), skip)
    disturbed(pruning, lambda first: first.index(folder.root / "new"))
    assert list(archive.paths(PatientID="X")) == [str(folder.root / "new/moved")]
    assert_one_run_heals(archive, folder)


def test_files_are_renumbered_and_read_in_many_batches(archive, folder, monkeypatch):
    for number in range(12):
        folder.put(f"{number:02}", Copy(1, 1, number, "X", number))
    archive.index(folder.root)
    for number in reversed(range(12)):
        folder.rename(f"{number:02}", f"{number + 1:02}")
    monkeypatch.setattr("dicomseek.indexer.intake._BYTES_IN_A_BATCH", 500)
    monkeypatch.setattr("dicomseek.indexer.writing.pipeline._SHORTEST_PAUSE_SECONDS", 0)
    assert_one_run_heals(archive, folder)
    assert archive.count(PatientID="X", level="instance") == 12


def test_a_removed_patient_does_not_return_when_a_correction_is_deleted(archive, folder):
    folder.put("original", Copy(1, 1, 1, "X", 1))
    folder.put("corrected", Copy(1, 1, 1, "Y", 2))
    folder.put("further", Copy(2, 1, 1, "X", 3))
    archive.index(folder.root)
    assert remove(archive, X)
    folder.delete("corrected")
    assert_one_run_heals(archive, folder, [X])
    assert patients(archive) == ["Stays"]


@pytest.mark.parametrize("part", ["files", "instances", "series"])
@pytest.mark.parametrize("command", ["remove", "prune"])
def test_a_writer_is_killed_after_another_run_has_settled_its_mark(archive, engine, folder, disturbed, command, part):
    folder.put("a", Copy(1, 1, 1, "X", 1))
    folder.put("b", Copy(1, 1, 2, "Y", 2))
    archive.index(folder.root)

    def carry(target, body, deliver):
        if f"-{part}/_bulk" not in target:
            return deliver()
        carry.has_happened = True
        archive.add([])
        deliver()
        raise Killed("killed")

    if command == "remove":
        disturbed(carry, lambda first: remove(first, X))
    else:
        folder.delete("a")
        disturbed(carry, lambda first: first.index(folder.root, prune=True))
    assert_one_run_heals(archive, folder, [X])
    assert patients(archive) == ["Stays", "Y"]
    assert "Name of X" not in str(contents(engine, archive.name))


def test_the_files_of_a_run_that_was_killed_after_its_instances_are_deleted(archive, folder, disturbed):
    folder.put("a", Copy(1, 1, 1, "X", 1))
    disturbed(at_write("files", die, skip=1), lambda first: first.index(folder.root))
    folder.delete("a")
    assert_one_run_heals(archive, folder)
    assert patients(archive) == ["Stays"]


@pytest.mark.parametrize("skip", range(3))
def test_the_run_that_finds_a_plain_file_in_place_of_a_zip_is_killed(archive, folder, disturbed, skip):
    folder.put("a", [Copy(1, 1, 1, "X", 1), Copy(2, 1, 1, "X", 2)])
    archive.index(folder.root)
    folder.put("a", Copy(3, 1, 1, "Y", 3))
    disturbed(at_write("files", die, skip), lambda first: first.index(folder.root))
    assert_one_run_heals(archive, folder)
    assert patients(archive) == ["Stays", "Y"]


def test_a_plain_file_replaces_a_zip_that_had_a_bad_member(archive, folder):
    folder.put("a", [Copy(1, 1, 1, "X", 1), DAMAGED])
    assert len(archive.index(folder.root).failures) == 1
    assert patients(archive) == ["Stays", "X"]
    folder.put("a", Copy(3, 1, 1, "Y", 3))
    assert_one_run_heals(archive, folder)
    assert patients(archive) == ["Stays", "Y"]


@pytest.mark.long
def test_what_is_removed_after_a_cut_upgrade_is_in_no_segment_after_the_next(archive, engine, folder, disturbed):
    """A deleted document stays in its segment's files. Each write to an index takes one sequence number."""
    folder.put("a", Copy(1, 1, 1, "X", 1))
    archive.index(folder.root)

    def carry(target, body, deliver):
        if target.endswith("/_block/write"):
            carry.has_happened = True
            die()
        return deliver()

    disturbed(carry, lambda first: first.upgrade())
    assert engine.count(f"{archive.name}@next-patients", {"match_all": {}}) == 2
    assert remove(archive, X)
    archive.upgrade()
    for part in ("patients", "studies", "series", "instances"):
        (index,) = engine.request("GET", f"/{archive.name}-{part}/_stats/docs?level=shards")["indices"].values()
        (shard,) = [copy for copy in index["shards"]["0"] if copy["routing"]["primary"]]
        assert (shard["docs"]["deleted"], shard["seq_no"]["max_seq_no"] + 1) == (0, 1), part
    assert_one_run_heals(archive, folder, [X])


@pytest.mark.long
@pytest.mark.new_archive
def test_a_write_from_before_an_upgrade_replaces_a_copy_that_it_never_read(archive, folder, disturbed):
    """The only instance has the first sequence number, in the old index and again in the new one."""
    late = []

    def carry(target, body, deliver):
        if "-instances/_bulk" in target and b"if_seq_no" in body:
            carry.has_happened = True
            late.append(deliver)
            die()
        return deliver()

    folder.delete("stays")
    folder.put("a", Copy(1, 1, 1, "X", 1))
    archive.index(folder.root)
    folder.put("a", Copy(1, 1, 1, "Z", 3))
    disturbed(carry, lambda first: first.index(folder.root))
    folder.put("b", Copy(1, 1, 1, "Y", 2))
    archive.index(folder.root / "b")
    archive.upgrade()
    _, answer = late[0]()
    assert not answer["errors"]
    assert_one_run_heals(archive, folder)
    assert patients(archive) == ["Z"]


@pytest.mark.parametrize("where", ["scans/moved", "moved"], ids=["under the root", "out of the root"])
def test_a_folder_is_moved_and_a_link_put_in_its_place(archive, folder, tmp_path, where):
    folder.put("old/a", Copy(1, 1, 1, "X", 1))
    folder.put("old/b", Copy(2, 1, 1, "Y", 2))
    archive.index(folder.root)
    folder.move_and_link("old", tmp_path / where)
    folder.delete("old/b")
    assert_one_run_heals(archive, folder)
    assert list(archive.paths(PatientID=["X", "Y"])) == [str(tmp_path / where / "a")]


def test_the_only_folder_is_moved_out_of_the_root_and_a_link_put_in_its_place(archive, folder, tmp_path):
    folder.delete("stays")
    folder.put("old/a", Copy(1, 1, 1, "X", 1))
    folder.put("old/b", Copy(2, 1, 1, "Y", 2))
    archive.index(folder.root)
    folder.move_and_link("old", tmp_path / "moved")
    folder.delete("old/b")

    (tmp_path / "moved").rename(tmp_path / "unmounted")
    (tmp_path / "moved").mkdir()
    assert (archive.index(folder.root, prune=True).pruned, patients(archive)) == (0, ["X", "Y"])
    (tmp_path / "unmounted").replace(tmp_path / "moved")
    assert_one_run_heals(archive, folder)
    assert list(archive.paths()) == [str(tmp_path / "moved/a")]


def test_the_root_is_moved_and_a_link_put_in_its_place(archive, folder, tmp_path):
    folder.put("a", Copy(1, 1, 1, "X", 1))
    archive.index(folder.root)
    folder.root.symlink_to(folder.root.rename(tmp_path / "moved"))
    folder.delete("a")
    assert_one_run_heals(archive, folder)
    assert list(archive.paths()) == [str(tmp_path / "moved/stays")]


def test_an_older_copy_in_a_zip_under_another_patient_outlives_a_removal(archive, folder):
    folder.put("a", Copy(1, 1, 1, "X", 2))
    folder.put("b", [Copy(1, 1, 1, "Y", 1)])
    archive.index(folder.root)
    assert remove(archive, X)
    assert_one_run_heals(archive, folder, [X])
    assert list(archive.paths(PatientID="Y")) == [f"{folder.root}/b!/IM0"]
