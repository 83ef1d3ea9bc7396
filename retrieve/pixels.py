"""Decoding and drawing one frame. This runs in a process of its own, and needs the extra `images`."""

import io
import warnings
from typing import Any

import numpy
from PIL import Image
from pydicom import Dataset
from pydicom.encaps import encapsulate
from pydicom.filereader import read_dataset
from pydicom.multival import MultiValue
from pydicom.pixels.decoders.base import get_decoder
from pydicom.pixels.processing import apply_color_lut, apply_modality_lut, apply_voi
from pydicom.pixels.utils import as_pixel_options
from pydicom.uid import UID, ExplicitVRLittleEndian

from dicomseek.retrieve.views import LONGEST_SIDE, Frame, View, Window

_KEYWORDS = {"7FE00008": "FloatPixelData", "7FE00009": "DoubleFloatPixelData"}
_WHITE = 255


def decompressed(frame: Frame) -> tuple[bytes, str]:
    """Returns the frame's pixels, with the samples of each together, and their photometric interpretation."""
    image, pixels, photometric = _decoded(frame)
    if image.BitsAllocated % 8:
        raise ValueError("compressed pixels of one bit are not supported")
    return pixels.astype(f"<{pixels.dtype.kind}{image.BitsAllocated // 8}").tobytes(), photometric


def drawn(frame: Frame, view: View) -> bytes:
    image, pixels, photometric = _decoded(frame)
    if photometric == "PALETTE COLOR":
        colours = apply_color_lut(pixels, image)[..., :3]
        shades = colours >> 8 if colours.dtype.itemsize > 1 and colours.max() > _WHITE else colours
    elif pixels.ndim == 3:
        shades = pixels >> max(image.get("BitsStored", 8) - 8, 0)
    else:
        brightness = _brightness(image, apply_modality_lut(pixels, image), view.window)
        is_inverse = photometric == "MONOCHROME1" or image.get("PresentationLUTShape") == "INVERSE"
        shades = numpy.rint((1 - brightness if is_inverse else brightness) * _WHITE)
    picture = _fitted(Image.fromarray(shades.astype(numpy.uint8)), view)
    file = io.BytesIO()
    picture.save(file, view.media_type.partition("/")[2], quality=view.quality)
    return file.getvalue()


def _decoded(frame: Frame) -> tuple[Dataset, Any, str]:
    warnings.simplefilter("ignore")
    image = read_dataset(io.BytesIO(frame.description), is_implicit_VR=False, is_little_endian=True)
    image.ensure_file_meta()
    image.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    usual = {"samples_per_pixel": 1, "planar_configuration": 0, "bits_stored": image.get("BitsAllocated")}
    options = usual | {name: value for name, value in as_pixel_options(image).items() if value is not None}
    options["pixel_keyword"] = _KEYWORDS.get(frame.tag, "PixelData")
    data = frame.data if frame.syntax == ExplicitVRLittleEndian else encapsulate([frame.data])
    pixels, properties = get_decoder(UID(frame.syntax)).as_array(data, index=0, **options)
    return image, pixels, str(properties["photometric_interpretation"])


def _brightness(image: Dataset, values: Any, window: Window | None) -> Any:
    """Returns each pixel's brightness, from 0 to 1 (PS3.3 C.11.2)."""
    if window is None:
        window = _stored_window(image)
    if not window and image.get("VOILUTSequence"):
        bits = image.VOILUTSequence[0].LUTDescriptor[2]
        return numpy.clip(apply_voi(values.astype(numpy.int64), image) / (2**bits - 1), 0, 1)
    values = numpy.nan_to_num(values.astype(numpy.float32))
    if not window:
        return (values - values.min()) / (float(values.max() - values.min()) or 1)
    center, width, function = window
    if function == "SIGMOID":
        return 1 / (1 + numpy.exp(-4 * (values - center) / width))
    if function != "LINEAR_EXACT" and width >= 1:
        center = center - 0.5
        width = max(width - 1, 1e-6)
    return numpy.clip((values - center) / width + 0.5, 0, 1)


def _stored_window(image: Dataset) -> Window | None:
    try:
        given = image.get("WindowCenter"), image.get("WindowWidth")
        center, width = (float(value[0] if isinstance(value, MultiValue) else value) for value in given)
    except (TypeError, ValueError):
        return None
    return Window(center, width, image.get("VOILUTFunction") or "LINEAR") if width > 0 else None


def _fitted(picture: Image.Image, view: View) -> Image.Image:
    if view.region:
        left, top, width, height = view.region
        picture = picture.crop((left, top, min(left + width, picture.width), min(top + height, picture.height)))
    if not any(view.size):
        return picture
    scale = min(wanted / side for wanted, side in zip(view.size, picture.size, strict=True) if wanted)
    width, height = (max(round(side * scale), 1) for side in picture.size)
    if max(width, height) > LONGEST_SIDE:
        raise ValueError(f"a side would be longer than the limit of {LONGEST_SIDE} pixels")
    return picture.resize((width, height), Image.Resampling.LANCZOS)
