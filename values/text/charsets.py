"""Between bytes and text in every character set of PS3.3 C.12.1.1.2."""

import re
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby

from dicomseek.values.dictionary import vr as vrs

# ISO-IR number: the escape sequence that designates the set as G1, and Python's codec for it.
_UPPER_HALVES = {
    "100": (b"-A", "latin_1"),
    "101": (b"-B", "iso8859_2"),
    "109": (b"-C", "iso8859_3"),
    "110": (b"-D", "iso8859_4"),
    "126": (b"-F", "iso8859_7"),
    "127": (b"-G", "iso8859_6"),
    "138": (b"-H", "iso8859_8"),
    "144": (b"-L", "iso8859_5"),
    "148": (b"-M", "iso8859_9"),
    "166": (b"-T", "iso8859_11"),
    "203": (b"-b", "iso8859_15"),
    "13": (b")I", "shift_jis"),
    "149": (b"$)C", "euc_kr"),
    "58": (b"$)A", "gb2312"),
}
_G1_CODECS = dict(_UPPER_HALVES.values())
_ASCII = b"(B"
_ROMAJI = b"(J"
_KANJI = (b"$B", b"$@", b"$(D")
_KANJI_SETS = {"87": b"$B", "159": b"$(D"}
_DOUBLE_BYTE_G1 = ("euc_kr", "gb2312")
_STAND_ALONE = {"192": "utf_8", "UTF8": "utf_8", "GB18030": "gb18030", "GBK": "gbk", "GB2312": "gbk"}
# What equipment writes under the name of the smaller set.
_SUPERSETS = {"euc_kr": "cp949", "gb2312": "gb18030", "gbk": "gb18030", "shift_jis": "cp932"}
_PARTS_OF_8859 = {"1": "100", "2": "101", "3": "109", "4": "110", "5": "144", "6": "127", "7": "126"}
_PARTS_OF_8859 |= {"8": "138", "9": "148", "11": "166", "15": "203"}

_ESCAPE = re.compile(rb"\x1b(\$?[()\-]?[@-~])")
_HALVES = re.compile(rb"[\x00-\x7f]+|[\x80-\xff]+")
_RESETS_IN_NAME = re.compile(rb"[\^=\\]")
_RESETS_IN_TEXT = re.compile(rb"[\t\n\f\r]")
_RESETS_IN_LIST = re.compile(rb"[\\\t\n\f\r]")


@dataclass(frozen=True, slots=True)
class CharacterSet:
    """The meaning of one value of (0008,0005)."""

    codec: str | None = None
    """For bytes beyond ASCII before any escape sequence. None if no such bytes are provided for."""
    later_codec: str | None = None
    """A declared extension, for writers that leave out its escape sequence."""
    known: bool = True
    fallback: str = "latin_1"
    forced: bool = False
    """Whether it holds whatever a data set declares."""

    def decode(self, raw: bytes, vr: str) -> tuple[str, str | None]:
        """The text, and the codec used if that is a guess: the bytes do not fit this set, or seem not to."""
        if raw.isascii() and b"\x1b" not in raw and self.codec != "shift_jis":
            return raw.decode("ascii"), None
        try:
            text = self._decode_as_declared(raw, vr)
            is_a_guess = self.forced or self._is_suspect(raw)
            return text, self.codec if is_a_guess else None
        except UnicodeDecodeError:
            pass
        for codec in ("utf_8", self.fallback):
            try:
                return raw.decode(codec), codec
            except UnicodeDecodeError:
                continue
        return raw.decode("latin_1"), "latin_1"  # It has a character for every byte, so none is lost.

    def _is_suspect(self, raw: bytes) -> bool:
        """Whether bytes declared in a single-byte set are valid UTF-8, which they hardly ever are by chance."""
        if self.codec not in _G1_CODECS.values() or self.codec in _DOUBLE_BYTE_G1 or raw.isascii():
            return False
        return raw.decode("utf_8", "ignore").encode() == raw

    def _decode_as_declared(self, raw: bytes, vr: str) -> str:
        if b"\x1b" not in raw or self.codec not in (None, *_G1_CODECS.values()):
            text = _decode(raw, self.codec or self.later_codec)
            return _with_yen(text, vr) if self.codec == "shift_jis" else text
        return self._decode_iso_2022(raw, vr)

    def _decode_iso_2022(self, raw: bytes, vr: str) -> str:
        """Decode text in which escape sequences switch G0 or G1, and a delimiter switches back (PS3.5 6.1.2.5)."""
        if vr == "PN":
            resets = _RESETS_IN_NAME
        elif vr in vrs.SINGLE_VALUED:
            resets = _RESETS_IN_TEXT
        else:
            resets = _RESETS_IN_LIST
        g0 = _ROMAJI if self.codec == "shift_jis" else _ASCII
        g1 = self.codec or self.later_codec
        text = []
        for position, part in enumerate(_ESCAPE.split(raw)):
            if position % 2:
                if part in _G1_CODECS:
                    g1 = _G1_CODECS[part]
                elif part in (_ASCII, _ROMAJI, *_KANJI):
                    g0 = part
                else:
                    raise UnicodeDecodeError("iso-2022", raw, 0, len(raw), "unknown escape sequence")
                continue
            for run in _HALVES.findall(part):
                if run[0] > 0x7F:
                    text.append(_decode(run, g1))
                elif g0 in _KANJI:
                    text.append(" ".join((b"\x1b" + g0 + word).decode("iso2022_jp_2") for word in run.split(b" ")))
                else:
                    text.append(_with_yen(run.decode(), vr) if g0 == _ROMAJI else run.decode())
                    if self.codec and self.codec not in _DOUBLE_BYTE_G1 and resets.search(run):
                        g1 = self.codec
        return "".join(text)


