"""Archives that page badly, refuse, or give less than they have."""

import hashlib
import hmac
import itertools
import os
import re
import shlex
import sys
from datetime import date

import pytest

from dicomseek import Archive, DicomseekError, UsageError
from dicomseek.indexer.upkeep import watching
from dicomseek.settings.options import Settings
from dicomseek.sources.dicomweb import archive as dicomweb
from dicomseek.sources.interface import Entry
from tests.factory import contents, run
from tests.sources.dicomweb.vendors import Refused, Study, Vendor, studies
from tests.sources.killing import killed_and_run_again

AZURE = {"largest_limit": 200, "wild_cards": "refused"}
AWS = {"without_metadata": (1,), "search_cap": 25}
DCM4CHEE = {"most_matches": 25}


def listed(vendor):
    """The numbers of the studies, and the gaps."""
    with vendor:
        found = list(dicomweb.DicomWebArchive(vendor.url, Settings()).entries())
    numbers = [int(one.location.rpartition(".")[2]) for one in found if isinstance(one, Entry)]
    return sorted(numbers), [one.cause for one in found if not isinstance(one, Entry)]


@pytest.mark.long
@pytest.mark.parametrize("undated", [0, 2, 40, 120])
@pytest.mark.parametrize(
    "habits",
    [
        {},
        AZURE,
        DCM4CHEE,
        {"page_cap": 7},
        {"search_cap": 7},
        {"search_cap": 100},
        {"search_cap": 100, "dates": "refused"},
        {"search_cap": 30, "dates": "ignored"},
        {"dates": "refused"},
        {"search_cap": 30, "takes_offsets": False},
        {"page_cap": 10, "largest_offset": 30},
    ],
    ids=str,
)
def test_every_study_is_listed_once(habits, undated):
    assert listed(Vendor(studies(120, undated), **habits)) == (list(range(120)), [])


@pytest.mark.parametrize(
    "habits", [{"search_cap": 50}, {"search_cap": 100}, DCM4CHEE, {"page_cap": 10, "largest_offset": 30}]
)
@pytest.mark.parametrize("wild_cards", ["literal", "refused"])
def test_a_listing_that_cannot_be_shown_complete_names_the_gap(habits, wild_cards):
    numbers, (gap,) = listed(Vendor(studies(120, 21), wild_cards=wild_cards, **habits))
    assert numbers[:99] == list(range(99)) and "without a date" in gap


def test_studies_that_all_have_one_date():
    alike = [Study(n, "20100101", f"ID{n}") for n in range(120)]
    for habits in ({}, AZURE):
        assert listed(vendor := Vendor(alike, **habits)) == (list(range(120)), []) and len(vendor.searches) < 25
    assert listed(Vendor(alike, search_cap=50)) == (list(range(120)), [])
    assert listed(Vendor(alike, search_cap=50, wild_cards="literal"))[1]


@pytest.mark.parametrize("dates", ["refused", "ignored"])
def test_a_server_that_takes_no_dates(dates):
    assert listed(Vendor(studies(120), search_cap=100, dates=dates, wild_cards="literal"))[1]
    with Vendor(studies(5), dates=dates) as vendor:
        assert len(list(dicomweb.DicomWebArchive(vendor.url, Settings(), only_recent=True).entries())) == 5


@pytest.mark.parametrize(
    ("stored", "habits"),
    [
        (studies(120), {"search_cap": 25, "dates": "refused", "wild_cards": "refused"}),
        (studies(33, 3), {"search_cap": 30}),
        (
            [Study(n, "", f"ID{n}", "US" if n >= 100 else ["CT", "MR"][n % 2]) for n in range(130)],
            {"search_cap": 100, "dates": "refused", "wild_cards": "refused"},
        ),
        (studies(300), {"page_cap": 47, "most_matches": 200, "takes_offsets": False}),
        ([Study(n, "20100101", f"ID{n}") for n in range(300)], {"search_cap": 100, "most_matches": 200}),
    ],
    ids=range(5),
)
def test_no_study_is_missed_without_a_gap(stored, habits):
    numbers, gaps = listed(Vendor(stored, **habits))
    assert numbers == list(range(len(stored))) or gaps


