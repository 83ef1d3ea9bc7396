"""The rules of docs/matching.md as cases, model-labelled from PS3.4 and those rules.

Each stored entry is a study with one instance. `found` lists the positions that the keys find.
"""

from typing import NamedTuple


class Case(NamedTuple):
    keys: list[str]
    stored: list[dict]
    found: list[int]
    options: dict


def on(keyword, key, found, others, **options):
    """`found` and `others` are values of one attribute; None is an absent one."""
    expression = keyword + (key if key[:1] in ("<", ">", "!") else "=" + key)
    return Case([expression], [{keyword: value} for value in found + others], list(range(len(found))), options)


def name(key, found, others, **options):
    return on("PatientName", key, found, others, **options)


def among(keys, found, others, **options):
    return Case(keys, found + others, list(range(len(found))), options)


def when(date, time, zone=None):
    return {"StudyDate": date, "StudyTime": time, "TimezoneOffsetFromUTC": zone}


def codes(*pairs):
    return {"ProcedureCodeSequence": [{"CodeValue": code, "CodingSchemeDesignator": scheme} for code, scheme in pairs]}


def private(creator, block, vr, value):
    return {0x00990000 + block: ("LO", creator), 0x00990001 + (block << 8): (vr, value)}


def encoded(charset, raw):
    return {"SpecificCharacterSet": charset, "PatientName": raw}


def echoes(*times):
    """An enhanced image with a frame for each echo time."""
    return {"PerFrameFunctionalGroupsSequence": [{"MREchoSequence": [{"EffectiveEchoTime": time}]} for time in times]}


def aged(age, born, studied="20230614"):
    return {"PatientAge": age, "PatientBirthDate": born, "StudyDate": studied}


def acme(vr, value):
    return private("ACME", 0x10, vr, value)


DUMMY_BIRTH_DATES = "18991230 18991231 19000101 19010101 18581117 17530101 18000101 00010101 11111111 99991231".split()
NOISY = "2.4000000953674"
LONG = "x" * 40_000

NAMES = {
    "decoded before it is split": among(
        ["PatientName=乗^*"], [encoded("GBK", b"\x81\x5c^A")], [encoded("GBK", b"\x81\x5e")]
    ),
    "characters, not bytes": among(
        ["PatientName=Là"], [encoded("ISO_IR 100", b"L\xe0")], [encoded("ISO_IR 101", b"L\xe0")], accent_sensitive=True
    ),
    "the yen sign of ISO-IR 14 delimits": among(["PatientName=イ"], [encoded("ISO_IR 13", b"\xb1\x5c\xb2")], []),
    "NFC": name("Zoe\u0308", ["Zoë", "Zoe\u0308"], ["Zoe"], accent_sensitive=True, case_sensitive=True),
    "both ignored": name("grosse^rene", ["Große^René", "GROSSE^RENE"], ["Grose^Rene"]),
    "case counts": name("Rene", ["René", "Rene"], ["RENE"], case_sensitive=True),
    "accents count": name("rené", ["RENÉ"], ["Rene"], accent_sensitive=True),
    "both count": name("René*", ["René^A"], ["RENÉ^A", "Rene^A"], case_sensitive=True, accent_sensitive=True),
    "strokes": name("walesa", ["Wałęsa"], ["Wasesa"]),
    "voicing marks stay": name("ヤマタ*", ["ヤマタ^ケン"], ["ヤマダ^ケン"]),
    "half-width keys": name("*ﾀﾞ^ｹﾝ", ["ヤマダ^ケン", "ﾔﾏﾀﾞ^ｹﾝ"], ["ヤマタ^ケン"]),
    "delimiters": name(" Ng ^ Al^^=", ["Ng^Al", "Ng ^Al ^^^=="], ["Ng^^Al", "Ng Al", "^Ng^Al"]),
    "any one group": name("森^花", ["Mori^Hana=森^花", "森^花", "==森^花"], ["森=花", "森^花子"]),
    "groups by position": name("mori*==も*", ["Mori=森=もり"], ["Mori=もり", "もり==Mori", "Mori"]),
    "groups from one value": on("OtherPatientNames", "a=b", ["X\\A=B"], ["A=X\\X=B"]),
    "every name": name("*=*", ["A", "==あ"], ["", "^^", None]),
    "wild cards cross ^, not =": name("m*a", ["Mori^Hana"], ["Mori=Hana"]),
    "starred tail": name("Ng^*^*", ["Ng", "Ng^Al", "Ng^Al^B"], ["Ngo"]),
    "no implied star": name("Ng", ["Ng"], ["Ng^Al"]),
    "? is one stored character": name("GRO?^EVA", ["Groß^Éva", "Grob^Eva"], ["Gross^Eva"]),
    "? is one folded character": name("gros?", ["Groß", "Gross"], ["Gros"]),
    "full-width wild cards are text": name("A＊？", ["A＊？"], ["Abc"]),
    "contains": name("*LLER^j*", ["Müller^Jörg", "X=Y=Keller^Jo", "k" * 90 + "ller^J"], ["Müller^Eva"]),
    "ends with": name("*rg", ["Müller^Jörg"], ["Berg^Eva"]),
    "of any length": name("*needle", [LONG + "Needle"], [LONG]),
    "in a sequence": among(
        ["VerifyingObserverSequence.VerifyingObserverName=muller*"],
        [{"VerifyingObserverSequence": [{"VerifyingObserverName": "Müller^A"}]}],
        [{"VerifyingObserverName": "Müller^A"}],
    ),
    "literal": name("A*", ["A*", "a*"], ["Ab"], literal=True),
}

