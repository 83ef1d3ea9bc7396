"""Content items in the engine, beside the matcher on generated reports and beside pydicom on real ones."""

import os
import random
from collections import defaultdict
from pathlib import Path

import pydicom
import pytest

from dicomseek import InvalidKey, matches
from dicomseek.query.translation import sites
from dicomseek.values.scalars.numbers import noise_around
from tests.conftest import THOROUGH
from tests.factory import dataset, instance
from tests.query.reports.making import KIDNEY, LIVER, code, coded, container, item, number, report, text

NAMES = [
    code("121206", "DCM", "Distance"),
    code("121206", "99X", "Abstand"),
    code("363698007", "SCT", "Finding Site"),
    code("G-C0E3", "SRT", "finding site"),
    code("125007", "DCM", "Group"),
]
TYPED_NAMES = ["121206", "DCM:121206", "distance", "363698007", "G-C0E3", "Finding Site", "Group", "Abstand"]
NUMBERS = [
    "1",
    "10",
    "10.0",
    "-2",
    "0.1",
    "2.4000000953674",
    "0",
    "2023",
    "2024.5",
    "10.2",
    "-2.01",
    "1e-7",
    "1\\10",
    "x",
]
UNITS = ["mm", "cm", "mGycm", "mGy.cm", "{pixels}", "ell"]
VALUES = ["1", "10", "2.4", "1cm", "10mm", "0.1-1cm", "-2-1", "10mGy.cm", "2023", "1030", "1cm\\2023"]
TEXTS = ["Liver", "liver", "L*", "*e?", "T-62000", "SCT:10200004", "Liver\\Kidney", "muller*", "Group", "20230110-"]
UNIQUE = {
    "patient": "PatientID",
    "study": "StudyInstanceUID",
    "series": "SeriesInstanceUID",
    "instance": "SOPInstanceUID",
}


def random_item(chance, depth):
    name = chance.choice(NAMES)
    children = [random_item(chance, depth - 1) for _ in range(chance.randrange(3) if depth else 0)]
    return chance.choice(
        [
            container(name, *children),
            container(None, *children),
            number(name, chance.choice([*NUMBERS, None]), chance.choice(UNITS), *children),
            number(name, chance.choice(NUMBERS), chance.choice(UNITS)),
            coded(name, chance.choice([LIVER, KIDNEY, code("T-62000", "SRT", "Leber")]), *children),
            text(name, chance.choice(["Liver", "LÍVER", "10", "1cm"])),
            item("PNAME", name, PersonName="Müller^Anna"),
            item("DATE", name, Date="20230110"),
            item("TIME", name, Time="103000"),
            item("DATETIME", name, DateTime="20231231233000"),
        ]
    )


def random_key(chance, prefix):
    path = prefix + "".join(f"[{chance.choice(TYPED_NAMES)}]" for _ in range(chance.choice([1, 1, 2])))
    operator = chance.choice(["=", "=", "=", "!=", "<", ">=", ">"])
    return f"SR{path}{operator}{chance.choice(VALUES + TEXTS + [''] if operator in ('=', '!=') else VALUES)}"


@pytest.mark.long
def test_the_engine_agrees_with_the_matcher(archive, monkeypatch):
    chance = random.Random(1)
    stored = [dataset(instance(study, 1)) for study in range(1, 4)]
    for place in range(40):
        content = [random_item(chance, 2) for _ in range(3)]
        made = report(place % 14, chance.choice(NAMES), *content, series=2 + place % 3, number=place)
        stored.append(dataset(made | {"PatientID": f"P{place % 14 % 9}", "StudyDate": "20240101"}))
    for image in stored[:3]:
        image.StudyDate = "20240101"
    assert not archive.add(stored).failures
    telling = 0
    for _ in range(THOROUGH or 120):
        prefix = chance.choice(["", "", f"[{chance.choice(TYPED_NAMES)}]"])
        keys = [random_key(chance, prefix) for _ in range(chance.choice([1, 1, 2]))]
        options = chance.choice(
            [{}, {}, {"text_ignore_case": True}, {"archive_timezone": "Asia/Tokyo"}, {"fuzzy": True}]
        )
        monkeypatch.setattr(sites, "_MOST_PATHS_LISTED", chance.choice([0, 20, 20, 100]))  # With 0, by expressions.
        level, unique = chance.choice(list(UNIQUE.items()))
        try:
            expected = {image[unique].value for image in stored if matches(keys, image, **options)}
            found = [answer[unique].value for answer in archive.find(keys, level=level, remarks=False, **options)]
        except InvalidKey:
            continue
        assert sorted(found) == sorted(expected), (keys, level, options)
        assert archive.count(keys, level=level, remarks=False, **options) == len(expected)
        telling += 0 < len(expected) < len({image[unique].value for image in stored})
    assert telling > 30


def numbers_in(holder, found):
    """A plain walk: the numbers of each concept's code, in the order of the document."""
    for child in holder.get("ContentSequence") or []:
        for measured in child.get("MeasuredValueSequence") or []:
            written = measured.get_item("NumericValue")
            raw = written.value if written is not None and written.value else b""
            name = child.ConceptNameCodeSequence[0]
            if raw.strip():
                found[f"{name.CodingSchemeDesignator}:{name.CodeValue}"].append(raw.decode().strip())
        numbers_in(child, found)
    return found


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.skipif(not os.environ.get("TEST_REAL_FILES"), reason="TEST_REAL_FILES names no folder")
def test_every_number_of_real_reports_is_a_key_and_a_column(archive):
    reports = {}
    for path in sorted(Path(os.environ["TEST_REAL_FILES"]).rglob("*.dcm")):
        read = pydicom.dcmread(path, stop_before_pixels=True, force=True)
        if "ContentSequence" in read and read.SOPInstanceUID not in reports:
            reports[read.SOPInstanceUID] = numbers_in(read, defaultdict(list))
            assert not archive.index(path).failures
    holders = defaultdict(set)
    for uid, by_code in reports.items():
        keys = [f"SR[{name}]" for name in by_code]
        row = archive.table(keys, level="instance", SOPInstanceUID=uid, fixed_types=True, remarks=False).to_pylist()[0]
        for name, texts in by_code.items():
            assert ["\\".join(values) for values in row[f"SR[{name}]"]] == [
                "\\".join(part.strip() for part in written.split("\\")) for written in texts
            ]
            for written in "\\".join(texts).split("\\"):
                holders[name, written.strip()].add(uid)
    item_count = sum(len(texts) for by_code in reports.values() for texts in by_code.values())
    print(f"{len(reports)} reports, {item_count} items, {len(holders)} keys")
    assert holders
    by_code = defaultdict(list)
    for (name, written), uids in holders.items():
        by_code[name].append((written, uids))
    for name, values in by_code.items():
        for written, _ in values:
            expected = set().union(*(uids for other, uids in values if are_equal(written, other)))
            count = archive.count(f"SR[{name}]={written}", level="instance", literal=True, remarks=False)
            assert count == len(expected), (name, written)


def are_equal(typed, stored):
    """As numbers but for the noise of 32-bit floats, or else as text."""
    try:
        least, greatest = noise_around(float(typed))
        return least <= float(stored) <= greatest
    except ValueError:
        return typed == stored
