"""What each part of the search box's text may mean.

A part matches by its words, as text, or else by one of its other readings. So a reading can only add matches.
"""

import re
import unicodedata
from dataclasses import dataclass, replace
from datetime import tzinfo
from enum import Enum, auto

from dicomseek.mappings.fields import words_apart
from dicomseek.query.parsing import box_dates, typed_dates
from dicomseek.query.parsing import box_vocabulary as vocabulary
from dicomseek.query.parsing.box_tokens import Token, tokens_of
from dicomseek.query.parsing.conditions import Interval

BIRTH_DATE = "PatientBirthDate"
MODALITY = "Modality"
MORE_OFTEN_MODALITIES = ("MR", "SR", "PR", "DOC")
"""They are titles too."""
_ANY_DATE = ("StudyDate", BIRTH_DATE)
# A range of two dates with the names of their months: 1 Jan 2024 - 31 Jan 2024.
_MOST_TOKENS_OF_A_DATE = 7
_AROUND_A_VALUE = "()[]<>,;:.!?*#'\"“”„«»\u200b\u200e\u200f\ufeff"
_AROUND_A_TITLE = _AROUND_A_VALUE.replace(".", "")
_UID = re.compile(r"(?:urn:oid:)?(\d+(?:\.\d+){2,})", re.ASCII | re.IGNORECASE)
_JOINED_LABEL = re.compile(r"([^\d:#]+[:#.])(.*\d.*)")
_LIKE_A_CODE = re.compile(r"[A-Za-z]\w{1,15}", re.ASCII)


class Form(Enum):
    """What a part looks like."""

    WORD = auto()
    TITLE = auto()
    TITLED_NAME = auto()
    """A name with a title joined to it."""
    MODALITY = auto()
    DATE = auto()
    UID = auto()
    LABELLED = auto()
    """An ID or an accession number after its label."""
    PHRASE = auto()
    KEY = auto()


@dataclass(frozen=True, slots=True)
class Part:
    typed: str
    form: Form
    keywords: tuple[str, ...] = ()
    """The attributes in which one of `values` or `dates` is a match."""
    values: tuple[str, ...] = ()
    dates: tuple[Interval, ...] = ()
    uid: str = ""
    names: tuple[str, ...] = ()
    """The words that a title may belong to. Where a person's name has one of them, the title is not needed."""
    key: str = ""
    """As --where takes it."""
    remark: str = ""

    @property
    def bare(self) -> str:
        """As it was typed, without the punctuation around it."""
        return _bare(self.typed)

    @property
    def words(self) -> list[str]:
        return [word for word in words_apart(self.typed).split() if any(map(str.isalnum, word))]

    @property
    def is_phrase(self) -> bool:
        """Whether its words match as text only if they stand together."""
        return self.form is Form.KEY or (self.form is Form.PHRASE and len(self.words) > 1)

    @property
    def texts(self) -> list[str]:
        """What must each occur, for it to match as text."""
        return [" ".join(self.words)] if self.is_phrase else self.words


def parts_of(text: str, zone: tzinfo) -> list[Part]:
    """The parts of the text in their order, without those that have no letter or digit. `zone` tells today's date."""
    tokens = tokens_of(text)
    parts: list[Part] = []
    while tokens:
        run = _longest_run(tokens, zone)
        if run:
            part, token_count = run
            parts.append(part)
            del tokens[:token_count]
        else:
            parts += _parts_of_token(tokens.pop(0))
    parts = [part for part in parts if part.words]
    return [_as_title(parts, position) or part for position, part in enumerate(parts)]


def _bare(text: str) -> str:
    """The text without the punctuation around it, and with ordinary letters and digits for those of full width."""
    return unicodedata.normalize("NFKC", text).strip(_AROUND_A_VALUE)


def _longest_run(tokens: list[Token], zone: tzinfo) -> tuple[Part, int] | None:
    """The date or the labelled value that the tokens begin with, and how many of them it takes."""
    for count in range(min(len(tokens), _MOST_TOKENS_OF_A_DATE), 0, -1):
        run = tokens[:count]
        # A dash on its own parts two things, and opens no range.
        if not all(token.is_plain for token in run) or "-" in (run[0].typed, run[-1].typed):
            continue
        typed = " ".join(token.typed for token in run)
        part = _as_labelled(typed, zone) or _as_date(typed, zone)
        if part:
            return part, count
    return None


