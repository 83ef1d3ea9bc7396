"""The frames of an instance: where each lies, and what describes it."""

import struct
import threading
from collections.abc import Iterator
from itertools import chain, pairwise
from typing import NamedTuple, Self

from dicomseek.retrieve import rewriting, syntaxes
from dicomseek.retrieve.errors import NoSuchPart, NotConvertible, Unavailable
from dicomseek.retrieve.instance_file import InstanceFile, reading
from dicomseek.retrieve.rewriting import number_in
from dicomseek.sources.dicom_files import raw_text
from dicomseek.values.parsing.bulk_data import PIXEL_DATA
from dicomseek.values.parsing.cursor import RawSet
from dicomseek.values.parsing.syntax import SHORT_HEAD
from dicomseek.values.scalars import numbers

PHOTOMETRIC = "00280004"
NUMBER_OF_FRAMES = "00280008"
_SAMPLES = "00280002"
_ROWS = "00280010"
_COLUMNS = "00280011"
_BITS = "00280100"
_SHARED_GROUPS = "52009229"
_GROUPS_OF_EACH_FRAME = "52009230"
# The rescale, the window and the Presentation LUT Shape.
_OF_THE_LOOK = ("00289145", "00289132")
_SHAPE = "20500020"
# How JPEG, JPEG 2000 and their kin begin.
_STARTS = (b"\xff\xd8\xff", b"\xff\x4f\xff\x51", b"\0\0\0\x0c", b"\xff\x0a")
_LONGEST_START = max(map(len, _STARTS))
_ITEM_TAG = b"\xfe\xff\0\xe0"
_LAYOUTS_KEPT = 16

Extent = tuple[int, int]


class _Layout(NamedTuple):
    tag: str
    frames: int
    description: RawSet
    looks: list[RawSet]
    """What each frame's own functional groups add to it."""
    extent: Extent
    fragments: list[list[Extent]] | None
    """Those of each frame. None if the pixel data is not encapsulated."""
    word_size: int


_layouts: dict[tuple[object, ...], _Layout] = {}
_keeping = threading.Lock()