FUZZY = {
    "order": name("anna berg", ["Berg^Anna", "Berg, Anna Maria", "Berg=Anna"], ["Berg^Otto"], fuzzy=True),
    "prefixes": name("Kowal^Kat", ["Kowalska^Katarzyna"], ["Nowakowal^Kat"], fuzzy=True),
    "sound": name("Meyer^Stephen", ["Maier^Steven", "Meier^Stefan"], ["Moor^Stephen"], fuzzy=True),
    "two words that sound alike": name("Brandt^Brent", ["Brant^Brend"], ["Boyd^Brent"], fuzzy=True),
    "umlauts": name("Schroeder", ["Schröder", "Schroder"], ["Schneider"], fuzzy=True),
    "apostrophes in the key": name("O'Neill", ["ONEILL", "O Neill", "O’Neill"], ["Neill"], fuzzy=True),
    "apostrophes in the name": name("DANGELO", ["D'Angelo"], ["Angelo"], fuzzy=True),
    "particles": name("Van der Berg^Jan", ["Vanderberg^Jan", "Berg^Jan"], ["van der Bos^Jan"], fuzzy=True),
    "romaji": name("Satoh Yuko", ["さとう^ゆうこ", "サトウ^ユーコ", "Sato^Yuuko"], ["かとう^ゆうこ"], fuzzy=True),
    "kana": name("つじ", ["Tsuji", "Tuzi", "ﾂｼﾞ"], ["ふじ"], fuzzy=True),
    "Latin for Cyrillic": name("Shcherbakov Iurii", ["Щербаков^Юрий"], ["Щербаков^Пётр"], fuzzy=True),
    "Cyrillic for Latin": name("Алексей", ["Alexej", "Aleksey"], ["Andrei"], fuzzy=True),
    "Greek": name("Papadopoulos", ["Παπαδόπουλος"], ["Παπάς"], fuzzy=True),
    "Arabic": name("Mohammed Khalid", ["محمد^خالد"], ["محمد^سعيد"], fuzzy=True),
    "Han forms and separators": name(
        "陳大偉", ["陈^大伟", "Chen^Dawei", "陳 大偉"], ["陳^小明", "晨^大伟"], fuzzy=True
    ),
    "separator in the key only": name("김^민준", ["김민준", "Kim^Min-jun"], ["김민서"], fuzzy=True),
    "stars from a viewer": name("*john smyth*", ["Smith^John"], ["Smith^Mary"], fuzzy=True),
    "wild cards in a word": name("j?hn sm*h", ["Smith^John"], ["Smart^John"], fuzzy=True),
    "no word": name("-", ["-"], ["A", ""], fuzzy=True),
    "words from one value": on("OtherPatientNames", "ann lee", ["Lee^Ann"], ["Lee^Bob\\Roe^Ann"], fuzzy=True),
}

