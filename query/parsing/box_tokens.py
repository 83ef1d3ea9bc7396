"""Cutting the text of the search box into keys, quoted phrases and what lies between spaces."""

import re
from functools import lru_cache
from typing import NamedTuple

from dicomseek.query.parsing import keys
from dicomseek.settings.errors import InvalidKey

_QUOTES = '"“”„«»'
_NAME = r"(?:\[[^\]]*\]|[^\s=<>!≤≥\[" + _QUOTES + "])+"
_OPERATOR = "<=|>=|!=|[=<>≤≥]"
_VALUE = rf"[{_QUOTES}](?P<quoted>[^{_QUOTES}]+)[{_QUOTES}]|'(?P<single>[^']+)'(?!\w)|(?P<bare>\S*)"
# A space may follow the operator only if one is before it, or "Modality= Köhler" would take the name for its value.
_KEY = re.compile(rf"(?P<name>{_NAME})(?P<space>\s+)?(?P<operator>{_OPERATOR})(?(space)\s*)(?:{_VALUE})")
_WHOLE_KEY = re.compile(rf"(?P<name>{_NAME})(?P<operator>{_OPERATOR})(?P<value>.*)", re.DOTALL)
_PHRASE = re.compile(rf"[{_QUOTES}]([^{_QUOTES}]+)[{_QUOTES}](?!\w)")
_IN_APOSTROPHES = re.compile(r"'([^']+)'(?!\w)")
# A comma or a semicolon parts what is not one number, as in "Köhler,12.03.1961;CT".
_PLAIN = re.compile(r"\S*?(?:[^\d\s][,;]|[,;](?!\d))|\S+")
_LIKE_A_KEYWORD = re.compile(r"[A-Za-z0-9]{5,}")
_SIGNS = {"≤": "<=", "≥": ">="}


class Token(NamedTuple):
    typed: str
    phrase: str = ""
    """What stands between the quotation marks, if it is a phrase."""
    key: str = ""
    """As --where takes it, if it is a key."""
    remark: str = ""
    """Why it is no key, if it looks like one."""

    @property
    def is_plain(self) -> bool:
        return not self.phrase and not self.key


def tokens_of(text: str) -> list[Token]:
    """The tokens in their order. A quotation mark that is not closed is text like any other punctuation."""
    tokens = []
    rest = text.strip()
    while rest:
        token = _quoted(rest) or _key(rest) or _plain(rest)
        tokens.append(token)
        rest = rest[len(token.typed) :].lstrip()
    return tokens


def _quoted(text: str) -> Token | None:
    """The phrase that the text begins with, or a key that is quoted as a whole."""
    phrase = _PHRASE.match(text)
    quoted = phrase or _IN_APOSTROPHES.match(text)
    if not quoted:
        return None
    key = _WHOLE_KEY.fullmatch(quoted[1])
    if key and not _why_no_attribute(key["name"]):
        return Token(quoted[0], key=_expression(key, key["value"]))
    return Token(phrase[0], phrase=phrase[1]) if phrase else None


def _key(text: str) -> Token | None:
    found = _KEY.match(text)
    if not found or _why_no_attribute(found["name"]):
        return None
    value = found["quoted"] or found["single"] or found["bare"].rstrip(",;")
    return Token(found[0], key=_expression(found, value))


def _expression(key: re.Match[str], value: str) -> str:
    operator = _SIGNS.get(key["operator"], key["operator"])
    return key["name"] + operator + value


def _plain(text: str) -> Token:
    found = _PLAIN.match(text)
    assert found
    like_a_key = _WHOLE_KEY.fullmatch(found[0])
    if like_a_key and _LIKE_A_KEYWORD.fullmatch(like_a_key["name"]):
        return Token(found[0], remark=_why_no_attribute(like_a_key["name"]))
    return Token(found[0])


@lru_cache(maxsize=256)
def _why_no_attribute(name: str) -> str:
    """Why a path does not begin with an attribute. Empty if it does."""
    try:
        keys.attribute_named(keys.split_path(name)[0])
    except InvalidKey as error:
        return str(error)
    return ""
