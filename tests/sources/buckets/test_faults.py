"""Stores that list or send something other than they should."""

import gzip
import random

import pytest

from dicomseek import DicomseekError
from dicomseek.sources.buckets import azure, listing, xml_api
from dicomseek.sources.interface import Unreadable
from tests.cli.commands.test_commands import call
from tests.factory import file_bytes, zipped
from tests.images import image, pixels_by_uid
from tests.sources.buckets.mock_store import listed, read

KEYS = list("abcdefg")
DATA = random.Random(0).randbytes(60_000)
OBJECTS = ["s3://scans/a", "s3://scans/a//b", "gs://scans/a", "gs://scans/a//b", "az://scans/a"]


def cases(schemes, *rows):
    return [(scheme, *row) for scheme in schemes for row in rows]


@pytest.mark.parametrize(
    ("scheme", "faults"),
    cases(["s3", "gs", "az"], [[]], [["empty page"]], [["unsorted"]])
    + cases(
        ["s3", "gs"],
        [["no token"]],
        [["no token", "start-after ignored"]],
        [["token repeats"]],
        [["token ignored"]],
        [["token ignored", "fresh tokens"]],
        [["token ignored", "fresh tokens", "start-after ignored"]],
    ),
    ids=str,
)
def test_a_listing_is_followed_to_its_end(mock, scheme, faults):
    mock.objects = dict.fromkeys(KEYS, b"x")
    mock.faults = set(faults)
    source, entries, _ = listed(f"{scheme}://scans")
    assert sorted(entry.location for entry in entries) == [f"{scheme}://scans/{key}" for key in KEYS]
    assert len(source.subtrees()) == 1


@pytest.mark.parametrize(
    ("scheme", "faults", "cause"),
    cases(
        ["s3", "gs"],
        (["no token", "start-after ignored", "marker ignored"], "does not go on after a given key"),
        (["token repeats", "start-after ignored", "marker ignored"], "does not go on after a given key"),
        (["no token", "unsorted"], "does not list in order"),
        (["no token", "all empty"], "gives no token"),
        (["rest empty"], "gives no token"),
        (["rest empty", "fresh tokens"], "empty pages without end"),
        (["login page"], "not a listing"),
        (["cut off"], "answered 500"),  # botocore treats broken XML as a server error, and asks again.
    )
    + cases(["az"], (["login page"], "invalid list response"), (["cut off"], "invalid list response")),
    ids=str,
)
def test_a_listing_that_is_not_whole_is_named_and_prunes_nothing(mock, monkeypatch, scheme, faults, cause):
    monkeypatch.setattr(listing, "MOST_EMPTY_PAGES", 5)
    monkeypatch.setattr(xml_api, "_ATTEMPTS", 0)
    mock.objects = dict.fromkeys(KEYS, b"x")
    mock.faults = set(faults)
    source, entries, _ = listed(f"{scheme}://scans")
    assert entries[-1].entry.location == f"{scheme}://scans"
    assert cause in entries[-1].cause
    assert source.subtrees() == []


def test_azure_markers_that_lead_round_in_a_circle(mock, monkeypatch):
    mock.objects = dict.fromkeys(KEYS, b"x")
    mock.faults = {"token repeats"}
    monkeypatch.setattr(azure.AzureBucket.pages, "__defaults__", (3,))
    _, entries, _ = listed("az://scans")
    assert [entry.location[-1] for entry in entries[:4]] == KEYS[:4]
    assert "again and again" in entries[-1].cause

    mock.faults = {"all empty"}
    monkeypatch.setattr(azure, "SECONDS_FOR_A_PAGE", 0.2)
    with pytest.raises(DicomseekError, match="az://scans cannot be listed: the store has not finished a page"):
        listed("az://scans")


@pytest.mark.parametrize("scheme", ["s3", "gs", "az"])
def test_one_object_needs_no_right_to_list(mock, scheme):
    mock.objects = {"a": DATA, "folder": b"", "folder/b": DATA}
    mock.faults = {"no listing"}
    assert read(f"{scheme}://scans/a") == DATA
    source, entries, _ = listed(f"{scheme}://scans/a")
    assert source.subtrees() == []
    assert not isinstance(entries[0], Unreadable)
    for key in ("", "a/", "folder", "missing"):
        with pytest.raises(DicomseekError, match="cannot be listed: permission"):
            listed(f"{scheme}://scans/{key}")


@pytest.mark.parametrize("fault", ["range ignored", "short range", "short body"])
@pytest.mark.parametrize("url", OBJECTS)
def test_a_range_that_is_answered_whole_or_short(mock, url, fault):
    mock.objects = {url.partition("scans/")[2]: DATA}
    mock.faults = {fault}
    assert read(url, 7) == DATA[7:]


@pytest.mark.parametrize(
    ("url", "fault"), [*cases(OBJECTS, ["no body"]), *cases(["s3://scans/a", "gs://scans/a"], ["late range"])]
)
def test_other_bytes_are_never_taken_for_the_range(mock, url, fault):
    mock.objects = {url.partition("scans/")[2]: DATA}
    mock.faults = {fault}
    with pytest.raises(OSError, match="bytes that were asked for"):
        read(url, 7)


@pytest.mark.parametrize("key", ["a", "a//b"])
def test_google_sends_a_gzip_encoded_object_as_it_is_stored(mock, key):
    mock.objects = {key: gzip.compress(DATA)}
    mock.faults = {"gzip"}
    assert read(f"gs://scans/{key}", 7) == mock.objects[key][7:]
    mock.faults.add("always inflated")
    with pytest.raises(OSError, match="Content-Encoding: gzip"):
        read("gs://scans")


@pytest.mark.long
def test_through_the_command(archive, mock):
    files = [file_bytes(image(1, 1, number)) for number in range(7)]
    mock.objects = {f"in/{number}": gzip.compress(data) for number, data in enumerate(files[:5])}
    mock.faults = {"gzip", "no token"}
    assert archive.index("gs://scans/in").indexed == 5
    assert pixels_by_uid(archive.retrieve()) == pixels_by_uid(files[:5])

    mock.faults |= {"start-after ignored", "marker ignored"}
    result = call("index", "--index", archive.name, "gs://scans/in", "--prune")
    assert result.exit_code == 1
    assert "gs://scans/in" in result.output
    assert archive.count(level="instance") == 5

    mock.objects = {"scans.zip": zipped(*files[5:])}
    mock.faults = {"no listing", "range ignored"}
    for scheme in ("s3", "az"):
        assert call("index", "--index", archive.name, f"{scheme}://scans/scans.zip").exit_code == 0
        assert archive.count(level="instance") == 7