@pytest.mark.new_archive
def test_a_mistake_of_ours_is_not_blamed_on_the_server_and_leaves_no_unfinished_run(archive):
    with Vendor(studies(3)) as vendor, pytest.raises(UsageError, match="source_token_command cannot be run"):
        Archive(archive.name, source_token_command="no-such-program").index(vendor.url)
    assert archive.status().unfinished == 0


def test_other_ways_past_a_cap():
    varied = [Study(n, "", f"ID{n}", ["CT", "MR", "US"][n % 3]) for n in range(60)]
    assert listed(Vendor(varied, search_cap=25, wild_cards="literal")) == (list(range(60)), [])
    alike = [Study(n, "20100101", "X") for n in range(100, 130)]
    numbers, gaps = listed(Vendor(studies(20) + alike, search_cap=7))
    assert len(numbers) == 27 and 'studies of 2010-01-01 with the PatientID "X"' in gaps[0]


@pytest.mark.parametrize("change", ["none", "arrival", "deletion"])
@pytest.mark.parametrize("habits", [{}, AZURE], ids=str)
def test_an_archive_without_a_cap_is_listed_about_once(change, habits, caplog):
    def meanwhile(_):
        if len(vendor.asked) == 3 and change != "none":
            vendor.studies[:1] = [Study(999, "20250101", "NEW"), vendor.studies[0]] * (change == "arrival")

    vendor = Vendor(studies(450, 2), before=meanwhile, **habits)
    numbers, gaps = listed(vendor)
    assert len(vendor.studies) == {"none": 450, "arrival": 451, "deletion": 449}[change]
    assert set(numbers) >= {one.number for one in vendor.studies} and not gaps and not caplog.text
    offsets = [int(re.search(r"offset=(\d+)", search)[1]) for search in vendor.searches if "limit=1&" not in search]
    beyond_the_end = [offset for offset in offsets if offset > len(vendor.studies)]
    assert len(vendor.searches) < 25 and len(offsets) - len(beyond_the_end) < 10 and len(beyond_the_end) == 4


@pytest.mark.long
@pytest.mark.parametrize(
    "habits",
    [AZURE, AWS, DCM4CHEE, {"thin": (1,)}, {"thin": (1, 2)}, {"thin": (2,), "without_metadata": (1,)}],
    ids=str,
)
def test_each_is_indexed_whole(archive, habits):
    with Vendor(studies(40, 2), **habits) as vendor:
        report = archive.index(vendor.url)
        assert (report.failures, archive.count(ProtocolName="Deep", level="series")) == ([], 80)
        vendor.asked.clear()
        assert archive.index(vendor.url).unchanged == 80 and not any("metadata" in one for one in vendor.asked)


def test_what_an_older_reader_recorded_is_read_again(archive, monkeypatch):
    with Vendor(studies(3), thin=(1, 2, 3)) as vendor:
        with monkeypatch.context() as patch:
            patch.setattr(dicomweb, "_READER", "1")
            assert (archive.index(vendor.url).indexed, archive.count(ProtocolName="Deep")) == (6, 0)
        vendor.thin = (1,)
        assert (archive.index(vendor.url).indexed, archive.count(ProtocolName="Deep")) == (6, 3)


def test_errors_show_what_the_server_said_and_a_short_study_fails(archive):
    with Vendor(studies(3), largest_limit=0) as vendor:
        result = run("index", "--index", archive.name, vendor.url)
        assert result.returncode == 1 and 'answered 400 and said "Out of [2J range"' in result.stderr
    with Vendor([Study(1, "", "A", series=5)], without_metadata=(1,), search_cap=3) as vendor:
        assert [one.cause for one in archive.index(vendor.url).failures] == ["the server gave 3 of its 5 instances"]


