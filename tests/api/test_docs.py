import doctest
import json
import re
import shlex
from pathlib import Path

import pytest

from dicomseek.cli.demo_data.made_up import made_up_instances
from dicomseek.conformance import equivalents, statement
from dicomseek.settings.options import Settings
from dicomseek.values.codecs.dicom_json import to_json
from dicomseek.values.text.folding import Folding
from tests.cli.commands.test_commands import call
from tests.factory import write
from tests.query.reports.making import CHEST, HEAD, dose_report

DOCS = Path(__file__).parents[2] / "docs"


def test_the_examples_of_matching():
    failed, attempted = doctest.testfile(str(DOCS / "matching.md"), module_relative=False, encoding="utf-8")
    assert attempted > 10 and not failed


def test_every_setting_is_documented():
    text = "".join(page.read_text() for page in DOCS.glob("*.md"))
    assert [name for name in Settings.__struct_fields__ if f"`{name}`" not in text] == []


@pytest.mark.parametrize(
    ("settings", "sentence"),
    [
        ({"case_sensitive": True}, "Case: significant"),
        ({"accent_sensitive": True}, "Accents: significant"),
        ({"case_sensitive": True, "accent_sensitive": True}, "each byte matches only its own character"),
        ({"retrieve": True, "destinations": ("A@b:1",)}, "Move destinations: A."),
        ({"retrieve_from": ("PACS@b:1",)}, "passed on to PACS"),
        ({"fuzzy": True}, "person names | Yes | On"),
        ({"text_ignore_case": True}, "Descriptive text is matched ignoring case."),
        ({"empty_matches_any": True}, "Required Key matches any key"),
        ({"archive_timezone": "Asia/Tokyo"}, "else Asia/Tokyo"),
    ],
)
def test_the_statement_follows_the_settings(settings, sentence):
    assert sentence in statement(Settings(**settings))
    assert sentence not in statement(Settings())


def test_the_same_byte_has_another_base_letter_in_another_set():
    assert 0xE0 in equivalents("latin_1", Folding.BOTH)["a"]
    assert 0xE0 in equivalents("iso8859_2", Folding.BOTH)["r"]
    assert equivalents("latin_1", Folding.CASE)["à"] == [0xC0, 0xE0]
    assert "| r | 05/02 R, 07/02 r, 12/00 Ŕ, 13/08 Ř, 14/00 ŕ, 15/08 ř |" in statement(Settings())


def run_the_commands(page):
    """Each command on the page must print what stands below it. Returns them."""
    examples = re.findall(r"^\$ dicomseek (.*)\n((?:[^$`].*\n)*)", page, re.MULTILINE)
    for arguments, expected in examples:
        result = call(*shlex.split(arguments))
        assert result.exit_code == 0 and (not expected or result.output == expected), result.output
    return examples


def test_the_examples_of_remarks(made_up, monkeypatch):
    monkeypatch.setenv("DICOMSEEK_INDEX", made_up.name)
    assert len(run_the_commands((DOCS / "remarks.md").read_text())) == 3


def test_the_examples_of_cohorts(archive, tmp_path, monkeypatch):
    page = (DOCS / "cohorts.md").read_text()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DICOMSEEK_INDEX", archive.name)
    Path("patients.csv").write_text(re.search("```csv\n(.*?)```", page, re.DOTALL)[1])
    Path("scans").mkdir()
    Path("scans/all.json").write_text(json.dumps(list(map(to_json, made_up_instances()))))
    examples = run_the_commands(page)
    failed, attempted = doctest.testfile(str(DOCS / "cohorts.md"), module_relative=False, encoding="utf-8")
    assert len(examples) > 7 and attempted > 3 and not failed and Path("cohort.parquet").exists()


def test_the_examples_of_reports(archive, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DICOMSEEK_INDEX", archive.name)
    write(Path("scans/1"), dose_report(1, "1250.4", (HEAD, "120", "690"), (HEAD, "120", "560.4")))
    write(Path("scans/2"), dose_report(2, "412.5", (CHEST, "80", "12.5"), (CHEST, "120", "400")))
    write(Path("scans/3"), dose_report(3, "95", (HEAD, "80", "95"), unit="mGycm"))
    examples = run_the_commands((DOCS / "reports.md").read_text())
    failed, attempted = doctest.testfile(str(DOCS / "reports.md"), module_relative=False, encoding="utf-8")
    assert len(examples) > 5 and attempted > 3 and not failed and Path("exposures.parquet").exists()