TEXT = {
    "exact": on("StudyDescription", "Schädel", ["Schädel", " Schädel "], ["schädel", "Schadel"]),
    "case ignored": on("StudyDescription", "*schä*", ["CT SCHÄDEL"], ["CT Schadel"], text_ignore_case=True),
    "both ignored": on(
        "SeriesDescription", "schadel", ["SCHÄDEL"], ["x"], text_ignore_case=True, text_ignore_accents=True
    ),
    "identifiers stay exact": on("AccessionNumber", "a1", ["a1"], ["A1"], text_ignore_case=True),
    "? is a code point": on("ImageComments", "a?b", ["a\nb", "a𠮷b"], ["ab", "a\r\nb"]),
    "a star is universal": on("StudyDate", "*", ["20240101", "", None], []),
    "engine syntax is text": on("ImageComments", 'a\\[b]"+/*', ['a\\[b]"+/c'], ["ab"]),
    "hard pattern": on("ImageComments", "*a" + "?" * 20, ["ba" + "c" * 20], ["a" + "c" * 19, "a" + "c" * 21]),
    "many stars": on("ImageComments", "*a" * 60 + "*", ["ab" * 60], ["ab" * 59]),
    "long pattern": on("TextValue", LONG + "?", [LONG + "y"], [LONG, LONG + "yy"]),
    "long value": on("TextValue", LONG + "y", [LONG + "y"], [LONG + "z"]),
    "long value by pattern": on("TextValue", "*needle*", [LONG + "needle" + LONG, "needle"], [LONG]),
    "literal": on("AccessionNumber", "K*7?", ["K*7?"], ["K007x"], literal=True),
    "literal star": on("AccessionNumber", "*", ["*"], ["K", None], literal=True),
    "empty matches no value": on("AccessionNumber", "?*", ["A"], ["", None]),
    "empty Required Key": on("AccessionNumber", "A", ["A", "", None], ["B"], empty_matches_any=True),
    "empty Optional Key": on("StudyDescription", "A", ["A"], [""], empty_matches_any=True),
    "empty value": on("StudyDate", '""', ["", None], ["20240101", "ANON"], empty_value_matching=True),
    "empty name": name('""', ["", "^^=", None], ["A", LONG], empty_value_matching=True),
    "or": on("ImageType", "AXIAL\\LOC*", ["ORIGINAL\\AXIAL", "LOCALIZER"], ["ORIGINAL"]),
    "and": on("ImageType", "B\\A", ["A\\B\\C"], ["A", "B\\C"], multiple_value_matching=True),
    "UIDs are always or": on("FrameOfReferenceUID", "1.1\\1.2", ["1.1", "1.2"], ["1.11"], multiple_value_matching=True),
    "backslash in narrative": on("ImageComments", "a\\b", ["a\\b"], ["a", "b"]),
    "is not": on("BodyPartExamined", "!=HEAD*", ["KNEE", "", None], ["HEADNECK"]),
    "is not empty": on("AccessionNumber", "!=", ["A"], ["", None]),
    "a tag as a value": on("FrameIncrementPointer", "FrameTime", [b"\x18\0\x63\x10"], [b"\x18\0\x65\x10"]),
    "binary": on("MAC", "0aff", [b"\x0a\xff"], [b"\x0a\xfe"]),
}

NUMBERS = {
    "by value": on("SliceThickness", "+2.50", ["2.5", "25e-1", " 2.500 ", "2,5"], ["2.51", "2,5,0", "2;5", ""]),
    "zero": on("SliceLocation", "0", ["-0.0", "0"], ["1e-9"]),
    "one of several": on("PixelSpacing", "0.5", ["1\\.5"], ["1\\1"]),
    "single precision": on("BeamAngle", "0.1", [0.1], [0.1000001]),
    "64 bits": on("FileLengthInContainer", str(2**60 + 1), [2**60 + 1], [2**60]),
    "at most": on("SliceThickness", "<=1.5", ["1.5", "-3"], ["1.51", "thin", None]),
    "less": on("SliceThickness", "<1.5", ["1.49"], ["1.5"]),
    "not a number is in no range": on("DiffusionBValue", ">=0", [0.0], [float("nan"), float("inf")]),
    "ages": on("PatientAge", ">=2", ["002Y", "024M", "105W"], ["023M", "700D", "old"]),
    "ages in months": on("PatientAge", "<018M", ["001Y", "010D"], ["018M", "002Y"]),
    "an age is text": on("PatientAge", "45y", ["045Y"], ["045M"]),
}