class Frames:
    def __init__(self, file: InstanceFile, layout: _Layout) -> None:
        self._file = file
        self._layout = layout
        self.tag = layout.tag
        self.count = layout.frames
        self.is_compressed = layout.fragments is not None
        self.syntax = file.syntax if self.is_compressed else syntaxes.EXPLICIT
        self.bits = _bits_of_a_frame(layout.description)
        """Of one frame without compression."""

    @classmethod
    def of(cls, file: InstanceFile) -> Self:
        """Finds a file's frames. A viewer asks for them one by one, so the layouts of the last few files are kept."""
        key = file.entry, file.held.uids
        layout = _layouts.get(key)
        if layout is None:
            with reading():
                layout = _layout_of(file)
        if file.entry.stamp and layout.frames > 1:
            with _keeping:
                _layouts[key] = layout
                if len(_layouts) > _LAYOUTS_KEPT:
                    del _layouts[next(iter(_layouts))]
        return cls(file, layout)

    def check(self, number: int) -> None:
        if not 1 <= number <= self.count:
            raise NoSuchPart(f"it has no frame {number}, as it has {self.count}")
        if self._layout.fragments is None:
            start, end = self._layout.extent
            if not self.bits or start * 8 + number * self.bits > end * 8:
                raise Unavailable("its pixel data is shorter than its header says")
        elif len(self._layout.fragments) != self.count:
            raise NotConvertible("its frames cannot be told apart")

    def stored(self, number: int) -> Iterator[bytes]:
        """Returns a frame's bytes: compressed as they are, or else in little endian. The first is number 1."""
        self.check(number)
        layout = self._layout
        between = self._file.between
        if layout.fragments is not None:
            return chain.from_iterable(between(*extent) for extent in layout.fragments[number - 1])
        start, _ = layout.extent
        first_bit = (number - 1) * self.bits
        end_bit = first_bit + self.bits
        if layout.word_size == 1 and self.bits % 8 == 0:
            return between(start + first_bit // 8, start + end_bit // 8)
        # Its words must be swapped, or it does not begin and end with a byte. So the words around it are read.
        word_bits = layout.word_size * 8
        first_word = first_bit // word_bits
        end_word = (end_bit + word_bits - 1) // word_bits
        words = b"".join(between(start + first_word * layout.word_size, start + end_word * layout.word_size))
        bits = int.from_bytes(rewriting.swapped(words, layout.word_size), "little") >> (first_bit % word_bits)
        mask = (1 << self.bits) - 1
        return iter([(bits & mask).to_bytes((self.bits + 7) // 8, "little")])

    def stream(self) -> Iterator[bytes]:
        """All fragments in a row, as a video has them."""
        for extent in chain.from_iterable(self._layout.fragments or ()):
            yield from self._file.between(*extent)

    def description(self, number: int) -> bytes:
        """A data set in Explicit VR Little Endian, as an image of only that frame would have it."""
        look = self._layout.looks[number - 1] if number <= len(self._layout.looks) else {}
        return b"".join(rewriting.encoded(self._file, self._layout.description | look, explicit=True))


def _bits_of_a_frame(image: RawSet) -> int:
    samples = 2 if raw_text(image, PHOTOMETRIC) == "YBR_FULL_422" else number_in(image, _SAMPLES, 1)
    return samples * number_in(image, _ROWS) * number_in(image, _COLUMNS) * number_in(image, _BITS)


def _layout_of(file: InstanceFile) -> _Layout:
    elements = file.elements
    tag = next((tag for tag in PIXEL_DATA if tag in elements and elements[tag].head), None)
    if not tag:
        raise NoSuchPart("it has no pixel data")
    count = max(int(numbers.number(raw_text(elements, NUMBER_OF_FRAMES)) or 1), 1)
    description = {key: raw for key, raw in elements.items() if key[:4] == "0028" or key == _SHAPE}
    description.pop(NUMBER_OF_FRAMES, None)
    for shared in _items(elements, _SHARED_GROUPS):
        description |= _look(shared)
    extent = file.extent_of(elements[tag])
    fragments = _fragments(file, extent, count) if rewriting.is_encapsulated(elements, tag) else None
    looks = list(map(_look, _items(elements, _GROUPS_OF_EACH_FRAME)))
    return _Layout(tag, count, description, looks, extent, fragments, rewriting.word_size(elements, tag))


def _items(elements: RawSet, tag: str) -> list[RawSet]:
    value = elements[tag].value if tag in elements else None
    return value if isinstance(value, list) else []


def _look(groups: RawSet) -> RawSet:
    items = (item for tag in _OF_THE_LOOK for item in _items(groups, tag)[:1])
    return {tag: raw for item in items for tag, raw in item.items() if tag[:4] == "0028"}


def _fragments(file: InstanceFile, extent: Extent, count: int) -> list[list[Extent]]:
    """Returns the fragments of each frame: by their number, the offset table, or how each begins (PS3.5 A.4)."""
    at, end = extent
    items: list[Extent] = []
    starts: list[int] = []
    while at + SHORT_HEAD <= end:
        head = file.values.probe(at, SHORT_HEAD + _LONGEST_START)
        item_end = at + SHORT_HEAD + int.from_bytes(head[len(_ITEM_TAG) : SHORT_HEAD], "little")
        if not head.startswith(_ITEM_TAG) or item_end > end:
            raise Unavailable("its pixel data is damaged")
        if items and head.startswith(_STARTS, SHORT_HEAD):
            starts.append(len(items) - 1)  # The first item is the offset table, and no fragment.
        items.append((at + SHORT_HEAD, item_end))
        at = item_end
    table = b"".join(file.between(*items[0])) if items else b""
    items = items[1:]
    positions = {start - items[0][0]: number for number, (start, _) in enumerate(items)}
    offsets = struct.unpack(f"<{count}L", table) if len(table) == 4 * count else (-1,)
    if len(items) == count:
        starts = list(range(count))
    elif all(offset in positions for offset in offsets):
        starts = [positions[offset] for offset in offsets]
    elif len(starts) != count or starts[0]:
        starts = [0]
    return [items[first:last] for first, last in pairwise([*starts, len(items)])]
