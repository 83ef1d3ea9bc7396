"""Made-up studies for the demo: many scripts, a few scanners, and the faults that real archives have."""

import random
from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any

from dicomseek.values.dictionary import attributes
from dicomseek.values.headers.header import Header

ISSUER = "MADE-UP"

_PATIENTS = 160
# Family names, then given names by sex. Groups are separated by "=".
_NAMES = [
    ("Müller Schröder Weiß Köhler", "Anna Käthe", "Jörg Jürgen"),
    ("O'Brien Smith Swayne Okafor", "Mary Siobhán", "John Seán"),
    ("Lefèvre García Wałęsa Yıldız", "Zoé Inés", "René Łukasz"),
    ("Nguyễn Trần", "Hương Thảo", "Đức Minh"),
    ("Щербаков Орлов", "", "Юрий Пётр"),
    ("Παπαδόπουλος Νικολάου", "", "Γιώργος Διονύσιος"),
    ("الحسن خالد", "فاطمة ليلى", "محمد يوسف"),
    ("כהן לוי", "שרה דבורה", "דוד משה"),
    ("Yamada=山田=やまだ Sato=佐藤=さとう", "Hanako=花子=はなこ", "Ken=健=けん"),
    ("Kim=金=김 Park=朴=박", "Seoyeon=瑞妍=서연", "Minjun=敏俊=민준"),
    ("Zhang=張 Wang=王", "Xiuying=秀英", "Wei=偉"),
]
_SCANNERS = {
    "CT": ("1.2.840.10008.5.1.4.1.1.2", ["Acme/Helix 64", "Acme/Helix 128", "Example Medical/Spiral X"]),
    "MR": ("1.2.840.10008.5.1.4.1.1.4", ["Example Medical/Magnet 15", "Sample Imaging/Magnet 30"]),
    "US": ("1.2.840.10008.5.1.4.1.1.6.1", ["Sample Imaging/Echo"]),
    "DX": ("1.2.840.10008.5.1.4.1.1.1.1", ["Acme/Plate"]),
    "PT": ("1.2.840.10008.5.1.4.1.1.128", ["Acme/Ring"]),
    "SR": ("1.2.840.10008.5.1.4.1.1.88.11", ["Example Medical/Reporter"]),
}
# The description, the body part, the modality of each series, and the report.
_EXAMS = [
    ("CT Schädel", "HEAD", "CT CT SR", "Keine Fraktur, keine Blutung."),
    ("CT Chest", "CHEST", "CT CT SR", "Small nodule in the right upper lobe."),
    ("CT Abdomen", "ABDOMEN", "CT CT", ""),
    ("MR Brain", "BRAIN", "MR MR SR", "No acute infarct."),
    ("IRM Genou", "KNEE", "MR MR", ""),
    ("Chest X-ray", "CHEST", "DX", ""),
    ("腹部超音波", "ABDOMEN", "US", ""),
    ("PET/CT Whole Body", "WHOLEBODY", "CT PT", ""),
]
# By study: what makes it hard to find.
_FAULTS: dict[int, dict[str, str]] = {
    7: {"AccessionNumber": "A*7007"},
    19: {"StudyDate": "20230231"},
    31: {"PatientWeight": "72,5"},
    43: {"PatientName": "M?ller^J?rg"},
    55: {"PatientID": "DEMO-9055"},
}


def header_with(**values: Any) -> Header:
    """A header with these values by keyword, in the order of their tags."""
    header: Header = {}
    for keyword, value in values.items():
        attribute = attributes.named(keyword)
        header[attribute.key] = [attribute.vr, value if attribute.vr == "SQ" else str(value)]
    return dict(sorted(header.items()))


def _patient(number: int) -> dict[str, str]:
    chance = random.Random(number)
    families, female, male = _NAMES[number % len(_NAMES)]
    sex = chance.choice("FM") if female else "M"
    given_names = female if sex == "F" else male
    family = chance.choice(families.split()).split("=")
    given = chance.choice(given_names.split()).split("=")
    return {
        "PatientName": "=".join(map("^".join, zip(family, given, strict=True))),
        "PatientID": f"DEMO-{number:04}",
        "IssuerOfPatientID": ISSUER,
        "PatientComments": "Made up for the demo",
        "PatientSex": sex,
        "PatientBirthDate": f"{date(1935, 1, 1) + timedelta(chance.randrange(27_000)):%Y%m%d}",
    }


def made_up_instances() -> Iterator[Header]:
    """The headers of two studies for each patient. They are the same at every call."""
    for study in range(_PATIENTS * 2):
        chance = random.Random(-study - 1)
        uid = f"2.25.{10**12 + study}"
        description, body_part, modalities, report = chance.choice(_EXAMS)
        of_study = _patient(study % _PATIENTS) | {
            "StudyInstanceUID": uid,
            "StudyDate": f"{date(2010, 1, 1) + timedelta(int(chance.triangular(0, 5800, 5600))):%Y%m%d}",
            "StudyTime": f"{chance.randrange(7, 19):02}{chance.randrange(60):02}00",
            "AccessionNumber": f"A{700_000 + study}",
            "StudyDescription": description,
            "BodyPartExamined": body_part,
        }
        for series, modality in enumerate(modalities.split(), 1):
            of_series = of_study | _FAULTS.get(study, {}) | _series(chance, modality, report)
            instance_count = 3 if modality in ("CT", "MR", "PT") else 1
            for number in range(1, instance_count + 1):
                uids = {"SeriesInstanceUID": f"{uid}.{series}", "SOPInstanceUID": f"{uid}.{series}.{number}"}
                yield header_with(**of_series, **uids, SeriesNumber=series, InstanceNumber=number)


def _series(chance: random.Random, modality: str, report: str) -> dict[str, Any]:
    sop_class, scanners = _SCANNERS[modality]
    manufacturer, model = chance.choice(scanners).split("/")
    values: dict[str, Any] = {
        "SOPClassUID": sop_class,
        "Modality": modality,
        "Manufacturer": manufacturer,
        "ManufacturerModelName": model,
        "StationName": f"{modality}{chance.randint(1, 2)}",
        "SeriesDescription": "Report" if modality == "SR" else chance.choice(("Axial", "Coronal", "Sagittal")),
    }
    if modality in ("CT", "MR"):
        values["SliceThickness"] = chance.choice(("0.6", "1", "1.25", "3", "5"))
    if modality == "CT":
        values["CTDIvol"] = round(chance.uniform(3, 55), 1)
    elif modality == "MR":
        values["MagneticFieldStrength"] = int(model[-2:]) / 10
    elif modality == "SR":
        values["ContentSequence"] = [header_with(RelationshipType="CONTAINS", ValueType="TEXT", TextValue=report)]
    return values