RANGES = {
    "inclusive": on("EchoTime", "50-60", ["50", "55", "60.0"], ["49.9", "60.5", "", None]),
    "negative bounds": on("SliceLocation", "-25--15", ["-25", "-15"], ["-14", "-26", "20"]),
    "across zero": on("SliceLocation", "-5 - +5", ["-5", "0", "5"], ["-6", "6"]),
    "a sign is no range": on("SliceLocation", "-20", ["-20"], ["2", "-30"]),
    "an exponent is no range": on("SliceLocation", "1e-3", ["0.001"], ["2"]),
    "exponents": on("SliceLocation", "-1E-3-2e-3", ["-0.001", "0.002"], ["-0.002", "0.003"]),
    "open end": on("EchoTime", "50-", ["50", "900"], ["49"]),
    "typeset": on("SliceLocation", "\u22125\u20135", ["-5", "5"], ["6"]),
    "in a list": on("EchoTime", "10-20\\90", ["15", "90"], ["50"]),
    "outside": on("EchoTime", "!=50-60", ["49", "61", None], ["50", "60"]),
    "integers": on("AcquisitionNumber", "20230613-20230614", ["20230613", "20230614"], ["20230612", "20230615"]),
    "literally, also the invalid value": on("SliceThickness", "1-2", ["1.5", "1-2"], ["3", "1-3"], literal=True),
    "ages": on("PatientAge", "40-60", ["040Y", "060Y", "600M"], ["039Y", "061Y", "050M"]),
    "ages with units": on("PatientAge", "006M-002Y", ["006M", "052W", "002Y"], ["005M", "003Y"]),
    "ages with one unit": on("PatientAge", "6-18m", ["006M", "001Y"], ["005M", "006Y"]),
    "ages up to": on("PatientAge", "-17", ["017Y", "003D"], ["018Y", None]),
    "an age and a range": on("PatientAge", "045Y\\70-", ["045Y", "080Y"], ["046Y"]),
    "ages at the study": among(
        ["AgeAtStudy=18-62"], [aged("018Y", ""), aged("", "19600615")], [aged("017Y", ""), aged("", "19600614")]
    ),
    "private": among(
        ["0099[ACME]01=50-60"],
        [acme("DS", "55"), acme("US", 60), acme("UN", b"50"), acme("LO", "50-60")],
        [acme("DS", "61"), acme("LO", "55")],
    ),
    "in an item": among(
        ["ContentSequence.NumericValue=10-20"],
        [{"ContentSequence": [{"NumericValue": "15"}]}],
        [{"ContentSequence": [{"NumericValue": "5"}, {"NumericValue": "25"}]}],
    ),
    "counts": on("NumberOfStudyRelatedInstances", "1-2", [None], []),
    "counts beyond": on("NumberOfStudyRelatedInstances", "2-5", [], [None]),
}

