"""From the bytes of a list to its rows."""

from datetime import date

import pytest

from dicomseek import UsageError
from dicomseek.query.lists import files
from dicomseek.query.lists.options import ListOptions
from dicomseek.query.lists.reading import from_file
from tests.query.lists.workbooks import WRITERS, Padded, by_odfpy

each_writer = pytest.mark.parametrize("write", WRITERS)


@pytest.fixture
def read(tmp_path):
    def from_content(content, **options):
        (tmp_path / "list").write_bytes(content.encode() if isinstance(content, str) else content)
        return from_file(tmp_path / "list", ListOptions(**options))

    return from_content


def cells(found):
    return [row.cells for row in found.rows]


def keywords(found):
    return [attribute.keyword for attribute in found.attributes]


def said(found):
    return "\n".join(found.remarks)


NAMES = {
    "cp1252": """Müller Köhler Weiß MÜLLER Muñoz Ibáñez Hélène Geneviève François Lefèvre Søren Bjørn Åke Sætre João
    Gonçalves Simões Niccolò Zoë O’Néill Mäkelä Šimon Lebœuf Peña Jørgensen Benoît Höß Éric McCrégor Conceição
    Cauê Øivind Bøe""",
    "cp1250": "Łukasz Małgorzata Wiśniewski Dvořák Jiří Němec Kučera Kovač Petrović Kamiński Wałęsa Cieślak Ştefănescu",
    "cp1251": "Иванов Петрова Шевченко Ольга",
    "cp1253": "Παπαδόπουλος Γιώργος Ελένη",
    "cp1254": "Yılmaz Şahin Doğan Işık Çağlar",
    "cp1257": "Bērziņš Kalniņš Kazlauskienė",
    "cp850": "Müller Köhler Käthe René Muñoz",
    "mac_roman": "Müller Köhler Käthe René Muñoz",
    "cp1255": "כהן אברהם",
    "cp1256": "محمد فاطمة",
    "cp874": "สมชาย ใจดี",
    "cp932": "山田 佐藤 ヤマダ 高橋",
    "gbk": "安 张伟 王小明 李娜",
    "cp949": "김민수 이영희",
    "big5": "陳大文 林志明",
}


@pytest.mark.parametrize("code_page", NAMES)
def test_a_name_is_read_right_or_its_readings_are_offered(read, code_page):
    for name in NAMES[code_page].split():
        content = f"PatientName\n{name}\n".encode(code_page)
        assert cells(read(content, rows_encoding=code_page)) == [(name,)]
        try:
            assert cells(read(content)) == [(name,)]
        except UsageError as error:
            assert code_page != "cp1252" and "--rows-encoding" in str(error), name


@pytest.mark.parametrize("code_page", ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp850", "mac_roman"])
def test_several_names_make_the_code_page_plain(read, code_page):
    names = NAMES[code_page].split()
    found = read("\n".join(["PatientName", *names]).encode(code_page))
    assert cells(found) == [(name,) for name in names]
    assert f'read as {code_page}, so row 2 has "{names[0]}"' in said(found)


def test_an_ambiguous_code_page_is_shown(read):
    with pytest.raises(UsageError, match=r'row 3 .*"Yýlmaz" in cp1252.*"Yılmaz" in cp1254'):
        read("PatientName\nKaya\nYılmaz\n".encode("cp1254"))
    with pytest.raises(UsageError, match="not plain"):
        read("PatientName\nKöhler\n".encode() + "Müller\n".encode("cp1252"))
    with pytest.raises(UsageError, match="row 2 has bytes that are no text"):
        read("PatientName\nMüller\n".encode("cp1252"), rows_encoding="utf-8")


def test_only_the_cells_that_are_used_need_a_code_page(read):
    assert cells(read("PatientID,Notes\n1,山田\n".encode("cp932"))) == [("1",)]
    assert cells(read("Name;Notes\nMüller;a¶b\n".encode("cp1252"))) == [("Müller",)]
    found = read("MRN;Größe\n1;groß\n".encode("cp1252"), carry=("größe",))
    assert (found.carried, found.rows[0].carried) == (("Größe",), ("groß",))


@pytest.mark.parametrize("cell", ['"Müller, Anna"', "Müller, Anna"])
def test_a_lone_column_of_names_keeps_its_commas(read, cell):
    assert cells(read(f"Name\r\n{cell}\r\n".encode("cp1252"))) == [("Müller, Anna",)]


@pytest.mark.parametrize(
    "ids",
    [
        "1001",
        "1001 1002 007",
        "DEMO-1 DEMO-2",
        "ABC XYZ",
        "100020 100021",
        "100010",
        "100019 100020 100030",
        "00100010 00100011",
        "12345678 23456789",
        "AB123456 X1",
        "10-0020 10-0021",
    ],
)
def test_a_column_with_no_header_is_patient_ids(read, ids):
    lines = ids.split()
    for content in ("\n".join(lines), ";\r\n".join(lines) + ";", by_odfpy([[None, line] for line in lines])):
        found = read(content)
        assert keywords(found) == ["PatientID"] and cells(found) == [(line,) for line in lines]
        assert found.rows[0].number == 1 and f'each line is taken as a PatientID, from "{lines[0]}"' in said(found)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Fallnummer\n1001\n1002\n", '"Fallnummer", may be a heading'),
        ("Cohort 2024\n1001\n", "may be a heading"),
        ("Cohort 2024\nCase\n1001\n", "may be a heading"),
        ("Case\n1001\nANON\n", "may be a heading"),
        ("PatientIDs\nABC\n", "call it PatientID"),
        ("1.2.840.1.1\n1.2.840.1.2\n", "no header"),
        ("2024-01-31\n", "no header"),
        ("Anna Müller\nJo Bond\n", "no header"),
        ("1001,1002\n", "no header"),
        pytest.param("1001\n" * 40 + "1001,x\n", "row 41 has more cells", id="long"),
        ("", "no header"),
        ("<html><table><tr><td>PatientID", "HTML or XML"),
    ],
)
def test_what_may_not_be_patient_ids_is_refused(read, content, message):
    with pytest.raises(UsageError, match=message):
        read(content)


