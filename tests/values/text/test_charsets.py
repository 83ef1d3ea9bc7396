"""Decoding, against the examples of PS3.5 and pydicom's character set files."""

import pydicom
import pytest

from dicomseek.values.codecs.datasets import to_header
from dicomseek.values.text.charsets import character_set
from tests.samples import PYDICOM

ANNEXES = [
    (
        "\\ISO 2022 IR 87",
        "Yamada^Tarou=山田^太郎=やまだ^たろう",
        "59616d6164615e5461726f753d1b24423b3345441b28425e1b244242404f3a1b28423d"
        "1b24422464245e24401b28425e1b2442243f246d24261b2842",
    ),
    (
        "ISO 2022 IR 13\\ISO 2022 IR 87",
        "ﾔﾏﾀﾞ^ﾀﾛｳ=山田^太郎=やまだ^たろう",
        "d4cfc0de5ec0dbb33d1b24423b3345441b284a5e1b244242404f3a1b284a3d1b24422464245e24401b284a5e1b2442243f246d24261b284a",
    ),
    (
        "\\ISO 2022 IR 149",
        "Hong^Gildong=洪^吉洞=홍^길동",
        "486f6e675e47696c646f6e673d1b242943fbf35e1b242943d1ced4d73d1b242943c8ab5e1b242943b1e6b5bf",
    ),
    ("ISO_IR 192", "Wang^XiaoDong=王^小東=", "57616e675e5869616f446f6e673de78e8b5ee5b08fe69db13d"),
    ("GB18030", "Wang^XiaoDong=王^小东=", "57616e675e5869616f446f6e673dcdf55ed0a1b6ab3d"),
    ("GBK", "Wang^XiaoDong=王^小东=", "57616e675e5869616f446f6e673dcdf55ed0a1b6ab3d"),
    ("\\ISO 2022 IR 58", "Zhang^XiaoDong=张^小东=", "5a68616e675e5869616f446f6e673d1b242941d5c55e1b242941d0a1b6ab3d"),
]


@pytest.mark.parametrize(("declared", "name", "raw"), ANNEXES)
def test_examples_of_the_standard(declared, name, raw):
    assert character_set(declared).decode(bytes.fromhex(raw), "PN") == (name, None)


@pytest.mark.parametrize(
    ("number", "escape", "byte", "letter"),
    [
        (100, b"-A", 0xE0, "à"),
        (101, b"-B", 0xE0, "ŕ"),
        (109, b"-C", 0xB1, "ħ"),
        (110, b"-D", 0xE0, "ā"),
        (144, b"-L", 0xE0, "р"),
        (127, b"-G", 0xE2, "ق"),
        (126, b"-F", 0xE1, "α"),
        (138, b"-H", 0xE0, "א"),
        (148, b"-M", 0xFD, "ı"),
        (203, b"-b", 0xA4, "€"),
        (166, b"-T", 0xA1, "ก"),
        (13, b")I", 0xB1, "ｱ"),
    ],
)
def test_every_single_byte_set_alone_and_by_escape(number, escape, byte, letter):
    assert character_set(f"ISO_IR {number}").decode(bytes([byte]), "LO") == (letter, None)
    extended = character_set(f"ISO 2022 IR 100\\ISO 2022 IR {number}")
    assert extended.decode(b"\xe9\x1b" + escape + bytes([byte]), "LO") == ("é" + letter, None)


@pytest.mark.parametrize(
    ("declared", "vr", "raw", "text"),
    [
        ("ISO 2022 IR 100\\ISO 2022 IR 126", "PN", b"\x1b-F\xe1^\xe1", "α^á"),
        ("ISO 2022 IR 100\\ISO 2022 IR 126", "LO", b"\x1b-F\xe1^\xe1\\\xe1", "α^α\\á"),
        ("ISO 2022 IR 100\\ISO 2022 IR 126", "LT", b"\x1b-F\xe1\\\xe1\n\xe1", "α\\α\ná"),
        ("\\ISO 2022 IR 87\\ISO 2022 IR 159", "PN", b"\x1b$B?9\x1b$(Dl?\x1b$B30\x1b(B", "森鷗外"),
        ("\\ISO 2022 IR 149", "PN", b"\xc8\xab^\xb1\xe6", "홍^길"),
        ("ISO_IR 13", "LO", b"\xb1\\\xb2", "ｱ\\ｲ"),
        ("ISO_IR 13", "LT", b"100\\", "100¥"),
        ("GBK", "LO", b"\x81\x5c", "乗"),
    ],
)
def test_delimiters_and_escapes(declared, vr, raw, text):
    assert character_set(declared).decode(raw, vr) == (text, None)


@pytest.mark.parametrize(
    "declared", ["ISO IR 144", "ISO-IR 144", "iso_ir_144", "ISO_IR144", "ISO 8859-5", " ISO_IR 144"]
)
def test_misspelt_terms(declared):
    assert character_set(declared).decode(b"\xe0", "LO") == ("р", None)


@pytest.mark.parametrize(
    ("declared", "raw", "expected"),
    [
        ("", "Jörg".encode(), ("Jörg", "utf_8")),
        ("", b"J\xf6rg", ("Jörg", "latin_1")),
        ("ISO_IR 192", b"J\xf6rg", ("Jörg", "latin_1")),
        ("NO SUCH SET", b"J\xf6rg", ("Jörg", "latin_1")),
    ],
)
def test_bytes_that_do_not_fit_are_guessed_and_never_replaced(declared, raw, expected):
    assert character_set(declared).decode(raw, "PN") == expected


@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("chrArab", "قباني^لنزار"),
        ("chrFren", "Buc^Jérôme"),
        ("chrGerm", "Äneas^Rüdiger"),
        ("chrGreek", "Διονυσιος"),
        ("chrH31", "Yamada^Tarou=山田^太郎=やまだ^たろう"),
        ("chrH32", "ﾔﾏﾀﾞ^ﾀﾛｳ=山田^太郎=やまだ^たろう"),
        ("chrHbrw", "שרון^דבורה"),
        ("chrI2", "Hong^Gildong=洪^吉洞=홍^길동"),
        ("chrJapMulti", "やまだ^たろう"),
        ("chrKoreanMulti", "김희중"),
        ("chrRuss", "Люкceмбypг"),
        ("chrX1", "Wang^XiaoDong=王^小東="),
        ("chrX2", "Wang^XiaoDong=王^小东="),
    ],
)
def test_pydicoms_character_set_files(file, name):
    assert to_header(pydicom.dcmread(PYDICOM / "charset_files" / f"{file}.dcm"))["00100010"] == ["PN", name]
