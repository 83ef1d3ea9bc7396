"""Frames, bulk data and pictures of one instance, in the form that a client takes."""

from collections.abc import Iterator, Sequence

from dicomseek.retrieve import conversion, rewriting
from dicomseek.retrieve.decoders import Decoders
from dicomseek.retrieve.errors import NoSuchPart, NotConvertible
from dicomseek.retrieve.frames import Frames
from dicomseek.retrieve.instance_file import InstanceFile
from dicomseek.retrieve.syntaxes import EXPLICIT, OCTETS, media_type_of
from dicomseek.retrieve.views import PICTURES, View
from dicomseek.server.dicomweb.bodies import Body, in_parts
from dicomseek.server.dicomweb.media import Wish
from dicomseek.sources.dicom_files import raw_text

_UNCOMPRESSED = f"{OCTETS}; transfer-syntax={EXPLICIT}"
_DOCUMENT = "00420011"
_DOCUMENT_TYPE = "00420012"
_DOCUMENT_LENGTH = "00420015"
_PDF = "application/pdf"


def frames_of(file: InstanceFile, numbers: Sequence[int], wishes: list[Wish], decoders: Decoders) -> Body:
    frames = Frames.of(file)
    for number in numbers:
        frames.check(number)
    if len(numbers) > 1:
        wishes = [wish for wish in wishes if wish.is_multipart or "*" in wish.media_type]
    wish, as_stored = _form_of(frames, wishes)
    media_type = media_type_of(frames.syntax) if as_stored else OCTETS
    content_type = f"{media_type}; transfer-syntax={frames.syntax if as_stored else EXPLICIT}"
    data = (frames.stored(number) if as_stored else decoders.decompressed(frames, number)[:1] for number in numbers)
    return _wrapped(wish, media_type, (Body(content_type, chunks) for chunks in data))


def bulk_data_of(file: InstanceFile, steps: Sequence[str], wishes: list[Wish], decoders: Decoders) -> Body:
    """Returns one binary value. `steps` are tags, with the number of an item after each but the last."""
    elements = file.elements
    tag = steps[-1]
    for sequence, number in zip(steps[:-1:2], map(int, steps[1::2]), strict=True):
        items = elements[sequence].value if sequence in elements else None
        elements = items[number] if isinstance(items, list) and number < len(items) else {}
    if tag not in elements or not (elements[tag].head or isinstance(elements[tag].value, bytes)):
        raise NoSuchPart("it has no such value")
    if len(steps) == 1 and rewriting.is_encapsulated(elements, tag):
        return _compressed_pixel_data(file, wishes, decoders)
    fitting = list(filter(_takes_uncompressed, wishes))
    if rewriting.is_encapsulated(elements, tag) or not fitting:
        raise NotConvertible(f"this value can be sent only if it is not compressed, and as {OCTETS}")
    return _wrapped(fitting[0], OCTETS, iter([Body(_UNCOMPRESSED, rewriting.value_of(file, elements, tag).chunks)]))


def _compressed_pixel_data(file: InstanceFile, wishes: list[Wish], decoders: Decoders) -> Body:
    """Returns it decompressed, as one video, or with a part for each frame."""
    frames = Frames.of(file)
    wish, as_stored = _form_of(frames, wishes)
    if not as_stored:
        pixels, _ = conversion.decompressed(frames, decoders)
        return _wrapped(wish, OCTETS, iter([Body(_UNCOMPRESSED, pixels.chunks)]))
    media_type = media_type_of(frames.syntax)
    if media_type.startswith("video/"):
        video = Body(f"{media_type}; transfer-syntax={frames.syntax}", frames.stream())
        return _wrapped(wish, media_type, iter([video]))
    return frames_of(file, range(1, frames.count + 1), [wish._replace(is_multipart=True)], decoders)


def rendered(file: InstanceFile, numbers: Sequence[int], view: View, wishes: list[Wish], decoders: Decoders) -> Body:
    """Returns pictures of the numbered frames, or a PDF or a video as it is."""
    if not file.held.pixel_bytes:
        if raw_text(file.elements, _DOCUMENT_TYPE).lower() != _PDF or _DOCUMENT not in file.elements:
            raise NotConvertible("it is no image")
        _, length, chunks = rewriting.value_of(file, file.elements, _DOCUMENT)
        return _as_it_is(
            _PDF, _at_most(rewriting.number_in(file.elements, _DOCUMENT_LENGTH) or length, iter(chunks)), wishes
        )
    if (stored_type := media_type_of(file.syntax)).startswith("video/"):
        return _as_it_is(stored_type, Frames.of(file).stream(), wishes)
    wish, media_type = picture_for(wishes)
    if not numbers and not wish.is_multipart:
        numbers = [1]  # The first frame stands for all.
    pictures = pictures_of(file, numbers, view._replace(media_type=media_type), decoders)
    parts = (Body(media_type, [picture]) for picture in pictures)
    return in_parts(media_type, parts) if wish.is_multipart or len(numbers) > 1 else next(parts)


def pictures_of(file: InstanceFile, numbers: Sequence[int], view: View, decoders: Decoders) -> Iterator[bytes]:
    """Returns a picture of each numbered frame, or of every frame if there are no numbers."""
    frames = Frames.of(file)
    for number in numbers:
        frames.check(number)
    if not numbers:
        numbers = range(1, frames.count + 1)
    return (decoders.drawn(frames, number, view) for number in numbers)


def picture_for(wishes: list[Wish]) -> tuple[Wish, str]:
    """Returns the first wish that takes a picture, and that picture's media type."""
    for wish in wishes:
        for media_type in PICTURES:
            if wish.takes(media_type):
                return wish, media_type
    raise NotConvertible(f"pictures are {', '.join(PICTURES)}")


def _at_most(length: int, chunks: Iterator[bytes]) -> Iterator[bytes]:
    while length > 0 and (chunk := next(chunks, None)):
        yield chunk[:length]
        length -= len(chunk)


def _as_it_is(media_type: str, chunks: Iterator[bytes], wishes: list[Wish]) -> Body:
    if not any(wish.takes(media_type) for wish in wishes):
        raise NotConvertible(f"it can be shown only as {media_type}")
    return Body(media_type, chunks)


def _takes_uncompressed(wish: Wish) -> bool:
    return wish.takes(OCTETS) and wish.syntax in ("", "*", EXPLICIT)


def _form_of(frames: Frames, wishes: list[Wish]) -> tuple[Wish, bool]:
    """Returns the wish to meet, and whether the stored bytes do. OHIF asks for those as octets in any syntax."""
    stored_type = media_type_of(frames.syntax)
    for wish in wishes:
        if wish.syntax in ("*", frames.syntax) and (wish.takes(stored_type) or wish.takes(OCTETS)):
            return wish, True
        if not wish.syntax and wish.takes(stored_type) and (wish.media_type != OCTETS or not frames.is_compressed):
            return wish, True
    for wish in filter(_takes_uncompressed, wishes):
        return wish, False
    raise NotConvertible(
        f"its frames are stored as {stored_type} in {frames.syntax}, and are converted only to {OCTETS}"
    )


def _wrapped(wish: Wish, media_type: str, parts: Iterator[Body]) -> Body:
    return in_parts(media_type, parts) if wish.is_multipart or "*" in wish.media_type else next(parts)
