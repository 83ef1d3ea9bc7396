"""Thai titles, which are written before the given name with no space: นายสมชาย is Mr Somchai."""

import re

# Mr, Mrs, Miss, boy, girl, Khun and monk.
_TITLES = "นาย นาง นางสาว เด็กชาย เด็กหญิง คุณ พระ".split()
# Miss, boy and girl, as they are shortened without their dots.
_SHORT_TITLES = "นส ดช ดญ".split()
_DOTTED = r"(?:น\.? ?ส|ด\.? ?[ชญร]|น\.?พ|พ\.?ญ)[. ]"
_FIRST_LETTER = "[ก-ฮเ-ไ]"
_NAME = re.compile(f"{_FIRST_LETTER}[ก-๎]+")
_TITLE_APART = re.compile(f"(?<![ก-๎])(?:{_DOTTED}|(?:{'|'.join(_TITLES)}) ) *(?={_FIRST_LETTER})")


def without_titles_apart(text: str) -> str:
    """The text without the titles that a dot or a space parts from the name after them."""
    return _TITLE_APART.sub("", text)


def with_any_title(word: str) -> set[str]:
    """The word with each title and with none, in place of the one that it may have. Empty if it is not in Thai."""
    titles = ["", *_TITLES, *_SHORT_TITLES]
    spellings: set[str] = set()
    for own_title in titles:
        name = word.removeprefix(own_title)
        if _NAME.fullmatch(name):
            spellings.update(title + name for title in titles)
    return spellings
