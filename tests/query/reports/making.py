"""Made-up structured reports. The codes are those of PS3.16."""

from tests.factory import instance

COMPREHENSIVE_SR = "1.2.840.10008.5.1.4.1.1.88.33"


def code(value, scheme, meaning):
    return [{"CodeValue": value, "CodingSchemeDesignator": scheme, "CodeMeaning": meaning}]


DOSE_REPORT = code("113701", "DCM", "X-Ray Radiation Dose Report")
TOTAL_DLP = code("113813", "DCM", "CT Dose Length Product Total")
ACQUISITION = code("113819", "DCM", "CT Acquisition")
KVP = code("113733", "DCM", "KVP")
DLP = code("113838", "DCM", "DLP")
TARGET = code("123014", "DCM", "Target Region")
MEASUREMENTS = code("126000", "DCM", "Imaging Measurement Report")
GROUP = code("125007", "DCM", "Measurement Group")
SITE = code("363698007", "SCT", "Finding Site")
LATERALITY = code("272741003", "SCT", "Laterality")
LONG_AXIS = code("103339001", "SCT", "Long Axis")
LIVER = code("10200004", "SCT", "Liver")
KIDNEY = code("64033007", "SCT", "Kidney")
CHEST = code("51185008", "SCT", "Chest")
HEAD = code("69536005", "SCT", "Head")
LEFT = code("7771000", "SCT", "Left")
RIGHT = code("24028007", "SCT", "Right")


def item(value_type, name, *children, **values):
    made = {"RelationshipType": "CONTAINS", "ValueType": value_type, **values}
    if name:
        made["ConceptNameCodeSequence"] = name
    if children:
        made["ContentSequence"] = list(children)
    return made


def container(name, *children):
    return item("CONTAINER", name, *children, ContinuityOfContent="SEPARATE")


def number(name, value, unit, *children):
    """A value of None is a measurement that was not made."""
    measured = [{"NumericValue": value, "MeasurementUnitsCodeSequence": code(unit, "UCUM", unit)}]
    return item("NUM", name, *children, MeasuredValueSequence=[] if value is None else measured)


def coded(name, value, *children):
    return item("CODE", name, *children, ConceptCodeSequence=value)


def text(name, value):
    return item("TEXT", name, TextValue=value)


def report(study, title, *content, series=9, number=1, **attributes):
    root = {"ValueType": "CONTAINER", "ConceptNameCodeSequence": title, "ContentSequence": list(content)}
    return instance(study, series, number, **{"SOPClassUID": COMPREHENSIVE_SR, "Modality": "SR"} | root | attributes)


def dose_report(study, total, *scans, unit="mGy.cm", **attributes):
    """Each scan is its region, kVp and DLP. After TID 10011."""
    accumulated = container(code("113811", "DCM", "CT Accumulated Dose Data"), number(TOTAL_DLP, total, unit))
    acquisitions = [
        container(
            ACQUISITION,
            coded(TARGET, region),
            container(code("113831", "DCM", "CT X-Ray Source Parameters"), number(KVP, kvp, "kV")),
            container(code("113829", "DCM", "CT Dose"), number(DLP, dlp, unit)),
        )
        for region, kvp, dlp in scans
    ]
    return report(study, DOSE_REPORT, accumulated, *acquisitions, **attributes)


def lesion(site, size, unit="mm", side=None):
    sides = [coded(LATERALITY, side)] if side else []
    return container(GROUP, coded(SITE, site, *sides), number(LONG_AXIS, size, unit))
