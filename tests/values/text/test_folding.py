import pytest

from dicomseek.values.text.folding import Folding, fold, folded_forms, nfc


def alike(one, other, folding):
    return bool(set(folded_forms(nfc(one), folding)) & set(folded_forms(nfc(other), folding)))


@pytest.mark.parametrize(("one", "other"), [("Weiß", "WEISS"), ("ς", "Σ"), ("Орлов", "ОРЛОВ"), ("É", "é")])
def test_differences_of_case(one, other):
    assert alike(one, other, Folding.CASE)
    assert not alike(one, other, Folding.ACCENTS)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("Łódź", "Lodz"),
        ("Søren Đức", "Soren Duc"),
        ("Yıldız", "Yildiz"),
        ("قُبّاني", "قباني"),
        ("ﻗﺒﺎﻧﻲ", "قباني"),
        ("שָׁרוֹן", "שרון"),
        ("ﾔﾏﾀﾞ", "ヤマダ"),
        ("Ｙａｍａｄａ", "Yamada"),
        ("Пётр", "Петр"),
        ("Άννα", "Αννα"),
    ],
)
def test_differences_of_accent(one, other):
    assert alike(one, other, Folding.ACCENTS)
    assert not alike(one, other, Folding.CASE)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("a^b", "ab"),
        ("ヤマダ", "ヤマタ"),
        ("ユーコ", "ユコ"),
        ("Андрей", "Андреи"),
        ("น้อย", "นอย"),
        ("क्ष", "कष"),
        ("한", "하"),
    ],
)
def test_what_makes_another_name_is_kept(one, other):
    assert not alike(one, other, Folding.BOTH)


def test_hangul_syllables_stay_whole():
    assert fold("홍길동") == "홍길동"


def test_full_folding_takes_in_each_partial_one_for_every_character():
    """The translator depends on this: only the fully folded form is indexed."""
    characters = [chr(code) for code in range(0x20000) if not 0xD800 <= code <= 0xDFFF]
    for partial in (Folding.CASE, Folding.ACCENTS):
        assert [c for c in characters if fold(fold(c, partial)) != fold(c)] == []
