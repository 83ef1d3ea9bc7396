"""Hypothesis strategies for archives and keys in which one fact has several homes.

Each row of the table of homes gives stored elements and keys by itself, so a new row is compared too.
"""

from hypothesis import strategies as st

from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.headers import borrowing
from dicomseek.values.headers.homes import ROWS
from tests.factory import instance
from tests.query.generated import ZONES, keys_for, of, ranges, several

CODE_VALUES = of("10200004", "T-62000", "80891009", "399368009", "R-10242", "7771000", "G-A100", "LOCAL")
LONG_CODE = "a-code-of-over-sixteen-characters"
SCHEMES = of("SCT", "SRT", "SNM3", "99SDM", "99WARD")
CODE = st.fixed_dictionaries(
    {"CodeValue": CODE_VALUES, "CodingSchemeDesignator": SCHEMES}, optional={"CodeMeaning": of("L", "Iohexol", "")}
) | of({"LongCodeValue": LONG_CODE}, {"URNCodeValue": "urn:a"})
CODES = st.lists(CODE, max_size=2)
DAYS = of("20230614", "20230615")
CLOCKS = of("0030", "103058", "235959.5")
STORED_BY_VR = {
    "SQ": CODES,
    "UI": of("1.2", "1.3", ""),
    "DA": DAYS | of(""),
    "TM": CLOCKS | of(""),
    "DT": st.tuples(DAYS, CLOCKS | of(""), of("", "", "-0500")).map("".join) | of("2023", "ANON", "20230614103058"),
    "DS": of("1", "2", "1000", ""),
    "IS": of("1", "2", "1000", ""),
    "FD": of(1.0, 2.0),
    "US": of(1, 2),
    "UL": of(1, 2),
}
TEXTS = of("L", "R", "L", "R", "")
ASKED_BY_VR = {"UI": of("1.2", "1.3"), "DA": ranges(DAYS), "TM": ranges(CLOCKS)}
ASKED_BY_KEYWORD = {
    "BodyPartExamined": of("LIVER", "HEART", "L*"),
    "ViewPosition": of("MLO", "CC", "L"),
    "ImagePlane": of("AXIAL", "SAGITTAL"),
}

BORROWERS = sorted({keyword for row in ROWS for keyword in row.keys.split()})
OF_SERIES_OR_STUDIES = ["AccessionNumber", "BodyPartExamined", "FrameOfReferenceUID", "Laterality"]


def attribute_named(keyword):
    return attributes.IMAGE_PLANE if keyword == "ImagePlane" else attributes.named(keyword)


def stored_at(path):
    """The attributes of a header or item that has a value at this path."""
    first, *rest = path
    if rest:
        values = st.lists(stored_at(rest), max_size=2)
    elif first.keyword == "ImageOrientationPatient":
        values = of("1\\0\\0\\0\\1\\0", "0\\1\\0\\0\\0\\-1")
    else:
        values = STORED_BY_VR.get(first.vr, TEXTS)
    return st.fixed_dictionaries({first.keyword: values})


def in_frames(elements):
    return st.fixed_dictionaries({"PerFrameFunctionalGroupsSequence": st.lists(elements, min_size=1, max_size=2)})


def stored_for(keyword):
    """The attribute itself, or one of its public homes."""
    borrower = attribute_named(keyword)
    choices = [stored_at([borrower])] if borrower.has_field else []
    for home in borrowing.homes_of(borrower):
        if home.lender.keyword:
            stored = stored_at(home.path)
            choices += [stored, in_frames(stored)] if home.is_in_groups or home.lender.vr != "SQ" else [stored]
    return st.one_of(choices)


OVERLAYS = st.dictionaries(of(0x60000010, 0x60020010, 0x601E0010), of(("US", 1), ("US", 2), ("US", "")), max_size=2)
OTHERS = st.fixed_dictionaries(
    {},
    optional={
        "PatientID": of("1", "2"),
        "SeriesDescription": of("quokka", "wombat", "quokka wombat"),
        "TimezoneOffsetFromUTC": ZONES,
        "ProcedureCodeSequence": CODES,
        "ContentSequence": st.lists(st.fixed_dictionaries({"ConceptCodeSequence": CODES}), max_size=2),
    },
)
ALWAYS_STORED = [*OF_SERIES_OR_STUDIES, "ViewPosition", "AcquisitionDate", "AcquisitionTime"]
PARTS = st.tuples(*map(stored_for, ALWAYS_STORED), *[of(*BORROWERS).flatmap(stored_for)] * 5, OVERLAYS, OTHERS)


@st.composite
def archives(draw, size):
    instances = []
    for number in range(size):
        stored = instance(draw(st.integers(0, size // 3)), draw(st.integers(0, 1)), number)
        for part in draw(PARTS):
            stored |= part
        instances.append(stored)
    return instances


def keys_of(keyword):
    vr = attribute_named(keyword).vr
    if vr in vrs.NUMBERS:
        return keys_for(keyword, of("1", "2", "0.001"), True)
    values = ASKED_BY_KEYWORD.get(keyword, ASKED_BY_VR.get(vr, several(of("L", "R", "*R", "Iohexol"))))
    return keys_for(keyword, values) | st.just([f"{keyword}!="])


def code_keys(path):
    value = keys_for(f"{path}.CodeValue", several(CODE_VALUES | of("T-*", LONG_CODE, "urn:a")))
    scheme = keys_for(f"{path}.CodingSchemeDesignator", SCHEMES)
    return value | scheme | st.tuples(value, scheme).map(lambda pair: pair[0] + pair[1])


ONE_KEY = st.one_of(
    of(*OF_SERIES_OR_STUDIES).flatmap(keys_of),
    of(*ALWAYS_STORED, "ImageLaterality").flatmap(keys_of),
    of(*BORROWERS).flatmap(keys_of),
    st.tuples(ranges(DAYS), ranges(CLOCKS)).map(
        lambda pair: [f"AcquisitionDate={pair[0]}", f"AcquisitionTime={pair[1]}"]
    ),
    of("OverlayRows", "60020010", "..OverlayRows").flatmap(lambda name: keys_for(name, of("1", "2", ""), True)),
    of("ProcedureCodeSequence", "AnatomicRegionSequence", ".", "..ConceptCodeSequence").flatmap(code_keys),
)
TWO_KEYS = st.tuples(ONE_KEY, st.just([]) | ONE_KEY).map(lambda pair: pair[0] + pair[1])
KEYS = st.tuples(TWO_KEYS, of([], [], ["TimezoneOffsetFromUTC=+0130"])).map(lambda pair: pair[0] + pair[1])
CRITERIA = st.just({}) | st.dictionaries(
    of("has", "lacks", "any"), st.lists(TWO_KEYS, min_size=1, max_size=2), max_size=2
)
