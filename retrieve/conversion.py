"""An instance's bytes in a transfer syntax that the client takes."""

from collections.abc import Collection, Iterable, Iterator
from itertools import chain

from dicomseek.retrieve import rewriting
from dicomseek.retrieve.decoders import Decoders, are_installed
from dicomseek.retrieve.errors import NotConvertible
from dicomseek.retrieve.frames import PHOTOMETRIC, Frames
from dicomseek.retrieve.instance_file import CHUNK, InstanceFile
from dicomseek.retrieve.rewriting import Value, made
from dicomseek.retrieve.syntaxes import ALWAYS_LOSSY, BIG_ENDIAN, DECODED, EXPLICIT, IMPLICIT, NATIVE
from dicomseek.sources.dicom_files import DEFLATED
from dicomseek.values.parsing.cursor import RawSet

IMPLEMENTATION_UID = "2.25.143958302871164021377469312658540917763"
_PIXELS = "7FE00010"
_PLANAR = "00280006"
_LOSSY = "00282110"
_ICON = "00880200"
_ABOUT_FRAGMENTS = ("7FE00001", "7FE00002", "7FE00003")
_HELD_BACK = 4 * CHUNK


def chosen_syntax(stored: str, accepted: Collection[str]) -> str:
    """Returns the transfer syntax to send in: the stored one if that is accepted, as * accepts any."""
    if stored in accepted or "*" in accepted:
        return stored
    for syntax in (EXPLICIT, IMPLICIT):
        if syntax in accepted:
            return syntax
    raise NotConvertible(f"it is stored in {stored}, and is converted only to Explicit or Implicit VR Little Endian")


def may_give(stored: str, accepted: Collection[str]) -> bool:
    """Returns whether, by its syntax alone, a file can be expected to go out in an accepted one."""
    can_be_decoded = stored in (*NATIVE, DEFLATED[0], "") or (are_installed() and stored in DECODED)
    return stored in accepted or "*" in accepted or (can_be_decoded and not {EXPLICIT, IMPLICIT}.isdisjoint(accepted))


def part_10(file: InstanceFile, syntax: str, decoders: Decoders) -> Iterator[bytes]:
    if syntax == file.syntax and file.is_part_10:
        return begun(file.whole())
    return _with_meta(file, syntax, file.data_set() if syntax == file.syntax else _converted(file, syntax, decoders))


def mended_part_10(file: InstanceFile, decoders: Decoders) -> Iterator[bytes]:
    """Returns the file in its own syntax, encoded again if a reader might not get through it."""
    if file.is_sound:
        return part_10(file, file.syntax, decoders)
    return _with_meta(file, file.syntax, data_set(file, file.syntax, decoders))


def _with_meta(file: InstanceFile, syntax: str, data: Iterable[bytes]) -> Iterator[bytes]:
    return begun(chain([file_start(file.held.sop_class, file.held.uids[-1], syntax)], data))


def file_start(sop_class: str, instance_uid: str, syntax: str) -> bytes:
    """The preamble and the file meta information."""
    values = [b"\0\1", *(uid.encode() for uid in (sop_class, instance_uid, syntax, IMPLEMENTATION_UID))]
    meta = b"".join(map(_meta_element, (1, 2, 3, 0x10, 0x12), ("OB", "UI", "UI", "UI", "UI"), values))
    return bytes(128) + b"DICM" + _meta_element(0, "UL", len(meta).to_bytes(4, "little")) + meta


def data_set(file: InstanceFile, syntax: str, decoders: Decoders) -> Iterator[bytes]:
    """Returns the data set for a C-STORE. A damaged one is encoded again, as the peer would abort on it."""
    if syntax != file.syntax:
        return begun(_converted(file, syntax, decoders))
    if file.is_sound or syntax in (BIG_ENDIAN, *DEFLATED):
        return begun(file.data_set())
    return begun(rewriting.encoded(file, file.elements, explicit=syntax != IMPLICIT))


def begun(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Joins the chunks into large pieces, and makes the first few now, so that most failures show before sending."""
    pieces = _joined(chunks)
    first = []
    size = 0
    while size < _HELD_BACK and (piece := next(pieces, None)):
        first.append(piece)
        size += len(piece)
    return chain(first, pieces)


def decompressed(frames: Frames, decoders: Decoders) -> tuple[Value, str]:
    """The whole pixel data, and its photometric interpretation."""
    first, photometric = decoders.decompressed(frames, 1)
    if len(first) * frames.count >= 0xFFFFFFFF:
        raise NotConvertible("without compression its pixel data would be larger than DICOM's limit of 4 GB")
    others = (decoders.decompressed(frames, number)[0] for number in range(2, frames.count + 1))
    return Value("OW", len(first) * frames.count, chain([first], others)), photometric


def _joined(chunks: Iterable[bytes]) -> Iterator[bytes]:
    pending = []
    size = 0
    for chunk in chunks:
        pending.append(chunk)
        size += len(chunk)
        if size >= CHUNK:
            yield b"".join(pending)
            pending = []
            size = 0
    if size:
        yield b"".join(pending)


def _meta_element(element: int, vr: str, value: bytes) -> bytes:
    value += b"\0" * (len(value) % 2)
    return rewriting.head(f"0002{element:04X}", vr, len(value), True) + value


def _converted(file: InstanceFile, syntax: str, decoders: Decoders) -> Iterator[bytes]:
    elements = dict(file.elements)
    replaced = {}
    if _has_a_compressed_icon(elements):
        del elements[_ICON]
    if rewriting.is_encapsulated(elements, _PIXELS):
        replaced[_PIXELS], photometric = decompressed(Frames.of(file), decoders)
        elements = {tag: raw for tag, raw in elements.items() if tag not in _ABOUT_FRAGMENTS}
        elements[PHOTOMETRIC] = made("CS", photometric.encode())
        if _PLANAR in elements:
            elements[_PLANAR] = made("US", bytes(2))
        if file.syntax in ALWAYS_LOSSY:
            elements[_LOSSY] = made("CS", b"01")
    return rewriting.encoded(file, elements, explicit=syntax == EXPLICIT, replaced=replaced)


def _has_a_compressed_icon(elements: RawSet) -> bool:
    items = elements[_ICON].value if _ICON in elements else None
    return isinstance(items, list) and any(rewriting.is_encapsulated(item, _PIXELS) for item in items)