def _as_date(typed: str, zone: tzinfo) -> Part | None:
    dates = box_dates.dates_in(_bare(typed), zone)
    return Part(typed, Form.DATE, _ANY_DATE, dates=dates) if dates else None


def _as_labelled(typed: str, zone: tzinfo) -> Part | None:
    label, _, value = typed.partition(" ")
    joined = _JOINED_LABEL.fullmatch(typed)
    if joined and not vocabulary.labelled_by(label):
        label, value = joined.groups()
    keywords = vocabulary.labelled_by(label)
    value = _bare(value)
    if BIRTH_DATE in keywords:
        dates = box_dates.dates_in(value, zone)
        return Part(typed, Form.DATE, keywords, dates=dates) if dates else None
    if keywords and " " not in value and any(map(str.isdigit, value)):
        return Part(typed, Form.LABELLED, keywords, (value,))
    return None


def _parts_of_token(token: Token) -> list[Part]:
    typed = token.typed
    bare = _bare(typed)
    if token.key:
        return [Part(typed, Form.KEY, key=token.key)]
    if token.phrase:
        return [Part(typed, Form.PHRASE)]
    if typed_dates.YEAR_LAST.fullmatch(bare):
        return [Part(typed, Form.WORD, remark="There is no such date.")]
    if uid := _UID.fullmatch(bare):
        return [Part(typed, Form.UID, uid=uid[1])]
    if codes := vocabulary.modalities_called(bare):
        return [Part(typed, Form.MODALITY, (MODALITY,), codes)]
    pieces = re.split("[-/+]", bare)
    if all(map(vocabulary.modalities_called, pieces)):  # PET/CT
        return [Part(piece, Form.MODALITY, (MODALITY,), vocabulary.modalities_called(piece)) for piece in pieces]
    name = vocabulary.without_joined_title(typed.strip(_AROUND_A_VALUE))
    if name and not vocabulary.is_title(bare):
        return [Part(typed, Form.TITLED_NAME, names=(name,))]
    if _LIKE_A_CODE.fullmatch(bare):  # A maker may have a modality of its own.
        return [Part(typed, Form.WORD, (MODALITY,), (bare.upper(),))]
    return [Part(typed, Form.WORD, remark=token.remark)]


def _is_title(part: Part) -> bool:
    return part.form in (Form.WORD, Form.MODALITY) and vocabulary.is_title(part.typed.strip(_AROUND_A_TITLE))


def _as_title(parts: list[Part], position: int) -> Part | None:
    """The part as a title, if it is one and stands beside what may be a name."""
    part = parts[position]
    if not _is_title(part):
        return None
    after = _names_among(parts[position + 1 :])
    before = _names_among(parts[:position][::-1])
    if not vocabulary.may_follow_a_name(part.typed.strip(_AROUND_A_TITLE)):
        before = []
    if part.bare.upper() in MORE_OFTEN_MODALITIES and not part.typed.endswith("."):
        has_small_letters = any(neighbour.typed != neighbour.typed.upper() for neighbour in parts)
        if part.bare.isupper() and has_small_letters:
            return None
        if part.bare != "Sr":
            before = []  # "köhler mr" asks for a modality.
    # In "Frau Herr", the last title is the name.
    names = after + [name for name in before if not vocabulary.is_title(name)]
    return replace(part, form=Form.TITLE, names=tuple(names)) if names else None


def _names_among(neighbours: list[Part]) -> list[str]:
    """The words that a title may belong to: the nearest, and the first that is no title or initial itself."""
    words = []
    for part in neighbours:
        if part.form not in (Form.WORD, Form.MODALITY, Form.PHRASE, Form.TITLED_NAME):
            break
        words.append(part.words[0].strip(_AROUND_A_VALUE))
        if not _is_title(part) and len(part.bare) > 1:
            break
    return list(dict.fromkeys(words[:1] + words[-1:]))