def _decode(raw: bytes, codec: str | None) -> str:
    try:
        return raw.decode(codec or "ascii")
    except UnicodeDecodeError:
        if codec not in _SUPERSETS:
            raise
        return raw.decode(_SUPERSETS[codec])


def _with_yen(text: str, vr: str) -> str:
    """The text as ISO-IR 14 has it: the byte 05/12 is a yen sign, except where it is the delimiter."""
    return text.replace("\\", "¥") if vr in ("LT", "ST", "UT") else text


def _registration(term: str) -> str:
    """The ISO-IR number or name in a defined term, however it is spelt: "ISO IR 100" gives "100"."""
    plain = re.sub("[^A-Z0-9]", "", term.upper())
    if part := re.fullmatch(r"(?:ISO)?8859(\d+)", plain):
        return _PARTS_OF_8859.get(part[1], plain)
    return re.sub(r"^(?:ISO)?(?:2022)?(?:IR)?(?=\d|GB)", "", plain) or "6"


def _codec(registration: str) -> str | None:
    if registration in _UPPER_HALVES:
        return _UPPER_HALVES[registration][1]
    return _STAND_ALONE.get(registration)


@lru_cache(maxsize=256)
def character_set(declared: str, fallback: str = "latin_1") -> CharacterSet:
    """The character set that a value of (0008,0005) declares."""
    registrations = [_registration(term) for term in declared.split("\\")]
    codecs = [_codec(registration) for registration in registrations]
    known = all(codec or name in ("6", "14", "87", "159") for codec, name in zip(codecs, registrations, strict=True))
    return CharacterSet(codecs[0], next(filter(None, codecs[1:]), None), known, fallback)


@dataclass(frozen=True, slots=True)
class Repertoire:
    """The other direction: text to bytes, in the sets that a request declared."""

    registrations: tuple[str, ...]

    @classmethod
    def declared(cls, declared: str) -> "Repertoire":
        """The sets in a value of (0008,0005), or the default repertoire if they are unknown or do not go together."""
        names = tuple(_registration(term) for term in declared.split("\\"))
        if len(names) == 1 and names[0] in _STAND_ALONE:
            return cls(({"UTF8": "192", "GB2312": "GBK"}.get(names[0], names[0]),))
        if not all(name in _UPPER_HALVES or name in ("6", *_KANJI_SETS) for name in names):
            return cls(("6",))
        return cls(("6", *names) if names[0] in (*_KANJI_SETS, "149", "58") else names)

    @property
    def terms(self) -> str:
        """The value of (0008,0005), spelt as the standard does."""
        first, *others = self.registrations
        if others:
            first_term = "" if first == "6" else f"ISO 2022 IR {first}"
            return "\\".join([first_term, *(f"ISO 2022 IR {name}" for name in others)])
        if first == "6":
            return ""
        return first if first.startswith("GB") else f"ISO_IR {first}"

    def encode(self, text: str, vr: str) -> bytes:
        """The text as bytes. Raises ValueError if the sets cannot hold it."""
        first = self.registrations[0]
        if first in _STAND_ALONE:
            return text.encode(_STAND_ALONE[first])
        if text.isascii() and first != "13":
            return text.encode()
        if vr == "PN" and any(b"\x1b" in self._switching(name.partition("=")[0]) for name in text.split("\\")):
            raise ValueError("the first component group allows no escape sequences (PS3.5 6.2.1.2)")
        raw = self._switching(text)
        if character_set(self.terms).decode(raw, vr) != (text, None):
            raise ValueError("it would not read back the same")
        return raw

    def _switching(self, text: str) -> bytes:
        """Encode with escapes: each stretch beyond ASCII designates its set, and then goes back to the first one."""
        first = self.registrations[0]
        raw = b""
        for name, stretch in groupby(text, self._set_of):
            part = "".join(stretch)
            if name is None:
                raw += part.encode()
            elif name in _KANJI_SETS:
                back = b"\x1b" + (_ROMAJI if first == "13" else _ASCII)
                raw += part.encode("iso2022_jp_2").removesuffix(b"\x1b" + _ASCII) + back
            elif name == first:
                raw += part.encode(_UPPER_HALVES[name][1])
            else:
                back = b"\x1b" + _UPPER_HALVES[first][0] if first in _UPPER_HALVES else b""
                raw += b"\x1b" + _UPPER_HALVES[name][0] + part.encode(_UPPER_HALVES[name][1]) + back
        return raw

    def _set_of(self, character: str) -> str | None:
        if character.isascii():
            return None
        for name in self.registrations:
            if name in _KANJI_SETS:
                if character.encode("iso2022_jp_2", "ignore").startswith(b"\x1b" + _KANJI_SETS[name]):
                    return name
            elif name != "6":
                codec = _UPPER_HALVES[name][1]
                width = 2 if codec in _DOUBLE_BYTE_G1 else 1
                if len(character.encode(codec, "ignore")) == width:
                    return name
        raise ValueError("no declared set has this character")


def single_byte_sets() -> dict[str, str]:
    """The defined term and the codec of each single-byte set."""
    return {f"ISO_IR {name}": codec for name, (_, codec) in _UPPER_HALVES.items() if codec not in _DOUBLE_BYTE_G1}
