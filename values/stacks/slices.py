"""Where the image or the frames of an instance lie in the patient."""

from functools import lru_cache
from typing import NamedTuple

import xxhash

from dicomseek.values.headers.borrowing import FUNCTIONAL_GROUPS
from dicomseek.values.headers.header import Header, items_at, items_of, text_of
from dicomseek.values.scalars import numbers
from dicomseek.values.scalars.mending import mended

MILLIMETRE = 1000
"""Lengths are whole micrometres, so that equal ones compare equal and pack well."""
UNIT_COSINE = 100_000

POSITION = "00200032"
_ORIENTATION = "00200037"
# SliceThickness and SpacingBetweenSlices.
_LENGTHS = ("00180050", "00180088")
_SOP_CLASS = "00080016"
_IMAGE_TYPE = "00080008"
_FRAME_TYPE = "00089007"
# Rows, Columns and StackID.
_OF_A_STACK = ("00280010", "00280011", "00209056")
# EchoTime, EchoNumbers, EffectiveEchoTime, DiffusionBValue, TemporalPositionIdentifier, TemporalPositionIndex and
# ComplexImageComponent.
_OF_A_VOLUME = ("00180081", "00180086", "00189082", "00189087", "00200100", "00209128", "00089208")
_BESIDES_THE_POSITION = (_ORIENTATION, _IMAGE_TYPE, _FRAME_TYPE, *_LENGTHS, *_OF_A_STACK, *_OF_A_VOLUME)
TAGS = (_SOP_CLASS, POSITION, *_BESIDES_THE_POSITION)
"""All that is read, at the top level and in MACROS."""
MACROS = (
    "00189114",  # MR Echo
    "00189117",  # MR Diffusion
    "00189226",  # MR Image Frame Type
    "00189329",  # CT Image Frame Type
    "00189751",  # PET Frame Type
    "00209111",  # Frame Content
    "00209113",  # Plane Position
    "00209116",  # Plane Orientation
    "00289110",  # Pixel Measures
)

# A segmentation may leave out the frames in which nothing is segmented (PS3.3 C.8.20.2).
_SEGMENTATIONS = frozenset(f"1.2.840.10008.5.1.4.1.1.66.{number}" for number in (4, 7, 8))
# Siemens' MOSAIC and UIH's VFRAME hold a whole volume in one image.
_TYPES_OF_NO_SLICE = frozenset({"LOCALIZER", "MOSAIC", "VFRAME", "PROJECTION IMAGE"})
_COMPONENTS = frozenset(
    "M P R I MAGNITUDE PHASE REAL IMAGINARY W F IP OP WATER FAT IN_PHASE OUT_PHASE OPP_PHASE".split()
)
_DERIVED = "DERIVED"
_LARGEST_NUMBER = 1e6


class Slice(NamedTuple):
    orientation: tuple[int, ...]
    """The six direction cosines, in parts of UNIT_COSINE."""
    kind: str
    """What else the slices of one stack have in common."""
    volume: int
    """A hash of its echo, time point, b-value and component, as far as the header states them."""
    spot: tuple[int, ...]
    """The three coordinates of its first pixel, its thickness and its stated spacing. A length not given is 0."""


def slices_of(header: Header) -> list[Slice]:
    """A slice for the image, or for each of its frames. Those that cannot be part of a stack are left out."""
    if text_of(header, _SOP_CLASS) in _SEGMENTATIONS:
        return []
    shared, per_frame = (items_at(header, tag) for tag in FUNCTIONAL_GROUPS)
    common = header
    if shared:
        common = _with_macros(header, shared[0])
    frames = [_with_macros(common, groups) for groups in per_frame] or [common]
    return list(filter(None, map(_slice_of, frames)))


def _with_macros(header: Header, groups: Header) -> Header:
    """The header with the elements of one item of functional groups in the place of its own."""
    merged = header.copy()
    for tag in MACROS:
        if tag in groups:
            for item in items_of(groups[tag]):
                merged.update(item)
    return merged


def _slice_of(frame: Header) -> Slice | None:
    position = _scaled(text_of(frame, POSITION), MILLIMETRE)
    if len(position) != 3:
        return None
    texts = tuple([text_of(frame, tag) if tag in frame else "" for tag in _BESIDES_THE_POSITION])
    unplaced = _unplaced_slice(texts)
    if not unplaced:
        return None
    orientation, kind, volume, lengths = unplaced
    return Slice(orientation, kind, volume, position + lengths)


@lru_cache(maxsize=256)
def _unplaced_slice(texts: tuple[str, ...]) -> Slice | None:
    """The slice with these texts for _BESIDES_THE_POSITION, whose spot lacks the coordinates. Neighbours share it."""
    text = dict(zip(_BESIDES_THE_POSITION, texts, strict=True))
    orientation = _scaled(text[_ORIENTATION], UNIT_COSINE)
    image_type = [value.strip() for value in (text[_FRAME_TYPE] or text[_IMAGE_TYPE]).upper().split("\\")]
    if len(orientation) != 6 or not _TYPES_OF_NO_SLICE.isdisjoint(image_type):
        return None
    kind = [text[tag] for tag in _OF_A_STACK]
    if image_type[0] == _DERIVED:
        kind.append(_DERIVED)
    volume = [text[tag] for tag in _OF_A_VOLUME]
    volume += [value for value in image_type if value in _COMPONENTS]
    lengths = tuple(_length(text[tag]) for tag in _LENGTHS)
    return Slice(orientation, "\\".join(kind), xxhash.xxh32_intdigest("\\".join(volume).encode()), lengths)


@lru_cache(maxsize=1024)
def _scaled(text: str, unit: int) -> tuple[int, ...]:
    """The numbers of a decimal string as whole parts of the unit. Empty if any is invalid or absurd."""
    scaled = []
    for value in text.split("\\"):
        number = numbers.number(value.strip())
        if number is None:
            number = numbers.number(mended("DS", value.strip()))
        if number is None or abs(number) > _LARGEST_NUMBER:
            return ()
        scaled.append(round(number * unit))
    return tuple(scaled)


def _length(text: str) -> int:
    scaled = _scaled(text, MILLIMETRE)
    return abs(scaled[0]) if scaled else 0