ONE_VALUE = {
    "frames": among(["EchoTime>=50", "EchoTime<=60"], [echoes(20.0, 55.0)], [echoes(20.0, 90.0)]),
    "values": among(["WindowCenter>50", "WindowCenter<60"], [{"WindowCenter": "1\\55"}], [{"WindowCenter": "50\\60"}]),
    "no value can": among(["EchoTime<50", "EchoTime>60"], [], [echoes(20.0, 90.0)]),
    "a range too": among(["EchoTime=10-60", "EchoTime>50"], [echoes(55.0)], [echoes(20.0, 90.0)]),
    "not a single value": among(["EchoTime=20", "EchoTime>50"], [echoes(20.0, 90.0)], [echoes(90.0)]),
    "not two positions": among(["PixelSpacing#1<1", "PixelSpacing#2>1"], [{"PixelSpacing": "0.5\\2"}], []),
    "at any depth": among(["..EffectiveEchoTime>50", "..EffectiveEchoTime<60"], [echoes(55.0)], [echoes(20.0, 90.0)]),
    "private": among(["0099[ACME]01>50", "0099[ACME]01<60"], [acme("DS", "55")], [acme("DS", "20\\90")]),
    "one --has": among([], [echoes(55.0)], [echoes(20.0, 90.0)], has="EchoTime>50 EchoTime<60"),
    "one --lacks": among([], [echoes(20.0, 90.0)], [echoes(55.0)], lacks="EchoTime>50 EchoTime<60"),
    "not two --has": among([], [echoes(20.0, 90.0)], [echoes(55.0)], has=["EchoTime<50", "EchoTime>60"]),
    "not --any": among([], [echoes(20.0), echoes(90.0)], [echoes(55.0)], any="EchoTime<50 EchoTime>60"),
    "dates": among(
        ["DateOfLastCalibration>=2022", "DateOfLastCalibration<2023"],
        [{"DateOfLastCalibration": "20200101\\20221231"}],
        [{"DateOfLastCalibration": "20200101\\20230101"}],
    ),
    "times with their date": among(
        ["TimeOfLastCalibration>=10", "TimeOfLastCalibration<12", "DateOfLastCalibration=20240101"],
        [{"DateOfLastCalibration": "20240101", "TimeOfLastCalibration": "11"}],
        [{"DateOfLastCalibration": "20240101\\20240101", "TimeOfLastCalibration": "09\\13"}],
    ),
    "a range over midnight": among(
        ["StudyTime=22-02", "StudyTime>=01"], [when("", "23"), when("", "0130")], [when("", "0030"), when("", "12")]
    ),
}

NOISE = {
    "equal": on("SliceThickness", "2.4", ["2.4", NOISY, "2.4000001"], ["2.4001", "2.400001", "2.399999"]),
    "not equal": on("SliceThickness", "!=2.4", ["2.4001"], ["2.4", NOISY]),
    "at most": on("SliceThickness", "<=2.4", [NOISY], ["2.400001"]),
    "more": on("SliceThickness", ">2.4", ["2.400001"], [NOISY]),
    "at least": on("SliceThickness", ">=0.7", ["0.69999998807907"], ["0.699999"]),
    "less": on("SliceThickness", "<0.7", ["0.699999"], ["0.69999998807907"]),
    "range": on("SliceThickness", "0.7-2.4", ["0.69999998807907", NOISY], ["0.699999", "2.400001"]),
    "negative": on("SliceLocation", ">=-2.4", ["-" + NOISY], ["-2.400001"]),
    "in the key": on("SliceThickness", NOISY, ["2.4", NOISY], ["2.400001"]),
    "around a small integer": on("SliceThickness", "3", ["3.0000000521541"], ["3.000001"]),
    "FL": on("B1rms", "<=2.4", [2.4], [2.400001]),
    "FD": on("DiffusionBValue", "2.4", [2.4000000953674316], [2.400001]),
    "private": among(["0099[ACME]01>2.4"], [acme("DS", "2.5")], [acme("DS", NOISY), acme("FL", 2.4)]),
    "integers are exact": on("SliceLocation", "20230613", ["20230613"], ["20230612", "20230614", "20230613.5"]),
    "private integers are exact": among(["0099[ACME]01=20230613"], [acme("IS", "20230613")], [acme("IS", "20230612")]),
    "a precise key is exact": on("DiffusionBValue", "1700000000.5", [1700000000.5], [1700000000.0, 1700000001.5]),
}