def test_a_lone_heading_that_may_be_an_id_is_remarked_on(read):
    found = read("00100020\nA1\n")
    assert cells(found) == [("A1",)] and '"00100020" is taken as the tag of PatientID' in said(found)
    assert keywords(read("00080050\n00123456\n")) == ["AccessionNumber"]
    assert '"A1" is above the header' in said(read("A1\nPatientID\nA2\n"))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("First name,Last name\nAnna,Müller", ("Müller^Anna",)),
        ("Surname,Forename,DOB\nMüller,Anna,1961-03-12", ("Müller^Anna", "19610312")),
        ("patient_last_name,patient_first_name,Middle initial\nBond,James,H", ("Bond^James^H",)),
        ("Name;Vorname\nMüller;Anna", ("Müller^Anna",)),
        ("Nom;Prénom\nRoux;Jean".encode("cp1252"), ("Roux^Jean",)),
        ("Family name,Given name\nSukarno,", ("Sukarno",)),
        ("Name,First name,Last name\nBond^J,James,Bond", ("Bond^J",)),
        ("MRN,Last name\n1,Bond", ("1",)),
    ],
)
def test_the_parts_of_a_name_are_joined(read, content, expected):
    assert cells(read(content)) == [expected]


@each_writer
@pytest.mark.parametrize(("is_1904", "serial"), [(False, 45322), (True, 43860)])
def test_dates_and_numbers_of_a_workbook(read, write, is_1904, serial):
    rows = [["MRN", "Study Date"], [Padded(7), serial], [1001, date(2024, 2, 3)], ["007", serial + 0.75], [8, 20240302]]
    found = read(write(rows, is_1904=is_1904))
    assert cells(found) == [("00007", "20240131"), ("1001", "20240203"), ("007", "20240131"), ("8", "20240302")]
    assert f"serial dates: {serial} is 2024-01-31" in said(found)


@each_writer
@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["A1", 2024], "is no date"),
        (["A1", "=DATE(2024,1,31)"], "row 2, StudyDate is a formula"),
        (["=1000+1", 45322], "row 2, PatientID is a formula"),
        ([1.2345678901234567e17, 45322], "has rounded PatientID"),
    ],
)
def test_a_cell_that_has_lost_its_value_is_refused(read, write, row, message):
    with pytest.raises(UsageError, match=message):
        read(write([["PatientID", "StudyDate"], row]))


def test_a_serial_date_in_a_text_has_two_readings(read):
    with pytest.raises(UsageError, match="2024-01-31 or 2028-02-01"):
        read("PatientID,StudyDate\nA1,45322\n")


@each_writer
def test_a_merged_cell_counts_for_each_row_that_has_cells(read, write):
    rows = [["MRN", "Visit"], [None, "StudyDate"], ["A1", 20240131], [None, 20240203], [None], [None, 20240302]]
    found = read(write(rows, merged=[(0, 0, 1), (0, 2, 4)]))
    assert cells(found) == [("A1", "20240131"), ("A1", "20240203"), ("", "20240302")]
    assert [row.number for row in found.rows] == [3, 4, 6]


@each_writer
def test_hidden_rows_are_used_and_named(read, write):
    rows = [["MRN"], ["A"], ["B"], [None], ["C"]]
    assert not read(write(rows, hidden=[3])).remarks
    assert "Row 3 is hidden or filtered out, and is used" in said(read(write(rows, hidden=[2])))
    found = read(write(rows, hidden=[1, 3, 4]))
    assert len(found.rows) == 3 and "2 rows are hidden or filtered out (2, 5), and are used" in said(found)


@each_writer
def test_a_workbook_that_is_cut_off_is_refused(read, write):
    content = write([["MRN"], ["A"]])
    with pytest.raises(UsageError, match="Save it as XLSX"):
        read(content[: len(content) // 2])


def test_the_limits_hold_for_ods(read, monkeypatch):
    content = by_odfpy([["MRN"], ["A"], ["B"]])
    monkeypatch.setattr("dicomseek.query.lists.reading.MOST_ROWS", 1)
    with pytest.raises(UsageError, match="more rows than the limit"):
        read(content)
    monkeypatch.setattr(files, "_LARGEST_UNPACKED", 100)
    with pytest.raises(UsageError, match="unpacks to more"):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("MRN,Arm\n1,A", {"carry": ("Subject",)}, 'no column "Subject". Its columns are "MRN", "Arm"'),
        ("MRN,Arm,Arm\n1,A,B", {"carry": ("Arm",)}, '2 columns "Arm"'),
        ("MRN,StudyDat\n1,20240131", {"carry": ("*",)}, "Call it StudyDate"),
        ("MRN,Surgery\n1,20240131", {"nearest": 3}, "--nearest-to"),
        ("Modality,Date\nCT,20240131", {"nearest": 3}, "whose study it is"),
        ("MRN,Date\n1,2024-01", {"nearest": 3}, "is not one day"),
        ("MRN,Date\n1,02/03/2024", {"nearest": 3}, "ambiguous"),
    ],
)
def test_options_that_do_not_fit_the_list(read, content, options, message):
    with pytest.raises(UsageError, match=message):
        read(content, **options)


def test_a_carried_column_that_is_a_key_is_remarked_on(read):
    assert "also matched, as StudyID" in said(read("MRN,Study ID\n1,S1", carry=("Study ID",)))
