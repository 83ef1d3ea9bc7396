"""Hypothesis strategies for archives, keys and options. The alphabets are small, so that keys often match."""

from hypothesis import strategies as st

from tests.factory import instance

LETTERS = [
    "a",
    "A",
    "ä",
    "s",
    "ß",
    "ẞ",
    "e\u0301",
    "ﬁ",
    "ﾀ",
    "ﾞ",
    "ダ",
    "タ",
    "\u064f",
    "й",
    "и",
    "林",
    "＊",
    " ",
    "-",
    "𠮷",
]
WORDS = ["Müller", "MUELLER", "Anna", "Ann", "O'Neil", "Орлов", "Orlov", "さとう", "Sato", "林", "張", "张小", "김"]
WORDS += ["Muler", "Dr", "Annie", "Kim", "Lam", "佐藤", "علي", "Ali"]
WORDS += ["de la Cruz", "Delacruz", "Rahul", "राहुल", "Hristos", "Χρήστος", "สุดา", "นางสุดา", "BG", "Baby Boy"]


def joined(parts, most, separator=""):
    return st.lists(parts, max_size=most).map(separator.join)


def of(*values):
    return st.sampled_from(values)


def texts(*more):
    return joined(of(*LETTERS, *"aAs", *more), 4)


def names(*more):
    component = texts(*more) | of(*WORDS)
    return st.lists(joined(joined(component, 2, "^"), 3, "="), min_size=1, max_size=2).map("\\".join)


def ranges(values):
    return values | st.tuples(values | st.just(""), values | st.just("")).map("-".join)


DATES = of("20231231", "20240101", "2024.01.02", "20240331", "00010101", "99991231")
TIMES = of("00", "0130", "02:30:00", "120000.000001", "1200", "235960", "23")
INSTANTS = of(
    "2023", "202401", "2024010100", "202401010130+0100", "2023123123-0500", "20240331023000", "0001", "99991231235959"
)
NUMBERS = of("0", "-0", "1", "1.0", "1e0", "1.5", "-1.5", "9007199254740993", "9007199254740992")
NUMBERS |= of("2.4", "2.4000000953674", "2.400001", "-1.50000001", "1e-3")
AGES = of("1", "45", "0", "0.5", "12M")
ZONES = of("+0000", "+0130", "-1200", "+1400")
JUNK = of("", "ANON")
LONG = of("a" * 70, "ä" * 4200 + "s")


def several(values):
    return values | st.tuples(values, values).map("\\".join)


IN_ITEMS = {
    "CodeMeaning": texts() | LONG,
    "PersonName": names(),
    "NumericValue": several(NUMBERS) | JUNK,
    "Date": DATES | JUNK,
    "Time": TIMES,
    "DateTime": INSTANTS,
}
ITEMS = st.lists(st.fixed_dictionaries({}, optional=IN_ITEMS), max_size=2)
PRIVATE = st.one_of(
    *(
        st.tuples(st.just(vr), values)
        for vr, values in [("LO", texts()), ("PN", names()), ("DS", NUMBERS), ("DA", DATES)]
    ),
    st.tuples(st.just("UN"), (NUMBERS | texts()).map(str.encode)),
)
IN_GROUPS = {
    "EffectiveEchoTime": of(1.0, 1.5, -1.5, 2.4000000953674316),
    "SliceThickness": NUMBERS | JUNK,
    "ImageType": several(of("A", "B", "")),
    "ImageComments": texts() | LONG,
    "PersonName": names(),
    "AcquisitionDateTime": INSTANTS,
    "ImageOrientationPatient": of("1\\0\\0\\0\\1\\0", "0\\1\\0\\0\\0\\-1", "1"),
    "InPlanePhaseEncodingDirection": of("COL", "COLUMN", "ROW"),
    "AnatomicRegionSequence": ITEMS,
}
FRAMES = st.lists(
    st.fixed_dictionaries({0x00990010: st.just(("LO", "ACME"))}, optional=IN_GROUPS | {0x00991001: PRIVATE}).map(
        lambda macro: {"FrameContentSequence": [macro]}
    ),
    max_size=2,
)
STORED = IN_GROUPS | {
    "PerFrameFunctionalGroupsSequence": FRAMES,
    "SharedFunctionalGroupsSequence": FRAMES,
    "EchoTime": NUMBERS | JUNK,
    "PatientBirthDate": of("20230101", "19790102", "20231215", "18991230") | JUNK,
    "PatientName": names() | LONG,
    "PatientID": of("1", "2", "", "1*"),
    "PatientAge": of("001Y", "012M", "045Y", "000Y") | JUNK,
    "StudyDescription": texts() | LONG,
    "StudyDate": DATES | JUNK,
    "StudyTime": TIMES | JUNK,
    "TimezoneOffsetFromUTC": ZONES | JUNK,
    "Modality": of("CT", "MR", ""),
    "OperatorsName": names(),
    "SeriesDescription": of("quokka", "wombat", "quokka wombat"),
    "DateOfLastCalibration": several(DATES),
    "TimeOfLastCalibration": several(TIMES),
    "ImageType": several(of("A", "B", "")),
    "ImageComments": texts("\\", "\n", "*") | LONG,
    "SliceThickness": NUMBERS | JUNK,
    "AcquisitionDateTime": INSTANTS | JUNK,
    "ProcedureCodeSequence": ITEMS,
    "ContentSequence": st.lists(st.fixed_dictionaries({"ContentSequence": ITEMS}, optional=IN_ITEMS), max_size=2),
    0x00991001: PRIVATE,
}