AGES = {
    "zero yields to the dates": among(
        ["AgeAtStudy=62"], [aged("000Y", "19610302"), aged("000D", "19610302")], [aged("045Y", "19610302")]
    ),
    "zero": among(
        ["AgeAtStudy<1"],
        [aged("000Y", "20230201"), aged("000Y", ""), aged("000D", "19000101")],
        [aged("000Y", "19610302"), aged("000Y", "19610302", ""), aged("000Y", "18991230")],
    ),
    "dummy birth dates": among(
        ["AgeAtStudy>=0"],
        [aged("045Y", "19000101"), aged("", "19700101"), aged("", "19200101"), aged("", "18980503", "19950101")],
        [aged("", born, studied) for born in DUMMY_BIRTH_DATES for studied in ("19950101", "20230614")],
    ),
}

TIMES = {
    "inclusive": on("StudyDate", "20240229-20240301", ["20240229", "2024.03.01"], ["20240228", "20240230", "20240302"]),
    "the first and last year": on("PatientBirthDate", "00010101-99991231", ["00010101", "99991231"], ["00000000"]),
    "after the last day": on("PatientBirthDate", ">99991231", [], ["99991231"]),
    "a key is a span": on("StudyTime", "12", ["12", "125959.999999", "12:30:00"], ["115959.999999", "13"]),
    "a value is its first instant": on("StudyTime", "1230-", ["1230"], ["12"]),
    "microseconds": on("StudyTime", "-100000.000001", ["100000.000001"], ["100000.000002"]),
    "leap second": on("StudyTime", "2359", ["235960"], ["240000", "0000"]),
    "over midnight": on("StudyTime", "23-01", ["2300", "015959"], ["0200", "2259"]),
    "DT as instants": on("AcquisitionDateTime", "2024010112+0100", ["2024010111", "202401010630-0500"], ["2024010112"]),
    "DT years": on("AcquisitionDateTime", "2020-2021", ["2020", "20211231235959"], ["2022", "20191231"]),
    "DT with a western offset": on("AcquisitionDateTime", "2024010107-0500", ["2024010112"], ["2024010107"]),
    "DT typed": on("AcquisitionDateTime", "2024-01-01T13:00+01:00", ["202401011200"], ["202401011300"]),
    "DT in its instance's zone": among(
        ["AcquisitionDateTime=2024010110"],
        [{"AcquisitionDateTime": "2024010112", "TimezoneOffsetFromUTC": "+0200"}],
        [{"AcquisitionDateTime": "2024010110", "TimezoneOffsetFromUTC": "+0200"}],
    ),
    "DT in the request's zone": among(
        ["AcquisitionDateTime=2024010112", "TimezoneOffsetFromUTC=+0200"],
        [{"AcquisitionDateTime": "2024010110"}],
        [{"AcquisitionDateTime": "2024010112"}],
    ),
    "DT in the archive's zone": on(
        "AcquisitionDateTime",
        "2024070110+0000\\2024010110+0000",
        ["2024070112", "2024010111"],
        ["2024070111", "2024010112", "2024070110"],
        archive_timezone="Europe/Berlin",
    ),
    "independent": among(
        ["StudyDate=20240101-20240103", "StudyTime=10-18"], [when("20240102", "12")], [when("20240102", "03")]
    ),
    "combined": among(
        ["StudyDate=20240101-20240103", "StudyTime=10-18"],
        [when("20240102", "03"), when("20240101", "23"), when("20240103", "1859")],
        [when("20240101", "0959"), when("20240103", "19"), when("20240102", "")],
        combined_datetime=True,
    ),
    "combined, open": among(
        ["SeriesDate=20240102-", "SeriesTime=10-"],
        [{"SeriesDate": "20240103", "SeriesTime": "01"}],
        [{"SeriesDate": "20240102", "SeriesTime": "01"}],
        combined_datetime=True,
    ),
    "not combined if the forms differ": among(
        ["StudyDate=20240101-", "StudyTime=10-18"],
        [when("20240102", "12")],
        [when("20240102", "03")],
        combined_datetime=True,
    ),
    "the zone is no filter": among(["TimezoneOffsetFromUTC=+0500"], [when("20240101", "12", "-0300"), {}], []),
    "adjusted": among(
        ["StudyDate=20240702", "StudyTime=07", "TimezoneOffsetFromUTC=+0900"],
        [when("20240701", "22", "+0000"), when("20240701", "18")],
        [when("20240702", "07", "+0000"), when("20240701", "17")],
        archive_timezone="America/New_York",
    ),
    "not adjusted": among(
        ["StudyTime=07", "TimezoneOffsetFromUTC=+0900"],
        [when("20240702", "07", "+0000")],
        [when("20240701", "22", "+0000")],
        timezone_adjustment=False,
    ),
    "a date alone is not shifted": among(
        ["StudyDate=20240701", "TimezoneOffsetFromUTC=+0900"], [when("20240701", "22")], [when("20240630", "22")]
    ),
    "an empty Required time": among(
        ["StudyDate=20240101", "StudyTime=10"],
        [when("20240101", ""), when("", "10"), when("", ""), when("20240101", "10")],
        [when("20240102", ""), when("", "11")],
        empty_matches_any=True,
    ),
}