@pytest.mark.parametrize("limit", [1, 6])
def test_several_studies_at_once_within_the_limit(archive, limit):
    with Vendor(studies(20), seconds=0.01) as vendor:
        assert Archive(archive.name, max_requests=limit).index(vendor.url).indexed == 40
    assert max(1, limit // 2) <= vendor.most_at_once <= limit


def test_polling_asks_for_recent_studies_and_stops_at_a_dead_token(archive, monkeypatch):
    def refuse(request):
        raise Refused(401, f"{request.headers['Authorization']} has expired")

    monkeypatch.setattr(watching, "_POLLS_BETWEEN_WHOLE_SCANS", 2)
    with Vendor(studies(5)) as vendor:
        runs = Archive(archive.name, source_token="hunter2").watch(vendor.url, poll=0.1, prune=True)
        assert next(runs).indexed == 10
        vendor.studies[:1] = Study(8, f"{date.today():%Y%m%d}", "A"), Study(9, "19990101", "B")
        vendor.asked.clear()
        assert [(one.indexed, one.pruned) for one in itertools.islice(runs, 2)] == [(2, 0), (0, 0)]
        assert vendor.searches and all("StudyDate=" in one for one in vendor.searches)
        assert [(one.indexed, one.pruned) for one in itertools.islice(runs, 1)] == [(2, 2)]
        vendor.before = refuse
        with pytest.raises(DicomseekError, match="Bearer … has expired"):
            next(runs)


@pytest.mark.parametrize("way", ["command", "oauth"])
def test_a_token_is_renewed(archive, tmp_path, way):
    def expiring(request):
        current = f"t{len(vendor.asked) // 25}"
        (tmp_path / "token").write_text(current + "\n")
        if request.path == "/token":
            assert request.form == {
                "grant_type": "client_credentials",
                "client_id": "us",
                "client_secret": "s",
                "scope": "all",
            }
            return {"access_token": current, "expires_in": "3600"}
        if request.headers["Authorization"] != f"Bearer {current}":
            raise Refused(401, "")
        return None

    (tmp_path / "token").write_text("stale")
    with Vendor(studies(30), before=expiring) as vendor:
        program = [sys.executable, "-c", "import sys; print(open(sys.argv[1]).read())", str(tmp_path / "token")]
        oauth = {
            "token_url": vendor.url.replace("v2", "token"),
            "client_id": "us",
            "client_secret": "s",
            "scope": "all",
        }
        given = oauth if way == "oauth" else {"token_command": shlex.join(program)}
        settings = {f"source_{name}": value for name, value in given.items()}
        report = Archive(archive.name, max_requests=1, **settings).index(vendor.url)
    assert (report.indexed, report.failures) == (60, []) and len(vendor.asked) > 50


def test_requests_to_aws_are_signed(archive, monkeypatch):
    def check(request):
        """By the steps in AWS's documentation."""
        given = dict(part.split("=") for part in request.headers["Authorization"].replace(",", "").split()[1:])
        path, _, query = request.path.partition("?")
        headers = "".join(f"{name}:{request.headers[name]}\n" for name in given["SignedHeaders"].split(";"))
        pairs = "&".join(sorted(query.split("&")))
        canonical = "\n".join(["GET", path, pairs, headers, given["SignedHeaders"], hashlib.sha256().hexdigest()])
        key, moment = b"AWS4secret", request.headers["X-Amz-Date"]
        scope = [moment[:8], "eu-west-1", "medical-imaging", "aws4_request"]
        signed = "\n".join(
            ["AWS4-HMAC-SHA256", moment, "/".join(scope), hashlib.sha256(canonical.encode()).hexdigest()]
        )
        for part in (*scope, signed):
            key = hmac.digest(key, part.encode(), "sha256")
        if key.hex() != given["Signature"]:
            raise Refused(403, "The signature does not match")

    variables = {
        "ACCESS_KEY_ID": "id",
        "SECRET_ACCESS_KEY": "secret",
        "EC2_METADATA_DISABLED": "true",
        "CONFIG_FILE": os.devnull,
    }
    for name, value in variables.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    with Vendor(studies(30, 2), before=check, **AWS) as vendor:
        assert Archive(archive.name, source_aws_region="eu-west-1").index(vendor.url).indexed == 60
        with pytest.raises(DicomseekError, match="signature does not match"):
            Archive(archive.name, source_aws_region="us-east-1").index(vendor.url)


@pytest.mark.long
def test_a_kill_and_a_rerun_equal_a_clean_run(archive, engine):
    with Vendor(studies(450, 2), **AZURE, seconds=0.005) as vendor:
        archive.index(vendor.url)
        assert killed_and_run_again(engine, vendor.url) == contents(engine, archive.name)