@st.composite
def archives(draw, size):
    """Instances in few studies and series, so that many of them disagree."""
    attributes = st.fixed_dictionaries({}, optional=STORED)
    return [
        instance(draw(st.integers(0, size // 3)), draw(st.integers(0, 1)), number)
        | {0x00990010: ("LO", "ACME")}
        | draw(attributes)
        for number in range(size)
    ]


def keys_for(name, values, compares=False):
    operators = of("=", "=", "=", "=", "!=", *(("<", "<=", ">", ">=") if compares else ()))
    return st.tuples(operators, values | values | values | st.just('""')).map(lambda pair: [name + "".join(pair)])


def bounds_for(name, values):
    """Two keys for one attribute, which one value has to meet."""
    lower = st.tuples(of(">", ">="), values) | st.tuples(st.just("="), ranges(values))
    upper = st.tuples(of("<", "<="), values)
    return st.tuples(lower, upper).map(lambda pair: [name + "".join(bound) for bound in pair])


PATTERNS = several(texts("*", "*", "*", "?", "?")) | of("*" + "a" * 69, "ä" * 4200 + "?", "*s", "*a???", "*?s")
NAME_KEYS = names("*", "*", "*", "?") | joined(of(*WORDS, "*", "A"), 3, " ") | PATTERNS


def item_keys(path):
    one = st.one_of(
        keys_for(f"{path}.CodeMeaning", PATTERNS),
        keys_for(f"{path}.PersonName", NAME_KEYS),
        keys_for(f"{path}.NumericValue", NUMBERS, True),
        keys_for(f"{path}.NumericValue", ranges(NUMBERS)),
        bounds_for(f"{path}.NumericValue", NUMBERS),
        keys_for(f"{path}.Date", ranges(DATES), True),
        keys_for(f"{path}.Time", ranges(TIMES)),
        keys_for(f"{path}.DateTime", ranges(INSTANTS)),
    )
    return st.lists(one, min_size=1, max_size=2).map(lambda found: [key for keys in found for key in keys])


def pair_keys(date, time):
    return st.tuples(ranges(DATES), ranges(TIMES)).map(lambda pair: [f"{date}={pair[0]}", f"{time}={pair[1]}"])


BEYOND_THE_STANDARD = st.one_of(
    keys_for("EchoTime", NUMBERS, True),
    keys_for("EffectiveEchoTime", NUMBERS, True),
    keys_for("InPlanePhaseEncodingDirection", of("COL", "COLUMN", "COLU*", "ROW")),
    keys_for("ImagePlane", of("AXIAL", "S*")),
    keys_for("AgeAtStudy", AGES, True),
    keys_for("PersonName", NAME_KEYS),
    keys_for("ImageType#2", several(of("A", "B", "?"))),
    keys_for("0099[ACME]01#1", PATTERNS | NUMBERS, True),
    keys_for("OperatorsName#2", NAME_KEYS),
    keys_for("..ImageType#1", of("A", "B")),
    keys_for("..SliceThickness", several(NUMBERS), True),
    keys_for("..0099[ACME]01", PATTERNS | NUMBERS | ranges(DATES), True),
    keys_for("StudyDate", JUNK | of("2024", "2024-01", "31.12.2023-")),
    keys_for("SliceThickness", JUNK),
    item_keys("AnatomicRegionSequence"),
    item_keys("."),
    item_keys("ContentSequence."),
    item_keys("..ContentSequence"),
)
NUMBERS_BY_NAME = dict.fromkeys(["EchoTime", "SliceThickness", "..SliceThickness", "0099[ACME]01"], NUMBERS) | {
    "AgeAtStudy": AGES,
    "PatientAge": AGES,
    "NumberOfStudyRelatedInstances": of("1", "2", "3"),
}
RANGES_AND_BOUNDS = st.one_of(
    *(keys_for(name, several(ranges(values))) for name, values in NUMBERS_BY_NAME.items()),
    *(bounds_for(name, values) for name, values in NUMBERS_BY_NAME.items()),
    bounds_for("StudyDate", DATES),
    bounds_for("AcquisitionDateTime", INSTANTS),
    st.tuples(bounds_for("DateOfLastCalibration", DATES), bounds_for("TimeOfLastCalibration", TIMES)).map(
        lambda pair: pair[0] + pair[1]
    ),
)
ONE_KEY = st.one_of(
    BEYOND_THE_STANDARD,
    RANGES_AND_BOUNDS,
    keys_for("PatientName", NAME_KEYS),
    keys_for("OperatorsName", NAME_KEYS),
    keys_for("PatientID", of("1", "*1*", "1*", "?")),
    keys_for("PatientAge", of("001Y", "12M", "2"), True),
    keys_for("StudyDescription", PATTERNS),
    keys_for("ImageComments", PATTERNS),
    keys_for("ImageType", several(of("A", "B", "?"))),
    keys_for("Modality", of("CT", "M*")),
    keys_for("ModalitiesInStudy", several(of("CT", "MR"))),
    keys_for("NumberOfSeriesRelatedInstances", of("1", "2"), True),
    keys_for("NumberOfStudyRelatedInstances", of("1", "2", "3"), True),
    keys_for("SliceThickness", several(NUMBERS), True),
    keys_for("StudyDate", several(ranges(DATES)), True),
    keys_for("StudyTime", ranges(TIMES), True),
    keys_for("AcquisitionDateTime", ranges(INSTANTS), True),
    keys_for("0099[ACME]01", PATTERNS | NUMBERS | ranges(DATES) | NAME_KEYS, True),
    pair_keys("StudyDate", "StudyTime"),
    pair_keys("DateOfLastCalibration", "TimeOfLastCalibration"),
    item_keys("ProcedureCodeSequence"),
    item_keys("ContentSequence.ContentSequence"),
)
KEYS = st.tuples(
    ONE_KEY, st.just([]) | st.just([]) | ONE_KEY, st.just([]) | ZONES.map(lambda z: [f"TimezoneOffsetFromUTC={z}"])
).map(lambda parts: [key for part in parts for key in part])
GROUPS = st.lists(st.tuples(ONE_KEY, st.just([]) | ONE_KEY).map(lambda pair: pair[0] + pair[1]), min_size=1, max_size=2)
CRITERIA = st.just({}) | st.dictionaries(of("has", "lacks", "any"), GROUPS, max_size=2)
FREE_TEXT = of("", "", "", "", "", "", "quokka", "wombat quokka")
SWITCHES = """functional_groups case_sensitive accent_sensitive fuzzy literal combined_datetime empty_value_matching
    multiple_value_matching timezone_adjustment text_ignore_case text_ignore_accents empty_matches_any
    include_rejected hide_rejected_for_quality"""
OPTIONS = st.fixed_dictionaries(
    {},
    optional=dict.fromkeys(SWITCHES.split(), st.booleans())
    | {"archive_timezone": of("Europe/Berlin", "Pacific/Apia"), "fuzzy_level": of(1, 2)},
)