STRUCTURE = {
    "one item": among(
        ["ProcedureCodeSequence.CodeValue=1", "ProcedureCodeSequence.CodingSchemeDesignator=L"],
        [codes(("2", "X"), ("1", "L"))],
        [codes(("1", "X"), ("2", "L")), {}],
    ),
    "only at the path asked": among(
        ["ContentSequence.ContentSequence.TextValue=a"],
        [{"ContentSequence": [{"ContentSequence": [{"TextValue": "a"}]}]}],
        [{"ContentSequence": [{"TextValue": "a"}]}, {"TextValue": "a"}],
    ),
    "a universal item": among(["ProcedureCodeSequence.CodeValue=*"], [codes(), codes(("1", "L")), {}], []),
    "one value in an item": among(
        ["ContentSequence.NumericValue>-2", "ContentSequence.NumericValue<0.5"],
        [{"ContentSequence": [{"NumericValue": "9\\0"}]}],
        [{"ContentSequence": [{"NumericValue": "9\\-9"}]}],
    ),
    "an item that lacks a value": among(
        ['ProcedureCodeSequence.CodeValue=""'],
        [codes(("1", "L"), ("", "L"))],
        [codes(("1", "L")), {}],
        empty_value_matching=True,
    ),
    "numbers in items": among(
        ["ContentSequence.NumericValue>-2", "ContentSequence.NumericValue<0.5"],
        [
            {"ContentSequence": [{"NumericValue": "-1.5"}]},
            {"ContentSequence": [{"NumericValue": "\\".join(["9"] * 300 + ["0"])}]},
        ],
        [{"ContentSequence": [{"NumericValue": "-2"}, {"NumericValue": "0.5"}]}],
    ),
    "private, in any block": among(
        ["0099[ACME]01=x*"],
        [private("ACME", 0x10, "LO", "xy"), private("ACME", 0x42, "SH", "x"), private("ACME", 0x11, "UN", b"xz")],
        [private("OTHER", 0x10, "LO", "xy")],
    ),
    "private, by its creator's element": among(
        ["00990011=ACME", "00991101=5"],
        [private("ACME", 0x10, "DS", "5.0"), private("ACME", 0x10, "US", 5), private("ACME", 0x10, "UN", b"5.00")],
        [private("ACME", 0x10, "US", 6), private("OTHER", 0x11, "US", 5)],
    ),
    "private names": among(
        ["0099[ACME]01=muller"],
        [private("ACME", 0x10, "PN", "Müller")],
        [private("ACME", 0x10, "LO", "Müller")],
    ),
    "private date range": among(
        ["0099[ACME]01=20240101-"], [private("ACME", 0x10, "DA", "20240202")], [private("ACME", 0x10, "DA", "20230202")]
    ),
    "private sequence": among(
        ["0099[ACME]01.CodeValue=1"],
        [private("ACME", 0x10, "SQ", [{"CodeValue": "1"}])],
        [private("ACME", 0x10, "SQ", [{"CodeValue": "2"}])],
    ),
}

GROUPS = {"name": NAMES, "fuzzy": FUZZY, "text": TEXT, "number": NUMBERS, "time": TIMES, "structure": STRUCTURE}
GROUPS |= {"range": RANGES, "one value": ONE_VALUE, "noise": NOISE, "age": AGES}
CASES = {f"{group}: {title}": case for group, cases in GROUPS.items() for title, case in cases.items()}
