"""The frames of an instance: where each lies, and what describes it."""

import struct
import threading
from collections.abc import Iterator
from itertools import chain, pairwise
from typing import NamedTuple

from dicomseek.retrieve import rewriting, syntaxes
from dicomseek.retrieve.errors import NoSuchPart, NotConvertible, Unavailable
from dicomseek.retrieve.instance_file import InstanceFile, reading
from dicomseek.retrieve.rewriting import number_in
from dicomseek.sources.dicom_files import raw_text
from dicomseek.values.parsing.bulk_data import PIXEL_DATA
from dicomseek.values.parsing.cursor import RawSet
from dicomseek.values.parsing.syntax import SHORT_HEAD
from dicomseek.values.scalars import numbers

PHOTOMETRIC, NUMBER_OF_FRAMES = "00280004", "00280008"
_SAMPLES, _ROWS, _COLUMNS, _BITS = "00280002", "00280010", "00280011", "00280100"
_SHARED_GROUPS, _GROUPS_OF_EACH_FRAME = "52009229", "52009230"
# The rescale, the window and the Presentation LUT Shape.
_OF_THE_LOOK, _SHAPE = ("00289145", "00289132"), "20500020"
# How JPEG, JPEG 2000 and their kin begin.
_STARTS = (b"\xff\xd8\xff", b"\xff\x4f\xff\x51", b"\0\0\0\x0c", b"\xff\x0a")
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
    """A viewer asks for them one by one, so the layouts of the last few files are kept."""

    def __init__(self, file: InstanceFile) -> None:
        self._file, key = file, (file.entry, file.held.uids)
        with reading():
            self._layout = layout = _layouts.get(key) or _layout_of(file)
        if file.entry.stamp and layout.frames > 1:
            with _keeping:
                _layouts[key] = layout
                if len(_layouts) > _LAYOUTS_KEPT:
                    del _layouts[next(iter(_layouts))]
        self.tag, self.count, self.is_compressed = layout.tag, layout.frames, layout.fragments is not None
        self.syntax = file.syntax if self.is_compressed else syntaxes.EXPLICIT
        self.bits = _bits_of_a_frame(layout.description)
        """Of one frame without compression."""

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
        """Compressed as it is, or else in little endian. The first is number 1."""
        self.check(number)
        layout, between = self._layout, self._file.between
        if layout.fragments is not None:
            return chain.from_iterable(between(*extent) for extent in layout.fragments[number - 1])
        start, first, word = layout.extent[0], (number - 1) * self.bits, layout.word_size * 8
        if word == 8 and self.bits % 8 == 0:
            return between(start + first // 8, start + (first + self.bits) // 8)
        around = b"".join(between(start + first // word * word // 8, start - (first + self.bits) // -word * word // 8))
        bits = int.from_bytes(rewriting.swapped(around, layout.word_size), "little") >> first % word
        return iter([(bits & (1 << self.bits) - 1).to_bytes(-(self.bits // -8), "little")])

    def stream(self) -> Iterator[bytes]:
        """All fragments in a row, as a video has them."""
        return chain.from_iterable(self._file.between(*one) for its in self._layout.fragments or () for one in its)

    def description(self, number: int) -> bytes:
        """A data set in Explicit VR Little Endian, as an image of only that frame would have it."""
        own = self._layout.looks[number - 1] if number <= len(self._layout.looks) else {}
        return b"".join(rewriting.encoded(self._file, self._layout.description | own, explicit=True))


def _bits_of_a_frame(image: RawSet) -> int:
    samples = 2 if raw_text(image, PHOTOMETRIC) == "YBR_FULL_422" else number_in(image, _SAMPLES, 1)
    return samples * number_in(image, _ROWS) * number_in(image, _COLUMNS) * number_in(image, _BITS)


def _layout_of(file: InstanceFile) -> _Layout:
    elements = file.elements
    if not (tag := next((tag for tag in PIXEL_DATA if tag in elements and elements[tag].head), None)):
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
    """By the offset table, by their number, or by how each begins (PS3.5 A.4)."""
    (at, end), items, starts = extent, list[Extent](), list[int]()
    while at + SHORT_HEAD <= end:
        head = file.values.probe(at, SHORT_HEAD + 4)
        if (
            not head.startswith(b"\xfe\xff\0\xe0")
            or (following := at + SHORT_HEAD + int.from_bytes(head[4:8], "little")) > end
        ):
            raise Unavailable("its pixel data is damaged")
        starts += [len(items) - 1] * bool(items and head.startswith(_STARTS, SHORT_HEAD))
        items.append((at + SHORT_HEAD, at := following))
    table, items = b"".join(file.between(*items[0])) if items else b"", items[1:]
    positions = {start - items[0][0]: number for number, (start, _) in enumerate(items)}
    offsets = struct.unpack(f"<{count}L", table) if len(table) == 4 * count else (-1,)
    if len(items) == count:
        starts = list(range(count))
    elif all(offset in positions for offset in offsets):
        starts = [positions[offset] for offset in offsets]
    elif len(starts) != count or starts[0]:
        starts = [0]
    return [items[first:last] for first, last in pairwise([*starts, len(items)])]
